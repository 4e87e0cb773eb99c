"""`Jump`: one unusual release of one series, and which kind of incident it is.

A jump that a later one undoes is a glitch, and so is a value cut to a fraction. One that moves most
of the past is a re-basing. Else, if it adds, it is a backlog.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.core.changes import Changes
from epiarchive.revisions.incidents.record import Incident, Kind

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


def undoes(jump: Jump, cause: Jump) -> bool:
    """Whether most of what `cause` moved is moved back."""
    now = jump.own.at(cause.times, jump.day)
    back = np.abs(now - cause.before).sum() <= UNDONE * cause.sizes.sum()
    # A value that fell to a fraction is back even if it has grown on a little.
    return bool(back and jump.sizes.sum() * UNDONE <= cause.sizes.sum())


def undone(cause: Jump, jump: Jump) -> Finding:
    """The glitch that `cause` made and `jump` undid."""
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


def classify(jump: Jump, late: bool, fresh: bool) -> Finding | None:
    """The incident that a jump is, if any.

    `late` says that it may be a backlog, and `fresh` that its correction may be yet to come.
    """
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
    if many and _reaches_far(jump, jump.times[touched], late):
        return whole("rebasing")
    cut, raised = before > GLITCH_FACTOR * after, after > SUSPECT_FACTOR * before
    for gross in (cut, raised & (before > DUST * after)):
        if sizes[gross].sum() > sizes.sum() / 2:
            if _was_out_of_line(jump, gross) or (gross is cut and not fresh):
                return corrected(jump, gross)
            if fresh:
                suspect = _incident("glitch", jump, gross, after[gross].sum(), before[gross].sum())
                return Finding(suspect, jump.day, jump.times[:0], jump.times[:0])
    net = (jump.after - jump.before).sum() / sizes.sum()
    if late and net > 1 - UNDONE and jump.share >= LEAST_BACKLOG:
        return whole("backlog")
    return whole("rebasing") if late and many and -net * jump.share >= LEAST_WITHDRAWAL else None


def _reaches_far(jump: Jump, times: Ints, late: bool) -> bool:
    """Whether the periods moved are most of the past, its older half included."""
    known = jump.own.take(jump.own.in_force(jump.day - 1))
    known = known.time[(known.value != 0) & (known.time <= times[-1])]
    moved = np.isin(known, times)
    spacing = np.median(np.diff(known)) if len(known) > 1 else 0
    if moved.sum() * spacing >= HALF_YEAR:
        return True
    year = moved[known > min(times[-1] - YEAR, known[-4 * FEWEST_PERIODS :].min(initial=jump.day))]
    older = year[: len(year) // 2]
    # A slow source's ordinary revisions span all of a short past, unless they are known to be less.
    settled = len(known) > 0 and (jump.day - known[0] >= HALF_YEAR / 3 or (late and moved.all()))
    gross = np.median(np.abs(jump.before)) > GLITCH_FACTOR * np.median(np.abs(jump.after))
    gross |= np.median(np.abs(jump.after)) > SUSPECT_FACTOR * np.median(np.abs(jump.before)) > 0
    return bool((settled or gross) and len(older) and min(older.mean(), year.mean()) >= 0.5)


def expected_size(jump: Jump, cells: Bools) -> float:
    """The median size of the values nearest to the marked ones, after the release."""
    times, known = jump.times[cells], jump.own.take(jump.own.in_force(jump.day))
    others = known.take(~np.isin(known.time, times))
    nearest = np.argsort(np.abs(others.time - times[0]), kind="stable")[:NEIGHBOURS]
    return float(np.median(np.abs(others.value[nearest] if len(others) else jump.after[cells])))


def _was_out_of_line(jump: Jump, cells: Bools) -> bool:
    """Whether the old values, rather than the new, are the further from their neighbours."""
    expected = expected_size(jump, cells)
    old, new = (np.abs(values[cells]).mean() for values in (jump.before, jump.after))
    # Of two values, the one further by ratio lies on the other side of their geometric mean.
    return bool((old > new) == (expected**2 <= old * new))


def corrected(jump: Jump, cells: Bools) -> Finding:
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


def _incident(kind: Kind, jump: Jump, cells: Bools, new: float, old: float) -> Incident:
    series = jump.own.tracks[0][:-1]
    return Incident(jump.day, series, kind, _ratio(new, old), *_ends(jump.times[cells]))


def _ratio(new: float, old: float) -> float:
    return float(new / old) if old > DUST * abs(new) else float("inf")


def _ends(times: Ints) -> tuple[int, int]:
    return int(times[0]), int(times[-1])
