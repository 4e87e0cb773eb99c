"""Weekdays and holidays, of the event and of the report.

A period's size is multiplied by exp(w[t]), where

    w[t] = weekday effect of t + β · holidays in t

A holiday in daily data starts from Sunday's effect. The weekday effects are mean excesses over
the centred week, shrunk by the share of their spread that chance explains. β is a ridge regression
of each period's excess over its neighbours. A daily release on a holiday counts as a Sunday's, and
the one after it as a Monday's. A source whose weekend shows on Sunday and Monday, because it dates
or publishes a day late, shows its holidays a day late too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints, weekday
from nowcasters.engines.counts.day_types import HOLIDAY, Holidays, design
from nowcasters.engines.ladder.releases import Releases, windows
from nowcasters.engines.ladder.spread import from_siblings

MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6
WORKING_DAYS = {"day": 1, "week": 5, "month": 21}
# Weekday effects come from twelve weeks, with a half-life of four, and from nine days at least.
WEEKDAY_DAYS, WEEKDAY_HALF_LIFE, FEWEST_DAYS = 84, 28, 9
# A value with less than this share in says too little about its period's size.
LEAST_SHARE = 0.3
# The variance of a large count's logarithm from day to day: 14%, as is usual in surveillance.
SCATTER = 0.02
# The prior sd of β. A day may differ from a Sunday by a third; a week loses up to a working day.
HOLIDAY_SD = {"day": 0.3, "week": 0.12}
# Siblings together count as this many series in β.
SIBLINGS = 3


@dataclass(frozen=True, eq=False)
class DayTypes:
    """The holidays that fall on working days, ascending, and by how many days releases trail."""

    holidays: Ints
    late: int = 0

    @classmethod
    def around(cls, r: Releases, holidays: Holidays | None) -> Self:
        if not holidays:
            return cls(np.empty(0, np.int64))
        days = np.arange(r.times.min() - 31, max(r.times.max(), r.days[-1]) + 32)
        days = days[(design(days, [HOLIDAY], holidays)[:, 0] > 0) & (weekday(days) <= FRIDAY)]
        moved, arrival = np.abs(r.steps[1]).sum(axis=2), weekday(r.days[r.following])
        monday, saturday = (moved[(arrival == day) & (r.gaps == 1)] for day in (MONDAY, SATURDAY))
        compared = r.daily and len(monday) and len(saturday)
        return cls(days, int(compared and monday.mean() < saturday.mean()))

    def between(self, first: Ints, last: Ints) -> Floats:
        """How many there are from each first day to each last, both included."""
        ends = np.searchsorted(self.holidays, last, "right"), np.searchsorted(self.holidays, first)
        return np.subtract(*ends, dtype=np.float32)

    def on(self, days: Ints) -> Bools:
        return self.between(days, days) > 0

    def phases(self, r: Releases) -> Ints:
        """For each release, the weekday whose reporting it is expected to follow."""
        if not r.daily:
            return np.zeros_like(r.days)
        worked = r.days - self.late
        days = weekday(worked)
        days = np.where(self.on(worked - 1) & (days <= FRIDAY), MONDAY, days)
        days = (np.where(self.on(worked), SUNDAY, days) + self.late) % 7
        # A source that never publishes on such a day has nothing to say about it.
        return np.where(np.isin(days, weekday(r.days)), days, weekday(r.days))

    def lost_share(self, r: Releases) -> Floats:
        """By series and release, the share of holidays among the working days that led up to it."""
        days = r.days[r.shown] - self.late
        first = r.calendar.shift(days, -r.usual_gap) + 1
        working = WORKING_DAYS[r.calendar.period] * r.usual_gap
        return np.minimum(self.between(first, days) / working, 1)


@dataclass(frozen=True, eq=False)
class Effects:
    """`weekdays` holds log effects by series, Monday first; `factors` is exp(w) for `latest`."""

    weekdays: Floats
    factors: Floats


def event_effects(r: Releases, share: Floats, days: DayTypes) -> Effects:
    """`share` is the completeness of today's values."""
    values = np.maximum(r.latest, 0)
    size = np.log(np.where(share < LEAST_SHARE, np.nan, values / share + 0.5))
    noise = 1 / (np.fmax(values, 0) + 0.5) + SCATTER + (1 - share.clip(max=1)) ** 2
    weekdays, logs = np.zeros((len(size), 7), np.float32), np.zeros_like(size)
    times = r.times
    if r.daily:
        recent = np.s_[:, r.first : r.first + WEEKDAY_DAYS]
        ordinary = np.where(days.between(times - 1, times) > 0, np.nan, size)
        weekdays = _weekday_effects(ordinary[recent], noise[recent], weekday(times[recent]))
        late = int(weekdays[:, MONDAY].sum() < weekdays[:, SATURDAY].sum())
        like = np.where(days.on(times - late), (SUNDAY + late) % 7, weekday(times))
        logs, times = np.take_along_axis(weekdays, like, 1), times - late
    if len(days.holidays) and r.calendar.period in HOLIDAY_SD:
        logs += _holiday_effects(r, times, size - logs, noise, days)
    return Effects(weekdays, np.exp(logs))


def _weekday_effects(size: Floats, noise: Floats, weekdays: Ints) -> Floats:
    def weekly(x: Floats) -> Floats:
        return windows(x, 7).mean(axis=-1)

    excess, day = size[:, 3:-3] - weekly(size), np.eye(7)[weekdays[:, 3:-3]]
    known = ~np.isnan(excess)
    weight = weekly(1 / noise) * 0.5 ** (np.arange(known.shape[1]) / WEEKDAY_HALF_LIFE) * known
    excess, count = np.where(known, excess, 0), known.sum(axis=1, keepdims=True)
    total = np.einsum("st,stw->sw", weight, day) + 1e-9
    mean = np.einsum("st,stw->sw", weight * excess, day) / total
    squares = weight * (excess - np.einsum("stw,sw->st", day, mean)) ** 2
    error = squares.sum(axis=1, keepdims=True) / np.maximum(count - 7, 1) / total
    real = np.maximum(np.average(mean**2 - error, axis=1, weights=total, keepdims=True), 0)
    return (mean * real / (real + error + 1e-12) * (count >= FEWEST_DAYS)).astype(np.float32)


def _holiday_effects(
    r: Releases, times: Ints, size: Floats, noise: Floats, days: DayTypes
) -> Floats:
    """β · holidays. A week may be named by its first day or its last, so each gets a β."""
    spans = [(0, 0)] if r.daily else [(0, 6), (-6, 0)]
    holidays = np.stack([days.between(times + a, times + b) for a, b in spans], axis=-1)

    def excess(x: Floats) -> Floats:
        return x[:, 1:-1] - (x[:, :-2] + x[:, 2:]) / 2

    x, y = excess(holidays), excess(size)
    weight = ~np.isnan(y) / (noise[:, 1:-1] + (noise[:, :-2] + noise[:, 2:]) / 4)
    both = np.dstack([x, np.nan_to_num(y)])
    sums = (both * weight[..., None]).swapaxes(1, 2) @ both
    sums += from_siblings(sums, SIBLINGS)
    precision = sums[:, :-1, :-1] + np.eye(len(spans)) / HOLIDAY_SD[r.calendar.period] ** 2
    return (holidays @ np.linalg.solve(precision, sums[:, :-1, -1:]))[..., 0]
