"""The priors from which a latent Gaussian model is put together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Floats

# Each hyperparameter's values by name, shaped (point, 1, 1).
Hyper = Mapping[str, Floats]


@dataclass(frozen=True)
class Gamma:
    """The prior of a precision or a size, explored on the log scale.

    It is cut off below e⁻³. A vague Gamma has nearly all its mass there, on walks that change a
    count more than 80-fold a step, and sparse data would leave that mass in the posterior.
    """

    shape: float
    rate: float
    lowest, start, highest = -3.0, 3.0, 20.0

    def value(self, x: Floats) -> Floats:
        return np.exp(x)

    def log_density(self, x: Floats) -> Floats:
        return self.shape * x - self.rate * np.exp(x)


VAGUE = Gamma(shape=0.001, rate=0.001)  # as in the R packages nowcaster and NobBS


@dataclass(frozen=True)
class Uniform:
    """The prior of a probability, explored on the logit scale."""

    lowest, start, highest = -12.0, -2.0, 5.0

    def value(self, x: Floats) -> Floats:
        return 1 / (1 + np.exp(-x))

    def log_density(self, x: Floats) -> Floats:
        return x - 2 * np.logaddexp(0, x)


@dataclass(frozen=True)
class Shrinkage:
    """The prior of a precision whose standard deviation is exponential, with this mean.

    Its mode is no variation at all (Simpson et al. 2017). It is explored on the log scale.
    """

    mean_sd: float
    lowest, start, highest = -3.0, 4.0, 14.0

    def value(self, x: Floats) -> Floats:
        return np.exp(x)

    def log_density(self, x: Floats) -> Floats:
        return -x / 2 - np.exp(-x / 2) / self.mean_sd


Hyperprior = Gamma | Uniform | Shrinkage


@dataclass(frozen=True)
class Normal:
    mean: float
    precision: float


@dataclass(frozen=True)
class Walk:
    """A random walk: its differences of this order are independent N(0, 1 / precision)."""

    order: int
    precision: Gamma

    def matrix(self, length: int, precision: Floats) -> Floats:
        """The precision matrix at each point. It leaves the level free."""
        steps = np.diff(np.eye(length), self.order, axis=0)
        matrix = precision * (steps.T @ steps)
        if self.order == 2:
            # A first slope of N(0, 1) is vague on the log scale, yet keeps sparse fits proper.
            matrix[:, :2, :2] += [[1, -1], [-1, 1]]
        return matrix

    def log_constant(self, length: int, precision: Floats) -> Floats:
        return max(length - self.order, 0) / 2 * np.log(precision.ravel())

    def step(self, past: list[Floats], precision: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the value that follows the past ones."""
        expected = past[-1] if self.order == 1 else 2 * past[-1] - past[-2]
        return expected + rng.standard_normal(expected.shape) / np.sqrt(precision)


@dataclass(frozen=True)
class Dirichlet:
    """Shares with a symmetric Dirichlet prior: independent Gamma weights over their sum."""

    concentration: float


@dataclass(frozen=True, eq=False)
class Effects:
    """Log effects of kinds of period, shared by all series, with independent normal priors.

    `design` marks each period's kind, by period and effect, and reaches as far as the targets.
    """

    design: Floats
    mean: Floats
    precision: Floats
