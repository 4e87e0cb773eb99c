"""Adjustments learnt from the blend's own earlier errors.

At each lag, the errors e are regressed on what each alternative would have changed:

    e / s = Σ θ_j · x_j · v / s + noise        θ_j ~ N(its prior mean, its prior sd²)

with s the blend's sd and v the share of the error revealed. The sums are pooled over nearby lags
and over siblings. A large error counts in proportion to its size, not its square, as it does in the
scores. The estimate becomes R + Σ θ_j · x_j.
"""

from dataclasses import replace

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.spread import LARGEST_ERROR, from_siblings
from nowcasters.models.auto.blend import MOST_FALL, Alternative

# The values below were chosen on the development feeds that docs/accuracy.md lists.
HALF_LIFE = 60  # releases
LAG_WIDTH = 0.3  # see `Releases.neighbours`
SIBLINGS = 3  # together they count as this many series
PRIOR_ERRORS = 2  # an error of one sd counts as this many, in the typical error
# Daily releases largely repeat each other's errors, so each counts as this much of one.
DAILY_WEIGHT = 0.5
# Releases are dealt into folds in runs of two weeks, or of four periods.
FOLDS, RUN = 4, {True: 14, False: 4}
# A guard: corrections multiply R by no less and no more than this.
FACTORS = 0.3, 3


def correct(e: Estimates, alternatives: dict[str, Alternative]) -> tuple[Estimates, Floats]:
    """The corrected estimates, and today's θ by series, lag and alternative."""
    r = e.releases
    changes, means, sds = (
        np.array(x, np.float32) for x in zip(*alternatives.values(), strict=True)
    )
    x = changes * (e.revealed / e.sd)
    y = e.errors / e.sd - np.tensordot(means, x, 1)
    weight, near = r.recency(HALF_LIFE)[:, None] * e.revealed, r.neighbours(LAG_WIDTH)
    size = (weight * np.abs(y).clip(max=LARGEST_ERROR)).sum(axis=1) @ near
    typical = ((size + PRIOR_ERRORS) / (weight.sum(axis=1) @ near + PRIOR_ERRORS))[:, None]
    weight *= (DAILY_WEIGHT if r.daily else 1) / typical / np.maximum(np.abs(y), typical)

    # An earlier release is corrected without the errors of its own fold, or it would look too good.
    fold = np.arange(len(r.days))[::-1] // RUN[r.daily] % FOLDS
    both = (np.concatenate([x, y[None]]) * np.sqrt(weight)).transpose(1, 3, 0, 2)
    sums = np.zeros((*both.shape[:2], FOLDS + 1, len(x) + 1, len(x) + 1), np.float32)
    for number in range(FOLDS):
        part = np.ascontiguousarray(both[..., fold == number])
        sums[:, :, number] = part @ part.swapaxes(2, 3).copy()
    sums = (near.T @ sums.reshape(*both.shape[:2], -1)).reshape(sums.shape).astype(float)
    sums = sums.sum(axis=2, keepdims=True) - sums
    sums += from_siblings(sums, SIBLINGS)
    # The ridge grows with the sums, so that their rounding cannot make the matrix singular.
    normal = sums[..., :-1, :-1] * (1 + 1e-5 * np.eye(len(x))) + np.diag(sds**-2.0)
    theta = (means + np.linalg.solve(normal, sums[..., :-1, -1:])[..., 0]).astype(np.float32)
    fold[-1] = FOLDS

    room = np.abs(e.remaining) + MOST_FALL * e.sd * e.falling + 1e-9
    change = (theta.transpose(3, 0, 2, 1)[:, :, fold] * changes).sum(axis=0)
    factor = np.clip(1 + change / room, *FACTORS)
    remaining = e.remaining + room * (factor - 1)
    variances = {"chance": e.chance * factor, "systematic": e.systematic * factor**2}
    return replace(e, remaining=remaining, **variances), theta[:, :, -1]
