"""A Kalman filter that follows the curve through the periods that are only partly reported.

The value so far of period t is a count with variance ν times its mean, and the mean is

    exp(ℓ[t] + ε[t]) · exp(w[t]) · p[t] · exp(ω[t] · u[t])

    ℓ[t] = ℓ[t − 1] + ρ · b[t − 1] + N(0, σ_ℓ²)     the level
    b[t] = ρ · b[t − 1] + N(0, σ_b²)                its damped slope
    ε[t] ~ N(0, σ_ε²)                               the period's own scatter
    u[t] = a · u[t − 1] + N(0, 1 − a²)              the error in log p, over its sd ω

When reporting is slower than the ladder thinks, it is so for neighbouring periods too: hence a.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from nowcasters.engines.ladder.releases import Releases

# For daily data, and for the rest; chosen on the development feeds of docs/accuracy.md.
DAMPING = {True: 0.95, False: 0.8}  # ρ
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
        share: ω · u, by how much the reported share was above the ladder's.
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
    seen, count = ~np.isnan(values), len(values)
    values, exposure = np.fmax(values, 0), exposure * seen
    oldest = seen * np.exp2(-np.cumsum(seen[::-1], axis=0, dtype=np.float32)[::-1].clip(max=40))
    start = np.log(((oldest * values).sum(0) + 0.5) / ((oldest * exposure).sum(0) + 1e-3))
    events, exposure, share_sd = (
        np.broadcast_to(x, (count, *shape)).reshape(count, -1)
        for x in (values / noise, exposure / noise, share_sd)
    )
    start, level, slope, scatter = (np.broadcast_to(x, shape).ravel() for x in (start, *sigma))

    # For each of ℓ, b and u, `moments` holds its mean and then its covariances with the three.
    rho, a = DAMPING[daily], PERSISTENCE[daily]
    moments, steps = np.zeros((2, 3, 4, len(start)), np.float32)
    moments[0, 0], moments[0, 1], moments[1, 2], moments[2, 3] = start, 1, slope / (1 - rho**2), 1
    steps[0, 1], steps[1, 2], steps[2, 3] = level, slope, 1 - a**2
    move, flat = _transition(rho, a), moments.reshape(12, -1)
    # By lag: ℓ's moments, u's mean, the observation's moments, and the update.
    priors, links = np.empty((2, count, 4, len(start)), np.float32)
    shares, variances, shifts, shrinks = np.empty((4, count, len(start)), np.float32)
    for lag in reversed(range(count)):
        np.add(move @ flat, steps.reshape(12, -1), out=flat)
        sd, counted = share_sd[lag], events[lag]
        priors[lag], link = moments[0], np.add(moments[0], sd * moments[2], out=links[lag])
        variance = np.add(link[1] + scatter, sd * link[3], out=variances[lag])
        # A Gamma prior with these moments takes a Poisson count exactly, however small.
        expected = exposure[lag] * np.exp(np.minimum(link[0], LARGEST_LOG))
        precision = 1 / variance
        gain = (precision + counted) / (precision + expected)
        information = counted + expected * gain
        update = link * np.divide(information, 2 + variance * information, out=shrinks[lag])
        update[0] = -np.multiply(np.log(gain), precision, out=shifts[lag])
        moments -= link[1:, None] * update
        shares[lag] = moments[2, 0]

    own = links[:, 1] + scatter
    # Rounding can leave a variance that is all but 0 just below it.
    left = np.maximum(priors[:, 1] + scatter - own**2 * shrinks, 0)
    found = priors[:, 0] + own * shifts, left, share_sd * shares, links[:, 0], variances
    return Filtered(*(x.reshape(count, *shape) for x in found))


@cache
def _transition(rho: float, a: float) -> Floats:
    """What one period does to the means and covariances of ℓ, b and u, as one matrix."""
    move, both = np.array([[1, rho, 0], [0, rho, 0], [0, 0, a]]), np.eye(4)
    both[1:, 1:] = move
    return np.kron(move, both).astype(np.float32)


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
