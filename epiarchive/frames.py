"""Changes as the data frames that users get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.calendar import Ints, to_dates
from epiarchive.changes import DAY_BITS, DAY_MASK, FIRST_DAY, Changes, Track, run_starts
from epiarchive.storage.store import Header


def series_frame(series: Sequence[Track], keys: Sequence[str]) -> pd.DataFrame:
    """One row a series, with the keys as text."""
    columns = {key: pd.Series([s[i] for s in series], dtype=str) for i, key in enumerate(keys)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(series)))


def key_columns(series: pd.DataFrame, rows: Ints) -> dict[str, Any]:
    return {key: column.array.take(rows) for key, column in series.items()}


class Snapshots:
    """Makes snapshots of some changes, doing once the work that does not depend on the version."""

    def __init__(self, changes: Changes, header: Header) -> None:
        self._changes, self._signals = changes, header.signals
        number = {s: i for i, s in enumerate(dict.fromkeys(t[:-1] for t in changes.tracks))}
        self._series = series_frame(list(number), header.keys)
        series = np.array([number[track[:-1]] for track in changes.tracks], np.int64)
        signal = np.array([header.signals.index(track[-1]) for track in changes.tracks], np.int64)

        # A line is one row of a snapshot: the cells of one series and period, across signals.
        starts = run_starts(changes.cell)
        track, time = changes.track[starts], changes.cell[starts] & DAY_MASK
        lines, line = (series[track] << DAY_BITS) + time, np.arange(len(track))
        if len(header.signals) > 1:
            lines, line = np.unique(lines, return_inverse=True)
        self._line_series = lines >> DAY_BITS
        self._line_time = to_dates((lines & DAY_MASK) + FIRST_DAY)
        self._slot = (signal[track] * len(lines) + line)[np.cumsum(starts) - 1]

    def at(self, version: int, first: int | None = None) -> pd.DataFrame:
        """The snapshot, from the period `first` on."""
        rows = self._changes.in_force(version)
        if first is not None:
            rows = rows[self._changes.time[rows] >= first]
        shape, slots = (len(self._signals), len(self._line_time)), self._slot[rows]
        values, present = np.full(shape, np.nan), np.zeros(shape, bool)
        values.ravel()[slots] = self._changes.value[rows]
        present.ravel()[slots] = True
        lines = np.flatnonzero(present.any(axis=0))
        columns = key_columns(self._series, self._line_series[lines])
        columns["time_value"] = self._line_time[lines]
        columns.update(zip(self._signals, values.take(lines, axis=1), strict=True))
        return pd.DataFrame(columns, copy=False)
