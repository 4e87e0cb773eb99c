"""The Laplace approximation: a Gaussian with the posterior's mode and curvature.

The latent values are a level for each series and period, and a few others. The Hessian therefore
has three blocks: a banded one for the levels, a small corner for the rest, and the cross block.
Eliminating the levels first makes the cost linear in periods and in series.

Arrays lead with the axes (point, series): a point is one value of the hyperparameters, and many
are worked on at once. What the series share has a series axis of length 1.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.priors import Hyper
from nowcasters.protocol import ModelError

# Limits of Newton's method. A fit usually takes under ten steps.
MAX_STEPS = 200
MAX_SHORTENINGS = 30
LONGEST_STEP = 2.0  # on the log scale, over which a count's likelihood is far from quadratic
TOLERANCE = 1e-3  # of twice the gain in log posterior that one more step would bring
SUFFICIENT_GAIN = 0.01  # the share of its promise that a step must keep (Armijo's rule)
ROUNDING = 1e-13  # the relative error of a log posterior summed in double precision
LEAST_CURVATURE = 1e-3  # that of the vaguest prior in use


class State(NamedTuple):
    """The latent values: `level` by period, and `rest`: the delays and then the effects."""

    level: Floats
    rest: Floats


class Derivatives(NamedTuple):
    """The log posterior's gradient, and the blocks of its negative Hessian."""

    level_slope: Floats
    rest_slope: Floats
    level_weight: Floats  # the diagonal that the counts add to the trend's precision matrix
    cross: Floats  # by period and element of the rest
    corner: Floats


class Density(Protocol):
    """The log posterior of a model's latent values, at several points."""

    hyper: Hyper
    trend_order: int
    trend_matrix: Floats  # by point, the precision matrix of the levels' random walk

    def first_guess(self) -> State: ...

    def expand(self, state: State) -> Any:
        """The log posterior as `value`, by point, with whatever `derivatives` needs."""

    def derivatives(self, state: State, at: Any) -> Derivatives: ...

    def pooled(self, array: Floats) -> Floats:
        """Sum over the series that share the rest."""

    def log_constant(self) -> Floats:
        """By point, the terms of the log posterior that no latent value enters."""


class Gaussian:
    """The quadratic approximation around a state, with its Hessian factorised."""

    def __init__(self, density: Density, state: State, at: Any) -> None:
        self.density, self.state, self.at = density, state, at
        derivatives = density.derivatives(state, at)
        self.level_slope, self.rest_slope, level_weight, self.cross, corner = derivatives
        self.band = self._banded_factor(level_weight)
        self.whitened = self._solve_band(self.cross, "N")
        self.eliminated = density.pooled(self.whitened.mT @ self.whitened)
        self.schur, self.schur_root = _positive_definite(corner - self.eliminated)

    def _banded_factor(self, level_weight: Floats) -> Floats:
        """The Cholesky factor of all points' and series' level blocks, laid end to end."""
        from scipy.linalg import cholesky_banded

        density = self.density
        band = np.zeros((density.trend_order + 1, *self.state.level.shape))
        for offset, row in enumerate(band):
            diagonal = np.diagonal(density.trend_matrix, -offset, 1, 2)
            row[..., : diagonal.shape[-1]] = diagonal[:, None]
        band[0] += level_weight
        return cholesky_banded(band.reshape(len(band), -1), lower=True, check_finite=False)

    def _solve_band(self, columns: Floats, transpose: str) -> Floats:
        from scipy.linalg.lapack import dtbtrs

        flat = columns.reshape(-1, columns.shape[-1])
        return dtbtrs(self.band, flat, uplo="L", trans=transpose)[0].reshape(columns.shape)

    def newton_step(self) -> tuple[State, Floats]:
        """The step to the quadratic's peak, and by point twice the gain that it promises."""
        pull = self._solve_band(self.level_slope[..., None], "N")
        slope = self.rest_slope[..., None] - self.density.pooled(self.whitened.mT @ pull)
        rest = np.linalg.solve(self.schur, slope)
        level = self._solve_band(pull - self.whitened @ rest, "T")
        gain = (pull**2).sum(axis=(1, 2, 3)) + (slope * rest).sum(axis=(1, 2, 3))
        return State(level[..., 0], rest[..., 0]), gain

    def log_evidence(self) -> Floats:
        """By point, the log probability of the counts, up to a constant."""
        corner = np.diagonal(self.schur_root, axis1=2, axis2=3)
        levels = self.band[0].reshape(len(corner), -1)
        half_log_det = np.log(levels).sum(axis=1) + np.log(corner).sum(axis=(1, 2))
        return self.at.value + self.density.log_constant() - half_log_det

    def deviations(self, draws: int, rng: np.random.Generator) -> State:
        """Draws less their mean, along a new last axis."""
        root = np.linalg.inv(self.schur_root).mT
        rest = root @ rng.standard_normal((*self.state.rest.shape, draws))
        noise = rng.standard_normal((*self.state.level.shape, draws))
        return State(self._solve_band(noise - self.whitened @ rest, "T"), rest)

    def levels_given_rest(self, deviations: State) -> Floats:
        """The part of the levels' deviations that the rest leaves open."""
        return deviations.level + self._solve_band(self.whitened @ deviations.rest, "T")


def _positive_definite(matrix: Floats) -> tuple[Floats, Floats]:
    """The matrix and its Cholesky factor, with any negative eigenvalues reflected.

    Away from the mode, spans of several lags can make the log posterior a saddle.
    """
    try:
        return matrix, np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * np.maximum(np.abs(values), LEAST_CURVATURE)[..., None, :] @ vectors.mT
        return matrix, np.linalg.cholesky(matrix)


def approximate(density: Density, guess: State) -> Gaussian:
    """Newton's method at every point at once, shortening the steps that overshoot."""
    points = len(density.trend_matrix)
    state = State(*(np.broadcast_to(part, (points, *part.shape[1:])) for part in guess))
    # An overshoot may overflow. Its value is then not a number, and the step is shortened.
    with np.errstate(all="ignore"):
        at = density.expand(state)
        for _ in range(MAX_STEPS):
            gaussian = Gaussian(density, state, at)
            step, gain = gaussian.newton_step()
            rounding = ROUNDING * np.abs(at.value)
            if (gain < TOLERANCE + rounding).all():
                return gaussian
            state, at = _advance(density, state, step, at.value - rounding, gain)
    raise ModelError(
        f"The fit did not converge in {MAX_STEPS} Newton steps. Try a shorter max_delay, "
        "another window, or chain-ladder."
    )


def _advance(
    density: Density, state: State, step: State, floor: Floats, gain: Floats
) -> tuple[State, Any]:
    """Go as far along the step as raises the log posterior above the floor."""
    # A delay that plunged would lose its curvature, and with it the way back.
    length = LONGEST_STEP / np.maximum(np.abs(step.rest).max(axis=(1, 2)), LONGEST_STEP)
    for _ in range(MAX_SHORTENINGS):
        by_point = length[:, None, None]
        moved = State(state.level + by_point * step.level, state.rest + by_point * step.rest)
        at = density.expand(moved)
        enough = (at.value >= floor + SUFFICIENT_GAIN * length * gain) | (gain < TOLERANCE)
        if enough.all():
            break
        length[~enough] /= 3
    return moved, at
