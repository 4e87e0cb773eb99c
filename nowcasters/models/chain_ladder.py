"""The chain ladder: each value times the factors by which older values went on to develop.

Over the window's periods that show both, with C[t, d] the value of period t at lag d,

    f[d] = Σ C[t, d + 1] / Σ C[t, d]
    estimate[t] = C[t, d] · f[d] · f[d + 1] · … · f[D − 1]

A factor may be below 1. The intervals come from the errors of the same ladder at earlier releases.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Bools, Floats, Ints, to_dates, weekday
from epiarchive.errors import DataWarning
from nowcasters.engines.ladder.completeness import Completeness, chain
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.releases import Releases
from nowcasters.engines.ladder.sampling import Fitted, nowcast_each
from nowcasters.engines.ladder.source import RELEASES, Source
from nowcasters.options import check_sizes, warn_of_unseen_lag
from nowcasters.protocol import Draws, ModelError, Task

RECENT_STEPS = {"day": 28, "week": 26, "month": 12}


@dataclass(frozen=True, kw_only=True)
class ChainLadder:
    """Development factors, for counts or rates that rise or fall.

    Attributes:
        max_delay: D. By default the target delay, or else the longest lag seen, up to 90 days,
            52 weeks or 24 months after a value first appears.
        window: How many of the newest periods the factors come from. By default each factor comes
            from the newest 28 days, 26 weeks or 12 months that show it.
        draws: How many joint draws to return.
    """

    max_delay: int | None = None
    window: int | None = None
    draws: int = 1000

    def __post_init__(self) -> None:
        check_sizes(self)

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        answer = nowcast_each(partial(self._fit, task=task), history, task, self.draws)
        lacking = np.isnan(answer.values[0])
        if lacking[:, -1].any():
            problem = (
                "The chain ladder has nothing to scale where no value is in yet, or where "
                "nothing usually is. auto follows the trend there."
            )
            if lacking.all():
                raise ModelError(problem)
            warnings.warn(problem, DataWarning, stacklevel=2)
        return answer

    def _fit(self, source: Source, task: Task) -> Fitted:
        r = source.releases(RELEASES + (self.window or 0), task.horizons[-1], self.max_delay)
        if len(r.days) < 2:
            raise ModelError(
                f"Learning the factors takes releases in two {r.calendar.period}s or more. "
                "Choose a later version."
            )
        if (self.max_delay or 0) > r.calendar.lag(source.changes.time.min(), r.days[-1]):
            warn_of_unseen_lag(self.max_delay)
        shares, scalable = self._completeness(r)
        point = np.where(scalable, r.values / shares.reported, np.nan)
        estimates = _with_variance(r, point, shares)
        return Fitted(estimates, {"point": partial(_point_frame, r, point, shares)})

    def _completeness(self, r: Releases) -> tuple[Completeness, Bools]:
        """And whether earlier values at each lag were anything that a factor could multiply."""
        before, change = r.steps
        phases, usual = _schedule(r)
        own = (usual[:, None] * np.eye(7 if phases.any() else 1)[phases[:-1]])[..., None]
        recent = np.full(len(r.lags), RECENT_STEPS[r.calendar.period])
        oldest = r.periods[:, None] - (recent if self.window is None else self.window - 1 - r.lags)
        first = np.minimum(np.searchsorted(r.periods, oldest), np.arange(len(r.days))[:, None])

        def in_window(steps: Floats) -> Floats:
            sums = np.pad(steps[:, None] * own, ((1, 0), (0, 0), (0, 0))).cumsum(axis=0)
            return sums - np.take_along_axis(sums, first[:, None], axis=0)

        exposure, gained, lost = map(in_window, (before, change.clip(0), (-change).clip(0)))
        seen = exposure > 1e-6 * r.unit
        rises, falls = (np.where(seen, x, 0) / np.where(seen, exposure, 1) for x in (gained, lost))
        release = np.arange(len(r.days)), phases
        scalable = (seen | (gained <= 1e-6 * r.unit))[release]
        return chain(r, rises, falls, phases, exposure[release]), scalable


def _schedule(r: Releases) -> tuple[Ints, Floats]:
    """Each release's phase, and whether the step from it to the next had that phase's usual length.

    Daily data that come out on some weekdays only have a ladder for each of those weekdays.
    """
    days = weekday(r.days)
    some_weekdays = r.daily and r.ages[0] > 14 and 1 < len(set(days)) < 7
    phases = days if some_weekdays else np.zeros_like(days)
    alike = (phases[:-1, None] == phases[:-1]) & (r.gaps[:, None] == r.gaps)
    commonest = ((phases[:-1, None] == phases[:-1]) * alike.sum(axis=1)).max(axis=1)
    return phases, alike.sum(axis=1) == commonest


def _with_variance(r: Releases, point: Floats, shares: Completeness) -> Estimates:
    """The variance that reports arriving independently would give. Past errors then rescale it."""
    moving, level = shares.moving, np.abs(point)
    # A value of 0 need not stay 0: it stands for half a report, or for the usual level if lower.
    usual = np.nan_to_num(r.values).clip(0).mean(axis=1, keepdims=True)
    unseen = np.where(point == 0, np.minimum(r.unit / 2 / shares.reported, usual), 0)
    rest = point - r.values + unseen * (1 - shares.reported).clip(0)
    noise = shares.dispersion * (level + unseen) * moving / np.minimum(shares.reported, 1)
    doubt = level**2 * (shares.doubt + (0.1 * moving) ** 2)
    noise, doubt, moving = np.where(np.isnan(point), 0, [noise, doubt, moving])
    return Estimates(r, rest, noise, doubt, moving, shares.falling / (shares.moving + 1e-12))


def _point_frame(r: Releases, point: Floats, shares: Completeness) -> pd.DataFrame:
    columns = {
        "time_value": to_dates(r.times[: len(r.lags)]),
        "lag": r.lags,
        "reported": r.values[-1] - r.offset,
        "factor": 1 / shares.reported[-1],
        "estimate": point[-1] - r.offset,
    }
    return pd.DataFrame(columns).dropna()[::-1]
