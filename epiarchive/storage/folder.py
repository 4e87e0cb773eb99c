"""Reading an archive folder. Every file is checked against the manifest before it is believed."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any, Self, TypeVar

import pyarrow as pa

from epiarchive.core.changes import Changes, Track
from epiarchive.errors import DamagedArchiveError
from epiarchive.storage import arrow, history, parquet
from epiarchive.storage.manifest import Entry, Manifest
from epiarchive.storage.scope import Scope
from epiarchive.storage.store import Query, Span, Store

T = TypeVar("T")

# Below this many rows, starting threads costs more than it saves.
THREADED_ROWS = 100_000


class FolderStore(Store):
    """The folder as one manifest describes it, whatever is written to it afterwards."""

    def __init__(self, folder: Path, manifest: Manifest, owner: object = None) -> None:
        self.folder, self.header, self.files = folder, manifest.header, manifest.files
        self.view = Query()
        self.owner = owner  # keeps a temporary folder alive
        self._pinned = self._pin()

    @classmethod
    def open(cls, folder: Path) -> Self:
        manifest = Manifest.read(folder)
        while True:
            store = cls(folder.resolve(), manifest)
            if len(store._pinned) == len(store.files):
                return store
            # Either a writer has just replaced some files, or they are really missing.
            before, manifest = manifest, Manifest.read(folder)
            if manifest == before:
                return store

    def load(self, query: Query) -> Changes:
        columns = [*self._labels, "time_value", "version", "value", "deleted"]
        table = self._read("changes", query, columns)
        return arrow.changes_from_table(table, self.header.keys) if table else Changes.empty()

    def load_scope(self, query: Query) -> Scope:
        columns = [*self._labels, "time_value", "version", "through", "implied"]
        table, query = self._read("scopes", query, columns), self.view & query
        runs = arrow.scope_from_table(table, self.header.keys) if table else Scope.empty()
        return runs.clipped(query.first, query.last)

    def spans(self, query: Query) -> list[Span]:
        files = self._matching("changes", query)
        return [(file.first_time_value, file.last_time_value, file.rows) for file in files]

    def tracks(self) -> tuple[Track, ...]:
        return tuple(sorted(set().union(*self.tracks_in_parts())))

    def tracks_in_parts(self) -> Iterator[tuple[Track, ...]]:
        newest = Query(since=self.header.versions_end)
        for file in sorted(self._matching("changes", newest), key=lambda file: file.rows):
            if table := self._decode(file, newest, self._labels):
                yield arrow.read_tracks(table, self.header.keys)[0]

    def narrowed(self, query: Query) -> "FolderStore":
        part = copy(self)
        part.header, part.view = self.header.narrowed(query), self.view & query
        return part

    def checked_paths(self) -> list[Path]:
        """The files of changes, for a reader other than ours."""
        files = self._matching("changes", Query())
        _each(lambda file: len(self._content(file)), files)
        return [self.folder / file.path for file in files]

    def verify(self) -> list[str]:
        """What is wrong with the files that are on disk now, those kept for `undo` among them."""
        while True:
            newest, files, problems = Manifest.read(self.folder), dict[Entry, None](), []
            try:
                for manifest in history.manifests(self.folder, newest):
                    files |= dict.fromkeys(manifest.files * (manifest.number >= newest.pruned))
            except DamagedArchiveError as error:
                problems.append(str(error).rpartition("\n")[0] or str(error))
            problems += FolderStore(self.folder, Manifest(newest.header, tuple(files))).problems()
            if not problems or Manifest.read(self.folder) == newest:  # or a writer came between
                return problems

    def problems(self) -> list[str]:
        """A line for each of this store's files that is damaged or missing."""
        return [problem for problem in _each(self._problem, self.files) if problem]

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return FolderStore, (self.folder, Manifest(self.header, self.files)), {"view": self.view}

    def _pin(self) -> dict[str, pa.Buffer]:
        """Map each file, which keeps it readable after a writer deletes it and needs no lock."""
        pinned = {}
        for file in self.files:
            with suppress(OSError), pa.memory_map(f"{self.folder}/{file.path}") as mapped:
                pinned[file.path] = mapped.read_buffer()
        return pinned

    @property
    def _labels(self) -> list[str]:
        return [*self.header.keys, "signal"]

    def _place(self, path: str) -> Path:
        return self.folder / path

    def _matching(self, kind: str, query: Query) -> list[Entry]:
        query = self.view & query
        return [file for file in self.files if file.kind == kind and file.matches(query)]

    def _read(self, kind: str, query: Query, columns: list[str]) -> pa.Table | None:
        tables = _each(lambda file: self._decode(file, query, columns), self._matching(kind, query))
        return pa.concat_tables(tables) if tables else None

    def _decode(self, file: Entry, query: Query, columns: list[str]) -> pa.Table:
        wanted = file.needed(self.view & query)
        return parquet.decode(self._content(file), self._labels, columns, wanted)

    def _content(self, file: Entry) -> bytes | pa.Buffer:
        content: bytes | pa.Buffer | None
        try:
            # Not from the map while the file is there: reading a truncated map ends the process.
            content = self._place(file.path).read_bytes()
        except FileNotFoundError:
            content = self._pinned.get(file.path)
        if content is None or hashlib.sha256(content).hexdigest() != file.sha256:
            problem = "is missing" if content is None else "is damaged: its checksum differs"
            raise DamagedArchiveError(
                f"{self.folder / file.path} {problem}.\n"
                "Restore it from a backup; `epiarchive verify` lists all damage."
            )
        return content

    def _problem(self, file: Entry) -> str | None:
        try:
            self._content(file)
        except DamagedArchiveError as error:
            return str(error).rpartition("\n")[0]
        except OSError as error:
            return f"{self.folder / file.path} cannot be read: {error.strerror}."
        return None


def _each(work: Callable[[Entry], T], files: Sequence[Entry]) -> list[T]:
    if len(files) < 2 or sum(file.rows for file in files) < THREADED_ROWS:
        return [work(file) for file in files]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
        return list(threads.map(work, files))
