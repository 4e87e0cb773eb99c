"""How each value was revised, and how long values take to settle."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from epiarchive.core.calendar import Bools, Floats, Ints, to_dates
from epiarchive.core.changes import Changes, Track, run_starts
from epiarchive.core.frames import key_columns, series_frame
from epiarchive.errors import InputError
from epiarchive.queries.arrays import Arrays

# The settling lag is the one by which this share of values have come near their final value.
SETTLED_SHARE = 0.9


class Updates:
    """Each cell's non-missing values in order, without repeats. Arrays have one entry a cell."""

    def __init__(self, changes: Changes, last_period: int) -> None:
        rows = changes.take(~np.isnan(changes.value) & (changes.time <= last_period))
        self.rows = rows.compacted()
        self.starts = np.flatnonzero(run_starts(self.rows.cell))
        self.counts = np.diff(self.starts, append=len(self.rows))
        self.ends = self.starts + self.counts - 1
        self.first = self.rows.take(self.starts)
        self.final = self.rows.value[self.ends]

    def settled(self, within_latest: float) -> Ints:
        """The version that began the last unbroken run of updates near the final value."""
        if not within_latest >= 0:
            raise InputError(f"within_latest is a share, such as 0.05, not {within_latest}.")
        final = np.repeat(self.final, self.counts)
        far = np.abs(self.rows.value - final) >= within_latest * np.abs(final)
        far[self.ends] = False
        after_far = np.maximum.reduceat(far * np.arange(1, len(far) + 1), self.starts)
        return self.rows.version[np.maximum(after_far, self.starts)]

    def watched(self, began: dict[Track, int] | None = None) -> Bools:
        """Marks the cells whose early values were seen: none older than its track's first release.

        `began` carries those releases from one block of periods to the next.
        """
        began = {} if began is None else began
        starts = np.flatnonzero(run_starts(self.first.track))
        tracks = [self.first.tracks[number] for number in self.first.track[starts]]
        for track, day in zip(tracks, np.minimum.reduceat(self.first.version, starts), strict=True):
            began[track] = min(day, began.get(track, day))
        cells = np.diff(starts, append=len(self.first))
        return self.first.time >= np.repeat([began[track] for track in tracks], cells)

    def order_statistics(self) -> tuple[Floats, Floats, Floats]:
        """Minimum, median and maximum. Cells with equally many updates are sorted together."""
        low, middle, high = np.empty((3, len(self.starts)))
        for count in np.flatnonzero(np.bincount(self.counts)).tolist():
            cells = np.flatnonzero(self.counts == count)
            values = sliding_window_view(self.rows.value, count)[self.starts[cells]]
            values.sort()
            low[cells], high[cells] = values[:, 0], values[:, -1]
            middle[cells] = (values[:, (count - 1) // 2] + values[:, count // 2]) / 2
        return low, middle, high


def summarise(
    arrays: Arrays, signal: str, within_latest: float, waiting_period: int
) -> pd.DataFrame:
    last_period = arrays.end - waiting_period
    tables = [
        _summary(Updates(block, last_period), arrays, within_latest)
        for block in arrays.blocks(signal)
    ]
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables).sort_values([*arrays.keys, "time_value"], ignore_index=True)


def settling_lag(blocks: Iterable[Changes], arrays: Arrays, within_latest: float = 0.05) -> int:
    """The lag, in periods, after which a value can be called final."""
    lags = [np.empty(0, int)]
    began: dict[Track, int] = {}
    for block in blocks:
        updates = Updates(block, last_settled_period(arrays))
        settled = arrays.calendar.lag(updates.first.time, updates.settled(within_latest))
        lags.append(settled[updates.watched(began)])
    return settling_quantile(np.concatenate(lags))


def settling_quantile(lags: Ints) -> int:
    return max(0, int(np.quantile(lags, SETTLED_SHARE, method="inverted_cdf"))) if len(lags) else 0


def last_settled_period(arrays: Arrays, waiting_period: int = 60) -> int:
    """The newest period old enough to judge. A young archive waits for half of its own age."""
    age = arrays.end - min(arrays.releases, default=arrays.end)
    return arrays.end - min(waiting_period, age // 2)


def _summary(updates: Updates, arrays: Arrays, within_latest: float) -> pd.DataFrame:
    first, time = updates.first, updates.first.time.astype(np.int64)
    low, middle, high = updates.order_statistics()
    with np.errstate(invalid="ignore", divide="ignore"):
        rel_spread = (high - low) / high
    columns = {
        **key_columns(series_frame(first.tracks, arrays.keys), first.track),
        "time_value": to_dates(time),
        "n_revisions": updates.counts - 1,
        "min_lag": first.version - time,
        "max_lag": updates.rows.version[updates.ends] - time,
        "lag_near_latest": updates.settled(within_latest) - time,
        "spread": high - low,
        "rel_spread": rel_spread,
        "min_value": low,
        "max_value": high,
        "median_value": middle,
    }
    return pd.DataFrame(columns, copy=False)
