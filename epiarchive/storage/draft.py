"""New files for an archive folder, and the compaction that keeps their number small."""

import hashlib
import uuid
from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from epiarchive.core.calendar import Ints
from epiarchive.core.changes import LAST_DAY, Addressed, Changes
from epiarchive.storage import arrow, disk, parquet
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.manifest import Entry, Manifest
from epiarchive.storage.scope import Scope
from epiarchive.storage.store import Draft, Edit

ROW_GROUP_ROWS = 32_768
FILE_GROUPS = 32
SPLIT_ROWS = 50_000
MAX_GENERATIONS = 8


class FolderDraft(FolderStore, Draft):
    """Each source's files form a generation. Young generations merge as they pile up."""

    def __init__(self, folder: Path, manifest: Manifest, staged: set[str] | None = None) -> None:
        super().__init__(folder, manifest)
        self.staged = set() if staged is None else staged  # every file written, kept or not
        self._unsealed: tuple[Entry, ...] = ()

    def add(self, changes: Changes, scope: Scope) -> None:
        keys, parts = self.header.keys, [(changes, changes.superseded)]
        if len(changes) > SPLIT_ROWS:
            # A snapshot needs only the newest row of most cells, so those get files of their own.
            newest = changes.superseded == LAST_DAY
            parts = [(changes.take(rows), changes.superseded[rows]) for rows in (newest, ~newest)]
        for rows, superseded in parts:
            groups = arrow.changes_to_tables(rows, superseded, keys, ROW_GROUP_ROWS)
            self._stage("changes", groups, rows, rows.time, superseded)
        scope = scope.sorted()
        groups = arrow.scope_to_tables(scope, keys, ROW_GROUP_ROWS)
        self._stage("scopes", groups, scope, scope.through, scope.version)

    def rewrite(self, edit: Edit) -> None:
        self._close_generation()
        self._merge(0, edit)

    def seal(self) -> None:
        self._close_generation()
        sizes: Counter[int] = Counter()
        for file in self.files:
            sizes[file.generation] += file.rows
        if len(sizes) > MAX_GENERATIONS:
            # Absorbing only generations of like size keeps the rewriting of old rows rare.
            *older, previous, newest = sorted(sizes)
            oldest, rows = previous, sizes[previous] + sizes[newest]
            while older and sizes[older[-1]] <= rows:
                oldest = older.pop()
                rows += sizes[oldest]
            self._merge(oldest, lambda changes, scope: (changes, scope))

    def _merge(self, oldest: int, edit: Edit) -> None:
        source = copy(self)
        source.files = tuple(file for file in self.files if file.generation >= oldest)
        self.files = tuple(file for file in self.files if file.generation < oldest)
        for block in source.blocks():
            self.add(*edit(source.load(block), source.load_scope(block)))
        self._close_generation()

    def _close_generation(self) -> None:
        generation = 1 + max((file.generation for file in self.files), default=0)
        self.files += tuple(replace(file, generation=generation) for file in self._unsealed)
        self._unsealed = ()

    def _pin(self) -> dict[str, pa.Buffer]:
        return {}  # nobody else deletes files while we hold the lock

    def _stage(
        self, kind: str, groups: Iterator[pa.Table], rows: Addressed, through: Ints, ends: Ints
    ) -> None:
        """Write sorted rows that reach `through` some periods and matter until `ends`."""
        size = FILE_GROUPS * ROW_GROUP_ROWS
        for start in range(0, len(rows), size):
            content = parquet.encode(list(islice(groups, FILE_GROUPS)), self._labels)
            path, own = f"{kind}/{uuid.uuid4().hex}.parquet", slice(start, start + size)
            self.staged.add(path)
            self._place(path).parent.mkdir(exist_ok=True)
            disk.write(self._place(path), content)
            track = rows.track[own]
            keys = rows.tracks[track[0]][0], rows.tracks[track[-1]][0]
            ranges = rows.time[own].min(), through[own].max(), rows.version[own].min()
            days = np.array([*ranges, ends[own].max()]).tolist()
            checksum = hashlib.sha256(content).hexdigest()
            self._unsealed += (Entry(path, checksum, len(track), 0, *keys, *days),)


class TrialDraft(FolderDraft):
    """A draft that holds no lock, and puts its new files in a scratch folder."""

    def __init__(self, folder: Path, manifest: Manifest, scratch: Path) -> None:
        super().__init__(folder, manifest)
        self._scratch, self._pinned = scratch, FolderStore._pin(self)

    def _place(self, path: str) -> Path:
        return (self._scratch if path in self.staged else self.folder) / path
