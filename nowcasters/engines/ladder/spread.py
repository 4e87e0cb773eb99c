"""The distribution of the change still to come, from a model's own earlier errors.

With z the earlier errors in standard deviations, n the number of steps between releases so far, and
λ the estimate, the change has mean R and variance

    (k · s)² + y · λ² · (c_m² · m² + c_0² / (1 + weeks of lag)^1.5)       y = n^−1.5 − 12^−1.5, or 0

k is the sd of the normal distribution with the same mean of √|z|, pooled over nearby lags and
shrunk to that of the siblings. The second term is what a young archive cannot have seen: how much
one release differs from the next. Its part c_0 stands for surprises, and widens the tails alone.

The shape is a Gamma distribution's, shifted where values may fall and mirrored where they mostly
do. Its tails are widened by the ratio of the root mean square of z to k, so by the surprises that
the source has sprung. Where values have often stayed exactly as they were, that outcome gets its
share of the probability, and so does the return of a doubted value to the curve.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from epiarchive.core.calendar import Bools, Floats
from nowcasters.engines.ladder.estimates import Doubt, Estimates

# The values below were chosen on the development feeds that docs/accuracy.md lists.
HALF_LIFE = {True: 25, False: 12}  # of errors, in releases: for daily data, and for the rest
PRIOR_ERRORS = 3  # the model's own variance counts as this many errors
SIBLINGS = 3  # together they count as this many series
LAG_WIDTH = 0.05  # see `Releases.neighbours`
LARGEST_ERROR = 5  # in sd: one error must not set the width of all intervals
TAIL_RANGE = 0.2  # by how much the tail ratio may exceed the model's least
FALL_ROOM = 8  # the Gamma's shift, in sd, if all movement were downward
# A young archive: the steps after which it is not, and the power by which y and c_0 fade.
GROWN_UP, FADING = 12, 1.5
LENT_STEPS = 1  # what older siblings add to the steps of a new series
PENDING_SD = {True: 0.85, False: 0.55}  # c_m; more for daily data, whose weekdays are unseen
REVISION_SD, REVISION_FALLS = 0.11, 0.3  # c_0, and the share of that movement that is downward
# A target counts towards the chance of no change once this much of it is revealed, and if its sd is
# this many steps of the resolution; below that, rounding gives the zeros.
REVEALED, ROUNDED_STEPS = 0.4, 0.25
PRIOR_TARGETS = 2  # the siblings' share counts as this many
# The copula's errors are cut here, in sd, so that one release cannot set a correlation.
LARGEST_SCORE = 2.5
# A doubted value that returns goes up to this many times as far as the curve, which is unsure too.
OVERSHOOT = 1.2

# The normal scores at which quantiles are given.
GRID = np.linspace(-4, 4, 33, dtype=np.float32)
# How far each counts as a tail: 1 from the 95% interval outward, and a ninth at the quartiles.
_OUTER = np.minimum(np.abs(GRID) / 2, 1) ** 2
# The Gamma's quantiles are looked up by log(mean / sd) and by normal score.
_LOG_RATIOS, _SCORES = np.linspace(-3.5, 7, 106), np.linspace(-7, 7, 113)


@dataclass(frozen=True, eq=False)
class Spread:
    """For the newest release, by series and lag.

    Attributes:
        quantiles: Of the change still to come, with a last axis along `GRID`.
        fell, stayed: How often a value has fallen, and how often it has stayed as it was.
        errors: z / k by series, release and lag, times the root of their weights.
    """

    quantiles: Floats
    fell: Floats
    stayed: Floats
    errors: Floats


def spread(e: Estimates) -> Spread:
    r = e.releases
    step = (r.resolution / r.unit).astype(np.float32)[:, None, None]
    # A count that was expected not to move, and did not, says nothing about the spread.
    weight = r.recency(HALF_LIFE[r.daily])[:, None] * e.revealed
    weight = weight * np.minimum(e.sd / (step + 1e-9), 1)
    errors = _standardised(e)
    scale, wide = (_scale(e, errors, weight, power) for power in (0.5, 2))
    sd = _with_unsure_delays(e, e.sd[:, -1] * scale)
    tail = np.clip(wide / scale, e.least_tail, e.least_tail + TAIL_RANGE)
    quantiles = _quantiles(e, sd, tail, e.falling[:, -1])
    if _youth(e).any():
        sd, falling = _with_unseen_revisions(e, sd)
        quantiles += _OUTER * (_quantiles(e, sd, tail, falling) - quantiles)
        quantiles.sort(axis=-1)

    fell, stayed = _fell_and_stayed(e, weight * (e.sd > ROUNDED_STEPS * step))
    stayed *= sd > ROUNDED_STEPS * step[:, 0]
    if e.doubt is not None:
        quantiles = quantiles + _return_to_curve(e.doubt)
        fell = fell * (1 - e.doubt.chance) + e.doubt.chance * (e.doubt.gap < 0)
        stayed = stayed * (1 - e.doubt.chance)
    scores = np.clip(errors / scale[:, None], -LARGEST_SCORE, LARGEST_SCORE) * np.sqrt(weight)
    return Spread(quantiles, fell, stayed, scores)


def from_siblings(sums: Floats, most: float) -> Floats:
    """For each series on the first axis, the others' sums, scaled to count as at most so many."""
    return (sums.sum(axis=0) - sums) * (most / (most + len(sums) - 1 or 1))


def _standardised(e: Estimates) -> Floats:
    """z: the errors in standard deviations, less the skew of a change that cannot fall far."""
    room = np.abs(e.remaining) + e.sd * (0.5 + FALL_ROOM * e.falling)
    z = e.errors / e.sd / np.sqrt(np.maximum(1 + 0.5 * e.errors / room, 0.5))
    return np.clip(np.where(e.revealed > 0, z, 0), -LARGEST_ERROR, LARGEST_ERROR)


def _scale(e: Estimates, errors: Floats, weight: Floats, power: float) -> Floats:
    """The sd of the normal distribution with the errors' mean of |z| to this power.

    A low power describes the typical error, and a high one the tails.
    """
    near = e.releases.neighbours(LAG_WIDTH)
    normal = 2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi)
    found = (weight * np.abs(errors) ** power).sum(axis=1) @ near / normal
    expected = (weight * e.revealed ** (power / 2)).sum(axis=1) @ near
    theirs = [from_siblings(sums, SIBLINGS) + PRIOR_ERRORS for sums in (found, expected)]
    prior = theirs[0] / theirs[1]
    return ((found + PRIOR_ERRORS * prior) / (expected + PRIOR_ERRORS)) ** (1 / power)


def _fell_and_stayed(e: Estimates, weight: Floats) -> tuple[Floats, Floats]:
    """How often values have, shrunk to the siblings' shares and those to 0."""
    change = e.releases.now - e.releases.values
    # That a value stayed when less was expected to change says less about today.
    weight = weight * (e.revealed > REVEALED) * np.minimum(e.sd / e.sd[:, -1:], 1)
    total = weight.sum(axis=1)

    def share(happened: Bools) -> Floats:
        own = (weight * happened).sum(axis=1)
        prior = from_siblings(own, SIBLINGS) / (from_siblings(total, SIBLINGS) + 1)
        return (own + PRIOR_TARGETS * prior) / (total + PRIOR_TARGETS)

    return share(change < 0), share(change == 0)


def _youth(e: Estimates) -> Floats:
    """y, by series."""
    steps = np.maximum((e.releases.gaps > 0).sum(axis=1, keepdims=True), 1)
    steps = np.minimum(steps + LENT_STEPS, steps.max())
    return np.maximum(steps**-FADING - GROWN_UP**-FADING, 0)


def _size(e: Estimates) -> Floats:
    """λ, by series and lag."""
    r = e.releases
    return r.filled[:, -1] + e.remaining[:, -1] - (r.offset / r.unit)[:, None]


def _with_unsure_delays(e: Estimates, sd: Floats) -> Floats:
    pending = PENDING_SD[e.releases.daily] * _size(e) * e.pending[:, -1].clip(max=1)
    return np.sqrt(sd**2 + _youth(e) * pending**2)


def _with_unseen_revisions(e: Estimates, sd: Floats) -> tuple[Floats, Floats]:
    """The sd, and the downward share of the movement."""
    unseen = _youth(e) * (REVISION_SD * _size(e)) ** 2 / (1 + e.releases.weeks) ** FADING
    falling = (e.falling[:, -1] * sd**2 + REVISION_FALLS * unseen) / (sd**2 + unseen)
    return np.sqrt(sd**2 + unseen), falling


def _return_to_curve(doubt: Doubt) -> Floats:
    """What the doubt adds along `GRID`: nothing, except in its share of the tail on its side."""
    from scipy.special import ndtr

    chance, gap = doubt.chance[..., None], doubt.gap[..., None]
    beyond = np.where(gap > 0, ndtr(-GRID), ndtr(GRID))
    return OVERSHOOT * gap * np.sqrt(np.maximum(1 - beyond / (chance + 1e-12), 0))


def _quantiles(e: Estimates, sd: Floats, tail: Floats, falling: Floats) -> Floats:
    """Skewed upward, or downward in so far as most movement is."""
    rest, value = e.remaining[:, -1], np.abs(e.releases.filled[:, -1])
    upward = _shifted_gamma(rest, sd, tail, np.minimum(FALL_ROOM * falling * sd, value))
    if not (falling > 0.5).any():
        return upward
    downward = -_shifted_gamma(-rest, sd, tail, FALL_ROOM * (1 - falling) * sd)[..., ::-1]
    return upward + np.clip(2 * falling - 1, 0, 1)[..., None] * (downward - upward)


def _shifted_gamma(rest: Floats, sd: Floats, tail: Floats, shift: Floats) -> Floats:
    shift = np.maximum(shift, -1.5 * rest)
    mean = np.maximum(rest + shift, 1e-3 * sd)
    # Close to the quantiles of the Student's t whose two scales have the ratio `tail`.
    scores = GRID * tail[..., None] ** (1.35 * (np.abs(GRID).clip(max=3) - 1.15))
    return mean[..., None] * _gamma((mean / sd)[..., None], scores) - shift[..., None]


def _gamma(ratio: Floats, scores: Floats) -> Floats:
    """Quantiles over the mean of the Gamma with this mean / sd, by bilinear interpolation."""
    ratio = np.fmax(ratio, np.exp(_LOG_RATIOS[0]))
    row, down = _between(np.log(ratio), _LOG_RATIOS)
    column, across = _between(scores, _SCORES)
    table, corner = _gamma_table(), row * len(_SCORES) + column
    upper, lower = (
        table.take(cell) * (1 - across) + table.take(cell + 1) * across
        for cell in (corner, corner + len(_SCORES))
    )
    return np.exp((upper * (1 - down) + lower * down) / ratio)


def _between(values: Floats, axis: Floats) -> tuple[np.ndarray, Floats]:
    place = np.clip((values - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1.001)
    below = place.astype(np.intp)
    return below, place - below


@cache
def _gamma_table() -> Floats:
    """log(quantile / mean) · mean / sd, which is smooth and tends to the normal score."""
    from scipy.special import gammaincinv, ndtr

    ratio = np.exp(_LOG_RATIOS)[:, None]
    return np.log(np.maximum(gammaincinv(ratio**2, ndtr(_SCORES)) / ratio**2, 1e-12)) * ratio
