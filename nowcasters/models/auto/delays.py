"""A chain ladder that forgets, and knows the weekday of a release.

The relative change of a value from one release to the next is a product of three parts, for rises
and falls apart: a slowly changing rate for its lag, an effect of the release's weekday, and a drift
that follows the last few releases. Each part is a ratio of actual to expected changes, pooled over
nearby lags and shrunk towards the part before it.
"""

import numpy as np

from epiarchive.core.calendar import Floats, weekday
from nowcasters.engines.ladder.completeness import Completeness, chain, dispersion
from nowcasters.engines.ladder.releases import Releases

# Half-lives, in releases. They stretch by the square root of the number of releases a week.
SLOW, FAST = 16, 2
# How many batches of reports it takes to believe half of what they suggest.
WEEKDAY_PRIOR, CELL_PRIOR, DRIFT_PRIOR = 3, 10, 5


def estimate_delays(r: Releases) -> Completeness:
    before, change = r.steps
    phi = dispersion(r, change.sum(axis=0) / (before.sum(axis=0) + r.unit))
    n_phases = 7 if r.daily else 1
    phases = weekday(r.days) % n_phases
    own = phases[:-1] == np.arange(n_phases)[:, None]
    slow, fast = (_memory(r, half_life)[:, None] * own for half_life in (SLOW, FAST))
    exposure, lately = _sums(slow, before), _sums(fast, before)
    lag = np.maximum(r.since_first, -0.9) + 1
    apart = np.abs(np.log(lag[:, None] / lag))

    def ratio(actual: Floats, expected: Floats, prior: float, width: float) -> Floats:
        near = np.exp(-apart / width)
        return (_sums(actual, near) + prior) / (_sums(expected, near) + prior)

    def rates(moved: Floats) -> Floats:
        """By release, phase and lag."""
        if not moved.any():
            return np.zeros_like(exposure)
        actual, near = _sums(slow, moved), np.exp(-apart / 0.15)
        total, exposed = actual.sum(axis=1), exposure.sum(axis=1)
        # Where little has been seen, long lags are taken to change less than short ones.
        smooth = total @ near / (exposed @ near + 3 * r.unit * lag**2)
        rate = (smooth * (total + r.unit) / (smooth * exposed + r.unit))[:, None]
        if r.daily:
            rate = rate * ratio(actual, exposure * rate, WEEKDAY_PRIOR * phi, 1)
            rate = rate * (actual + CELL_PRIOR * phi) / (exposure * rate + CELL_PRIOR * phi)
        recent = fast.sum(axis=1) @ moved, (lately * rate).sum(axis=1)
        return rate * ratio(*recent, DRIFT_PRIOR * phi, 0.5)[:, None]

    return chain(r, rates(change.clip(0)), rates((-change).clip(0)), phases, exposure.sum(axis=1))


def _memory(r: Releases, half_life: float) -> Floats:
    """Weights [release, step] of the steps that had been seen by each release."""
    count = len(r.days)
    per_week = max(7 / r.gaps.mean(), 1) if r.daily and count > 1 else 1
    since = np.arange(count)[:, None] - np.arange(1, count)
    return np.where(since >= 0, 0.5 ** (np.abs(since) / (half_life * np.sqrt(per_week))), 0)


def _sums(weights: Floats, values: Floats) -> Floats:
    """`weights @ values` as one matrix product, which is much faster than a stack of them."""
    rows = int(np.prod(weights.shape[:-1]))
    return (weights.reshape(rows, len(values)) @ values).reshape(*weights.shape[:-1], -1)
