"""The search for re-basings, glitches and backlogs in a batch of series."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarchive.core.changes import Changes, Track, run_ends
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents.jump import (
    DUST,
    FEWEST_PERIODS,
    GLITCH_FACTOR,
    GLITCH_RELEASES,
    LATE_LAG,
    LEAST_BACKLOG,
    NEIGHBOURS,
    SUSPECT_EVENTS,
    SUSPECT_FACTOR,
    Finding,
    Jump,
    classify,
    corrected,
    expected_size,
    undoes,
    undone,
)
from epiarchive.revisions.incidents.record import Incident
from epiarchive.revisions.incidents.screening import (
    LEAST_EVENTS,
    USUAL_RANK,
    USUAL_SHARE,
    one_event,
    screen,
)
from epiarchive.revisions.steps import Steps


def find_jumps(steps: Steps, resumed: Collection[int]) -> Iterator[Finding]:
    """The re-basings, glitches and backlogs of some series.

    `resumed` holds each release after a gap, whose catching up is no backlog.
    """
    found: list[Finding] = []
    for number, unusual, young in screen(steps):
        found += _of_series(steps.rows.of_tracks([number]), steps.arrays, unusual, young, resumed)
    # Two ways may lead to one incident. A suspect value is no backlog, whatever it adds.
    suspects = list(_suspects(steps))
    doubted = set(map(_release, suspects))
    found = [f for f in found if f.incident.kind != "backlog" or _release(f) not in doubted]
    explained = set(map(_release, found))
    found += [f for f in (*_cuts(steps), *suspects) if _release(f) not in explained]
    # While a value is wrong, its arrival and its ordinary growth look like incidents of their own.
    glitches = [finding.incident for finding in found if finding.incident.until]
    for finding in found:
        own = finding.incident
        if own.until or own.kind == "rebasing" or not any(_explains(g, own) for g in glitches):
            yield finding


def _release(finding: Finding) -> tuple[Track, int]:
    return finding.incident.series, finding.day


def _explains(glitch: Incident, other: Incident) -> bool:
    during = glitch.series == other.series and glitch.version <= other.version < (glitch.until or 0)
    return during and glitch.first <= other.last and other.first <= glitch.last


def _of_series(
    own: Changes, arrays: Arrays, unusual: list[list[int]], young: bool, resumed: Collection[int]
) -> Iterable[Finding]:
    """Classify the jumps that the screen found in one series, oldest first."""
    days, calendar = arrays.releases, arrays.calendar
    revised = np.flatnonzero(np.diff(own.cell) == 0) + 1
    found: dict[int, Finding] = {}
    jumps: list[Jump] = []
    for release, least_lag, greatest_lag in unusual:
        day = days[release]
        rows = revised[own.version[revised] == day]
        jump = Jump(own, day, rows, calendar.lag(own.time[rows], day).clip(0) >= least_lag)
        since = max([days[max(0, release - GLITCH_RELEASES)], *(d for d in resumed if d <= day)])
        if cause := next((j for j in jumps if j.day >= since and undoes(jump, j)), None):
            jumps.remove(cause)
            if found.pop(cause.day, None) or cause.share >= LEAST_BACKLOG:
                found[cause.day] = undone(cause, jump)
            # The same release may restate other periods too.
            others = ~np.isin(own.time[rows], cause.times) & (own.version[rows - 1] < cause.day)
            jump = replace(jump, unusual=jump.unusual & others)
        if len(jump.times) < (FEWEST_PERIODS if cause else 1):
            continue
        jumps.append(jump)
        late = greatest_lag >= LATE_LAG[calendar.period] and not young
        if day in resumed:  # catching up is ordinary, but not in periods that were old before
            old = calendar.lag(own.time[rows], days[release - 1]) >= greatest_lag // 4
            late = late and greatest_lag > 4 * LATE_LAG[calendar.period]
            jump = replace(jump, unusual=jump.unusual & old)
        if finding := classify(jump, late, fresh=len(days) - release <= GLITCH_RELEASES):
            found[day] = finding
    return found.values()


def _cuts(steps: Steps) -> Iterator[Finding]:
    """Single values far above their neighbours and then cut, which a release's total can hide."""
    rows, falls = steps.rows, np.flatnonzero(steps.change < 0)
    falls = falls[rows.value[falls - 1] > GLITCH_FACTOR * np.abs(rows.value[falls])]
    for number in np.unique(rows.track[falls]).tolist():
        places = falls[rows.track[falls] == number]
        days = np.unique(rows.version[places])
        if len(days) > max(USUAL_RANK - 1, USUAL_SHARE * len(steps.arrays.releases)):
            continue
        own, start = rows.of_tracks([number]), np.searchsorted(rows.track, number)
        for day in days.tolist():
            cut = places[rows.version[places] == day] - start
            jump = Jump(own, day, cut, np.ones(len(cut), bool))
            large = jump.sizes.max() >= LEAST_EVENTS * one_event(steps, number)
            apart = large and jump.before.mean() > 2 * expected_size(jump, jump.unusual)
            if apart and len(cut) < FEWEST_PERIODS:
                yield corrected(jump, jump.unusual)


def _suspects(steps: Steps) -> Iterator[Finding]:
    """Values among a series' newest that dwarf those of the periods before, and still stand."""
    cells, final = steps.first, np.abs(steps.final)
    last = np.flatnonzero(run_ends(cells.track))
    last = last[np.diff(last, prepend=-1) >= 2 * NEIGHBOURS]
    places = last[:, None] - np.arange(2 * NEIGHBOURS)[::-1]
    usual = sliding_window_view(final[places], NEIGHBOURS, axis=1)[:, :-1].max(axis=2)
    places = places[:, NEIGHBOURS:]
    for row, column in np.argwhere(
        (final[places] > SUSPECT_FACTOR * usual) & (usual > DUST * final[places])
    ):
        cell, level = places[row, column], usual[row, column]
        number = int(cells.track[cell])
        if final[cell] < SUSPECT_EVENTS * one_event(steps, number):
            continue
        own = steps.rows.take(slice(steps.starts[cell], steps.starts[cell] + steps.counts[cell]))
        day = int(own.version[(np.abs(own.value) > SUSPECT_FACTOR * level).argmax()])
        later = places[row, column:]
        times = cells.time[later[final[later] > SUSPECT_FACTOR * level]]
        size = float(final[cell] / level)
        incident = Incident(
            day, cells.tracks[number][:-1], "glitch", size, int(times[0]), int(times[-1])
        )
        yield Finding(incident, day, times[:0], times[:0])
