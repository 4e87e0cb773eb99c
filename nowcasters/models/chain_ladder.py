"""The chain ladder: each value times the factors by which older values went on to develop.

Over the window's periods that show both, with C[t, d] the value of period t at lag d,

    f[d] = Σ C[t, d + 1] / Σ C[t, d]
    estimate[t] = C[t, d] · f[d] · f[d + 1] · … · f[D − 1]

A factor may be below 1. The intervals come from the errors of the same ladder at earlier releases.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Bools, Floats, Ints, to_dates, weekday
from epiarchive.errors import DataWarning
from nowcasters.engines.ladder.completeness import (
    Completeness,
    chain,
    dispersion,
    in_phase,
    sampling_variance,
)
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.releases import Releases
from nowcasters.engines.ladder.sampling import Fitted, nowcast_each
from nowcasters.engines.ladder.source import Source, read_releases
from nowcasters.options import check_sizes, warn_of_unseen_lag
from nowcasters.protocol import Draws, ModelError, Task

# The default window: four weeks, half a year or a year, so that each weekday or season has a say.
RECENT_STEPS = {"day": 28, "week": 26, "month": 12}
# Earlier nowcasts whose errors give the intervals: four half-lives of daily ones.
RELEASES = 100
# Days of releases that it takes to see each weekday twice.
TWO_WEEKS = 14
# The pending share is taken to vary by a tenth between periods, until errors show otherwise.
PENDING_SD = 0.1
# Tails a little heavier than normal ones, which cover rightly on data simulated from the ladder.
LEAST_TAIL = 1.1
# A difference of running sums below this is 0.
ROUNDING = 1e-6
NOTHING_TO_SCALE = (
    "The chain ladder has nothing to scale where no value is in yet, or where nothing usually is. "
    "auto follows the trend there."
)


@dataclass(frozen=True, kw_only=True)
class ChainLadder:
    """Development factors, for counts or rates that rise or fall.

    Attributes:
        max_delay: D. By default the target delay, or else the longest lag seen, up to 90 days,
            52 weeks or 24 months after a value first appears.
        window: How many of the newest periods the factors come from. By default each factor comes
            from the newest 28 days, 26 weeks or 12 months that show it.
        draws: How many joint draws to return.

    >>> import epiarchive as ea
    >>> import nowcasters as nc
    >>> nowcast = nc.nowcast(ea.simulate(regions=1), nc.ChainLadder(window=60))
    >>> list(nowcast.parameters["point"])
    ['region', 'time_value', 'lag', 'reported', 'factor', 'estimate']
    """

    max_delay: int | None = None
    window: int | None = None
    draws: int = 1000

    def __post_init__(self) -> None:
        check_sizes(self)

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws. Raises `ModelError` with one release, or with nothing to scale."""
        answer = nowcast_each(partial(self._fit, task=task), history, task, self.draws)
        lacking = np.isnan(answer.values[0])
        if lacking.all():
            raise ModelError(NOTHING_TO_SCALE)
        if lacking[:, -1].any():
            warnings.warn(NOTHING_TO_SCALE, DataWarning, stacklevel=2)
        newest = np.logical_and.accumulate(lacking[:, ::-1], axis=1).sum(axis=0)[::-1]
        reasons = dict.fromkeys(compress(task.horizons, newest), NOTHING_TO_SCALE)
        return replace(answer, reasons={**answer.reasons, **reasons})

    def _fit(self, sources: Sequence[Source], task: Task) -> Iterator[Fitted]:
        count, horizon = RELEASES + (self.window or 0), max(task.horizons[-1], 0)
        for number, source in enumerate(sources):
            ((_, r),) = read_releases([source], horizon, count, self.max_delay)
            if len(r.days) < 2:
                raise ModelError(
                    f"Learning the factors takes releases in two {r.calendar.period}s or more. "
                    "Choose a later version."
                )
            if (self.max_delay or 0) > r.calendar.lag(source.changes.time.min(), r.days[-1]):
                warn_of_unseen_lag(self.max_delay)
            shares, scalable = self._completeness(r)
            point = np.where(scalable, r.values / shares.reported, np.nan)
            frames = {"point": partial(_point_frame, r, point, shares)}
            yield Fitted([number], _with_variance(r, point, shares), frames)

    def _completeness(self, r: Releases) -> tuple[Completeness, Bools]:
        """And whether factors can carry each value to its target, for the one series in `r`."""
        before, change, periods = r.steps[0][0], r.steps[1][0], r.periods[0]
        phases, usual = _schedule(r)
        own = (usual[:, None] * np.eye(7 if phases.any() else 1)[phases[:-1]])[..., None]
        recent = np.full(len(r.lags), RECENT_STEPS[r.calendar.period])
        oldest = periods[:, None] - (recent if self.window is None else self.window - 1 - r.lags)
        first = np.minimum(np.searchsorted(periods, oldest), np.arange(len(r.days))[:, None])

        def in_window(steps: Floats) -> Floats:
            sums = np.pad(steps[:, None] * own, ((1, 0), (0, 0), (0, 0))).cumsum(axis=0)
            return (sums - np.take_along_axis(sums, first[:, None], axis=0)).T[None]

        exposure, gained, lost = map(in_window, (before, change.clip(0), (-change).clip(0)))
        seen = exposure > ROUNDING
        rises, falls = (np.where(seen, x, 0) / np.where(seen, exposure, 1) for x in (gained, lost))
        now, previous = phases[None], np.roll(phases, 1)[None]
        phi = dispersion(r, in_phase(rises - falls, previous)[:, 1:])
        variance = sampling_variance(in_phase(rises + falls, now), in_phase(exposure, now), phi)
        # A factor is infinite where nothing but zeros went on to gain. That also bars the zeros
        # of all shorter lags, until one of them has had something to scale.
        infinite, empty = in_phase(~seen & (gained > ROUNDING), now), ~in_phase(seen, now)
        for lag in reversed(range(len(r.lags) - 1)):
            infinite[..., lag] |= empty[..., lag] & infinite[..., lag + 1]
        return Completeness(*chain(r, rises, falls, phases), variance, phi), ~infinite


def _schedule(r: Releases) -> tuple[Ints, Floats]:
    """Each release's phase, and whether the step from it to the next had that phase's usual length.

    Daily data that come out on some weekdays only have a ladder for each of those weekdays.
    """
    days, gaps = weekday(r.days), r.gaps[0]
    some_weekdays = r.daily and r.ages[0, 0] > TWO_WEEKS and 1 < len(set(days)) < 7
    phases = days if some_weekdays else np.zeros_like(days)
    alike = (phases[:-1, None] == phases[:-1]) & (gaps[:, None] == gaps)
    commonest = ((phases[:-1, None] == phases[:-1]) * alike.sum(axis=1)).max(axis=1)
    return phases, alike.sum(axis=1) == commonest


def _with_variance(r: Releases, point: Floats, shares: Completeness) -> Estimates:
    """The variance that reports arriving independently would give. Past errors then rescale it."""
    pending, level = shares.pending, np.abs(point)
    # A value of 0 need not stay 0: it stands for half a report, or for the usual level if lower.
    usual = r.filled[..., r.first :].clip(0).mean(axis=-1, keepdims=True)
    unseen = np.where(point == 0, np.minimum(0.5 / shares.reported, usual), 0)
    remaining = point - r.values + unseen * (1 - shares.reported).clip(0)
    chance = shares.dispersion * (level + unseen) * pending / np.minimum(shares.reported, 1)
    systematic = level**2 * (shares.variance + (PENDING_SD * pending) ** 2)
    chance, systematic, pending = np.where(np.isnan(point), 0, [chance, systematic, pending])
    falling = shares.falling / (shares.pending + 1e-12)
    return Estimates(r, remaining, chance, systematic, pending, falling, LEAST_TAIL)


def _point_frame(r: Releases, point: Floats, shares: Completeness, number: int) -> pd.DataFrame:
    unit, offset = r.unit[number], r.offset[number]
    columns = {
        "time_value": to_dates(r.times[number, : len(r.lags)]),
        "lag": r.lags,
        "reported": r.values[number, -1] * unit - offset,
        "factor": 1 / shares.reported[number, -1],
        "estimate": point[number, -1] * unit - offset,
    }
    return pd.DataFrame(columns).dropna()[::-1]
