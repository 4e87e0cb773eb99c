"""Doubt about a value that lies far off the curve, as when a large laboratory has not reported.

With μ the filter's forecast of the value so far, a value is an outlier in so far as

    z = log((C + ½) / (μ + ½)) / √(var(log μ) + 2 / (C + μ + 1) + s₀²)

lies beyond ±4. It returns towards the forecast with the probability π, halved for each week of
its lag. π is the share of the family's earlier outliers on that side that have done so.
"""

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.estimates import Doubt, Estimates

# |z| from which a value begins to count as an outlier, and from which it counts in full. On the
# development feeds, values within 3 were revised like any other.
OUTLYING = 3, 5
LEAST_SD = 0.15  # s₀: however smooth a curve has been, a rise by half is no outlier
# π before any evidence, as on the development feeds, and the outliers that it counts as.
RETURNING, PRIOR_OUTLIERS = 0.35, 3
MOST_RETURNING = 0.5  # so that the median stays with the source
SOME_FALLS = 0.05  # a high value is doubted only where this share of the revisions is downward


def doubt(e: Estimates, expected: Floats, variance: Floats, reported: Floats) -> Doubt:
    """`expected` is μ, `variance` that of its logarithm, and `reported` is p."""
    r = e.releases
    value = np.maximum(r.filled, 0)
    variance = variance + 2 / (value + expected + 1) + LEAST_SD**2
    z = np.log((value + 0.5) / (expected + 0.5)) / np.sqrt(variance)
    outlying = np.clip((np.abs(z) - OUTLYING[0]) / (OUTLYING[1] - OUTLYING[0]), 0, 1) * r.present
    outlying *= np.exp2(-r.weeks, dtype=np.float32)
    gap = expected / np.maximum(reported, 0.01) - value - e.remaining
    returned = e.errors * gap > gap**2 / 2
    chance = np.zeros_like(z[:, -1])
    for side, possible in (z < 0, e.pending > 0), (z > 0, e.falling > SOME_FALLS):
        seen = outlying * side * e.revealed
        returns = (seen * returned).sum() + RETURNING * PRIOR_OUTLIERS
        share = min(returns / (seen.sum() + PRIOR_OUTLIERS), MOST_RETURNING)
        chance += share * (outlying * side * possible * (gap * z < 0))[:, -1]
    return Doubt(chance, gap[:, -1])
