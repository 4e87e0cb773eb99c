"""Changes as the data frames that users get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.calendar import Ints, to_dates
from epiarchive.changes import DAY_BITS, DAY_MASK, FIRST_DAY, Addressed, Changes, Track, run_starts
from epiarchive.storage.store import Header


def series_frame(series: Sequence[Track], keys: Sequence[str]) -> pd.DataFrame:
    """One row a series, with the keys as text."""
    columns = {key: pd.Series([s[i] for s in series], dtype=str) for i, key in enumerate(keys)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(series)))


def key_columns(series: pd.DataFrame, rows: Ints) -> dict[str, Any]:
    return {key: column.array.take(rows) for key, column in series.items()}


class Snapshots:
    """Makes snapshots of some changes, each at a cost set by the cells and not by their history."""

    def __init__(self, changes: Changes, header: Header) -> None:
        self._changes, self._signals = changes, header.signals
        number = {s: i for i, s in enumerate(dict.fromkeys(t[:-1] for t in changes.tracks))}
        self._series = series_frame(list(number), header.keys)
        series = np.array([number[track[:-1]] for track in changes.tracks], np.int64)
        signal = np.array([header.signals.index(track[-1]) for track in changes.tracks], np.int64)

        starts = np.flatnonzero(run_starts(changes.address >> DAY_BITS))
        self._newest = np.append(starts, len(changes))[1:] - 1
        self._cells = cells = Addressed(changes.tracks, changes.address[starts])
        self._settled = Addressed(changes.tracks, changes.address[self._newest]).version

        # A line is one row of a snapshot: the cells of one series and period, across signals.
        lines = (series[cells.track] << DAY_BITS) + (cells.cell & DAY_MASK)
        self._line = np.arange(len(lines))
        if len(header.signals) > 1:
            lines, self._line = np.unique(lines, return_inverse=True)
        self._slot = signal[cells.track] * len(lines) + self._line
        self._line_series = lines >> DAY_BITS
        self._line_time = to_dates((lines & DAY_MASK) + FIRST_DAY)

    def at(self, version: int, first: int | None = None) -> pd.DataFrame:
        """The snapshot, from the period `first` on."""
        cells, rows = self._in_force(version, first)
        values = np.full((len(self._signals), len(self._line_time)), np.nan)
        values.ravel()[self._slot[cells]] = self._changes.value[rows]
        present = np.zeros(len(self._line_time), bool)
        present[self._line[cells]] = True
        lines = np.flatnonzero(present)
        columns = key_columns(self._series, self._line_series[lines])
        columns["time_value"] = self._line_time[lines]
        columns.update(zip(self._signals, values.take(lines, axis=1), strict=True))
        return pd.DataFrame(columns, copy=False)

    def _in_force(self, version: int, first: int | None) -> tuple[Ints, Ints]:
        known = self._cells.version <= version
        cells = np.flatnonzero(known if first is None else known & (self._cells.time >= first))
        rows = self._newest[cells]
        if len(moving := np.flatnonzero(self._settled[cells] > version)):
            address = (self._cells.cell[cells[moving]] << DAY_BITS) + (version - FIRST_DAY)
            rows[moving] = np.searchsorted(self._changes.address, address, side="right") - 1
        gone = self._changes.deleted[rows]
        return (cells[~gone], rows[~gone]) if gone.any() else (cells, rows)
