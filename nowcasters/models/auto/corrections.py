"""Adjustments learnt from the blend's own earlier errors.

At each lag, the errors are regressed on what each alternative would have changed. The weights are
shrunk towards their priors, and pooled over nearby lags. Large errors count in proportion to their
size, not its square, as they do in the scores.
"""

from dataclasses import replace

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.models.auto.blend import Alternative

HALF_LIFE = 60  # releases
LAG_WIDTH = 0.3
FOLDS = 4


def correct(e: Estimates, alternatives: dict[str, Alternative]) -> tuple[Estimates, Floats]:
    """The corrected estimates, and today's weights by lag and alternative."""
    r = e.releases
    changes, means, sds = map(np.array, zip(*alternatives.values(), strict=True))
    changes = changes.T  # by lag, release and alternative
    x = changes * (e.revealed / e.sd).T[..., None]
    y = (e.errors / e.sd).T - x @ means
    weight, near = (r.recency(HALF_LIFE) * e.revealed).T, r.neighbours(LAG_WIDTH).T
    size = near @ (weight * np.abs(y).clip(max=8)).sum(axis=1)
    typical = ((size + 2) / (near @ weight.sum(axis=1) + 2))[:, None]
    # Daily releases largely repeat each other's errors.
    weight = weight / typical / np.maximum(np.abs(y), typical) / (2 if r.daily else 1)

    # An earlier release is corrected without its own stretch of errors, or it would look too good.
    fold = np.arange(len(r.days))[::-1] // (14 if r.daily else 4) % FOLDS
    both = np.dstack([x, y])
    weighted = (both * weight[..., None]).transpose(0, 2, 1)
    sums = np.stack([weighted[..., fold == k] @ both[:, fold == k] for k in range(FOLDS)], axis=1)
    sums = np.tensordot(near, sums, 1)
    sums = sums.sum(axis=1, keepdims=True) - np.pad(sums, ((0, 0), (0, 1), (0, 0), (0, 0)))
    normal_matrix = sums[..., :-1, :-1] + np.diag(sds**-2.0)
    weights = means + np.linalg.solve(normal_matrix, sums[..., :-1, -1:])[..., 0]
    fold[-1] = FOLDS

    room = np.abs(e.rest) + 4 * e.sd * e.falling + 1e-9 * r.unit
    factor = np.clip(1 + (weights[:, fold] * changes).sum(axis=-1).T / room, 0.3, 3)
    rest = e.rest + room * (factor - 1)
    return replace(e, rest=rest, noise=e.noise * factor, doubt=e.doubt * factor**2), weights[:, -1]
