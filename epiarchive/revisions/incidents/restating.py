"""A history restated as if its re-basings, glitches and backlogs had not happened.

The values that an incident moved are scaled, in the versions before it, by what it changed beyond
their ordinary growth. The newest values stay as they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiarchive.core.calendar import Calendar, Floats, Ints
from epiarchive.core.changes import Changes, pack
from epiarchive.revisions.incidents.jump import FEWEST_PERIODS, Finding
from epiarchive.revisions.incidents.screening import TIMES
from epiarchive.revisions.steps import Steps

# Ordinary growth is the median over this many earlier releases, each a whole week or month earlier.
EARLIER_RELEASES = 9
_PERIODS_APART = {"day": 7, "week": 1, "month": 1}
# From this lag on, about two months, a change to many periods at once is no reporting delay.
OLD_LAG = {"day": 56, "week": 8, "month": 4}


def restate(steps: Steps, findings: Sequence[Finding]) -> Steps:
    """The steps of the same series without these incidents."""
    findings = sorted((f for f in findings if len(f.times)), key=lambda finding: finding.day)
    if not findings:
        return steps
    rows, releases = replace(steps.rows, value=steps.rows.value.copy()), steps.arrays.releases
    numbers = {track[:-1]: number for number, track in enumerate(rows.tracks)}
    value, dropped = rows.value, np.zeros(len(rows), bool)
    for finding in findings:
        number, times = numbers[finding.incident.series], finding.times
        start = np.searchsorted(rows.address, pack(number, times, finding.since))
        end = np.searchsorted(rows.address, pack(number, times, finding.day))
        previous = releases[max(0, releases.index(finding.day) - 1)]
        growth = _growth(rows, steps.arrays.calendar, number, times, previous, finding.day)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = value[end] / value[end - 1] / growth
        lengths = end - start
        earlier = np.repeat(end - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
        # A value that rose from 0 cannot be scaled: its earlier versions are unknown.
        scalable = np.isfinite(factor) & (factor >= 0)
        dropped[earlier] |= np.repeat(~scalable, lengths)
        value[earlier] *= np.repeat(np.where(scalable, factor, 1), lengths)
        if steps.are_counts[number]:
            value[earlier] = value[earlier].round()
        # Where nothing ordinary happened, rounding must not leave a revision behind.
        still = (growth == 1) & scalable & (lengths > 0)
        value[end[still] - 1] = value[end[still]]
    return Steps(steps.arrays, rows.take(~dropped).compacted())


def without_clean_ups(steps: Steps) -> Steps:
    """The steps without occasional changes to many old periods, too small to be incidents.

    These are `TIMES` as large as what three in four of the series' releases do to such periods.
    """
    old = np.flatnonzero(steps.lag >= OLD_LAG[steps.arrays.calendar.period])
    old = old[steps.change[old] != 0]
    if len(old) < FEWEST_PERIODS:
        return steps
    shape = steps.n_series, len(steps.arrays.releases)
    series, slot = steps.rows.track[old], steps.rows.track[old] * shape[1] + steps.release[old]
    size = np.bincount(slot, np.abs(steps.change[old]), shape[0] * shape[1])
    active = np.zeros(shape, bool)
    active[steps.rows.track, steps.release] = True
    usual = np.sort(size.reshape(shape))[np.arange(shape[0]), -(active.sum(axis=1) // 4 + 1)]
    bulk = old[(np.bincount(slot)[slot] >= FEWEST_PERIODS) & (size[slot] > TIMES * usual[series])]
    value = steps.rows.value
    bulk = bulk[value[bulk] * value[bulk - 1] > 0]
    if not len(bulk):
        return steps
    # Each earlier value of such a period is scaled by the change, whose row goes.
    growth = np.zeros(len(value))
    growth[bulk] = np.log(value[bulk] / value[bulk - 1])
    so_far = growth.cumsum()
    ahead = np.repeat(so_far[steps.starts + steps.counts - 1], steps.counts) - so_far
    rows = replace(steps.rows, value=value * np.exp(ahead)).take(growth == 0)
    return Steps(steps.arrays, rows)


def _growth(
    rows: Changes, calendar: Calendar, number: int, times: Ints, previous: int, day: int
) -> Floats:
    """By how much periods of these ages usually grow from one of the days to the other."""
    back = -_PERIODS_APART[calendar.period] * np.arange(1, EARLIER_RELEASES + 1)[:, None]
    periods = calendar.shift(times, back)
    before, after = (rows.at(periods, calendar.shift(d, back), number) for d in (previous, day))
    known = before * after > 0
    ratios = np.sort(np.divide(after, before, out=np.full(before.shape, np.nan), where=known), 0)
    count = known.sum(axis=0)
    return np.where(count > 0, ratios[(count - 1) // 2, np.arange(len(times))], 1)
