"""Distributions of a cell's count, given its mean.

`terms` gives, cell by cell, the log likelihood less `counts × log mean` and less `log_constant`,
its slope (the score) and its negative curvature (the weight), both by the log mean. All three
are 0 for a cell with mean 0 and count 0, which is how unobserved cells drop out. `skew` is the
slope of the log weight. `draw` sums over the last axis.
"""

from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.priors import Gamma, Hyper, Hyperprior, Uniform

Terms = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Poisson:
    def hyperpriors(self) -> dict[str, Hyperprior]:
        return {}

    def terms(self, counts: Floats, mean: Floats, hyper: Hyper) -> Terms:
        return -mean, counts - mean, mean

    def log_constant(self, counts: Floats, hyper: Hyper) -> Floats:
        return np.zeros(1)

    def skew(self, mean: Floats, hyper: Hyper) -> Floats:
        return np.ones(1)

    def draw(self, mean: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        # NumPy refuses Poisson means above about 1e18.
        return rng.poisson(np.minimum(mean.sum(axis=-1), 1e18)).astype(float)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """A Poisson whose mean has Gamma noise: the variance is mean + mean² / size."""

    size: Gamma

    def hyperpriors(self) -> dict[str, Hyperprior]:
        return {"size": self.size}

    def terms(self, counts: Floats, mean: Floats, hyper: Hyper) -> Terms:
        size = hyper["size"][..., None]
        odds, trials = mean / size, counts + size
        fitted = trials * odds / (1 + odds)
        return -trials * np.log1p(odds), counts - fitted, fitted / (1 + odds)

    def log_constant(self, counts: Floats, hyper: Hyper) -> Floats:
        from scipy.special import gammaln

        count, cells = np.unique(counts[counts > 0], return_counts=True)
        size = hyper["size"][:, 0]
        return (gammaln(count + size) - gammaln(size) - count * np.log(size)) @ cells

    def skew(self, mean: Floats, hyper: Hyper) -> Floats:
        size = hyper["size"][..., None]
        return (size - mean) / (size + mean)

    def draw(self, mean: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        noise = rng.standard_gamma(hyper["size"], mean.shape) / hyper["size"]
        return super().draw(mean * noise, hyper, rng)


@dataclass(frozen=True)
class ZeroInflated(NegativeBinomial):
    """Zero with some probability, and otherwise negative binomial."""

    def hyperpriors(self) -> dict[str, Hyperprior]:
        return {"size": self.size, "zero_probability": Uniform()}

    def terms(self, counts: Floats, mean: Floats, hyper: Hyper) -> Terms:
        plain, score, weight = super().terms(counts, mean, hyper)
        # Where a lag has never had a report, its zeros are the delay distribution's to explain.
        zero = hyper["zero_probability"][..., None] * counts.any(axis=1, keepdims=True)
        plain = plain + np.log1p(-zero)
        mixed = np.where(counts == 0, np.logaddexp(np.log(zero), plain), plain)
        ordinary = np.exp(plain - mixed)  # the chance that the cell is no extra zero
        # A zero's likelihood is not log-concave; Newton's method needs weights of 0 or more.
        weight = ordinary * np.maximum(weight - (1 - ordinary) * score**2, 0)
        return mixed, ordinary * score, weight

    def draw(self, mean: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        ordinary = rng.random(mean.shape) >= hyper["zero_probability"]
        return super().draw(mean * ordinary, hyper, rng)
