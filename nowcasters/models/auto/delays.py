"""Completeness, from a chain ladder that forgets, borrows from siblings and knows the weekday.

For rises and falls apart, A[d] sums the changes at lag d and E[d] the values that they came from,
both over φ and with weights that fade. Each estimate of the rate g is shrunk to the one before:

    g ← (A + k) / (E + k / g)       k is the weight of the prior, in batches of reports

1. The prior g₀ of `delay_prior`; for falls, 0.
2. The family's rate: over nearby lags, and then at each lag.
3. The series' rate: over all lags, over nearby lags, and then at each lag. Here and in step 5, k
   grows by 1 / τ², where τ² is the variance of the siblings' rates about the family's.
4. For rises in daily data, the release's weekday: over all lags, and then at each lag.
5. For rises, a drift that follows the last few releases: the family's, and then the series' own.

`completeness.chain` multiplies the rates up to the share reported, p.
"""

import numpy as np

from epiarchive.core.calendar import Floats, Ints
from nowcasters.engines.ladder.completeness import (
    Completeness,
    chain,
    dispersion,
    from_lag_on,
    in_phase,
    sampling_variance,
)
from nowcasters.engines.ladder.releases import Releases
from nowcasters.models.auto.delay_prior import delay_prior

# The values below were chosen on the development feeds that docs/accuracy.md lists.
# Half-lives in releases, of the rate and of the drift. They grow with √(releases a week).
SLOW_HALF_LIFE, FAST_HALF_LIFE = 16, 1.5
# k, for each step in turn.
CURVE_PRIOR = 2
FAMILY_PRIOR = 10
USUAL_KINSHIP, KINSHIP = 5, (1, 50)  # k = 1 / τ² before any evidence, and its range
LAG_PRIOR, SIBLING_LAG_PRIOR = 1, 3  # in single reports; and more, where the prior is a family's
WEEKDAY_PRIOR, CELL_PRIOR = 3, 10
FAMILY_DRIFT_PRIOR, DRIFT_PRIOR = 1, 5
# Lags are pooled with weights exp(−|log ratio of lags| / width).
NEARBY, BROAD, ALL = 0.15, 0.5, 1
# Falls are shrunk to 0 by this exposure times the squared lag: long lags are taken to fall less.
NO_FALL_PRIOR = 6
# A release's falls count up to this many times the series' usual share, and a few units more.
MOST_FALLS, FEW_FALLS = 10, 3
# A series' say in its family levels off at this exposure, so that a total does not drown the rest.
FULL_SAY = 200
# A prior rate is never trusted as if it were smaller than this, or no change could overturn it.
LEAST_RATE = 0.001
# After this many releases and values without one revision, the chance of one is below 5%.
NEVER_REVISED = 20


def estimate_delays(r: Releases, phases: Ints) -> Completeness:
    """`phases` has each release's weekday for daily data, and otherwise 0."""
    before, change = r.steps
    phi = dispersion(r, change.sum(axis=1, keepdims=True) / (before.sum(axis=1, keepdims=True) + 1))
    ladder = _Ladder(r, phases, phi)
    rises, unseen_sd = ladder.rates(np.maximum(change, 0), rising=True)
    falls, _ = ladder.rates(_ordinary_falls(r), rising=False)
    watched = np.minimum((r.gaps > 0).sum(axis=1), (r.latest > 0).sum(axis=1))
    final = (watched >= NEVER_REVISED) & ~change.any(axis=(1, 2))
    rises[final] = falls[final] = 0

    previous = np.broadcast_to(np.roll(phases, 1), r.shown.shape)
    net, gross = in_phase(rises - falls, previous), in_phase(rises + falls, phases[r.shown])
    exposure, phi = ladder.exposed[:, :, 0].swapaxes(1, 2) * phi, dispersion(r, net[:, 1:])
    variance = sampling_variance(gross, exposure, phi) + from_lag_on(unseen_sd.T) ** 2
    return Completeness(*chain(r, rises, falls, phases), np.minimum(variance, 1), phi)


def _ordinary_falls(r: Releases) -> Floats:
    """The falls, scaled down in a release that has far more than usual.

    Such a correction is seldom repeated. In a total, it may be one member's incident.
    """
    before, change = r.steps
    falls = np.maximum(-change, 0)
    total, exposure = falls.sum(axis=2), before.sum(axis=2) + 1
    weight = r.recency(SLOW_HALF_LIFE)[1:] * (exposure > 1)
    root = (np.sqrt(total / exposure) * weight).sum(axis=1) / (weight.sum(axis=1) + 1e-9)
    most = MOST_FALLS * root[:, None] ** 2 * exposure + FEW_FALLS
    return falls * np.minimum(most / (total + 1e-9), 1)[..., None]


class _Ladder:
    """The sums behind the rates. Arrays are by series, lag, phase and release."""

    def __init__(self, r: Releases, phases: Ints, phi: Floats) -> None:
        self.r, self.phi = r, phi
        self.slow, self.fast = _memory(r, SLOW_HALF_LIFE), _memory(r, FAST_HALF_LIFE)
        self.phases = [np.flatnonzero(phases[:-1] == day) for day in range(7 if r.daily else 1)]
        self.lag = (np.maximum(r.since_first, -0.9) + 1).astype(np.float32)
        apart = np.abs(np.log(self.lag[:, None] / self.lag))
        self.kernels = {width: np.exp(-apart / width) for width in (NEARBY, BROAD, ALL)}
        self.exposure, self.lately = (self._sums(r.steps[0], m) for m in (self.slow, self.fast))
        self.exposed = self.exposure.sum(axis=2, keepdims=True)
        usual = self.exposed[:, r.since_first >= 0].mean(axis=1, keepdims=True)
        self.say = 1 / (1 + usual / FULL_SAY)

    def rates(self, moved: Floats, rising: bool) -> tuple[Floats, Floats]:
        """g, and by lag and release the sd that log(1 + g) keeps from the prior."""
        actual = self._sums(moved, self.slow, by_phase=rising)
        total = actual.sum(axis=2, keepdims=True)
        rate, unseen_sd = self._of_family(total, rising)
        if not rising and not moved.any():
            return actual, unseen_sd
        kinship: Floats | float = 0
        if len(total) > 1:
            # Given what a value became, its rise is binomial, however small the value was.
            expected = (self.exposed + total) * rate / (1 + rate)
            kinship = _kinship(total, expected)
            rate = rate * self._ratio(total, expected, kinship, ALL)
            rate = self._smoothed(total, self.exposed, rate, FAMILY_PRIOR + kinship)
        weight = LAG_PRIOR / self.phi[..., None] + SIBLING_LAG_PRIOR * (len(total) > 1) + kinship
        rate = rate * (total + weight) / (rate * self.exposed + weight)
        if not rising:
            return rate, unseen_sd
        if self.r.daily:
            rate = rate * self._ratio(actual, self.exposure * rate, WEEKDAY_PRIOR, ALL)
            rate *= (actual + CELL_PRIOR) / (self.exposure * rate + CELL_PRIOR)
        return rate * self._drift(moved, rate, DRIFT_PRIOR + kinship), unseen_sd

    def _of_family(self, total: Floats, rising: bool) -> tuple[Floats, Floats]:
        actual, exposed = ((self.say * x).sum(axis=0, keepdims=True) for x in (total, self.exposed))
        if rising:
            prior, sd = delay_prior(self.r, actual[0, :, 0], exposed[0, :, 0])
            rate = self._smoothed(actual, exposed, prior[:, None], CURVE_PRIOR)
            sd *= CURVE_PRIOR / (CURVE_PRIOR + exposed[0, :, 0] * (prior + LEAST_RATE))
        else:
            calm = NO_FALL_PRIOR * self.lag[:, None, None] ** 2 * (1 / self.phi).mean()
            rate = self._pooled(actual, NEARBY) / (self._pooled(exposed, NEARBY) + calm)
            sd = np.zeros_like(rate[0, :, 0])
        if len(total) > 1:
            rate *= (actual + FAMILY_PRIOR) / (rate * exposed + FAMILY_PRIOR)
        return rate, sd

    def _drift(self, moved: Floats, rate: Floats, weight: Floats | float) -> Floats:
        actual = self._pooled(self._sums(moved, self.fast, by_phase=False), BROAD)
        expected = self._pooled((self.lately * rate).sum(axis=2, keepdims=True), BROAD)
        trust, common = 1 / (expected + weight), np.float32(1)
        if len(actual) > 1:
            common = (actual * trust).sum(axis=0) + FAMILY_DRIFT_PRIOR
            common /= (expected * trust).sum(axis=0) + FAMILY_DRIFT_PRIOR
        return (actual + weight * common) * trust

    def _smoothed(
        self, actual: Floats, exposed: Floats, prior: Floats, weight: Floats | float
    ) -> Floats:
        """The rate over nearby lags, shrunk to the prior. A lag never seen keeps the prior."""
        seen, lent = exposed > 0, weight / (prior + LEAST_RATE)
        actual, exposed = (self._pooled(x, NEARBY) * seen for x in (actual, exposed))
        return (actual + lent * prior) / (exposed + lent)

    def _ratio(
        self, actual: Floats, expected: Floats, weight: Floats | float, width: float
    ) -> Floats:
        return (self._pooled(actual, width) + weight) / (self._pooled(expected, width) + weight)

    def _pooled(self, sums: Floats, width: float) -> Floats:
        return (self.kernels[width] @ sums.reshape(*sums.shape[:2], -1)).reshape(sums.shape)

    def _sums(self, steps: Floats, memory: Floats, by_phase: bool = True) -> Floats:
        """By release, the weighted sums of the steps that it had seen."""
        n_series, n_steps, n_lags = steps.shape
        rows = (steps / self.phi).swapaxes(1, 2).reshape(n_series * n_lags, n_steps)
        phases = self.phases if by_phase else [np.arange(n_steps)]
        sums = np.empty((len(rows), len(phases), n_steps + 1), np.float32)
        for number, own in enumerate(phases):
            np.matmul(rows[:, own], memory[own], out=sums[:, number])
        return sums.reshape(n_series, n_lags, *sums.shape[1:])


def _kinship(actual: Floats, expected: Floats) -> Floats:
    """1 / τ² by release, from how much more the siblings' changes differ than chance explains."""
    actual, expected = (x.sum(axis=1, keepdims=True) for x in (actual, expected))
    weight = (expected + USUAL_KINSHIP) ** -2
    excess = (weight * ((actual - expected) ** 2 - expected)).sum(axis=0) + 1 / USUAL_KINSHIP
    variance = excess / ((weight * expected**2).sum(axis=0) + 1)
    return 1 / np.clip(variance, 1 / KINSHIP[1], 1 / KINSHIP[0])


def _memory(r: Releases, half_life: float) -> Floats:
    """Weights [step, release] of the steps that had been seen by each release."""
    count = len(r.days)
    span = int(r.days[-1] - r.days[0])
    per_week = max(7 * (count - 1) / span, 1) if count > 1 else 1
    since = np.arange(count, dtype=np.float32) - np.arange(1, count, dtype=np.float32)[:, None]
    return np.exp2(-np.abs(since) / (half_life * per_week**0.5)) * (since >= 0)
