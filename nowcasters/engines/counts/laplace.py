"""The Laplace approximation: a Gaussian with the posterior's mode and curvature.

The Hessian has three blocks. The levels' is banded (row sums of the cells' weights, plus the
walk), the corner for delays and effects is small (column sums), and the cross block is the
weights themselves. Eliminating the levels first makes the cost linear in periods and in series.
"""

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.latent import Density, Expansion, State
from nowcasters.protocol import ModelError

MAX_STEPS = 200
LONGEST_STEP = 2.0
TOLERANCE = 1e-3  # of twice the gain in log posterior that one more step would bring


class Gaussian:
    """The quadratic approximation around a state, with its Hessian factorised."""

    def __init__(self, density: Density, state: State, at: Expansion) -> None:
        self.density, self.state, self.at = density, state, at
        lag_weight = np.exp(state.rest[..., : density.n_lags])
        # Each lag's share of a span is also the slope of the span's log weight by that delay.
        self.shares = density.spans * lag_weight[:, :, None] / at.span_weight[..., None]
        self.level_slope = at.score.sum(axis=3) - at.trend_pull
        span_score = density.pooled(at.score.sum(axis=2))
        by_delay = (span_score[:, :, None] @ self.shares)[:, :, 0]
        by_effect = density.pooled(at.trend_pull @ density.design)
        self.rest_slope = np.concatenate([by_delay, by_effect], axis=-1) - at.rest_pull

        walked = (density.trend_matrix @ density.design)[:, None]
        with_effects = np.broadcast_to(-walked, (*state.level.shape, walked.shape[-1]))
        self.cross = np.concatenate([at.weight @ self.shares, with_effects], axis=-1)
        self.band = self._banded_factor()
        self.whitened = self._solve_band(self.cross, "N")
        self.eliminated = density.pooled(self.whitened.mT @ self.whitened)

        # The scores enter because a span's log weight is not linear in several lags' delays.
        n, by_span = density.n_lags, density.pooled(at.weight.sum(axis=2)) + span_score
        corner = np.repeat(density.rest_matrix[:, None], by_span.shape[1], axis=1)
        corner[..., :n, :n] += self.shares.mT @ (by_span[..., None] * self.shares)
        corner[..., range(n), range(n)] += density.delay_curvature(lag_weight) - by_delay
        corner[..., n:, n:] += density.n_series * density.design.T @ walked
        self.schur, self.schur_root = _positive_definite(corner - self.eliminated)

    def _banded_factor(self) -> Floats:
        """The Cholesky factor of all points' and series' level blocks, laid end to end."""
        from scipy.linalg import cholesky_banded

        density = self.density
        band = np.zeros((density.model.trend.order + 1, *self.state.level.shape))
        for offset, row in enumerate(band):
            diagonal = np.diagonal(density.trend_matrix, -offset, 1, 2)
            row[..., : diagonal.shape[-1]] = diagonal[:, None]
        band[0] += self.at.weight.sum(axis=3)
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


def _positive_definite(matrix: Floats) -> tuple[Floats, Floats]:
    """The matrix and its Cholesky factor, with any negative eigenvalues reflected.

    Away from the mode, spans of several lags can make the log posterior a saddle.
    """
    try:
        return matrix, np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        matrix = vectors * np.maximum(np.abs(values), 1e-3)[..., None, :] @ vectors.mT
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
            rounding = 1e-13 * np.abs(at.value)
            if (gain < TOLERANCE + rounding).all():
                return gaussian
            state, at = _advance(density, state, step, at.value - rounding, gain)
    raise ModelError(
        f"The fit did not converge in {MAX_STEPS} Newton steps. Try a shorter max_delay, "
        "another window, or chain-ladder."
    )


def _advance(
    density: Density, state: State, step: State, floor: Floats, gain: Floats
) -> tuple[State, Expansion]:
    """Go as far along the step as raises the log posterior above the floor."""
    # A delay that plunged would lose its curvature, and with it the way back.
    length = LONGEST_STEP / np.maximum(np.abs(step.rest).max(axis=(1, 2)), LONGEST_STEP)
    for _ in range(30):
        by_point = length[:, None, None]
        moved = State(state.level + by_point * step.level, state.rest + by_point * step.rest)
        at = density.expand(moved)
        enough = (at.value >= floor + 0.01 * length * gain) | (gain < TOLERANCE)
        if enough.all():
            break
        length[~enough] /= 3
    return moved, at
