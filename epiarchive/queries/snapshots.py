"""Snapshots: what was known on a day, as a data frame."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epiarchive.core.calendar import to_dates
from epiarchive.core.changes import (
    DAY_BITS,
    DAY_MASK,
    FIRST_DAY,
    LAST_DAY,
    Changes,
    run_ends,
    run_starts,
)
from epiarchive.core.frames import key_columns, series_frame
from epiarchive.storage.store import Header


class Snapshots:
    """Makes snapshots of some changes, each at a cost set by the cells and not by their history.

    A line is one row of a snapshot: the cells of one series and period, across signals. The newest
    snapshot is laid out once, and an earlier one looks up only the cells that changed after it.
    """

    def __init__(self, changes: Changes, header: Header) -> None:
        number = {s: i for i, s in enumerate(dict.fromkeys(t[:-1] for t in changes.tracks))}
        series = np.array([number[track[:-1]] for track in changes.tracks], np.int64)
        signal = np.array([header.signals.index(track[-1]) for track in changes.tracks], np.int64)
        cell = changes.address >> DAY_BITS
        oldest, newest = changes.take(run_starts(cell)), changes.take(run_ends(cell))
        lines = (series[newest.track] << DAY_BITS) + (newest.cell & DAY_MASK)
        line = np.arange(len(lines))
        if len(header.signals) > 1:
            lines, line = np.unique(lines, return_inverse=True)
        slot = signal[newest.track] * len(lines) + line

        def laid_out(cells: NDArray[Any], absent: float) -> NDArray[Any]:
            grid = np.full((len(header.signals), len(lines)), absent, cells.dtype)
            grid.ravel()[slot] = cells
            return grid

        self._changes = changes
        self._cell = laid_out(newest.cell, 0)
        self._began = laid_out(oldest.version, LAST_DAY)
        self._settled = laid_out(newest.version, FIRST_DAY)
        self._value = laid_out(newest.value, np.nan)
        self._listed = laid_out(~newest.deleted, False)
        self._time = (lines & DAY_MASK) + FIRST_DAY
        keys = key_columns(series_frame(list(number), header.keys), lines >> DAY_BITS)
        self._labels = [*keys.values(), to_dates(self._time)]
        self._names = pd.Index([*header.keys, "time_value", *header.signals])

    def at(self, version: int, first: int = FIRST_DAY) -> pd.DataFrame:
        """The snapshot, from the period `first` on."""
        known = self._began <= version
        if first > FIRST_DAY:
            known &= self._time >= first
        value, listed = self._value.copy(), self._listed & known
        value[~known] = np.nan
        moving = np.flatnonzero(known & (self._settled > version))
        address = (self._cell.ravel()[moving] << DAY_BITS) + (version - FIRST_DAY)
        rows = np.searchsorted(self._changes.address, address, side="right") - 1
        value.ravel()[moving] = self._changes.value[rows]
        listed.ravel()[moving] = ~self._changes.deleted[rows]
        lines = listed.any(axis=0)
        columns = {i: column[lines] for i, column in enumerate([*self._labels, *value])}
        frame = pd.DataFrame(columns, copy=False)
        frame.columns = self._names.copy()
        return frame
