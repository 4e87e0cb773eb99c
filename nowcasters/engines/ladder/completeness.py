"""From the steps between releases to the share of its target that a value has reached.

With g⁺ and g⁻ the expected relative rise and fall of a value by the next release, which comes k
periods later with probability π(k),

    p[d] = Σ π(k) · p[d + k] / (1 + g⁺[d] − g⁻[d])       the share reported
    q[d] = g⁻[d] · p[d] + Σ π(k) · q[d + k]              the share that will be taken away
    m[d] = 1 − p[d] + 2 q[d]                             the share still pending, up or down
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiarchive.core.calendar import Floats, Ints
from nowcasters.engines.ladder.releases import Releases

# Half-lives in releases: of the overdispersion, and of the schedule for each weekday.
DISPERSION_HALF_LIFE, SCHEDULE_HALF_LIFE = 6, 8
# A guard: no step is expected to leave less than this share of a value.
LEAST_FACTOR = 0.05
# A release with this many changes counts 1/√2 as much as a quiet one, so that no peak dominates.
BUSY_RELEASE = 10


@dataclass(frozen=True, eq=False)
class Completeness:
    """Shares of the target, by series, release and lag.

    Attributes:
        reported: p. Above 1 where values tend to fall.
        falling: q.
        variance: Of log p, as an estimate.
        dispersion: φ, by series: variance over size of the changes. It is 1 for events that are
            reported one by one, and more for batches.
    """

    reported: Floats
    falling: Floats
    variance: Floats
    dispersion: Floats

    @cached_property
    def pending(self) -> Floats:
        """m: what later releases will add or take away."""
        return np.maximum(1 - self.reported + 2 * self.falling, 0)


def chain(r: Releases, rises: Floats, falls: Floats, phases: Ints) -> tuple[Floats, Floats]:
    """p and q, by series, release and lag.

    `rises` and `falls` are g⁺ and g⁻ as they were estimated at each release, by series, lag, phase
    and release; falls may have one phase for all.

    `phases` has each release's phase: its weekday, or 0. A step spans as many lags as releases have
    been apart, so weekly releases of daily data need no invented cells.
    """
    n_series, n_lags, n_phases, n_releases = rises.shape
    schedule = _schedule(r, phases, n_phases).astype(rises.dtype)
    reach = schedule.shape[-1] // n_phases
    kept = 1 / np.maximum(1 + rises - falls, LEAST_FACTOR)
    reported = np.ones((n_series, n_lags + reach, n_phases, n_releases), rises.dtype)
    falling = np.zeros_like(reported)

    def onward(shares: Floats, lag: int) -> Floats:
        return schedule @ shares[:, lag + 1 : lag + 1 + reach].reshape(n_series, -1, n_releases)

    moves = (kept[:, :-1] != 1).any(axis=(0, 2, 3))
    for lag in reversed(range(np.flatnonzero(moves).max(initial=-1) + 1)):
        reported[:, lag] = kept[:, lag] * onward(reported, lag)
    for lag in reversed(
        range(np.flatnonzero(falls[:, :-1].any(axis=(0, 2, 3))).max(initial=-1) + 1)
    ):
        falling[:, lag] = falls[:, lag] * reported[:, lag] + onward(falling, lag)
    own = phases[r.shown]
    return in_phase(reported[:, :n_lags], own), in_phase(falling[:, :n_lags], own)


def in_phase(figures: NDArray[Any], phases: Ints) -> NDArray[Any]:
    """From series, lag, phase and release to series, release and lag, each at the given phase."""
    return figures[np.arange(len(figures))[:, None], :, phases, np.arange(figures.shape[-1])]


def dispersion(r: Releases, expected: Floats) -> Floats:
    """φ by series, given each step's expected relative change. The mean over lags is geometric."""
    before, change = r.steps
    moved = np.abs(change)
    weight = r.recency(DISPERSION_HALF_LIFE)[1:] / np.sqrt(moved.sum(axis=2) + BUSY_RELEASE)
    weight = (weight / weight[:, -1:])[:, None]
    size, squares = weight @ moved, weight @ (change - before * expected) ** 2
    by_lag, say = np.log((squares + 1) / (size + 1)), np.sqrt(size)
    mean = (say * by_lag).sum(axis=2, keepdims=True) / (say.sum(axis=2, keepdims=True) + 1)
    return np.exp(np.maximum(mean, 0))


def sampling_variance(gross: Floats, exposure: Floats, phi: Floats) -> Floats:
    """Of log p, where each rate g⁺ + g⁻ was estimated from values that sum to `exposure`."""
    each = phi * gross / (1 + gross) * exposure / (exposure + 1) ** 2
    return np.minimum(from_lag_on(each), 1)


def from_lag_on(by_lag: Floats) -> Floats:
    """Sums over each lag and all longer ones."""
    return by_lag @ np.tri(by_lag.shape[-1], dtype=np.float32)


def _schedule(r: Releases, phases: Ints, n_phases: int) -> Floats:
    """π by series and phase, and then by gap and next phase on one axis."""
    series, step = np.nonzero(r.gaps)
    gaps = np.minimum(r.gaps[series, step], len(r.lags))
    onward = np.zeros((len(r.gaps), n_phases, gaps.max(initial=1), n_phases))
    onward[:, np.arange(n_phases), 0, np.arange(1, n_phases + 1) % n_phases] = 1e-9
    cells = series, phases[step], gaps - 1, phases[r.following[series, step]]
    np.add.at(onward, cells, r.recency(SCHEDULE_HALF_LIFE * n_phases)[step + 1])
    onward = onward.reshape(len(r.gaps), n_phases, -1) ** 2  # the odd missed release is no habit
    return onward / onward.sum(axis=2, keepdims=True)
