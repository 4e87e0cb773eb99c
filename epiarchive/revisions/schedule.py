"""A source's schedule, and the gaps in it."""

from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import WEEKDAYS, Bools, Ints, weekday
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.steps import Steps

# The schedule is read from this many intervals between releases, and from no fewer than that.
RECENT_INTERVALS, FEWEST_INTERVALS = 20, 3
# The longest ordinary interval is this quantile, so that a weekend is ordinary in a daily source.
ORDINARY_SHARE = 0.82
# A gap is this many times as long, and three days longer: a long weekend is no gap in a daily
# source, and a weekly release four days late is only late.
GAP_RATIO, GAP_DAYS = 1.7, 3


@dataclass(frozen=True)
class Gap:
    """An interval in which the source published nothing, although releases were due.

    Attributes:
        before: The release before it.
        due: The day on which the next was due.
        after: The release that ended it, if any.
    """

    before: int
    due: int
    after: int | None


def release_gaps(arrays: Arrays) -> list[Gap]:
    """The gaps in an archive's releases."""
    days = np.array([*arrays.releases, arrays.end + 1])
    intervals, gaps = np.diff(days), []
    for place in np.flatnonzero(intervals > GAP_DAYS).tolist():
        earlier = np.sort(intervals[max(0, place - RECENT_INTERVALS) : place])
        later = np.sort(intervals[place + 1 : -1][:RECENT_INTERVALS])
        if len(earlier) < FEWEST_INTERVALS and len(later) < FEWEST_INTERVALS:
            continue
        # A source that goes on at a slower pace has changed its schedule, not broken it.
        ordinary = max(
            _longest_ordinary(earlier) if len(earlier) >= FEWEST_INTERVALS else 0,
            later[len(later) // 2] if len(later) >= FEWEST_INTERVALS else 0,
        )
        if intervals[place] >= max(GAP_RATIO * ordinary, ordinary + GAP_DAYS):
            usual = earlier if len(earlier) >= FEWEST_INTERVALS else later
            before, after = days[place : place + 2].tolist()
            due = before + int(usual[(len(usual) - 1) // 2])
            gaps.append(Gap(before, due, after if after <= arrays.end else None))
    return gaps


def schedule_in_words(releases: tuple[int, ...]) -> str:
    """When the source has lately published: `daily`, `weekly, on Thursday`, `every 30 days`."""
    recent = np.array(releases[-RECENT_INTERVALS - 1 :])
    if len(recent) < 2:
        return "one release so far"
    interval = int(np.sort(np.diff(recent))[(len(recent) - 2) // 2])
    days = np.bincount(weekday(recent), minlength=7)
    if interval == 1:
        off = [WEEKDAYS[day].title() for day in np.flatnonzero(days == 0) if len(recent) > 14]
        return "daily" + (f", but not on {' or '.join(off)}" if off else "")
    if interval == 7:
        return f"weekly, on {WEEKDAYS[days.argmax()].title()}"
    return "monthly" if 28 <= interval <= 31 else f"about every {interval} days"


def _longest_ordinary(intervals: Ints) -> int:
    """Of sorted intervals. Weekends lengthen some, if the source publishes several times a week."""
    median = intervals[len(intervals) // 2]
    return int(intervals[int(ORDINARY_SHARE * len(intervals))] if median < 7 else median)


class GapClock:
    """Time as it would have run without the gaps in an archive's releases."""

    def __init__(self, arrays: Arrays) -> None:
        releases = np.array(arrays.releases)
        self._lost = np.zeros(len(releases), np.int32)  # by release, in the gap that it ended
        for gap in release_gaps(arrays):
            if gap.after is not None:
                self._lost[np.searchsorted(releases, gap.after)] = gap.after - gap.due

    def lags(self, steps: Steps) -> Ints:
        """Each row's lag, less the gaps since its period's first report."""
        if not self._lost.any():
            return steps.lag
        return steps.arrays.calendar.lag(steps.rows.time, self.versions(steps))

    def versions(self, steps: Steps) -> Ints:
        """Each row's version, likewise."""
        lost = self._lost.cumsum()[steps.release]
        return steps.rows.version - lost + np.repeat(lost[steps.starts], steps.counts)

    def began_in_gap(self, steps: Steps) -> Bools:
        """By cell, whether its first report had to wait for the end of a gap."""
        return self._lost[steps.release[steps.starts]] > 0
