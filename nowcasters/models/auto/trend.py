"""A filter that follows the curve through the periods that are only partly reported.

For period t, with reported share p[t], the value so far has mean

    exp(level[t] + scatter[t]) · p[t] · exp(wobble[t] · e[t])

The level moves by a damped slope and by noise of its own. `e` is an AR(1) process of variance 1:
when reporting is slower than the ladder thinks, it is so for neighbouring periods too.
"""

from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats, weekday
from nowcasters.engines.ladder.releases import Releases

# For daily data, and for the rest.
DAMPING = {True: 0.9, False: 0.75}
PERSISTENCE = {True: 0.85, False: 0.7}
USUAL_SLOPE_SD = {True: 0.03, False: 0.07}
USUAL_SD = 0.1
FITTED_PERIODS = 70


class Curve(NamedTuple):
    """The variances of each period's step in level and in slope, and of its scatter about them."""

    level: Floats
    slope: Floats
    scatter: Floats


class Filtered(NamedTuple):
    """By lag first, on the log scale, given each period and the older ones.

    Attributes:
        size, variance: Of the period's level plus scatter.
        share: By how much its reported share was above the ladder's.
        forecast, forecast_variance: Of their sum, before the period was seen.
    """

    size: Floats
    variance: Floats
    share: Floats
    forecast: Floats
    forecast_variance: Floats


def run_filter(
    r: Releases, values: Floats, exposure: Floats, noise: Floats, wobble: Floats, curve: Curve
) -> Filtered:
    """Arrays are by lag first, and their other axes are filtered side by side.

    `exposure` multiplies a period's size to give its value so far, and `noise` is that value's
    variance over its mean.
    """
    shape = np.broadcast_shapes(exposure.shape[1:], wobble.shape[1:], np.shape(curve.level))
    seen = ~np.isnan(values)
    values, exposure = np.where(seen, np.maximum(values, 0), 0), exposure * seen
    rho, a = DAMPING[r.daily], PERSISTENCE[r.daily]
    move = np.array([[1, rho, 0], [0, rho, 0], [0, 0, a]])
    move_both = np.kron(move, move)

    state, (cov, steps) = np.zeros((3, *shape)), np.zeros((2, 3, 3, *shape))
    oldest = seen * 0.5 ** np.cumsum(seen[::-1], axis=0)[::-1]
    state[0] = np.log((oldest * values).sum(0) + r.unit / 2)
    state[0] -= np.log((oldest * exposure).sum(0) + 1e-3)
    cov[0, 0], cov[1, 1], cov[2, 2] = 1, curve.slope / (1 - rho**2), 1
    steps[0, 0], steps[1, 1], steps[2, 2] = curve.level, curve.slope, 1 - a**2
    events, exposure = values / noise, exposure / noise

    out = np.empty((5, len(values), *shape))
    for lag in reversed(range(len(values))):
        state = (move @ state.reshape(3, -1)).reshape(state.shape)
        cov = (move_both @ cov.reshape(9, -1)).reshape(cov.shape) + steps
        forecast = state[0] + wobble[lag] * state[2]
        link = cov[0] + wobble[lag] * cov[2]
        own = link[0] + curve.scatter
        variance = own + wobble[lag] * link[2]
        # A Gamma prior with these moments takes a Poisson count exactly, however small.
        expected = exposure[lag] * np.exp(np.minimum(forecast, 200))
        gain = (1 + variance * events[lag]) / (1 + variance * expected)
        shift = np.log(gain) / variance
        information = (events[lag] + expected * gain) / 2
        shrink = information / (1 + variance * information)
        out[0, lag] = state[0] + own * shift
        out[1, lag] = cov[0, 0] + curve.scatter - own**2 * shrink
        state += link * shift
        cov -= link[:, None] * (link * shrink)
        out[2:, lag] = wobble[lag] * state[2], forecast, variance
    return Filtered(*out)


def fit_curve(r: Releases, exposure: Floats, noise: Floats) -> Curve:
    """The posterior mean, on a grid, given how well each curve foretold today's values."""
    values, exposure, noise = (x[:FITTED_PERIODS, None] for x in (r.latest, exposure, noise))
    usual = np.array([USUAL_SD, USUAL_SLOPE_SD[r.daily], USUAL_SD])[:, None]
    apart = np.linspace(-3.6, 1.8, 7)
    grid = np.stack(np.meshgrid(apart, apart, apart)).reshape(3, -1)
    variances = (usual * np.exp(grid)) ** 2
    run = run_filter(r, values, exposure, noise, np.zeros_like(values), Curve(*variances))
    events = np.maximum(values, 0) / noise + 0.5
    expected = np.exp(np.minimum(run.forecast, 200)) * exposure / noise + 0.5
    variance = run.forecast_variance * (1 - 0.5 / expected) ** 2 + 2 / (events + expected)
    student = -np.log(variance) / 2 - 3 * np.log1p(np.log(events / expected) ** 2 / variance / 4)
    score = np.nansum(student, axis=0) - (grid**2).sum(axis=0) / 2
    weight = np.exp(score - score.max())
    return Curve(*np.exp(np.log(variances) @ weight / weight.sum()))


def weekday_effects(r: Releases, share: Floats) -> Floats:
    """Log effects of the event's weekday, Monday first, shrunk by how much of them may be chance.

    `share` is the completeness of today's values.
    """
    values, share = np.maximum(r.latest[:84], 0), share[:84]
    size = np.log(np.where(share < 0.3, np.nan, values / share + r.unit / 2))
    noise = r.unit / (np.nan_to_num(values) + r.unit / 2) + 0.02 + (1 - share.clip(max=1)) ** 2
    week = np.ones(7) / 7
    excess = size[3:-3] - np.convolve(size, week, "valid")
    known = np.flatnonzero(~np.isnan(excess))
    if not r.daily or len(known) < 9:
        return np.zeros(7)
    weight = np.convolve(1 / noise, week, "valid")[known] * 0.5 ** (known / 28)
    excess, day = excess[known], weekday(r.times[known + 3])
    total = np.bincount(day, weight, 7) + 1e-9
    mean = np.bincount(day, weight * excess, 7) / total
    error = weight @ (excess - mean[day]) ** 2 / (len(known) - 7) / total
    real = max(np.average(mean**2 - error, weights=total), 0)
    return mean * real / (real + error + 1e-12)
