"""The value so far and the curve, each trusted as far as it deserves.

Where much is in, the filter follows the value scaled up by the ladder. Where little is, it follows
the curve through the periods before. The same pass tries other views of the curve, and hands on
what each would have changed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats, weekday
from nowcasters.engines.ladder.completeness import Completeness
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.releases import Releases
from nowcasters.models.auto.trend import Curve, fit_curve, run_filter, weekday_effects

WOBBLE = 0.12  # by how much delays stretch and shrink from one period to another


class Alternative(NamedTuple):
    """A change to the estimates, and the prior mean and sd of the weight that it deserves."""

    change: Floats
    mean: float
    sd: float


@dataclass(frozen=True, eq=False)
class Blend:
    estimates: Estimates
    alternatives: dict[str, Alternative]
    weekday_effects: Floats


def blend(r: Releases, shares: Completeness, covariates: dict[str, Floats]) -> Blend:
    unit, phi = r.unit, shares.dispersion
    reported, moving = np.maximum(shares.reported, 1e-6), np.minimum(shares.moving, 2)
    # Late reports come in batches, but a complete value is as noisy as a count and no more.
    noise = unit + (phi - unit) * moving.clip(max=1)
    share_today = r.line(reported[-1], 1)
    effects = weekday_effects(r, share_today)
    by_day = np.exp(effects[weekday(r.times)])
    ladder_noise = (0.3 * r.line(moving[-1], 0)) ** 2 * np.nan_to_num(np.abs(r.latest))
    curve = fit_curve(r, share_today * by_day, r.line(noise[-1], unit) + ladder_noise)

    # The views: the curve with its slope, without it, and following each covariate instead.
    # Without a slope the level must move more; beside a covariate, less.
    level = np.array([1, 2, *[0.5] * len(covariates)])[:, None]
    sloping = np.eye(len(level), 1)
    steps = (curve.level + (1 - sloping) * curve.slope) * level, curve.slope * sloping
    shapes = r.today(by_day) * np.array([*np.ones((2, *noise.shape)), *covariates.values()])
    # If delays stretch a little, a small share changes by a larger factor than a large one does.
    delay = np.maximum(moving.clip(max=1), -np.log(reported.clip(0.01)))
    wobble = np.sqrt((WOBBLE * delay) ** 2 + 2 * shares.doubt)
    inputs = r.values[None], reported * shapes, noise[None], wobble[None]
    values, exposure, noise, wobble_by_lag = (np.moveaxis(x, -1, 0).copy() for x in inputs)
    run = run_filter(r, values, exposure, noise, wobble_by_lag, Curve(*steps, curve.scatter))
    log_size, variance, log_share = np.moveaxis(np.array(run[:3]), 1, -1)

    seen, value, size = ~np.isnan(r.values), np.nan_to_num(r.values), np.exp(log_size) * shapes
    fitted = size * reported * np.exp(log_share)
    # A value above its fit came partly by a batch that was early, and so will not come later.
    early = np.minimum((phi - unit) * moving / (unit * reported + phi * moving), 1)
    lowest = np.maximum(size * (0.2 * (1 - reported) - 4 * shares.falling), -0.9 * np.abs(value))
    rest = np.clip(size - fitted - early * (value - fitted), lowest, 5 * size * moving)
    rest = np.where(seen, rest, size)

    moving, reported = np.where(seen, moving, 1), np.where(seen, reported, 0)
    batch = np.where(seen, phi / np.maximum(reported + phi / unit * moving, 1), unit)
    doubt = moving**2 * variance[0].clip(max=1) + np.minimum(reported * wobble, moving) ** 2
    falling = np.where(seen, shares.falling / (moving + 1e-12), 0)
    estimates = Estimates(
        r, rest[0], batch * size[0] * moving, size[0] ** 2 * doubt, moving, falling
    )
    alternatives = {
        "no slope": Alternative(rest[1] - rest[0], 0.2, 0.4),
        "delays follow growth": Alternative(rest[0] * _growth(r, log_size[0]), 0, 0.2),
        "peaks pass": Alternative(rest[0] * _pull(r, log_size[0], variance[0]), 1.3, 0.4),
    }
    for name, followed in zip(covariates, rest[2:], strict=True):
        alternatives[name] = Alternative(followed - rest[0], 0.3 / len(covariates), 0.4)
    return Blend(estimates, alternatives, effects)


def _growth(r: Releases, log_size: Floats) -> Floats:
    """Over the last two weeks or periods, squashed to lie between −1 and 1."""
    earlier = np.minimum(np.arange(len(r.lags)) + (14 if r.daily else 2), len(r.lags) - 1)
    return np.tanh(log_size - log_size[:, earlier])


def _pull(r: Releases, log_size: Floats, variance: Floats) -> Floats:
    """The relative fall if an uncertain size far above the recent ones is shrunk towards them."""
    lag = np.arange(len(r.lags))
    recent = np.tril(np.exp(-np.abs(lag[:, None] - lag) / (32 if r.daily else 16)))
    recent /= recent.sum(axis=0)
    centre = log_size @ recent
    spread = log_size**2 @ recent - centre**2 + 0.1
    return np.expm1(np.minimum(centre - log_size, 0) * variance / (variance + spread))
