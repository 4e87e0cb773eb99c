"""The latent Gaussian model that `NegBin` and `NobBS` are both cases of.

count[s, t, span] ~ family(mean = exp(level[s, t]) × Σ exp(delay[s, d]) over the span's lags d)
level[s, t] = trend[s, t] + effect of the kind of period t
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.families import Poisson
from nowcasters.engines.counts.laplace import Derivatives, State
from nowcasters.engines.counts.priors import Dirichlet, Effects, Hyper, Hyperprior, Normal, Walk
from nowcasters.engines.counts.table import Table


@dataclass(frozen=True, eq=False)
class LatentModel:
    """`start` is the prior of the log of the first period's expected total.

    Pooled series share Dirichlet delays and the effects. Delays that walk are each series' own.
    """

    family: Poisson
    trend: Walk
    start: Normal
    delay: Walk | Dirichlet
    effects: Effects | None = None

    def hyperpriors(self) -> dict[str, Hyperprior]:
        priors = {**self.family.hyperpriors(), "trend_precision": self.trend.precision}
        if isinstance(self.delay, Walk):
            priors["delay_precision"] = self.delay.precision
        return priors


class Expansion(NamedTuple):
    """The log posterior at a state, with what its derivatives are made of."""

    value: Floats  # by point
    score: Floats  # by period and span, the slope by the cell's log mean
    weight: Floats  # likewise, the negative curvature
    span_weight: Floats  # by span, the sum of exp(delay) over its lags
    trend_pull: Floats  # by period, the negative slope of the trend's prior
    rest_pull: Floats  # the negative slope of the priors of the delays and effects


class LatentDensity:
    """The log posterior of the latent values, at several points."""

    def __init__(self, model: LatentModel, table: Table, hyper: Hyper) -> None:
        self.model, self.hyper, self.counts = model, hyper, table.counts
        self.spans = table.spans.astype(float)
        self.n_series, self.n_periods, _ = table.counts.shape
        self.n_lags = len(table.lags)
        self.shared = isinstance(model.delay, Dirichlet)
        # A series without a single report has no mode; it is left out and predicted to stay 0.
        self.has_reports = table.counts.sum(axis=(1, 2)) > 0
        self.exposure: Floats = 1.0 * (table.observed & self.has_reports[:, None, None])
        self.effects = model.effects or Effects(
            np.zeros((self.n_periods + table.ahead, 0)), np.zeros(0), np.zeros(0)
        )
        self.design = self.effects.design[: self.n_periods]
        self.trend_order = model.trend.order
        self.trend_matrix = model.trend.matrix(self.n_periods, hyper["trend_precision"])
        self.rest_mean = np.append(np.zeros(self.n_lags), self.effects.mean)
        prior = np.diag(np.append(np.zeros(self.n_lags), self.effects.precision))
        self.rest_matrix = np.tile(prior, (len(self.trend_matrix), 1, 1))
        if isinstance(model.delay, Walk):
            # The level absorbs a constant added to all delays, so any prior on their mean will do.
            walk = model.delay.matrix(self.n_lags, hyper["delay_precision"])
            self.rest_matrix[:, : self.n_lags, : self.n_lags] = walk + 1 / self.n_lags

    def pooled(self, array: Floats) -> Floats:
        """Sum over the series that share their delays."""
        return array.sum(axis=1, keepdims=True) if self.shared else array

    def first_guess(self) -> State:
        """Raw shares and totals. The small additions only keep the logarithms finite."""
        by_lag = (self.spans / self.spans.sum(axis=1, keepdims=True))[None]
        reports = self.pooled(self.counts.sum(axis=1)[None] @ by_lag)
        weight = (reports + 0.1) / (self.pooled(self.exposure.sum(axis=1)[None] @ self.spans) + 1)
        weight /= weight.sum(axis=-1, keepdims=True)
        seen = (self.exposure * (weight @ self.spans.T)[:, :, None]).sum(axis=-1)
        by_period = self.counts.sum(axis=-1)
        typical = (by_period.sum(axis=-1) + 0.1) / (seen.sum(axis=-1) + 0.1)
        level = np.log((by_period + 1) / (seen + 1 / typical[..., None]))
        effects = np.broadcast_to(self.effects.mean, (*weight.shape[:2], len(self.effects.mean)))
        return State(level, np.concatenate([np.log(weight), effects], axis=-1))

    def expand(self, state: State) -> Expansion:
        level, rest = state
        lag_weight = np.exp(rest[..., : self.n_lags])
        span_weight = lag_weight @ self.spans.T
        log_weight = np.log(span_weight)
        mean = np.exp(level)[..., None] * span_weight[:, :, None] * self.exposure
        cells, score, weight = self.model.family.terms(self.counts, mean, self.hyper)
        value = cells.sum(axis=(2, 3)) + (self.counts.sum(axis=2) * level).sum(axis=-1)
        value += (self.counts.sum(axis=1) * log_weight).sum(axis=-1)

        # The start's prior acts as one more cell: the first period's, in the span of all lags.
        start = self.model.start
        off = level[..., 0] + log_weight[..., -1] - start.mean
        score[..., 0, -1], weight[..., 0, -1] = -start.precision * off, start.precision
        trend = level - rest[..., self.n_lags :] @ self.design.T
        trend_pull = trend @ self.trend_matrix
        value -= (start.precision * off**2 + (trend * trend_pull).sum(axis=-1)) / 2

        rest_pull = (rest - self.rest_mean) @ self.rest_matrix
        total = value.sum(axis=1) - ((rest - self.rest_mean) * rest_pull).sum(axis=(1, 2)) / 2
        if isinstance(self.model.delay, Dirichlet):
            # Gamma weights, at the rate that gives their sum a mean of 1.
            shape, scaled = self.model.delay.concentration, self.n_lags * lag_weight
            total += shape * (rest[..., : self.n_lags] - scaled).sum(axis=(1, 2))
            rest_pull[..., : self.n_lags] += shape * (scaled - 1)
        return Expansion(total, score, weight, span_weight, trend_pull, rest_pull)

    def shares(self, state: State, at: Expansion) -> Floats:
        """Each lag's share of a span, which is the slope of the span's log weight by that delay."""
        lag_weight = np.exp(state.rest[..., : self.n_lags])
        return self.spans * lag_weight[:, :, None] / at.span_weight[..., None]

    def derivatives(self, state: State, at: Expansion) -> Derivatives:
        n, shares = self.n_lags, self.shares(state, at)
        level_slope = at.score.sum(axis=3) - at.trend_pull
        span_score = self.pooled(at.score.sum(axis=2))
        by_delay = (span_score[:, :, None] @ shares)[:, :, 0]
        by_effect = self.pooled(at.trend_pull @ self.design)
        rest_slope = np.concatenate([by_delay, by_effect], axis=-1) - at.rest_pull

        walked = (self.trend_matrix @ self.design)[:, None]
        with_effects = np.broadcast_to(-walked, (*state.level.shape, walked.shape[-1]))
        cross = np.concatenate([at.weight @ shares, with_effects], axis=-1)

        # The scores enter because a span's log weight is not linear in several lags' delays.
        by_span = self.pooled(at.weight.sum(axis=2)) + span_score
        corner = np.repeat(self.rest_matrix[:, None], by_span.shape[1], axis=1)
        corner[..., :n, :n] += shares.mT @ (by_span[..., None] * shares)
        prior = self._delay_curvature(np.exp(state.rest[..., :n]))
        corner[..., range(n), range(n)] += prior - by_delay
        corner[..., n:, n:] += self.n_series * self.design.T @ walked
        return Derivatives(level_slope, rest_slope, at.weight.sum(axis=3), cross, corner)

    def _delay_curvature(self, lag_weight: Floats) -> Floats:
        """The part of the delays' prior precision that is not in `rest_matrix`: a diagonal."""
        if isinstance(self.model.delay, Dirichlet):
            return self.model.delay.concentration * self.n_lags * lag_weight
        return np.zeros(1)

    def log_constant(self) -> Floats:
        """By point, the terms of the log posterior that no latent value enters."""
        model, hyper = self.model, self.hyper
        walks = model.trend.log_constant(self.n_periods, hyper["trend_precision"])
        if isinstance(model.delay, Walk):
            walks = walks + model.delay.log_constant(self.n_lags, hyper["delay_precision"])
        return self.n_series * walks + model.family.log_constant(self.counts, hyper)
