"""Incoming rows, held on disk when they outgrow memory and handed back by block of periods."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from epiarchive.core.calendar import Ints
from epiarchive.core.changes import Changes
from epiarchive.storage import disk, store
from epiarchive.storage.store import Query, Span


class Spool:
    def __init__(self) -> None:
        self._held: list[Changes] = []
        self._spilled: list[tuple[Changes, Counter[int]]] = []  # columns' types, rows per period
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._per_period: Counter[int] = Counter()
        self._versions: set[int] = set()

    def __len__(self) -> int:
        return self._per_period.total()

    @property
    def times(self) -> Ints:
        return np.array(sorted(self._per_period), np.int64)

    @property
    def versions(self) -> Ints:
        return np.array(sorted(self._versions), np.int64)

    def spans(self) -> list[Span]:
        return [(day, day, rows) for day, rows in sorted(self._per_period.items())]

    def add(self, rows: Changes) -> None:
        if not len(rows):
            return
        self._per_period.update(_count(rows.time))
        self._versions.update(_count(rows.version))
        self._held.append(rows.take(slice(None)))  # without its cached columns
        if sum(map(len, self._held)) >= store.BLOCK_ROWS:
            self._spill()

    def read(self, block: Query) -> Changes:
        """The block's rows, sorted. Rows with the same address stay in order of arrival."""
        parts = [self._read_spilled(number, block) for number in range(len(self._spilled))]
        for rows in self._held:
            inside = (rows.time >= block.first) & (rows.time <= block.last)
            parts.append(rows if inside.all() else rows.take(inside))
        return Changes.concat([part for part in parts if len(part)] or [Changes.empty()]).sorted()

    def edited(self, edit: Callable[[Changes], Changes]) -> "Spool":
        """Another spool with the rows as `edit` makes them, a block of periods at a time."""
        spool = Spool()
        for block in store.time_blocks(self.spans()):
            spool.add(edit(self.read(block)))
        return spool

    def _spill(self) -> None:
        rows, self._held = Changes.concat(self._held), []
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="epiarchive-")
        offset = rows.time - rows.time.min()
        # NumPy sorts 16-bit integers by radix, in linear time.
        order = np.argsort(offset.astype(np.min_scalar_type(offset.max())), kind="stable")
        with disk.naming(Path(tempfile.gettempdir())):
            for name, column in rows.columns().items():
                self._path(len(self._spilled), name).write_bytes(column[order].data)
        self._spilled.append((rows.take(np.empty(0, int)), Counter(_count(rows.time))))

    def _read_spilled(self, number: int, block: Query) -> Changes:
        empty, per_period = self._spilled[number]
        start = sum(rows for day, rows in per_period.items() if day < block.first)
        size = sum(rows for day, rows in per_period.items() if day <= block.last) - start
        columns = {
            name: np.fromfile(self._path(number, name), c.dtype, size, "", start * c.itemsize)
            for name, c in empty.columns().items()
        }
        return Changes(empty.tracks, **columns)

    def _path(self, number: int, column: str) -> Path:
        assert self._folder is not None
        return Path(self._folder.name) / f"{number}-{column}"


def _count(days: Ints) -> dict[int, int]:
    first = days.min()
    counts = np.bincount(days - first)
    present = np.flatnonzero(counts)
    return dict(zip((present + first).tolist(), counts[present].tolist(), strict=True))
