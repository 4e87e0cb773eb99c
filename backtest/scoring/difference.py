"""An interval for the difference between two models' mean scores, from blocks of versions.

The versions are cut into blocks of neighbours, and each block's difference is taken as a share of
its scores. Student's interval on these shares holds its level even if their variances differ, so a
wave that multiplies all errors neither upsets it nor drowns the calm blocks. It is then widened for
the dependence between blocks. No random number is drawn.
"""

import math

import numpy as np

from epiarchive.core.calendar import Floats, Ints

TAIL = 0.025
# With fewer blocks their spread is too uncertain; with more, neighbours are too much alike.
FEWEST_BLOCKS, MOST_BLOCKS = 6, 12
# With fewer versions, a streak of luck cannot be told from skill.
FEWEST_VERSIONS = 10
# A short record hides how persistent it is, so this over its length is added to the estimated
# autocorrelation, up to the second figure. Together they keep false alarms under 7% in
# `benchmarks.ties`. More persistence than that is allowed for only if the record shows it.
PERSISTENCE_MARGIN, MOST_ASSUMED = 12, 0.87
# Allowing for more rivals than this, with so few blocks, would tie every model of a hub.
MOST_RIVALS = 3
SHORTEST_SMOOTHING = 15  # versions; over fewer, chance would decide where the blocks are cut
MOST_AUTOCORRELATION = 0.95  # the variance of a mean has no limit as the autocorrelation nears 1


def difference_interval(ours: Floats, theirs: Floats, rivals: int = 1) -> tuple[float, float]:
    """The 95% interval of sum(ours − theirs), given each version's summed scores in order.

    It is wider if `theirs` was picked as the best among several `rivals`. NaN if there are too few
    versions.
    """
    if len(ours) < FEWEST_VERSIONS:
        return np.nan, np.nan
    if (ours == theirs).all():
        return 0.0, 0.0
    # The difference is estimated as a share of the scores' size, which varies far less over time.
    informative = ours + theirs > 0
    difference, size = (ours - theirs)[informative], (ours + theirs)[informative]
    if len(size) < FEWEST_BLOCKS:
        return -size.sum(), size.sum()
    weights = _weights(size)
    n = max(weights.sum() ** 2 / (weights**2).sum(), min(len(size), FEWEST_VERSIONS))  # effective
    rho = _autocorrelation(difference / size, weights, n)
    blocks = int(np.clip(n / (1 + 20 * rho / (1 - rho**2)), FEWEST_BLOCKS, MOST_BLOCKS))
    starts = _block_starts(weights, blocks)
    shares = np.add.reduceat(difference, starts) / np.add.reduceat(size, starts)
    error = shares.std(ddof=1) / np.sqrt(blocks) * _widening(rho, n, blocks)
    # A lead must hold both in the typical block and in the total, which one wave may decide.
    centres = np.sort([shares.mean(), difference.sum() / size.sum()])
    ends = centres + np.array([-1, 1]) * _critical_value(rivals, blocks) * error
    lower, upper = np.clip(ends, -1, 1) * size.sum()
    return lower, upper


def _weights(size: Floats) -> Floats:
    """How much each version counts when blocks are cut: the root of the scores' local size.

    With blocks of equal length, one outbreak would fill a single block and prove nothing.
    """
    window = max(len(size) // FEWEST_BLOCKS, SHORTEST_SMOOTHING) | 1
    padded = np.pad(size, window // 2, "symmetric")
    return np.sqrt(np.convolve(padded, np.ones(window), "valid"))


def _block_starts(weights: Floats, blocks: int) -> Ints:
    """Blocks of about equal weight, none of them empty."""
    order = np.arange(blocks)
    starts = np.searchsorted(weights.cumsum() - weights / 2, order * weights.sum() / blocks)
    return np.minimum(np.maximum.accumulate(starts - order), len(weights) - blocks) + order


def _autocorrelation(values: Floats, weights: Floats, n: float) -> float:
    """At lag 1, with Kendall's correction for the bias of short series, and the safety margin."""
    centred = values - np.average(values, weights=weights)
    if np.allclose(centred, 0):
        return 0.0
    centred *= np.sqrt(weights)
    rho = (centred[1:] * centred[:-1]).sum() / (centred**2).sum()
    rho += (1 + 3 * rho) / n
    rho = max(rho, min(rho + PERSISTENCE_MARGIN / n, MOST_ASSUMED))
    return float(np.clip(rho, 0, MOST_AUTOCORRELATION))


def _critical_value(rivals: int, blocks: int) -> float:
    """Student's, when all pairs of models share the error rate (Bonferroni's correction)."""
    from scipy.special import stdtrit

    pairs = math.comb(1 + min(rivals, MOST_RIVALS), 2)
    return -float(stdtrit(blocks - 1, TAIL / pairs))


def _widening(rho: float, n: float, blocks: int) -> float:
    """The standard error of an AR(1) series' mean, over what independent blocks make of it."""

    def variance_of_mean(length: float) -> float:
        edge = 2 * rho * (1 - rho**length) / (length * (1 - rho) ** 2)
        return ((1 + rho) / (1 - rho) - edge) / length

    whole = variance_of_mean(n)
    return np.sqrt(whole * (blocks - 1) / (variance_of_mean(n / blocks) - whole))
