"""Reading an archive folder. Every file is checked against the manifest before it is believed."""

import hashlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import duckdb
import pyarrow as pa

from epiarchive import sql
from epiarchive.calendar import iso
from epiarchive.changes import FIRST_DAY, LAST_DAY, Changes, Track
from epiarchive.errors import DamagedArchiveError
from epiarchive.storage import arrow
from epiarchive.storage.manifest import Entry, Manifest
from epiarchive.storage.scope import Scope
from epiarchive.storage.store import Query, Span, Store

T = TypeVar("T")


class FolderStore(Store):
    """The folder as one manifest describes it, optionally narrowed to a `view`."""

    def __init__(
        self, folder: Path, manifest: Manifest, view: Query | None = None, owner: object = None
    ) -> None:
        self.folder, self.files, self.view = folder, manifest.files, view or Query()
        self.header = manifest.header.narrowed(self.view)
        self.owner = owner  # keeps a temporary folder alive

    def load(self, query: Query) -> Changes:
        table = self._select("changes", "* EXCLUDE (superseded)", query)
        return arrow.changes_from_table(table, self.header.keys) if table else Changes.empty()

    def load_scope(self, query: Query) -> Scope:
        table, query = self._select("scopes", "*", query), self.view & query
        runs = arrow.scope_from_table(table, self.header.keys) if table else Scope.empty()
        return runs.clipped(query.first, query.last)

    def spans(self, query: Query) -> list[Span]:
        files = self._matching("changes", self.view & query)
        return [(file.first_time_value, file.last_time_value, file.rows) for file in files]

    def tracks(self) -> tuple[Track, ...]:
        newest = Query(since=self.header.versions_end)
        table = self._select("changes", f"DISTINCT {sql.names(self._labels)}", newest)
        return tuple(sorted(tuple(row.values()) for row in table.to_pylist())) if table else ()

    def narrowed(self, query: Query) -> "FolderStore":
        manifest = Manifest(self.header, self.files)
        return FolderStore(self.folder, manifest, self.view & query, self.owner)

    def with_rows(self, kind: str, query: Query, use: Callable[[str | None], T]) -> T:
        """Call `use` with the SQL for the matching rows, or with None if there are none."""
        query = self.view & query
        while True:
            files = self._matching(kind, query)
            try:
                if problems := self._problems(files):
                    raise DamagedArchiveError(
                        f"{problems[0]}. Restore it from a backup; `epiarchive verify` lists all damage."
                    )
                return use(self._rows(kind, files, query) if files else None)
            except (DamagedArchiveError, duckdb.IOException):
                if not self._follow_compaction():
                    raise

    def verify(self) -> list[str]:
        while (problems := self._problems(self.files)) and self._follow_compaction():
            pass
        return problems

    def _follow_compaction(self) -> bool:
        """Readers take no lock, so a writer may have replaced the files. Move on if one did."""
        before, self.files = self.files, Manifest.read(self.folder).files
        return self.files != before

    @property
    def _labels(self) -> list[str]:
        return [*self.header.keys, "signal"]

    def _matching(self, kind: str, query: Query) -> list[Entry]:
        return [file for file in self.files if file.kind == kind and file.matches(query)]

    def _select(self, kind: str, columns: str, query: Query) -> pa.Table | None:
        def fetch(rows: str | None) -> pa.Table | None:
            if rows is None:
                return None
            with sql.connect() as connection:
                return connection.sql(f"SELECT {columns} FROM ({rows})").to_arrow_table()

        return self.with_rows(kind, query, fetch)

    def _rows(self, kind: str, files: Sequence[Entry], query: Query) -> str:
        # After following a compaction, the files may hold more than this store's header promises.
        until = min(query.until, self.header.versions_end)
        where = {-1: self.header.signals, **query.where}
        tests = [f"version <= DATE '{iso(until)}'"]
        for place, values in where.items():
            listed = ", ".join(map(sql.literal, values)) or "NULL"
            tests.append(f"{sql.name(self._labels[place])} IN ({listed})")
        if query.last < LAST_DAY:
            tests.append(f"time_value <= DATE '{iso(query.last)}'")
        if query.first > FIRST_DAY:
            end = "time_value" if kind == "changes" else "through"
            tests.append(f"{end} >= DATE '{iso(query.first)}'")
        if query.since > FIRST_DAY:
            end = (
                f"coalesce(superseded, DATE '{iso(LAST_DAY)}')" if kind == "changes" else "version"
            )
            tests.append(f"{end} > DATE '{iso(query.since)}'")
        source = sql.parquet(self.folder / file.path for file in files)
        return f"SELECT * FROM {source} WHERE {' AND '.join(tests)}"

    def _problems(self, files: Sequence[Entry]) -> list[str]:
        with ThreadPoolExecutor(4) as threads:
            return [problem for problem in threads.map(self._problem, files) if problem]

    def _problem(self, file: Entry) -> str | None:
        path = self.folder / file.path
        try:
            with path.open("rb") as stream:
                intact = hashlib.file_digest(stream, "sha256").hexdigest() == file.sha256
        except FileNotFoundError:
            return f"{path} is missing"
        return None if intact else f"{path} is damaged: its checksum differs from the manifest's"
