"""Incoming rows, held on disk when they outgrow memory and handed back by block of periods."""

import tempfile
from pathlib import Path

import numpy as np

from epiarchive.calendar import Ints
from epiarchive.changes import FIRST_DAY, LAST_DAY, Changes
from epiarchive.storage import store
from epiarchive.storage.store import Query, Span


class Spool:
    def __init__(self) -> None:
        self._held: list[Changes] = []
        self._spilled: list[tuple[Changes, Ints]] = []  # its columns' types; rows before each day
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._per_period = np.zeros(LAST_DAY - FIRST_DAY + 1, np.int64)
        self._is_version = np.zeros(LAST_DAY - FIRST_DAY + 1, bool)

    def __len__(self) -> int:
        return int(self._per_period.sum())

    @property
    def times(self) -> Ints:
        return np.flatnonzero(self._per_period) + FIRST_DAY

    @property
    def versions(self) -> Ints:
        return np.flatnonzero(self._is_version) + FIRST_DAY

    def spans(self) -> list[Span]:
        return [(day, day, int(self._per_period[day - FIRST_DAY])) for day in self.times.tolist()]

    def add(self, rows: Changes) -> None:
        self._per_period += self._count(rows)
        self._is_version[rows.version - FIRST_DAY] = True
        self._held.append(rows.take(slice(None)))  # without its cached columns
        if sum(map(len, self._held)) >= store.BLOCK_ROWS:
            self._spill()

    def read(self, block: Query) -> Changes:
        """The block's rows, sorted. Rows with the same address stay in order of arrival."""
        parts = [self._read_spilled(number, block) for number in range(len(self._spilled))]
        for rows in self._held:
            inside = (rows.time >= block.first) & (rows.time <= block.last)
            parts.append(rows if inside.all() else rows.take(inside))
        return Changes.concat(parts or [Changes.empty()]).sorted()

    def _count(self, rows: Changes) -> Ints:
        return np.bincount(rows.time - FIRST_DAY, minlength=len(self._per_period))

    def _spill(self) -> None:
        rows, self._held = Changes.concat(self._held), []
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="epiarchive-")
        offset = rows.time - rows.time.min()
        # NumPy sorts 16-bit integers by radix, in linear time.
        order = np.argsort(offset.astype(np.min_scalar_type(offset.max())), kind="stable")
        for name, column in rows.columns().items():
            column[order].tofile(self._path(len(self._spilled), name))
        before = np.concatenate([[0], np.cumsum(self._count(rows))])
        self._spilled.append((rows.take(np.empty(0, int)), before))

    def _read_spilled(self, number: int, block: Query) -> Changes:
        empty, before = self._spilled[number]
        start, stop = before[block.first - FIRST_DAY], before[block.last - FIRST_DAY + 1]
        columns = {
            name: np.fromfile(
                self._path(number, name), c.dtype, stop - start, "", start * c.itemsize
            )
            for name, c in empty.columns().items()
        }
        return Changes(empty.tracks, **columns)

    def _path(self, number: int, column: str) -> Path:
        assert self._folder is not None
        return Path(self._folder.name) / f"{number}-{column}"
