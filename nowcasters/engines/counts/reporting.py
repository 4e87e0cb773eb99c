"""The days on which reports can arrive, and the covariates of the reporting hazard on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints, iso
from nowcasters.engines.counts import day_types
from nowcasters.engines.counts.table import Table

# Periods between the drift's knots: two weeks as in Günther et al. (2021), but at least 4 periods.
KNOT_SPACING = {"day": 14, "week": 4, "month": 4}


class Term(NamedTuple):
    """One covariate. `effect` is `weekday`, `holiday`, `step`, `catch-up` or `drift`."""

    effect: str
    name: str


@dataclass(frozen=True, eq=False)
class Reporting:
    """Arrays by period, as far as the targets, and by lag.

    Attributes:
        possible: Whether reports could arrive. The hazard is 0 elsewhere.
        cumulative: Whether the cell is from the first release, and so holds all earlier lags too.
        terms: The covariates' names.
        design: By period, term and lag, the covariates.
        knots_ahead: How many knots after the version the report day lies; 0 up to the version.
    """

    possible: Bools
    cumulative: Bools
    terms: tuple[Term, ...]
    design: Floats
    knots_ahead: Floats

    def columns(self, effect: str) -> Bools:
        """Which terms belong to this effect."""
        return np.array([term.effect == effect for term in self.terms], bool)


def read_reporting(
    table: Table, version: int, holidays: day_types.Holidays | None, changes: Ints, drift: bool
) -> Reporting:
    """The covariates that the window can tell something about."""
    periods = len(table.time_values)
    rows = np.arange(periods + table.ahead)
    snapshot = rows[:, None] + np.arange(len(table.lags)) + 1
    observed = np.zeros(snapshot.shape, bool)
    observed[:periods] = table.observed.any(axis=0) @ table.last_lags
    released = (
        observed | np.array([table.awaited_in(row) for row in rows.tolist()]) @ table.last_lags
    )
    scheduled = table.scheduled[snapshot]
    # Before the first release, reports arrived unseen.
    unseen = scheduled & (table.snapshots[snapshot] < table.first_release) & ~observed
    possible = released | unseen
    cumulative = observed & (observed.cumsum(axis=1) == 1) & unseen.any(axis=1, keepdims=True)

    now = int(np.searchsorted(table.snapshots, version))
    knots = (np.arange(len(table.snapshots)) - now) / KNOT_SPACING[table.period]
    by_snapshot = _calendar_terms(table, holidays, changes)
    by_snapshot |= _drift_terms(table, knots) if drift else {}
    columns = {term: values[snapshot] for term, values in by_snapshot.items()}
    columns[Term("catch-up", "after a missed release")] = _catch_up(possible, scheduled)
    # The last lag's hazard is 1 whatever the covariates are.
    columns = {term: x for term, x in columns.items() if _varies(x[:, :-1][observed[:, :-1]])}
    design = np.array(list(columns.values())).reshape(len(columns), *snapshot.shape)
    ahead = np.maximum(knots, 0)[snapshot]
    return Reporting(possible, cumulative, tuple(columns), design.swapaxes(0, 1).copy(), ahead)


def shows_weekdays(table: Table) -> bool:
    """Whether the window is of days and over a week long. Else a weekday is just one day."""
    return table.period == "day" and len(table.time_values) > len(day_types.WEEK)


def _calendar_terms(
    table: Table, holidays: day_types.Holidays | None, changes: Ints
) -> dict[Term, Floats]:
    """By snapshot: its weekday, and the holidays and days under each change since the last."""
    days = np.arange(table.snapshots[0], table.snapshots[-1] + 1)

    def since_last(values: Floats | Bools) -> Floats:
        return np.diff(np.cumsum(values)[table.snapshots - days[0]], prepend=0).astype(float)

    *weekdays, holiday = day_types.design(days, [*day_types.WEEK, day_types.HOLIDAY], holidays).T
    terms = {}
    if shows_weekdays(table):
        terms = {Term("weekday", n): x for n, x in zip(day_types.WEEK, weekdays, strict=True)}
    terms[Term("holiday", day_types.HOLIDAY)] = since_last(holiday)
    for change in changes:
        terms[Term("step", iso(change))] = since_last(days >= change) / since_last(days >= days[0])
    return terms


def _drift_terms(table: Table, knots: Floats) -> dict[Term, Floats]:
    """A ramp from −1 to 0 between each pair of knots. Its coefficient is the change across it."""
    terms = {}
    for back in range(int(np.ceil(-knots[1])))[::-1]:
        last = table.snapshots[np.searchsorted(knots, -back)]
        name = f"{KNOT_SPACING[table.period]} {table.period}s to {iso(last)}"
        terms[Term("drift", name)] = np.clip(knots + back, -1, 0)
    return terms


def _catch_up(possible: Bools, scheduled: Bools) -> Floats:
    """log₂ of the number of scheduled releases that a cell stands for: 0 if none was missed."""
    missed = np.cumsum(scheduled & ~possible, axis=1)
    made_up = np.maximum.accumulate(missed * possible, axis=1)
    return np.log2(1 + np.diff(made_up, prepend=0))


def _varies(values: Floats) -> bool:
    return bool(len(values) and np.ptp(values) > 0)
