"""Writing an archive folder: stage files, sync them, then replace the manifest in one step."""

import glob
import hashlib
import os
import shutil
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from epiarchive.changes import LAST_DAY, Changes
from epiarchive.errors import EpiArchiveError, InputError
from epiarchive.storage import arrow
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.manifest import FILE_NAME, MANIFEST, Entry, Manifest
from epiarchive.storage.scope import Scope
from epiarchive.storage.store import Draft, Edit, Header

T = TypeVar("T")

LOCK = ".lock"
FILE_ROWS = 1_000_000
ROW_GROUP_ROWS = 32_768
SPLIT_ROWS = 200_000
MAX_GENERATIONS = 8


class FolderDraft(FolderStore, Draft):
    """Each source's files form a generation. Young generations merge as they pile up."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        super().__init__(folder, manifest)
        self._unsealed: list[Entry] = []

    def add(self, changes: Changes, scope: Scope) -> None:
        table = arrow.changes_to_table(changes, self.header.keys)
        if len(changes) > SPLIT_ROWS:
            # Most snapshots need only the newest row of most cells, so those get files of their own.
            newest = changes.superseded == LAST_DAY
            self._stage("changes", table.filter(newest))
            table = table.filter(~newest)
        self._stage("changes", table)
        self._stage("scopes", arrow.scope_to_table(scope.sorted(), self.header.keys))

    def rewrite(self, edit: Edit) -> None:
        self._close_generation()
        self._merge(0, edit)

    def seal(self) -> None:
        self._close_generation()
        sizes: Counter[int] = Counter()
        for file in self.files:
            sizes[file.generation] += file.rows
        if len(sizes) > MAX_GENERATIONS:
            # Absorbing only generations of like size rewrites each row a logarithmic number of times.
            *older, previous, newest = sorted(sizes)
            oldest, rows = previous, sizes[previous] + sizes[newest]
            while older and sizes[older[-1]] <= rows:
                oldest = older.pop()
                rows += sizes[oldest]
            self._merge(oldest, lambda changes, scope: (changes, scope))

    def _merge(self, oldest: int, edit: Edit) -> None:
        merged = tuple(file for file in self.files if file.generation >= oldest)
        source = FolderDraft(self.folder, Manifest(self.header, merged))
        self.files = tuple(file for file in self.files if file.generation < oldest)
        for block in source.blocks():
            self.add(*edit(source.load(block), source.load_scope(block)))
        self._close_generation()

    def _close_generation(self) -> None:
        generation = 1 + max((file.generation for file in self.files), default=0)
        self.files += tuple(replace(file, generation=generation) for file in self._unsealed)
        self._unsealed = []

    def _follow_compaction(self) -> bool:
        return False  # nobody else writes while we hold the lock

    def _stage(self, kind: str, table: pa.Table) -> None:
        for start in range(0, len(table), FILE_ROWS):
            part, sink = table.slice(start, FILE_ROWS), pa.BufferOutputStream()
            coded = [name for name in part.column_names if name != "value"]
            pq.write_table(part, sink, ROW_GROUP_ROWS, use_dictionary=coded, store_schema=False)
            content, path = sink.getvalue(), f"{kind}/{uuid.uuid4().hex}.parquet"
            (self.folder / kind).mkdir(exist_ok=True)
            _write_synced(self.folder / path, content)
            self._unsealed.append(_entry(path, hashlib.sha256(content).hexdigest(), part))


def transact(
    folder: Path, work: Callable[[Draft], T], *, fresh: bool = False
) -> tuple[T, Manifest]:
    """Run `work` on a draft of the folder and commit it, creating the archive if there is none.

    With `fresh` the draft starts empty. If another process creates the archive first, `work` runs
    again on theirs.
    """
    if not is_taken(folder) and (created := _create(folder, work)):
        return created
    Manifest.read(folder)  # leave no lock file in a folder that is not ours
    with FileLock(folder / LOCK):
        before = Manifest.read(folder)
        try:
            return _commit(folder, Manifest(Header()) if fresh else before, work)
        finally:
            _sweep(folder)


def is_taken(folder: Path) -> bool:
    return folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))


def _create(folder: Path, work: Callable[[Draft], T]) -> tuple[T, Manifest] | None:
    """Build the archive beside its place and rename it, so that it appears whole or not at all."""
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    _sweep_staging(folder)
    staging = folder.with_name(f".{folder.name}.staging-{uuid.uuid4().hex}")
    staging.mkdir()
    try:
        with FileLock(staging / LOCK):
            created = _commit(staging, Manifest(Header()), work)
            _sweep(staging)
            (staging / "changes").mkdir(exist_ok=True)
        try:
            if os.name == "nt" and folder.is_dir():
                folder.rmdir()
            staging.rename(folder)
        except OSError:
            if is_taken(folder):
                return None
            raise
        _sync(folder.parent)
        return created
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _commit(folder: Path, before: Manifest, work: Callable[[Draft], T]) -> tuple[T, Manifest]:
    draft = FolderDraft(folder, before)
    result = work(draft)
    after = Manifest(draft.header, draft.files)
    if not after.header.releases:
        raise InputError("There is no release to store.")
    if after != before:
        for kind in {file.kind for file in after.files}:
            _sync(folder / kind)
        _write_synced(folder / f"{MANIFEST}.new", after.to_bytes())
        (folder / f"{MANIFEST}.new").replace(folder / MANIFEST)
        _sync(folder)
    return result, after


def _sweep(folder: Path) -> None:
    """Delete the files that the manifest on disk does not name. A failure only leaves litter."""
    with suppress(OSError, EpiArchiveError):
        named = {file.path for file in Manifest.read(folder).files}
        for path in folder.glob("*/*.parquet"):
            name = path.relative_to(folder).as_posix()
            if FILE_NAME.fullmatch(name) and name not in named:
                path.unlink()
        (folder / f"{MANIFEST}.new").unlink(missing_ok=True)


def _sweep_staging(folder: Path) -> None:
    """Delete what killed writers left: staged data whose lock is free and that never got done."""
    for staging in folder.parent.glob(f".{glob.escape(folder.name)}.staging-*"):
        with suppress(OSError, Timeout):
            if (staging / "changes").exists():
                with FileLock(staging / LOCK, blocking=False):
                    if not (staging / MANIFEST).exists():
                        shutil.rmtree(staging)


def _entry(path: str, sha256: str, table: pa.Table) -> Entry:
    time, version = arrow.days(table["time_value"]), arrow.days(table["version"])
    if "superseded" in table.column_names:
        last, ends = time, arrow.days(pc.fill_null(table["superseded"].cast(pa.int32()), LAST_DAY))
    else:
        last, ends = arrow.days(table["through"]), version
    keys = table[0][0].as_py(), table[0][-1].as_py()
    ranges = np.array([time.min(), last.max(), version.min(), ends.max()]).tolist()
    return Entry(path, sha256, len(table), 0, *keys, *ranges)


def _write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    if os.name != "nt":  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
