"""The posterior of the model in `latent`, and draws of the reports still to come.

Small counts make the posterior skewed, which is allowed for in three ways: `_gamma_factors`,
`bounded` and `_recentred`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.laplace import Gaussian, approximate
from nowcasters.engines.counts.latent import LatentDensity, LatentModel
from nowcasters.engines.counts.priors import Hyper
from nowcasters.engines.counts.sampling import bounded, open_levels, require_plausible, sample
from nowcasters.engines.counts.table import Table


@dataclass(frozen=True, eq=False)
class Posterior:
    """Joint draws, by draw and series first. The delays' scale is arbitrary; levels offset it."""

    model: LatentModel
    table: Table
    level: Floats  # by period
    span_weight: Floats  # by span
    effects: Floats  # by effect
    design: Floats
    hyper: Hyper
    intervals: dict[str, Floats]  # each hyperparameter's 2.5%, 50% and 97.5% quantiles

    @property
    def delay_weight(self) -> Floats:
        return self.span_weight[..., : len(self.table.lags)]

    def predict(self, rng: np.random.Generator) -> Floats:
        """The targets by draw, series and horizon: what is reported, plus what is to come."""
        table, to_come = self.table, {}
        effects, precision = self.effects @ self.design.T, self.hyper["trend_precision"]
        for row, total in open_levels(table, self.level, effects, self.model.trend, precision, rng):
            mean = total[..., None] * self.span_weight[..., table.awaited_in(row)]
            to_come[row] = self.model.family.draw(mean, self.hyper, rng)
        require_plausible(table, to_come)
        return table.totals(to_come, len(self.level))


def fit(model: LatentModel, table: Table, draws: int, rng: np.random.Generator) -> Posterior:
    """Draws from the posterior. Raises `ModelError` if the counts do not determine it."""
    density = partial(LatentDensity, model, table)
    found = sample(density, model.hyperpriors(), _draw, table, draws, rng)
    level, span_weight, effects = found.values
    periods = level.shape[-1] + table.ahead
    design = model.effects.design if model.effects else np.zeros((periods, 0))
    return Posterior(
        model, table, level, span_weight, effects, design, found.hyper, found.intervals
    )


def _draw(
    density: LatentDensity, gaussian: Gaussian, draws: int, rng: np.random.Generator
) -> tuple[Floats, ...]:
    """Levels, span weights and effects at every point, with the draws along the last axis."""
    n_lags, shares = density.n_lags, density.shares(gaussian.state, gaussian.at)
    level, rest = gaussian.deviations(draws, rng)
    span: Floats = shares @ rest[:, :, :n_lags]
    factors: Floats = np.ones(1)
    own_variance: Floats = np.zeros((1, 1, 1))
    if density.shared:
        own, own_variance = _given_levels(gaussian, shares, level, rest)
        span, factors = span - own, _gamma_factors(own, own_variance, rng)
    total = span[:, :, -1:]
    level, span = bounded(level + total), bounded(span - total)
    centre = _recentred(density, gaussian, level, span, own_variance)
    return (
        centre.state.level[..., None] + level,
        centre.at.span_weight[..., None] * np.exp(span) * factors,
        (centre.state.rest[..., None] + rest)[:, :, n_lags:],
    )


def _given_levels(
    gaussian: Gaussian, shares: Floats, level: Floats, rest: Floats
) -> tuple[Floats, Floats]:
    """The part of the log span weights' deviations that the levels leave open, and its variance."""
    n = shares.shape[-1]
    corner = gaussian.schur + gaussian.eliminated
    spread = shares @ np.linalg.inv(corner[..., :n, :n])
    from_levels = gaussian.density.pooled(gaussian.cross[..., :n].mT @ level)
    own = shares @ rest[:, :, :n] + spread @ from_levels
    return own, (spread * shares).sum(axis=-1)


def _gamma_factors(own: Floats, variance: Floats, rng: np.random.Generator) -> Floats:
    """Gamma draws with mean 1, to stand for exp(own) and ranked like it.

    Given the levels, a Dirichlet weight is Gamma with shape concentration + reports, which is
    1 / variance. For a lag without reports, the log-normal's mean would be 150 times too high.
    """
    variance = variance[..., None]
    ordered = np.sort(rng.standard_gamma(1 / variance, own.shape)) * variance
    factors = np.empty_like(own)
    np.put_along_axis(factors, own.argsort(), ordered, axis=-1)
    return factors


def _recentred(
    density: LatentDensity, gaussian: Gaussian, level: Floats, span: Floats, own_variance: Floats
) -> Gaussian:
    """Move from the mode to the mean, where the score is 0 on average over the deviations.

    Averaging acts on a cell as an offset of variance × skew / 2 (van Niekerk and Rue 2024).
    The Gamma factors already make that move for their own variance, as if the skew were 1.
    """
    state = gaussian.state
    variance = (level**2).mean(axis=-1)[..., None] + (span**2).mean(axis=-1)[:, :, None]
    variance += 2 * level @ span.mT / level.shape[-1]
    mean = np.exp(state.level)[..., None] * gaussian.at.span_weight[:, :, None]
    skew = density.model.family.skew(mean, density.hyper)
    offset = skew * variance + (skew - 1) * np.minimum(own_variance, 1)[:, :, None]
    density.exposure = density.exposure * np.exp(offset / 2)
    return approximate(density, state)
