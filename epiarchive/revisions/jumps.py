"""Re-basings, glitches and backlogs: releases that move a series far more than its others do.

1. Screen. For each release and each lag 0, 1, 2, 4, 8..., sum the sizes of the revisions at that
   lag and beyond, and divide by the volume that the series was then reporting. A release is a jump
   if this is `TIMES` the figure that one release in ten reaches.
2. Classify. A jump that a later one undoes is a glitch, and so is a value cut to a fraction. One
   that moves most of the past is a re-basing. Else, if it adds, it is a backlog.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.core.changes import Changes, run_ends
from epiarchive.core.wording import significant
from epiarchive.revisions.incident import Incident, Kind
from epiarchive.revisions.steps import Steps

# The screen. Its false alarms and detections are measured by benchmarks/incidents.py.
TIMES = 5
USUAL_SHARE = 0.1  # what this share of releases do is a habit,
USUAL_RANK = 3  # and so is what three do: an error and its correction make only two
VOLUME_RELEASES = 7  # the volume is the median over a week of daily releases
LEAST_VOLUME = 0.5  # a jump moves half a release's volume at least,
LEAST_EVENTS = 20  # and more than a cluster of cases
FEWEST_RELEASES = 8  # with fewer, a backlog cannot be told from the usual
BAND_LAGS = np.array([0, 1, 2, 4, 8, 16, 32, 64])
_BAND_OF_LAG = np.searchsorted(BAND_LAGS, np.arange(BAND_LAGS[-1] + 1), side="right") - 1

# The classes.
LEAST_REBASING, LEAST_BACKLOG = 0.02, 0.1  # as shares of the values touched
LEAST_WITHDRAWAL = 0.2  # a fall of the recent past alone must be this large to be a re-basing
LATE_LAG = {"day": 4, "week": 1, "month": 1}  # a jump at shorter lags alone is a surge of cases
FEWEST_PERIODS = 6  # of a re-basing
YEAR, HALF_YEAR = 365, 182  # a re-basing covers half of the past year, or half a year of any past
UNDONE = 0.3  # a correction leaves at most this share of the glitch,
GLITCH_RELEASES = 12  # and comes within this many releases
GLITCH_FACTOR = 3  # a value cut by this factor was wrong: duplicates explain less
SUSPECT_FACTOR, SUSPECT_EVENTS = 30, 300  # no outbreak grows so much in one period
DUST = 1e-9  # running means leave such a share of a value where they are 0
NEIGHBOURS = 8  # a suspect value is compared with this many periods before it


@dataclass(frozen=True, eq=False)
class Jump:
    """The revisions that one release made to one series.

    Attributes:
        own: All the series' rows.
        day: The release.
        rows: The places in `own` of the revisions.
        unusual: Marks those at the lags at which the release stands out.
    """

    own: Changes
    day: int
    rows: Ints
    unusual: Bools

    @cached_property
    def times(self) -> Ints:
        return self.own.time[self.rows[self.unusual]]

    @cached_property
    def before(self) -> Floats:
        return self.own.value[self.rows[self.unusual] - 1]

    @cached_property
    def after(self) -> Floats:
        return self.own.value[self.rows[self.unusual]]

    @cached_property
    def sizes(self) -> Floats:
        return np.abs(self.after - self.before)

    @cached_property
    def share(self) -> float:
        """The revisions' sizes over those of the values that they replaced."""
        return _ratio(self.sizes.sum(), np.abs(self.before).sum())


@dataclass(frozen=True, eq=False)
class Finding:
    """An incident, with what it takes to restate the history without it.

    Attributes:
        day: The release that put the values on today's basis.
        times: The periods that it moved.
        since: By period, the first version that was on another basis.
    """

    incident: Incident
    day: int
    times: Ints
    since: Ints


def find_jumps(steps: Steps, resumed: Collection[int]) -> Iterator[Finding]:
    """The re-basings, glitches and backlogs of some series.

    `resumed` holds each release after a gap, whose catching up is no backlog.
    """
    days, calendar = steps.arrays.releases, steps.arrays.calendar
    suspects = {(f.incident.series, f.day): f for f in _suspects(steps)}
    yield from suspects.values()
    for number, unusual, young in _screen(steps):
        own, found = steps.rows.of_tracks([number]), dict[int, Finding]()
        revised = np.flatnonzero(np.diff(own.cell) == 0) + 1
        jumps: list[Jump] = []
        for release, least_lag, greatest_lag in unusual:
            day, since = days[release], days[max(0, release - GLITCH_RELEASES)]
            rows = revised[own.version[revised] == day]
            jump = Jump(own, day, rows, calendar.lag(own.time[rows], day).clip(0) >= least_lag)
            if not jump.sizes.any():
                continue
            causes = [
                j for j in jumps if j.day >= since and not any(j.day < d <= day for d in resumed)
            ]
            if cause := next((j for j in causes if _undoes(jump, j)), None):
                jumps.remove(cause)
                if cause.day in found or cause.share >= LEAST_BACKLOG:
                    found[cause.day] = _undone(cause, jump)
                # The same release may restate other periods too.
                others = jump.unusual & ~np.isin(own.time[rows], cause.times)
                jump = Jump(own, day, rows, others & (own.version[rows - 1] < cause.day))
                if jump.unusual.sum() < FEWEST_PERIODS:
                    continue
            jumps.append(jump)
            late = greatest_lag >= LATE_LAG[calendar.period] and not young
            if day in resumed:  # catching up is ordinary, but not in periods that were old before
                old = calendar.lag(own.time[rows], days[release - 1]) >= greatest_lag // 4
                late = late and greatest_lag > 4 * LATE_LAG[calendar.period]
                jump = Jump(own, day, rows, jump.unusual & old)
            if finding := _classify(jump, late, fresh=len(days) - release <= GLITCH_RELEASES):
                found[day] = finding
        yield from (f for day, f in found.items() if (own.tracks[0][:-1], day) not in suspects)


def _screen(steps: Steps) -> Iterator[tuple[int, list[list[int]], bool]]:
    """Each series that has jumps, its jumps, and whether it is young.

    A jump is a release's number, and the least and greatest of `BAND_LAGS` at which it stands out.
    """
    shape = steps.n_series, len(steps.arrays.releases)
    slot = steps.rows.track * shape[1] + steps.release
    band = _BAND_OF_LAG.take(steps.lag, mode="clip")
    size = shape[0] * shape[1]
    moved: Any = np.bincount(band * size + slot, np.abs(steps.change), (band.max() + 1) * size)
    moved = moved.reshape(-1, size)
    for younger in range(len(moved) - 2, -1, -1):
        moved[younger] += moved[younger + 1]
    total = moved[0] + np.bincount(slot[steps.starts], np.abs(steps.first.value), size)

    active = np.flatnonzero(total)
    if not len(active):
        return
    moved, total = moved.astype(np.float32).take(active, axis=1), total[active].astype(np.float32)
    series = active // shape[1]
    began = np.searchsorted(series, np.arange(shape[0]))
    count = np.diff(began, append=len(active))
    volume = _recent_median(total, np.arange(len(active)) - began[series])
    # What the same release brought at younger lags keeps the volume up with a growing outbreak.
    ratio = moved / (volume + np.maximum(total - moved, 0))

    dense = ratio
    if len(active) < size:
        dense = np.zeros((len(moved), size), np.float32)
        dense[:, active] = ratio
    rank = np.maximum(USUAL_RANK, np.ceil(USUAL_SHARE * count)).astype(int).clip(max=shape[1])
    usual = np.sort(dense.reshape(-1, *shape))[:, np.arange(shape[0]), -rank]
    least = np.maximum(LEAST_VOLUME * volume, LEAST_EVENTS * steps.are_counts[series])
    unusual = (ratio > np.repeat(TIMES * usual, count, axis=1)) & (moved >= least)
    jumps = np.flatnonzero(unusual.any(axis=0))
    for number in np.unique(series[jumps]).tolist():
        own = jumps[series[jumps] == number]
        unusual[:, own] &= moved[:, own] >= LEAST_EVENTS * _one_event(steps, number)
        if not len(own := own[unusual[:, own].any(axis=0)]):
            continue
        youngest, oldest = unusual[:, own].argmax(axis=0), ~unusual[::-1, own].argmax(axis=0)
        lags = BAND_LAGS[: len(unusual)]
        found = np.column_stack([active[own] % shape[1], lags[youngest], lags[oldest]])
        yield number, found.tolist(), count[number] < FEWEST_RELEASES


def _one_event(steps: Steps, number: int) -> float:
    """What one case adds to a series: for a rate, the least distance between two of its values."""
    if steps.are_counts[number]:
        return 1
    values = np.unique(significant(np.append(steps.rows.of_tracks([number]).value, 0)))
    return float(np.diff(values).min())


def _recent_median(values: Floats, places: Ints) -> Floats:
    """The median of the values before each, within its series. `places` count from its start."""
    windows = sliding_window_view(np.pad(values, (VOLUME_RELEASES, 0)), VOLUME_RELEASES)[:-1].copy()
    # Where a series has had fewer releases, those it has had stand in again.
    early = np.flatnonzero(places < VOLUME_RELEASES)[:, None]
    windows[early[:, 0]] = values[
        early - places[early] + np.arange(VOLUME_RELEASES) % np.maximum(places[early], 1)
    ]
    windows.sort()
    return windows[:, VOLUME_RELEASES // 2]


def _undoes(jump: Jump, cause: Jump) -> bool:
    """Whether most of what `cause` moved is moved back."""
    now = jump.own.at(cause.times, jump.day)
    back = np.abs(now - cause.before).sum() <= UNDONE * cause.sizes.sum()
    # A value that fell to a fraction is back even if it has grown on a little.
    return bool(back and jump.sizes.sum() * UNDONE <= cause.sizes.sum())


def _undone(cause: Jump, jump: Jump) -> Finding:
    right = jump.own.at(cause.times, jump.day)
    wrong = cause.sizes >= np.abs(right - cause.before)
    # A period that came out in the same release may be wrong from its first report.
    gross = jump.sizes > (GLITCH_FACTOR - 1) * np.abs(jump.after)
    periods = _ends(np.union1d(cause.times[wrong], jump.times[gross]))
    size = _ratio(cause.after[wrong].sum(), right[wrong].sum())
    incident = Incident(cause.day, jump.own.tracks[0][:-1], "glitch", size, *periods, jump.day)
    # Periods first reported in the meantime may have been wrong too, and were corrected alike.
    times = jump.own.time[jump.rows]
    return Finding(incident, jump.day, times, np.full(len(times), cause.day))


def _classify(jump: Jump, late: bool, fresh: bool) -> Finding | None:
    """`late` says that it may be a backlog, and `fresh` that its correction may be yet to come."""
    before, after, sizes = np.abs(jump.before), np.abs(jump.after), jump.sizes
    # Periods that hardly moved say nothing about how far the incident reached.
    touched = sizes > LEAST_REBASING / 2 * before
    if not touched.any() or jump.share < LEAST_REBASING:
        return None

    def whole(kind: Kind) -> Finding:
        totals = jump.after[touched].sum(), jump.before[touched].sum()
        times = jump.own.time[jump.rows]
        since = np.full(len(times), jump.own.version.min())
        return Finding(_incident(kind, jump, touched, *totals), jump.day, times, since)

    many = touched.sum() >= FEWEST_PERIODS
    if many and _reaches_far(jump, jump.times[touched]):
        return whole("rebasing")
    cut, raised = before > GLITCH_FACTOR * after, after > SUSPECT_FACTOR * before
    for gross in (cut, raised & (before > DUST * after)):
        if sizes[gross].sum() > sizes.sum() / 2:
            if _was_out_of_line(jump, gross) or (gross is cut and not fresh):
                return _corrected(jump, gross)
            if fresh:
                suspect = _incident("glitch", jump, gross, after[gross].sum(), before[gross].sum())
                return Finding(suspect, jump.day, jump.times[:0], jump.times[:0])
    net = (jump.after - jump.before).sum() / sizes.sum()
    if late and net > 1 - UNDONE and jump.share >= LEAST_BACKLOG:
        return whole("backlog")
    return whole("rebasing") if late and many and -net * jump.share >= LEAST_WITHDRAWAL else None


def _reaches_far(jump: Jump, times: Ints) -> bool:
    """Whether the periods moved are most of the past, its older half included."""
    known = jump.own.take(jump.own.in_force(jump.day - 1))
    known = known.time[(known.value != 0) & (known.time <= times[-1])]
    moved = np.isin(known, times)
    spacing = np.median(np.diff(known)) if len(known) > 1 else 0
    if moved.sum() * spacing >= HALF_YEAR:
        return True
    year = moved[known > min(times[-1] - YEAR, known[-4 * FEWEST_PERIODS :].min(initial=jump.day))]
    older = year[: len(year) // 2]
    # A slow source's ordinary revisions span all of a short past.
    settled = len(known) > 0 and jump.day - known[0] >= HALF_YEAR / 3
    gross = np.median(np.abs(jump.before)) > GLITCH_FACTOR * np.median(np.abs(jump.after))
    gross |= np.median(np.abs(jump.after)) > SUSPECT_FACTOR * np.median(np.abs(jump.before)) > 0
    return bool((settled or gross) and len(older) and min(older.mean(), year.mean()) >= 0.5)


def _was_out_of_line(jump: Jump, cells: Bools) -> bool:
    """Whether the old values, rather than the new, are the further from their neighbours."""
    times, known = jump.times[cells], jump.own.take(jump.own.in_force(jump.day))
    others = known.take(~np.isin(known.time, times))
    if not len(others):
        return True
    nearest = np.argsort(np.abs(others.time - times[0]), kind="stable")[:NEIGHBOURS]
    expected = np.median(np.abs(others.value[nearest]))
    old, new = (np.abs(values[cells]).mean() for values in (jump.before, jump.after))
    # Of two values, the one further by ratio lies on the other side of their geometric mean.
    return bool((old > new) == (expected**2 <= old * new))


def _corrected(jump: Jump, cells: Bools) -> Finding:
    """The glitch that this jump puts right."""
    own, times = jump.own, jump.times[cells]
    before, after = np.abs(jump.before[cells]).sum(), np.abs(jump.after[cells]).sum()
    # Each value has been wrong since it last moved by such a factor, or since its first report.
    since = []
    for row in jump.rows[jump.unusual][cells]:
        start, wrong = row - 1, abs(own.value[row - 1])
        while own.cell[start - 1] == own.cell[row] and start:
            if not wrong / GLITCH_FACTOR <= abs(own.value[start - 1]) <= wrong * GLITCH_FACTOR:
                break
            start -= 1
        since.append(own.version[start])
    first = int(min(since))
    incident = Incident(
        first, own.tracks[0][:-1], "glitch", _ratio(before, after), *_ends(times), jump.day
    )
    return Finding(incident, jump.day, times, np.array(since))


def _suspects(steps: Steps) -> Iterator[Finding]:
    """Values among a series' newest that dwarf those of the periods before, and still stand."""
    cells, final = steps.first, np.abs(steps.final)
    last = np.flatnonzero(run_ends(cells.track))
    last = last[np.diff(last, prepend=-1) >= 2 * NEIGHBOURS]
    places = last[:, None] - np.arange(2 * NEIGHBOURS)[::-1]
    usual = sliding_window_view(final[places], NEIGHBOURS, axis=1)[:, :-1].max(axis=2)
    places = places[:, NEIGHBOURS:]
    for row, column in np.argwhere((final[places] > SUSPECT_FACTOR * usual) & (usual > 0)):
        cell, level = places[row, column], usual[row, column]
        number = int(cells.track[cell])
        if final[cell] < SUSPECT_EVENTS * _one_event(steps, number):
            continue
        own = steps.rows.take(slice(steps.starts[cell], steps.starts[cell] + steps.counts[cell]))
        day = int(own.version[(np.abs(own.value) > SUSPECT_FACTOR * level).argmax()])
        later = places[row, column:]
        times = cells.time[later[final[later] > SUSPECT_FACTOR * level]]
        size = float(final[cell] / level)
        incident = Incident(day, cells.tracks[number][:-1], "glitch", size, *_ends(times))
        yield Finding(incident, day, times[:0], times[:0])


def _incident(kind: Kind, jump: Jump, cells: Bools, new: float, old: float) -> Incident:
    series = jump.own.tracks[0][:-1]
    return Incident(jump.day, series, kind, _ratio(new, old), *_ends(jump.times[cells]))


def _ratio(new: float, old: float) -> float:
    return float(new / old) if old > DUST * abs(new) else float("inf")


def _ends(times: Ints) -> tuple[int, int]:
    return int(times[0]), int(times[-1])
