"""Fitting a latent Gaussian model, and drawing the reports still to come.

The method is a Laplace approximation nested in an integration over the hyperparameters (Rue,
Martino and Chopin 2009). Small counts make the posterior skewed, which is allowed for in three
ways: `_gamma_factors`, `_bounded` and `_recentred`.
"""

from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Floats
from epiarchive.core.limits import check_limit
from nowcasters.engines.counts.integration import POINTS, integrate
from nowcasters.engines.counts.laplace import Gaussian, approximate
from nowcasters.engines.counts.latent import Density, LatentModel, State
from nowcasters.engines.counts.priors import Hyper
from nowcasters.engines.counts.table import Table
from nowcasters.protocol import ModelError

WIDEST = 2.0  # the largest standard deviation of a log mean
IMPLAUSIBLE = 100  # times the largest count reported
HIGHEST_FORECAST = 1000  # times the highest level in the window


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
        table, periods = self.table, self.level.shape[-1]
        has_reports = table.counts.any(axis=(1, 2))
        ceiling = self.level.max(axis=-1) + np.log(HIGHEST_FORECAST)
        trend = [self.level[..., t] - self.effects @ self.design[t] for t in range(periods)[-2:]]
        implausible = IMPLAUSIBLE * (table.counts.sum(axis=(0, 2)).max() + 1)
        to_come = {}
        for row in table.open_rows():
            if row < periods:
                level = self.level[..., row]
            else:
                while len(trend) < row - periods + 3:
                    precision = self.hyper["trend_precision"][..., 0]
                    trend.append(self.model.trend.step(trend, precision, rng))
                level = np.minimum(trend[-1] + self.effects @ self.design[row], ceiling)
            weight = self.span_weight[..., table.awaited_in(row)]
            mean = (np.exp(level) * has_reports)[..., None] * weight
            to_come[row] = self.model.family.draw(mean, self.hyper, rng)
            if row < periods and np.mean(to_come[row].sum(axis=1) > implausible) > 0.5:
                raise ModelError(
                    "The releases so far cannot tell a rising trend from long delays: the nowcast "
                    f"would be over {IMPLAUSIBLE} times any count reported. Wait for more "
                    "releases, or use bayes-trunc."
                )
        return table.totals(to_come, len(self.level))


def fit(model: LatentModel, table: Table, draws: int, rng: np.random.Generator) -> Posterior:
    _check(table, draws)
    priors = model.hyperpriors()
    best: State | None = None
    gaussian: Gaussian

    def log_evidence(points: Floats) -> Floats:
        nonlocal best, gaussian
        columns = zip(priors.items(), points.T, strict=True)
        hyper = {name: prior.value(x)[:, None, None] for (name, prior), x in columns}
        density = Density(model, table, hyper)
        gaussian = approximate(density, best or density.first_guess())
        evidence = gaussian.log_evidence()
        best = State(*(part[[evidence.argmax()]] for part in gaussian.state))
        return evidence

    try:
        _, weights, profiles = integrate(log_evidence, list(priors.values()))
        each = max(-(-draws // POINTS), 64)
        level, span_weight, effects = _draw(gaussian, each, rng)
    except np.linalg.LinAlgError:
        raise ModelError(
            "The fit did not converge: the counts leave some of the model's terms undetermined. "
            "Try a shorter max_delay, a longer window, or chain-ladder."
        ) from None
    # Every point gave as many draws. Systematic resampling gives each its due share.
    share = np.cumsum(np.repeat(weights / each, each))
    picked = np.searchsorted(share[:-1], (rng.permutation(draws) + 0.5) / draws)
    point, draw = np.divmod(picked, each)
    return Posterior(
        model=model,
        table=table,
        level=level[point, ..., draw],
        span_weight=span_weight[point, ..., draw],
        effects=effects[point, ..., draw],
        design=gaussian.density.effects.design,
        hyper={name: values[point] for name, values in gaussian.density.hyper.items()},
        intervals={
            name: prior.value(profile.quantile([0.025, 0.5, 0.975]))
            for (name, prior), profile in zip(priors.items(), profiles, strict=True)
        },
    )


def _check(table: Table, draws: int) -> None:
    table.check_draws(draws)
    periods = len(table.time_values)
    cells = POINTS * (8 * table.counts.size + periods**2)
    check_limit("triangle cells", cells, "Lower max_delay or window, or pool fewer series.")
    if periods < 3:
        raise ModelError(
            f"A trend takes three periods or more, and the window has {periods}. "
            "Choose a later version or a longer window."
        )


def _draw(gaussian: Gaussian, draws: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """Levels, span weights and effects at every point, with the draws along the last axis."""
    density, n_lags = gaussian.density, gaussian.density.n_lags
    level, rest = gaussian.deviations(draws, rng)
    span = gaussian.shares @ rest[:, :, :n_lags]
    factors: Floats = np.ones(1)
    own_variance: Floats = np.zeros((1, 1, 1))
    if density.shared:
        own, own_variance = _given_levels(gaussian, level, rest)
        span, factors = span - own, _gamma_factors(own, own_variance, rng)
    total = span[:, :, -1:]
    level, span = _bounded(level + total), _bounded(span - total)
    centre = _recentred(gaussian, level, span, own_variance)
    return (
        centre.state.level[..., None] + level,
        centre.at.span_weight[..., None] * np.exp(span) * factors,
        (centre.state.rest[..., None] + rest)[:, :, n_lags:],
    )


def _given_levels(gaussian: Gaussian, level: Floats, rest: Floats) -> tuple[Floats, Floats]:
    """The part of the log span weights' deviations that the levels leave open, and its variance."""
    n = gaussian.density.n_lags
    corner = gaussian.schur + gaussian.eliminated
    spread = gaussian.shares @ np.linalg.inv(corner[..., :n, :n])
    from_levels = gaussian.density.pooled(gaussian.cross[..., :n].mT @ level)
    own = gaussian.shares @ rest[:, :, :n] + spread @ from_levels
    return own, (spread * gaussian.shares).sum(axis=-1)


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


def _bounded(deviations: Floats) -> Floats:
    """Narrow the widest deviations.

    After a run of zeros a log mean may be very low but cannot be high. The Gaussian has that
    width on both sides, and would now and then draw an epidemic out of nothing.
    """
    return deviations * (WIDEST / np.maximum(deviations.std(axis=-1, keepdims=True), WIDEST))


def _recentred(gaussian: Gaussian, level: Floats, span: Floats, own_variance: Floats) -> Gaussian:
    """Move from the mode to the mean, where the score is 0 on average over the deviations.

    Averaging acts on a cell as an offset of variance × skew / 2 (van Niekerk and Rue 2024).
    The Gamma factors already make that move for their own variance, as if the skew were 1.
    """
    density, state = gaussian.density, gaussian.state
    variance = (level**2).mean(axis=-1)[..., None] + (span**2).mean(axis=-1)[:, :, None]
    variance += 2 * level @ span.mT / level.shape[-1]
    mean = np.exp(state.level)[..., None] * gaussian.at.span_weight[:, :, None]
    skew = density.model.family.skew(mean, density.hyper)
    offset = skew * variance + (skew - 1) * np.minimum(own_variance, 1)[:, :, None]
    density.exposure = density.exposure * np.exp(offset / 2)
    return approximate(density, state)
