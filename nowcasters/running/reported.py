"""`Reported`: one series of a nowcast, or one of its totals, as it had been reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, weekday
from epiarchive.core.changes import Changes, Track, run_starts
from epiarchive.revisions.profile import SOME_REPORTS
from nowcasters.running.question import Question
from nowcasters.running.sums import TOTAL

# What a series usually has at a lag is read from this many periods.
USUAL_PERIODS = 56
# A source is counted day by day if its newest releases, this many, fall on several weekdays.
RECENT_RELEASES = 14


@dataclass(frozen=True, eq=False)
class Reported:
    """A series in an archive that ends at the nowcast's version."""

    known: EpiArchive
    question: Question
    series: Track

    @property
    def period(self) -> str:
        return self.known.period

    @cached_property
    def rows(self) -> Changes:
        """The series' changes, or those of a total's parts."""
        keys, total, arrays = self.known.keys, self.question.total, self.known.arrays
        if total is None or self.series[keys.index(total)] != TOTAL:
            return arrays.of(self.series, self.question.signal)
        fixed = {key: value for key, value in zip(keys, self.series, strict=True) if key != total}
        rows = arrays.matching(fixed)
        return rows.of_tracks(
            [
                number
                for number, track in enumerate(rows.tracks)
                if track[-1] == self.question.signal
            ]
        )

    @cached_property
    def are_counts(self) -> bool:
        return not (self.rows.value > np.floor(self.rows.value)).any()

    @property
    def is_new(self) -> bool:
        """Whether it has been in one release only, and so shows nothing of its revisions."""
        versions = self.rows.version
        return bool(len(versions) and versions.min() >= self.known.arrays.releases[-1])

    def times(self, horizons: ArrayLike) -> Ints:
        """The periods at these horizons, as days."""
        calendar = self.known.arrays.calendar
        return calendar.label(calendar.index(self.known.arrays.end) + np.asarray(horizons))

    def values(self, horizons: ArrayLike, periods_ago: ArrayLike = 0) -> Floats:
        """The single periods at these horizons, as they stood; NaN where there was no value."""
        calendar, times = self.known.arrays.calendar, self.times(horizons)
        days: ArrayLike = self.known.arrays.end
        if np.any(periods_ago):
            days = calendar.shift(days, -np.asarray(periods_ago))
        if self.question.target_delay is not None:
            days = np.minimum(days, calendar.end_of_lag(times, self.question.target_delay))
        if len(self.rows.tracks) <= 1:
            return self.rows.at(times, days)
        parts = np.arange(len(self.rows.tracks)).reshape(-1, *[1] * times.ndim)
        values = self.rows.at(times, days, parts)
        return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))

    def newest_whole_horizon(self) -> int | None:
        """The horizon of the newest period that is over and has, or usually has, some reports."""
        arrays, times = self.known.arrays, self.rows.time[~np.isnan(self.rows.value)]
        # A row dated far ahead of its version is a typing error.
        times = times[times <= arrays.calendar.end_of_lag(arrays.end, 1)]
        if not len(times):
            return None
        newest = min(-int(arrays.calendar.lag(times.max(), arrays.end)), 0)
        if newest == 0 and is_part_period(self.known, self.rows):
            newest = -1
        ago = np.arange(1, USUAL_PERIODS + 1)
        horizons = np.arange(newest, newest - USUAL_PERIODS // 2, -1)
        if self.values(horizons[:1])[0] != 0:
            return newest
        earlier = horizons[:, None] - ago
        then, now = (np.nansum(np.abs(self.values(earlier, back)), axis=1) for back in (ago, 0))
        some = (np.nan_to_num(self.values(horizons)) != 0) | (then >= SOME_REPORTS * now)
        return int(horizons[some.argmax()])


def is_part_period(known: EpiArchive, rows: Changes) -> bool:
    """Whether the version falls inside a period that is counted day by day, as a line list's is."""
    calendar, day = known.arrays.calendar, known.arrays.end
    if calendar.period == "day" or day == calendar.end_of_lag(day, 0):
        return False
    if len(set(weekday(known.arrays.releases[-RECENT_RELEASES:]))) <= 2:
        return False
    first = rows.take(run_starts(rows.cell))
    # A period named by its last day has no value yet on most of the days that name one.
    return bool(len(first) and np.mean(first.version - first.time <= 1) > 0.5)
