"""How much of each period's newest value had been reported at each lag, over all series."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Bools, Calendar, Floats, Ints, to_dates
from epiarchive.revisions.summary import Updates

LAST_LAG = 400
# Delays are pooled over this many periods, which evens out weekdays and small counts.
POOLED_PERIODS = {"day": 7, "week": 4, "month": 1}


@dataclass(frozen=True, eq=False)
class Development:
    """Sums over series. Each value is signed as its newest one, so series cannot cancel out.

    Attributes:
        periods: The periods' numbers, ascending.
        reported: By period and lag, the sum as it stood when that lag ended.
        newest: By period, the sum of the newest values.
        early: By period, the sum as it stood before lag 0, while the period was in progress.
    """

    calendar: Calendar
    periods: Ints
    reported: Floats
    newest: Floats
    early: Floats

    @classmethod
    def of(cls, updates: Updates, cells: Bools, calendar: Calendar) -> Self:
        """The development of the marked cells."""
        rows, steps, width = updates.rows, _steps(updates, cells), LAST_LAG + 3
        periods, period = np.unique(calendar.index(updates.first.time), return_inverse=True)
        lag = np.clip(calendar.lag(rows.time, rows.version), -1, width - 2) + 1
        slot = np.repeat(period, updates.counts) * width + lag
        sums = np.bincount(slot, steps, len(periods) * width).reshape(-1, width).cumsum(axis=1)
        newest: Any = np.bincount(period, np.abs(updates.final) * cells, len(periods))
        return cls(calendar, periods, sums[:, 1:-1], newest, sums[:, 0]).take(newest > 0)

    def __add__(self, other: Self) -> Self:
        """The sums over the series of both."""
        periods = np.union1d(self.periods, other.periods)
        sums = [np.zeros((len(periods), *array.shape[1:])) for array in self._sums]
        for part in (self, other):
            for total, array in zip(sums, part._sums, strict=True):
                total[np.searchsorted(periods, part.periods)] += array
        return type(self)(self.calendar, periods, *sums)

    def take(self, rows: Bools) -> Self:
        return type(self)(self.calendar, self.periods[rows], *(array[rows] for array in self._sums))

    @property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        return self.reported, self.newest, self.early

    def completeness(self, now: int) -> pd.DataFrame:
        """By lag, over the periods that have reached it by the period numbered `now`.

        `share` pools the periods; `lower` and `upper` are their 10% and 90% points. Lag −1 is there
        if most periods have reports while they are in progress.
        """
        rows, first = [], -int(2 * np.count_nonzero(self.early) > len(self.early))
        for lag in range(first, min(LAST_LAG, now - self.periods.min(initial=now + 1)) + 1):
            old = self.periods + lag <= now
            reported = self.early[old] if lag < 0 else self.reported[old, lag]
            bounds = np.quantile(reported / self.newest[old], [0.1, 0.9])
            rows.append((lag, reported.sum() / self.newest[old].sum(), *bounds))
        columns = ["lag", "share", "lower", "upper"]
        return pd.DataFrame(rows, index=range(first, first + len(rows)), columns=columns)

    def delay_quantiles(self, last_settled: int) -> pd.DataFrame:
        """The lags by which a tenth, a half and nine tenths of the newest values were in."""
        first = np.searchsorted(
            self.periods, self.periods - POOLED_PERIODS[self.calendar.period] + 1
        )
        sums = np.column_stack([self.reported, self.newest]).cumsum(axis=0)
        pooled = sums - np.vstack([np.zeros(sums.shape[1]), sums])[first]
        days = self.calendar.label(self.periods)
        columns = {"time_value": to_dates(days), "truncated": days > last_settled}
        lags = {q: (pooled >= q * pooled[:, -1:]).argmax(axis=1) for q in (0.1, 0.5, 0.9)}
        return pd.concat(
            pd.DataFrame({**columns, "quantile": q, "lag": lag}) for q, lag in lags.items()
        )

    def delay_cdf(self, now: int, max_delay: int) -> Floats:
        """The share in by each lag, of what is in by `max_delay`, as it could be told at `now`.

        The product of reverse hazards allows for reports that were yet to come.
        Each hazard comes from the newest periods that had reached its lag.
        """
        lags = np.arange(1, max_delay + 1)
        since = np.searchsorted(self.periods, now - lags, "right") - 1
        since = since - np.arange(len(self.periods))[:, None]
        recent = (since >= 0) & (since < 3 * POOLED_PERIODS[self.calendar.period])
        before, after = ((self.reported[:, lags - k] * recent).sum(axis=0) for k in (1, 0))
        ratios = np.divide(before, after, out=np.ones(max_delay), where=after > 0)
        return np.append(np.cumprod(ratios[::-1])[::-1], 1)


def shares_by_series(updates: Updates, cells: Bools, calendar: Calendar, end: int) -> Floats:
    """By track and lag from 0, the share that is in of the marked cells that reached the lag."""
    rows, first, width = updates.rows, updates.first, LAST_LAG + 2

    def later(track: Ints, lag: Ints, amounts: Floats) -> Floats:
        """The sum of the amounts at all greater lags."""
        slot = track.astype(np.int64) * width + lag.clip(0, width - 1)
        sums = np.bincount(slot, amounts, len(rows.tracks) * width).reshape(-1, width)
        return sums[:, :0:-1].cumsum(axis=1)[:, ::-1].astype(float)

    missing = later(rows.track, calendar.lag(rows.time, rows.version), _steps(updates, cells))
    total = later(first.track, calendar.lag(first.time, end) + 1, np.abs(updates.final) * cells)
    return 1 - np.divide(missing, total, out=np.zeros(total.shape), where=total > 0)


def complete_from(shares: Floats, tolerance: float) -> Ints:
    """The lag from which a total stays near its final one. The last axis holds lags from 0."""
    far = (np.abs(1 - shares) > tolerance * shares) & ~np.isclose(shares, 1)
    return (far * np.arange(1, far.shape[-1] + 1)).max(axis=-1, initial=0)


def _steps(updates: Updates, cells: Bools) -> Floats:
    """What each row adds to a marked cell, signed as the cell's newest value."""
    steps = np.diff(updates.rows.value, prepend=0)
    steps[updates.starts] = updates.first.value
    return steps * np.repeat(np.where(updates.final < 0, -1, 1) * cells, updates.counts)
