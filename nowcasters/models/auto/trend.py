"""A Kalman filter that follows the curve through the periods that are only partly reported.

The value so far of period t is a count with variance ν times its mean, and the mean is

    exp(ℓ[t] + ε[t]) · exp(w[t]) · p[t] · exp(ω[t] · e[t])

    ℓ[t] = ℓ[t − 1] + ρ · b[t − 1] + N(0, σ_ℓ²)     the level
    b[t] = ρ · b[t − 1] + N(0, σ_b²)                its damped slope
    ε[t] ~ N(0, σ_ε²)                               the period's own scatter
    e[t] = a · e[t − 1] + N(0, 1 − a²)              the error in log p, over its sd ω

When reporting is slower than the ladder thinks, it is so for neighbouring periods too: hence a.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from nowcasters.engines.ladder.releases import Releases

# For daily data, and for the rest; chosen on the development feeds of docs/accuracy.md.
DAMPING = {True: 0.95, False: 0.85}  # ρ
PERSISTENCE = {True: 0.85, False: 0.7}  # a
USUAL_SLOPE_SD = {True: 0.03, False: 0.12}  # the prior median of σ_b
USUAL_SD = 0.1  # the prior median of σ_ℓ and σ_ε
# Each log σ has a prior sd of 1. It is integrated over this range, at this many points.
LOG_SD_RANGE, POINTS = (-3.6, 1.8), 64
# The σ are fitted to this many periods, by a Student's t that one odd period cannot sway.
FITTED_PERIODS, DEGREES_OF_FREEDOM = 70, 5
# For speed they are filtered in stretches of about this length side by side, which overlap by a
# run-in that only sets the state.
STRETCH, RUN_IN = 23, 7
# Keeps exp() within single precision.
LARGEST_LOG = 40


class Variances(NamedTuple):
    """σ_ℓ², σ_b² and σ_ε²."""

    level: Floats
    slope: Floats
    scatter: Floats


class Filtered(NamedTuple):
    """By lag first, on the log scale, given each period and the older ones.

    Attributes:
        size, variance: Of ℓ + ε.
        share: ω · e, by how much the reported share was above the ladder's.
        forecast, forecast_variance: Of their sum, before the period was seen.
    """

    size: Floats
    variance: Floats
    share: Floats
    forecast: Floats
    forecast_variance: Floats


def run_filter(
    daily: bool, values: Floats, exposure: Floats, noise: Floats, share_sd: Floats, sigma: Variances
) -> Filtered:
    """`exposure` is exp(w) · p, `noise` is ν and `share_sd` is ω.

    Arrays are by lag first, and their other axes are filtered side by side.
    """
    shape = np.broadcast_shapes(exposure.shape[1:], share_sd.shape[1:], np.shape(sigma.level))
    seen = ~np.isnan(values)
    values, exposure = np.fmax(values, 0), exposure * seen
    rho, a = DAMPING[daily], PERSISTENCE[daily]
    move = np.array([[1, rho, 0], [0, rho, 0], [0, 0, a]], np.float32)
    move_both = (move[:, None, :, None] * move[:, None]).reshape(9, 9)

    state = np.zeros((3, *shape), np.float32)
    cov, steps = np.zeros((2, 3, 3, *shape), np.float32)
    oldest = seen * np.exp2(-np.cumsum(seen[::-1], axis=0, dtype=np.float32)[::-1].clip(max=40))
    state[0] = np.log(((oldest * values).sum(0) + 0.5) / ((oldest * exposure).sum(0) + 1e-3))
    cov[0, 0], cov[1, 1], cov[2, 2] = 1, sigma.slope / (1 - rho**2), 1
    steps[0, 0], steps[1, 1], steps[2, 2] = sigma.level, sigma.slope, 1 - a**2
    events, exposure = values / noise, exposure / noise

    out = np.empty((5, len(values), *shape), np.float32)
    for lag in reversed(range(len(values))):
        state = (move @ state.reshape(3, -1)).reshape(state.shape)
        cov = (move_both @ cov.reshape(9, -1)).reshape(cov.shape)
        cov += steps
        forecast = state[0] + share_sd[lag] * state[2]
        link = cov[0] + share_sd[lag] * cov[2]
        own = link[0] + sigma.scatter
        variance = own + share_sd[lag] * link[2]
        # A Gamma prior with these moments takes a Poisson count exactly, however small.
        expected = exposure[lag] * np.exp(np.minimum(forecast, LARGEST_LOG))
        gain = (1 + variance * events[lag]) / (1 + variance * expected)
        shift = np.log(gain) / variance
        information = (events[lag] + expected * gain) / 2
        shrink = information / (1 + variance * information)
        out[0, lag] = state[0] + own * shift
        out[1, lag] = cov[0, 0] + sigma.scatter - own**2 * shrink
        state += link * shift
        cov -= link[:, None] * (link * shrink)
        out[2, lag], out[3, lag], out[4, lag] = share_sd[lag] * state[2], forecast, variance
    # Rounding can leave a variance that is all but 0 just below it.
    np.maximum(out[1], 0, out=out[1])
    return Filtered(*out)


def fit_variances(r: Releases, exposure: Floats, noise: Floats) -> Variances:
    """By series, the posterior mean of each log σ, given how well it foretold today's values."""
    known = np.flatnonzero(~np.isnan(r.latest).all(axis=0))
    periods = slice(r.first, min(r.first + FITTED_PERIODS, known.max(initial=r.first) + 1))
    stretches, scored = _stretches(periods.stop - periods.start)
    values, exposure, noise = (
        x.T[periods][stretches][..., None] for x in (r.latest, exposure, noise)
    )
    usual = np.array([USUAL_SD, USUAL_SLOPE_SD[r.daily], USUAL_SD], np.float32)[:, None]
    grid = (usual * np.exp(_points())) ** 2
    run = run_filter(r.daily, values, exposure, noise, np.zeros_like(values), Variances(*grid))
    events = np.maximum(values, 0) / noise + 0.5
    expected = np.exp(np.minimum(run.forecast, LARGEST_LOG)) * exposure / noise + 0.5
    variance = run.forecast_variance * (1 - 0.5 / expected) ** 2 + 2 / (events + expected)
    squares = np.log(events / expected) ** 2 / variance / (DEGREES_OF_FREEDOM - 1)
    deviance = np.log(variance) + (DEGREES_OF_FREEDOM + 1) * np.log(1 + squares)
    score = (
        -(
            deviance.sum(axis=(0, 1), where=scored[..., None, None] & ~np.isnan(values))
            + (_points() ** 2).sum(axis=0)
        )
        / 2
    )
    weight = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -30))
    return Variances(*np.exp(np.log(grid) @ weight.T / weight.sum(axis=1)))


def _stretches(count: int) -> tuple[Ints, Bools]:
    """Periods by step and stretch, newest first, and which of them are past the run-in."""
    number = max(1, round(count / STRETCH))
    length = -(-(count - RUN_IN) // number) + RUN_IN if number > 1 else count
    starts = np.minimum(np.arange(number) * (length - RUN_IN), count - length)
    places = np.arange(length)[:, None] + starts
    return places, places < np.append(starts[1:], count)


@cache
def _points() -> Floats:
    """A Kronecker sequence, which fills the cube more evenly than a grid of as many points."""
    steps = 1.2207440846 ** -np.arange(1.0, 4)  # the root of x⁴ = x + 1
    low, high = LOG_SD_RANGE
    return (low + (high - low) * ((0.5 + np.outer(steps, np.arange(POINTS))) % 1)).astype("float32")
