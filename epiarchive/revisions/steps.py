"""`Steps`: a signal's changes, each with the value that it replaced."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.core.changes import DAY_BITS, FIRST_DAY, Changes, run_starts
from epiarchive.queries.arrays import CACHED_ROWS, Arrays

# Work on this many rows at a time stays in the processor's cache.
BATCH_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Steps:
    """All values that some series have had, in order. Missing values are skipped.

    A cell is one period of one series. Arrays have an entry for each row unless they say otherwise.
    """

    arrays: Arrays
    rows: Changes

    @classmethod
    def batches(cls, arrays: Arrays, signal: str) -> Iterator[Self]:
        """The signal's series, a few at a time, without changes that the source did not date."""
        for rows in _whole_series(arrays):
            numbers = np.flatnonzero([track[-1] == signal for track in rows.tracks])
            ends = np.searchsorted(rows.address, (numbers + 1) << 2 * DAY_BITS)
            for batch in np.split(numbers, np.flatnonzero(np.diff(ends // BATCH_ROWS)) + 1):
                if len(own := _dated_values(rows.of_tracks(batch), arrays)):
                    yield cls(arrays, own)

    @property
    def n_series(self) -> int:
        return len(self.rows.tracks)

    @cached_property
    def starts(self) -> Ints:
        """By cell, the row of its first report."""
        return np.flatnonzero(run_starts(self.rows.cell))

    @cached_property
    def counts(self) -> Ints:
        """By cell, its number of rows."""
        return np.diff(self.starts, append=len(self.rows))

    @cached_property
    def first(self) -> Changes:
        """By cell, its first report."""
        return self.rows.take(self.starts)

    @cached_property
    def final(self) -> Floats:
        """By cell, its newest value."""
        return self.rows.value[self.starts + self.counts - 1]

    @cached_property
    def change(self) -> Floats:
        """The value less the one before it; 0 for a first report."""
        change = np.empty(len(self.rows))
        np.subtract(self.rows.value[1:], self.rows.value[:-1], out=change[1:])
        change[self.starts] = 0
        return change

    @cached_property
    def lag(self) -> Ints:
        return self.arrays.calendar.lag(self.rows.time, self.rows.version)

    @cached_property
    def release(self) -> Ints:
        """The place of the row's version among the archive's releases."""
        releases = self.arrays.releases
        places = np.searchsorted(releases, np.arange(releases[0], self.arrays.end + 1))
        places = places.clip(max=len(releases) - 1)
        return places.take(self.rows.version - releases[0], mode="clip")

    @cached_property
    def watched(self) -> Bools:
        """By cell, whether its early values were seen.

        Those of a series' first release were not, nor those of a past that was added later.
        """
        cells = self.first
        starts = np.flatnonzero(run_starts(cells.track))
        began = np.minimum.reduceat(cells.version, starts)[cells.track]
        # The first day on which this period or a newer one of the series had a value.
        offset = cells.track.astype(np.int64) << DAY_BITS + 1
        overtaken = np.minimum.accumulate((cells.version + offset)[::-1])[::-1] - offset
        late = (overtaken < cells.version) & (overtaken == began)
        return ((cells.version > began) | (cells.time >= began)) & ~late

    def near_since(self, share: float) -> Ints:
        """By cell, the row from which its values stay within this share of the newest."""
        distance = np.repeat(self.final, self.counts)
        distance -= self.rows.value
        far = np.flatnonzero(
            np.abs(distance, out=distance) > np.repeat(share * np.abs(self.final), self.counts)
        )
        last_far = np.append(far, -1)[np.searchsorted(far, self.starts + self.counts) - 1]
        return np.maximum(last_far + 1, self.starts)

    @cached_property
    def newest_periods(self) -> Ints:
        """By series and release, the newest period with a value; `FIRST_DAY` before the first."""
        newest = np.full((self.n_series, len(self.arrays.releases)), FIRST_DAY, np.int32)
        series, release, time = self.first.track, self.release[self.starts], self.first.time
        # A period far ahead of its version is a typing error, unless the series has no other.
        if not (news := self.lag[self.starts] >= -1).all():
            news |= np.bincount(series, news, self.n_series)[series] == 0
            series, release, time = series[news], release[news], time[news]
        np.maximum.at(newest.ravel(), series * newest.shape[1] + release, time)
        return np.maximum.accumulate(newest, axis=1)

    @cached_property
    def are_counts(self) -> Bools:
        """By series, whether its newest values are whole numbers."""
        return np.bincount(self.first.track, self.final != self.final.round(), self.n_series) == 0


def _dated_values(rows: Changes, arrays: Arrays) -> Changes:
    kept = ~np.isnan(rows.value)
    for day, last_dated_lag in arrays.undated.items():
        late = np.flatnonzero(rows.version == day)
        kept[late[arrays.calendar.lag(rows.time[late], day) > last_dated_lag]] = False
    return rows if kept.all() else rows.take(kept).trimmed()


def _whole_series(arrays: Arrays) -> Iterator[Changes]:
    """All changes, in parts that fit in memory and never divide a series."""
    if not arrays.keys or arrays._fits_in_memory:
        yield arrays.changes
        return
    values = [sorted(set(column)) for column in zip(*arrays.series, strict=True)]
    key, names = max(zip(arrays.keys, values, strict=True), key=lambda pair: len(pair[1]))
    step = max(1, len(names) * 4 * CACHED_ROWS // arrays.n_rows)
    for start in range(0, len(names), step):
        yield arrays.matching({key: names[start : start + step]})
