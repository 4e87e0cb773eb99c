"""A wide family of delay distributions, for the lags of which little or nothing has been seen.

Each member k is a Weibull distribution F, and gives a step of Δ periods the relative rise

    g_k[d] = F(d + δ + Δ) / F(d + δ) − 1

where d counts from the first lag and δ is the part of a period that has passed by then. With A[d]
the rises seen and E[d] the values that they came from, A[d] is negative binomial with mean
E[d] · g_k[d] and size κ. The members' posterior gives g₀[d] and its standard deviation σ₀[d].
"""

from functools import lru_cache

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.releases import Releases

# Weibull scales in periods: from next to no delay to the longest that `LONGEST_DELAY` can hold.
SCALES = {
    period: np.geomspace(0.1, longest, 14)
    for period, longest in (("day", 20), ("week", 6), ("month", 3))
}
# Weibull shapes: from "most at once, with a long tail" to "a hump, with nothing at first".
SHAPES = 0.3, 0.55, 1, 1.5, 2.2
# δ: a week or month may be seen whole, or after its first days.
PARTS_PASSED = {"day": (1,), "week": (1, 0.3), "month": (1, 0.3)}
# The scale's prior is log-normal. 95% of it lies within a factor of 20 of a few days' delay.
USUAL_SCALE, SCALE_SD = {"day": 4, "week": 0.6, "month": 0.5}, 1.5
# κ: a real delay distribution is taken to miss the nearest Weibull by 40% at each lag.
MISFIT_SIZE = 6


def delay_prior(r: Releases, rises: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """g₀, and σ₀ on the scale of log(1 + g). All arrays are by lag and release."""
    lags = tuple(r.since_first.clip(0).tolist())
    rates, log_prior = _members(lags, r.usual_gap, r.calendar.period)
    expected = exposure.T[..., None] * (rates / MISFIT_SIZE) + 1
    score = log_prior + rises.T @ np.log(rates)
    score -= ((rises.T + MISFIT_SIZE)[:, None] @ np.log(expected, out=expected))[:, 0]
    weight = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -30))
    weight /= weight.sum(axis=1, keepdims=True)
    logs = np.log1p(rates)
    mean = logs @ weight.T
    return np.expm1(mean), np.sqrt(np.maximum(logs**2 @ weight.T - mean**2, 0))


@lru_cache(maxsize=16)
def _members(lags: tuple[int, ...], gap: int, period: str) -> tuple[Floats, Floats]:
    """g by lag and member, and each member's log prior."""
    grid = np.meshgrid(SCALES[period], SHAPES, PARTS_PASSED[period])
    scale, shape, part = (axis.ravel() for axis in grid)
    passed = np.array(lags)[:, None] + part
    before, after = (-np.expm1(-((delay / scale) ** shape)) for delay in (passed, passed + gap))
    log_prior = -0.5 * (np.log(scale / USUAL_SCALE[period]) / SCALE_SD) ** 2
    return (after / before - 1 + 1e-6).astype(np.float32), log_prior.astype(np.float32)
