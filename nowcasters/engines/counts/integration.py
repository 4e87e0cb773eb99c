"""Integration over a few hyperparameters, whose posterior may be skewed or have a plateau.

Scans along each axis home in on the posterior. The product of the last scans' profiles then
places a lattice of points, and importance weights mend what the product leaves out.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.counts.priors import Hyperprior
from nowcasters.protocol import ModelError

# With these sizes the reference tables are met. Each point or scanned value costs one Laplace fit.
POINTS = 25
LATTICE = (1, 7, 11, 16)  # multipliers that spread the points evenly over every pair of axes
SCAN = np.linspace(-1, 1, 7)
FINE_GRID = 241  # values that a scan is interpolated to
FIRST_REACH = 3  # of the first scan on either side: a factor of 20 in a precision
MAX_SCANS = 30
FULL_MOVES = 4  # scans after which the centre moves only half way
TAIL = 3.5  # how far the log density must fall by a scan's ends: 2.6 standard deviations
RESOLVED = 0.45  # the share of a scan that the mass must fill, so that three values fall on it


class Profile(NamedTuple):
    """The posterior along one axis, interpolated from a scan."""

    x: Floats
    log_density: Floats

    @classmethod
    def through(cls, x: Floats, log_density: Floats) -> "Profile":
        fine = np.linspace(x[0], x[-1], FINE_GRID)
        return cls(fine, np.interp(fine, x, log_density - log_density.max()))

    def quantile(self, levels: Floats | Sequence[float]) -> Floats:
        density = np.exp(self.log_density)
        return np.interp(levels, (np.cumsum(density) - density / 2) / density.sum(), self.x)

    def next_range(self, prior: Hyperprior) -> tuple[float, float, bool]:
        """Where to scan next, and whether this scan already covered and resolved the mass."""
        low, high = self.x[[0, -1]]
        width = high - low
        first, last = self.x[self.log_density > -2 * TAIL][[0, -1]]
        cut_low = self.log_density[0] > -TAIL and low > prior.lowest
        cut_high = self.log_density[-1] > -TAIL and high < prior.highest
        # Straight lines between scanned values make a peak look narrower than it is.
        margin = max(width / 4 - (last - first), 0) / 2
        reach = 1.5 * width if max(self.log_density[[0, -1]]) == 0 else width / 2
        low = low - reach if cut_low else first - margin
        high = high + reach if cut_high else last + margin
        settled = not (cut_low or cut_high) and last - first > RESOLVED * width
        return max(low, prior.lowest), min(high, prior.highest), settled


def integrate(
    log_evidence: Callable[[Floats], Floats], priors: Sequence[Hyperprior]
) -> tuple[Floats, Floats, list[Profile]]:
    """Points by hyperparameter, their weights, and each axis's profile.

    `log_evidence` takes many points at once. Its last call is for the points returned.
    """

    def log_posterior(points: Floats) -> Floats:
        return log_evidence(points) + sum(map(lambda p, x: p.log_density(x), priors, points.T))

    profiles = _profiles(log_posterior, priors)
    levels = (np.outer(LATTICE, np.arange(POINTS)) + POINTS // 2) % POINTS
    axes = [p.quantile((row + 0.5) / POINTS) for p, row in zip(profiles, levels, strict=False)]
    points = np.column_stack(axes)
    proposal = sum(np.interp(x, *profile) for x, profile in zip(axes, profiles, strict=True))
    log_weights = log_posterior(points) - proposal
    weights = np.exp(log_weights - log_weights.max())
    return points, weights / weights.sum(), profiles


def _profiles(
    log_posterior: Callable[[Floats], Floats], priors: Sequence[Hyperprior]
) -> list[Profile]:
    centre = np.array([prior.start for prior in priors])
    ranges = [(start - FIRST_REACH, start + FIRST_REACH) for start in centre]
    axes = np.arange(len(priors))
    for scans in range(MAX_SCANS):
        grids = np.array([(low + high) / 2 + (high - low) / 2 * SCAN for low, high in ranges])
        points = np.tile(centre, (*grids.shape, 1))
        points[axes, :, axes] = grids
        values = log_posterior(points.reshape(-1, len(priors))).reshape(grids.shape)
        profiles = list(map(Profile.through, grids, values))
        low, median, high = np.transpose([p.quantile([0.05, 0.5, 0.95]) for p in profiles])
        plans = [p.next_range(prior) for p, prior in zip(profiles, priors, strict=True)]
        centred = len(priors) == 1 or ((low <= centre) & (centre <= high)).all()
        if centred and all(settled for *_, settled in plans):
            return profiles
        ranges = [plan[:2] for plan in plans]
        # Moving along all axes at once can swing to and fro, so later moves go half way.
        centre = median if scans < FULL_MOVES else (centre + median) / 2
    raise ModelError(
        "The fit did not converge: the data do not settle how smooth and how noisy the counts "
        "are. Try a longer window, or chain-ladder."
    )
