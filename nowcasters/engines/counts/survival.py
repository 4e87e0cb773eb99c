"""The log posterior of the `hazard` model, whose delays are a discrete survival model.

    count[s, t, d] ~ family(mean = exp(level[s, t]) × p[s, t, d])
    p[d] = h[d] × Π (1 − h[j]) over j < d,   logit h[s, t, d] = γ[d] + x[t, d] · β + offset[s]

The slope of log p[d] by logit h[j] is `own[d]` for j = d and `earlier[d] × h[j]` for j < d.
Products with that Jacobian are therefore cumulative sums, and it is never formed. The curvature is
that of Gauss and Newton: it leaves out terms that are 0 on average, and is always positive.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Bools, Floats
from nowcasters.engines.counts.families import NegativeBinomial
from nowcasters.engines.counts.laplace import Derivatives, Gaussian, State, approximate
from nowcasters.engines.counts.priors import Hyper, Hyperprior, Normal, Shrinkage, Walk
from nowcasters.engines.counts.reporting import Reporting
from nowcasters.engines.counts.sampling import bounded
from nowcasters.engines.counts.table import Table

LARGEST_LOGIT = 30.0  # keeps a hazard off 0 and 1 in double precision


class Parts(NamedTuple):
    """Where each kind of value lies among the rest of the latent values."""

    baseline: slice  # γ
    effects: slice  # β
    offsets: slice
    weekdays: slice  # of the event


@dataclass(frozen=True, eq=False)
class SurvivalModel:
    """The priors, with the data that they are about.

    Attributes:
        start_precision: Of the first level, around 0.
        first_hazard: The prior of the first γ.
        effect_precision: Of each offset, weekday of the event, and β other than the drift's.
        event_days: By period, as far as the targets, and weekday: 1 on that day. May be empty.
    """

    table: Table
    reporting: Reporting
    event_days: Floats
    family: NegativeBinomial
    trend: Walk
    baseline: Walk
    drift: Shrinkage | None
    start_precision: float
    first_hazard: Normal
    effect_precision: float

    def hyperpriors(self) -> dict[str, Hyperprior]:
        return {
            **self.family.hyperpriors(),
            "trend_precision": self.trend.precision,
            "delay_precision": self.baseline.precision,
            **({"drift_precision": self.drift} if self.drift else {}),
        }

    @cached_property
    def parts(self) -> Parts:
        series = len(self.table.series)
        sizes = len(self.table.lags), len(self.reporting.terms), series if series > 1 else 0
        ends = np.cumsum([0, *sizes, self.event_days.shape[1]]).tolist()
        return Parts(*map(slice, ends, ends[1:]))

    @cached_property
    def to_series(self) -> Floats:
        """By series, the matrix from the rest to that series' own γ + offset, and β."""
        parts, series = self.parts, len(self.table.series)
        matrix = np.tile(np.eye(parts.effects.stop, parts.weekdays.stop), (series, 1, 1))
        if series > 1:
            matrix[:, parts.baseline, parts.offsets] = np.eye(series)[:, None]
        return matrix

    def logits(self, rest: Floats, rows: slice) -> Floats:
        """By point or draw, series, period and lag."""
        baseline = np.tensordot(rest[:, 0], self.to_series[:, self.parts.baseline], (1, 2))
        effects = np.tensordot(rest[..., self.parts.effects], self.reporting.design[rows], (2, 1))
        return baseline[:, :, None] + effects


def hazards(logits: Floats, possible: Bools) -> tuple[Floats, Floats]:
    """Along the last axis: the hazard h, and the share not reported before each lag."""
    hazard = possible / (1 + np.exp(-np.clip(logits, -LARGEST_LOGIT, LARGEST_LOGIT)))
    hazard[..., -1] = 1
    waiting = np.ones_like(hazard)
    np.cumprod(1 - hazard[..., :-1], axis=-1, out=waiting[..., 1:])
    return hazard, waiting


class Expansion(NamedTuple):
    """The log posterior at a state, with what its derivatives are made of."""

    value: Floats  # by point
    mean: Floats  # this and the next five by point, series, period and lag
    score: Floats
    weight: Floats
    hazard: Floats
    own: Floats
    earlier: Floats
    trend_pull: Floats
    rest_pull: Floats


class SurvivalDensity:
    """The log posterior of the latent values, at several points."""

    def __init__(self, model: SurvivalModel, hyper: Hyper) -> None:
        self.model, self.hyper, table, parts = model, hyper, model.table, model.parts
        self.window = slice(len(table.time_values))
        self.counts = table.counts @ table.last_lags
        # A series without a single report has no mode; it is left out and predicted to stay 0.
        has_reports = table.counts.any(axis=(1, 2), keepdims=True)
        self.exposure: Floats = 1.0 * (table.observed @ table.last_lags & has_reports)
        self.event_days = model.event_days[self.window]
        self.later = np.tri(len(table.lags), k=-1)  # values @ later sums over the later lags

        self.trend_order = model.trend.order
        self.trend_matrix = model.trend.matrix(self.window.stop, hyper["trend_precision"])
        self.trend_matrix[:, 0, 0] += model.start_precision
        prior = model.effect_precision * np.eye(parts.weekdays.stop)
        self.rest_matrix = np.tile(prior, (len(self.trend_matrix), 1, 1))
        walk = model.baseline.matrix(len(table.lags), hyper["delay_precision"])
        self.rest_matrix[:, parts.baseline, parts.baseline] = walk
        self.rest_matrix[:, 0, 0] += model.first_hazard.precision
        self.drift = parts.effects.start + np.flatnonzero(model.reporting.columns("drift"))
        self.drift_precision = hyper.get("drift_precision", np.ones((1, 1, 1)))[:, 0]
        self.rest_matrix[:, self.drift, self.drift] = self.drift_precision
        self.rest_mean = np.zeros(parts.weekdays.stop)
        self.rest_mean[parts.baseline] = model.first_hazard.mean

    def pooled(self, array: Floats) -> Floats:
        """Sum over the series, which share all but their levels."""
        return array.sum(axis=1, keepdims=True)

    def first_guess(self) -> State:
        """Raw hazards and totals. The small additions only keep the logarithms finite."""
        single = self.exposure * ~self.model.reporting.cumulative[self.window]
        by_lag = ((self.counts * single).sum(axis=(0, 1)) + 0.1) / (single.sum(axis=(0, 1)) + 1)
        rest = np.zeros((1, 1, len(self.rest_mean)))
        rest[..., self.model.parts.baseline] = np.log(by_lag / (by_lag @ self.later + by_lag[-1]))
        seen = (self._shares(rest)[0] * self.exposure).sum(axis=-1)
        reports = self.counts.sum(axis=-1)
        typical = (reports.sum(axis=-1) + 0.1) / (seen.sum(axis=-1) + 0.1)
        return State(np.log((reports + 1) / (seen + 1 / typical[..., None])), rest)

    def _shares(self, rest: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By cell: its share of the period's total, the hazard, `own` and `earlier`."""
        reporting = self.model.reporting
        logits = self.model.logits(rest, self.window)
        hazard, waiting = hazards(logits, reporting.possible[self.window])
        share, own, earlier = hazard * waiting, 1 - hazard, np.full(hazard.shape, -1.0)
        if (first := reporting.cumulative[self.window]).any():
            so_far = share.cumsum(axis=-1)[..., first]
            earlier[..., first] = (waiting * own)[..., first] / so_far
            share[..., first], own[..., first] = so_far, (earlier * hazard)[..., first]
        return share, hazard, own, earlier

    def expand(self, state: State) -> Expansion:
        level, rest = state
        share, hazard, own, earlier = self._shares(rest)
        mean = np.exp(level)[..., None] * share * self.exposure
        cells, score, weight = self.model.family.terms(self.counts, mean, self.hyper)
        reported = self.counts > 0
        value = cells.sum(axis=(1, 2, 3)) + np.log(mean[:, reported]) @ self.counts[reported]
        trend = level - rest[..., self.model.parts.weekdays] @ self.event_days.T
        trend_pull, rest_pull = (
            trend @ self.trend_matrix,
            (rest - self.rest_mean) @ self.rest_matrix,
        )
        value -= (trend * trend_pull).sum(axis=(1, 2)) / 2
        value -= ((rest - self.rest_mean) * rest_pull).sum(axis=(1, 2)) / 2
        return Expansion(value, mean, score, weight, hazard, own, earlier, trend_pull, rest_pull)

    def derivatives(self, state: State, at: Expansion) -> Derivatives:
        weekdays, to_series = self.model.parts.weekdays, self.model.to_series
        # One point at a time, so that the arrays by covariate stay in the processor's cache.
        by_point = map(self._by_hazard, at.score, at.weight, at.hazard, at.own, at.earlier)
        slope, cross, corner = map(np.array, zip(*by_point, strict=True))
        rest_slope = self.pooled((slope[:, :, None] @ to_series)[:, :, 0]) - at.rest_pull
        cross = cross @ to_series
        corner = self.pooled(to_series.mT @ corner @ to_series) + self.rest_matrix[:, None]

        walked = (self.trend_matrix @ self.event_days)[:, None]
        rest_slope[..., weekdays] += self.pooled(at.trend_pull @ self.event_days)
        cross[..., weekdays] = -walked
        corner[..., weekdays, weekdays] += len(to_series) * self.event_days.T @ walked
        level_slope = at.score.sum(axis=3) - at.trend_pull
        return Derivatives(level_slope, rest_slope, at.weight.sum(axis=3), cross, corner)

    def _by_hazard(
        self, score: Floats, weight: Floats, hazard: Floats, own: Floats, earlier: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """By series, the likelihood's slope, cross block and corner for its own γ and β."""
        x, later, n = self.model.reporting.design[self.window], self.later, len(self.later)

        def by_logit(values: Floats) -> Floats:
            """The product with the Jacobian, from cells to logits."""
            return own * values + hazard * ((earlier * values) @ later)

        def by_parameter(values: Floats) -> Floats:
            logits = by_logit(values)
            return np.concatenate([logits, (x @ logits[..., None])[..., 0]], axis=-1)

        # A period's curvature by its logits j and k is hazard[j] × pair[k], for j < k.
        pair = by_logit(earlier * weight)
        diagonal = own**2 * weight + hazard**2 * ((earlier**2 * weight) @ later)
        h, p, d = hazard[:, :, None], pair[:, :, None], diagonal[:, :, None]
        curved = d * x + p * _times(h * x, later.T) + h * _times(p * x, later)

        corner = np.empty((len(score), n + x.shape[1], n + x.shape[1]))
        upper = hazard.mT @ pair * later.T
        corner[:, :n, :n] = upper + upper.mT
        corner[:, range(n), range(n)] = diagonal.sum(axis=1)
        corner[:, n:, :n] = curved.sum(axis=1)
        corner[:, :n, n:] = corner[:, n:, :n].mT
        corner[:, n:, n:] = (curved @ x.mT).sum(axis=1)
        return by_parameter(score).sum(axis=1), by_parameter(weight), corner

    def log_constant(self) -> Floats:
        """By point, the terms of the log posterior that no latent value enters."""
        model, hyper, (series, periods, lags) = self.model, self.hyper, self.counts.shape
        return (
            series * model.trend.log_constant(periods, hyper["trend_precision"])
            + model.baseline.log_constant(lags, hyper["delay_precision"])
            + len(self.drift) / 2 * np.log(self.drift_precision.ravel())
            + model.family.log_constant(self.counts, hyper)
        )

    def draw(self, gaussian: Gaussian, draws: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        """The levels and the rest at every point, with the draws along the last axis.

        A level that rests on few reports is skewed. Its mean lies where the score is 0 on
        average, which is the mode after an offset of variance × skew / 2.
        """
        deviations = gaussian.deviations(draws, rng)
        variance = bounded(gaussian.levels_given_rest(deviations)).var(axis=-1, keepdims=True)
        skew = self.model.family.skew(gaussian.at.mean, self.hyper)
        self.exposure = self.exposure * np.exp(skew * variance / 2)
        level, rest = approximate(self, gaussian.state).state
        return level[..., None] + bounded(deviations.level), rest[..., None] + deviations.rest


def _times(values: Floats, matrix: Floats) -> Floats:
    """`values @ matrix` as one product, which is faster than a stack of small ones."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(values.shape)
