"""The chain ladder's estimate combined with the trend filter's, weighted by their variances.

With C the value so far, λ the period's size from the filter, and μ what it expects to be in,

    R = λ − μ − c · (C − μ)      the change still to come; λ where there is no value yet
    c = (φ − 1) m / (p + φ m)    the part of a surplus that was a batch come early

Where much is in, the filter follows C / p. Where little is, it follows the periods before. The
same pass offers alternatives, each as the change x that it would make to R.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.completeness import Completeness
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.releases import Releases, windows
from nowcasters.models.auto.calendar_effects import DayTypes, Effects, event_effects
from nowcasters.models.auto.outliers import doubt
from nowcasters.models.auto.trend import Filtered, Variances, fit_variances, run_filter

# The values below were chosen on the development feeds that docs/accuracy.md lists.
# ω² = (DELAY_SD · the delay still ahead)² + ESTIMATE_WEIGHT · the variance of log p.
DELAY_SD, ESTIMATE_WEIGHT = 0.12, 2
# In fitting the trend's variances, the pending part of a value is taken to be off by this share.
PENDING_SD = 0.3
# Beside a covariate, the level's own variance is this share of what level and slope have alone.
COVARIATE_VARIANCE = 0.5
# Guards on R, as multiples of what the ladder expects: the least rise, the most fall and movement.
LEAST_RISE, MOST_FALL, MOST_MOVEMENT = 0.4, 4, 5
# Real feeds have heavier tails than their recent errors show; less so daily ones, with more errors.
LEAST_TAIL = {True: 1.18, False: 1.25}
# Below this share, a value alone is too little to scale up.
LEAST_SHARE = 0.1
# For daily data and for the rest: the periods over which growth is taken, and the usual level.
GROWTH_PERIODS, LEVEL_PERIODS = {True: 14, False: 2}, {True: 32, False: 16}
# The least variance of log λ about the usual level: that of a calm series.
LEAST_LEVEL_VARIANCE = 0.1
# The precision of the prior that siblings have no surprise in common: an sd of a third.
SURPRISE_PRECISION = 10

LADDER, GROWTH, PEAK = "the ladder alone", "delays follow growth", "peaks pass"
SIBLINGS, HOLIDAY = "siblings", "holiday"
# The prior mean and sd of each alternative's weight. Covariates share their mean.
PRIORS = {
    LADDER: (0, 0.3),
    GROWTH: (0, 0.2),
    PEAK: (1.3, 0.4),
    SIBLINGS: (0.2, 0.4),
    HOLIDAY: (0.3, 0.4),
}
COVARIATE_PRIOR = 0.9, 0.3


class Alternative(NamedTuple):
    """A change x to the estimates, and the prior mean and sd of the weight that it deserves."""

    change: Floats
    mean: float
    sd: float


@dataclass(frozen=True, eq=False)
class Blend:
    estimates: Estimates
    alternatives: dict[str, Alternative]
    effects: Effects


def blend(
    r: Releases, shares: Completeness, covariates: dict[str, Floats], days: DayTypes
) -> Blend:
    """The estimates of every release, with their alternatives.

    The filter runs once for the series' own curve and once along each covariate. Arrays that
    differ between these views have them on a first axis.
    """
    phi, seen, value = shares.dispersion, r.present, r.filled
    reported, pending = np.maximum(shares.reported, 1e-6), np.minimum(shares.pending, 2)
    share_today = r.extended(reported[:, -1], 1)
    effects = event_effects(r, share_today, days)
    followed = [np.where(np.isnan(shape), 1, shape) for shape in covariates.values()]
    shapes = r.by_release(effects.factors) * np.array([np.ones_like(value), *followed])
    # If delays change a little, a small share changes by a larger factor than a large one does.
    delay = np.maximum(pending.clip(max=1), -np.log(reported.clip(0.01)))
    share_sd = np.sqrt((DELAY_SD * delay) ** 2 + ESTIMATE_WEIGHT * shares.variance)
    exposure_today = share_today * effects.factors
    run = _filter(r, phi, pending, reported * shapes, exposure_today, share_sd)

    size, variance = np.exp(run.size) * shapes, run.variance[0]
    fitted = size * reported * np.exp(run.share)
    early = np.minimum((phi - 1) * pending / (reported + phi * pending), 1)
    lowest = size * (LEAST_RISE * (1 - reported) - MOST_FALL * shares.falling)
    rest = np.maximum(size - fitted - early * (value - fitted), lowest)
    rest = np.minimum(np.maximum(rest, -0.9 * np.abs(value)), MOST_MOVEMENT * size * pending)
    rest, size = np.where(seen, rest, size), size[0]

    pending, reported = np.where(seen, pending, 1), reported * seen
    batch = np.where(seen, phi / np.maximum(reported + phi * pending, 1), 1)
    relative = pending**2 * variance.clip(max=1) + np.minimum(reported * share_sd, pending) ** 2
    falling = seen * shares.falling / (pending + 1e-12)
    variances = batch * size * pending, size**2 * relative
    estimates = Estimates(r, rest[0], *variances, pending, falling, LEAST_TAIL[r.daily])
    expected = np.exp(run.forecast[0]) * shapes[0] * reported
    found = doubt(estimates, expected, run.forecast_variance[0], reported)
    estimates = replace(estimates, doubt=found)

    scaled = value / np.maximum(reported, LEAST_SHARE) - value
    changes = {
        LADDER: (scaled - rest[0]) * (reported > LEAST_SHARE),
        GROWTH: rest[0] * _growth(r, run.size[0]),
        PEAK: rest[0] * _pull(r, run.size[0], variance) * _precedent(r, exposure_today, size),
    }
    if len(value) > 1:
        leaning = size * pending * (variance / run.forecast_variance[0]).clip(max=1)
        changes[SIBLINGS] = leaning * _siblings_surprise(r, run, shapes[0] * reported)
    if len(days.holidays):
        changes[HOLIDAY] = _held_up(r, size, reported, pending) * days.lost_share(r)[..., None]
    alternatives = {name: Alternative(x, *PRIORS[name]) for name, x in changes.items()}
    available = [~np.isnan(shape) for shape in covariates.values()]
    for name, along, known in zip(covariates, rest[1:], available, strict=True):
        mean, sd = COVARIATE_PRIOR
        alternatives[name] = Alternative((along - rest[0]) * known, mean / len(covariates), sd)
    return Blend(estimates, alternatives, effects)


def _filter(
    r: Releases, phi: Floats, pending: Floats, exposure: Floats, today: Floats, share_sd: Floats
) -> Filtered:
    """By view, series, release and lag. `today` is the exposure of `r.latest`."""
    # Late reports come in batches, but a complete value is as noisy as a count and no more.
    noise = 1 + (phi - 1) * pending.clip(max=1)
    unsure = (PENDING_SD * r.extended(pending[:, -1], 0)) ** 2 * np.fmax(np.abs(r.latest), 0)
    level, slope, scatter = (
        x[:, None] for x in fit_variances(r, today, r.extended(noise[:, -1], 1) + unsure)
    )
    own = (np.arange(len(exposure)) == 0)[:, None, None]
    level = np.where(own, level, COVARIATE_VARIANCE * (level + slope))
    inputs = r.values[None], exposure, noise[None], share_sd[None]
    values, exposure, noise, share_sd = (np.moveaxis(x, -1, 0).copy() for x in inputs)
    sigma = Variances(level, slope * own, scatter)
    run = run_filter(r.daily, values, exposure, noise, share_sd, sigma)
    return Filtered(*(np.moveaxis(x, 0, -1).copy() for x in run))


def _growth(r: Releases, log_size: Floats) -> Floats:
    """Over the last two weeks or periods, squashed to lie between −1 and 1."""
    earlier = np.minimum(np.arange(len(r.lags)) + GROWTH_PERIODS[r.daily], len(r.lags) - 1)
    return np.tanh(log_size - log_size[..., earlier])


def _pull(r: Releases, log_size: Floats, variance: Floats) -> Floats:
    """The relative fall if an uncertain size far above the recent ones is shrunk towards them."""
    lag = np.arange(len(r.lags), dtype=np.float32)
    recent = np.tril(np.exp(-np.abs(lag[:, None] - lag) / LEVEL_PERIODS[r.daily]))
    recent /= recent.sum(axis=0)
    centre = log_size @ recent
    spread = log_size**2 @ recent - centre**2 + LEAST_LEVEL_VARIANCE
    return np.exp(np.minimum(centre - log_size, 0) * variance / (variance + spread)) - 1


def _precedent(r: Releases, exposure: Floats, size: Floats) -> Floats:
    """The series' largest fall from a peak over each size, up to 1. A new outbreak has had none."""
    sizes = np.where(exposure > 0.5, r.latest / exposure, np.nan)[:, ::-1]
    if r.daily:
        sizes = windows(sizes, 7).mean(axis=-1)
    fall = np.fmax.reduce(np.fmax.accumulate(sizes, axis=1) - sizes, axis=1, initial=0)
    return np.minimum(fall[:, None, None] / (size + 1), 1)


def _siblings_surprise(r: Releases, run: Filtered, exposure: Floats) -> Floats:
    """By how much the other series' values were above the filter's forecasts, on the log scale."""
    expected = np.exp(run.forecast[0]) * exposure
    weight = (r.present & r.published[..., None]) / (
        run.forecast_variance[0] + 1 / (expected + 0.1)
    )
    surprise = weight * np.log((np.maximum(r.filled, 0) + 0.5) / (expected + 0.5)).clip(-1, 1)
    return (surprise.sum(axis=0) - surprise) / (weight.sum(axis=0) - weight + SURPRISE_PRECISION)


def _held_up(r: Releases, size: Floats, reported: Floats, pending: Floats) -> Floats:
    """What the newest release should have brought, and would still owe if nobody had worked."""
    before = np.pad(reported, ((0, 0), (0, 0), (r.usual_gap, 0)))[..., : len(r.lags)]
    return size * np.maximum(reported - before, 0) * (pending > 0)
