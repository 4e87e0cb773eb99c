"""Gaps and stops: times when a series got no new period, although one was due."""

from collections.abc import Iterator, Sequence

import numpy as np

from epiarchive.core.calendar import Ints
from epiarchive.core.changes import FIRST_DAY, Track
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents.record import Incident
from epiarchive.revisions.schedule import FEWEST_INTERVALS, RECENT_INTERVALS, release_gaps

# A series is regular if it got a new period in this share of the releases that brought others one.
REGULAR_SHARE = 0.8
# A regular series has a gap of its own once it has missed two such releases and this many days.
OWN_GAP_DAYS = 10
# It has stopped once it has missed three, and the others have gone on for this many days. An
# irregular series must have missed over three times as many as in nine of its ten earlier waits.
STOPPED_DAYS = 21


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
                yield Incident(gap.due, name, "gap", length, period, period, gap.after, gap.before)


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
        since, due, period = int(days[last]), int(days[last + 1]), int(newest[own, last])
        length = int(days[min(back, len(days) - 1)] - days[last])
        if back < len(days) and length >= OWN_GAP_DAYS:
            yield Incident(due, series[own], "gap", length, period, period, int(days[back]), since)
        elif back == len(days) and missed[place] >= 3 and length >= STOPPED_DAYS:
            yield Incident(due, series[own], "stopped", length, period, period, since=since)
