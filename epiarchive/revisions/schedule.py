"""A source's schedule, and the incidents that break it: gaps, and series that stopped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Bools, Ints
from epiarchive.core.changes import FIRST_DAY, Track
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incident import Incident
from epiarchive.revisions.steps import Steps

# The schedule is read from this many intervals between releases, and from no fewer than that.
RECENT_INTERVALS, FEWEST_INTERVALS = 20, 3
# The longest ordinary interval is this quantile, so that a weekend is ordinary in a daily source.
ORDINARY_SHARE = 0.82
# A gap is this many times as long, and three days longer: a long weekend is no gap in a daily
# source, and a weekly release four days late is only late.
GAP_RATIO, GAP_DAYS = 1.7, 3
# A series is regular if it got a new period in this share of the releases that brought others one.
REGULAR_SHARE = 0.8
# A regular series has a gap of its own once it has missed two such releases and this many days.
OWN_GAP_DAYS = 10
# It has stopped once it has missed three, and the others have gone on for this many days. An
# irregular series must have missed over three times as many as in nine of its ten earlier waits.
STOPPED_DAYS = 21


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


def _longest_ordinary(intervals: Ints) -> int:
    """Of sorted intervals. Weekends lengthen some, if the source publishes several times a week."""
    median = intervals[len(intervals) // 2]
    return int(intervals[int(ORDINARY_SHARE * len(intervals))] if median < 7 else median)


def interruptions(arrays: Arrays, series: Sequence[Track], newest: Ints) -> Iterator[Incident]:
    """The gaps and stops of the series whose `Steps.newest_periods` are given."""
    days = np.array(arrays.releases)
    advanced = np.diff(newest, axis=1, prepend=FIRST_DAY) > 0
    last_news = days[len(days) - 1 - advanced[:, ::-1].argmax(axis=1)]
    own = list(_own_interruptions(days, series, newest, advanced))
    yield from own
    stopped = {incident.series for incident in own if incident.kind == "stopped"}
    for gap in release_gaps(arrays):
        length = (arrays.end if gap.after is None else gap.after) - gap.before
        periods = newest[:, np.searchsorted(days, gap.before)].tolist()
        for name, period, news in zip(series, periods, last_news, strict=True):
            if period > FIRST_DAY and not (name in stopped and news < gap.before):
                yield Incident(gap.due, name, "gap", length, period, period, gap.after)


def _own_interruptions(
    days: Ints, series: Sequence[Track], newest: Ints, advanced: np.ndarray
) -> Iterator[Incident]:
    """Times when a regular series got no new period, while others did."""
    turns = np.flatnonzero(advanced.any(axis=0))
    days, newest, advanced = days[turns], newest[:, turns], advanced[:, turns]
    # The end counts as one more turn, at which every series advances.
    number, turn = np.nonzero(np.pad(advanced, ((0, 0), (0, 1)), constant_values=True))
    missed = np.where(np.diff(number) == 0, np.diff(turn) - 1, 0)
    for place in np.flatnonzero(missed >= 2):
        own, last, back = number[place], turn[place], turn[place + 1]
        recent = advanced[own, max(advanced[own].argmax(), last - RECENT_INTERVALS) : last + 1]
        regular = len(recent) >= FEWEST_INTERVALS and recent.mean() >= REGULAR_SHARE
        earlier = missed[np.searchsorted(number, own) : place]
        known = len(earlier) >= RECENT_INTERVALS // 2
        overdue = known and missed[place] > 3 * np.quantile(earlier, 0.9) + 3
        if not (regular or (overdue and back == len(days))):
            continue
        due, period = int(days[last + 1]), int(newest[own, last])
        length = int(days[min(back, len(days) - 1)] - days[last])
        if back < len(days) and length >= OWN_GAP_DAYS:
            yield Incident(due, series[own], "gap", length, period, period, int(days[back]))
        elif back == len(days) and missed[place] >= 3 and length >= STOPPED_DAYS:
            yield Incident(due, series[own], "stopped", length, period, period)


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
