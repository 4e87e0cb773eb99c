"""A model's nowcast at every recent release, and how wrong the earlier ones turned out.

A target need not be final to tell something about its nowcast's error. With m the pending share,

    v = 1 − m today / m then          the share of the error that has been revealed
    e = estimate today − estimate then
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.releases import Releases


class Doubt(NamedTuple):
    """By series and lag: the chance that today's estimate is off altogether, and by how much."""

    chance: Floats
    gap: Floats


@dataclass(frozen=True, eq=False)
class Estimates:
    """All by series, release and lag, in the series' units.

    Attributes:
        remaining: The change that was expected still to come; the whole value where there was none.
        chance: Its variance from the chance of single reports.
        systematic: Its variance from not knowing the delays and the trend, which neighbours share.
        pending: m, the share of the target that was yet to be added or taken away.
        falling: The part of m that is downward.
        least_tail: The least ratio of the errors' root mean square to their typical size, which
            is 1 for a normal distribution.
        doubt: About today's values, where the model has any.
    """

    releases: Releases
    remaining: Floats
    chance: Floats
    systematic: Floats
    pending: Floats
    falling: Floats
    least_tail: float
    doubt: Doubt | None = None

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(self.chance + self.systematic) + 1e-6

    @cached_property
    def revealed(self) -> Floats:
        """v; 0 for a release that the series missed."""
        r = self.releases
        left = r.by_release(r.extended(self.pending[:, -1], 0)) / (self.pending + 1e-12)
        known = ~np.isnan(r.now) & (self.pending > 0) & (r.published & (r.ages > 0))[..., None]
        return np.maximum(1 - left, 0) * known

    @cached_property
    def errors(self) -> Floats:
        """e; 0 where nothing has been revealed."""
        r = self.releases
        still = r.by_release(r.extended(self.remaining[:, -1], 0))
        errors = r.now - r.filled + still - self.remaining
        return np.where((self.revealed > 0) & ~np.isnan(errors), errors, 0)
