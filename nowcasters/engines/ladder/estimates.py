"""A model's nowcast at every recent release, and how wrong the earlier ones turned out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Floats
from nowcasters.engines.ladder.releases import Releases


@dataclass(frozen=True, eq=False)
class Estimates:
    """All by release and lag.

    Attributes:
        rest: The change that was expected still to come; the whole value where there was none.
        noise: Its variance from the chance of single reports.
        doubt: Its variance from not knowing the delays and the curve, which neighbours share.
        moving: The share of the target that was yet to be added or taken away.
        falling: The part of that movement which is downward.
    """

    releases: Releases
    rest: Floats
    noise: Floats
    doubt: Floats
    moving: Floats
    falling: Floats

    @cached_property
    def mean(self) -> Floats:
        return np.nan_to_num(self.releases.values) + self.rest

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(self.noise + self.doubt) + 1e-6 * self.releases.unit

    @cached_property
    def revealed(self) -> Floats:
        """The share of the movement then awaited that has since taken place.

        A target need not be final to tell something about its nowcast's error.
        """
        r = self.releases
        left = r.today(self.moving[-1]) / (self.moving + 1e-12)
        known = ~np.isnan(r.today(r.latest)) & (self.moving > 0) & (r.ages > 0)[:, None]
        return np.where(known, np.maximum(1 - left, 0), 0)

    @cached_property
    def errors(self) -> Floats:
        """Today's estimate less the one made then; 0 where nothing has been revealed."""
        today = self.releases.today(self.mean[-1], self.releases.latest)
        return np.where(self.revealed > 0, today - self.mean, 0)
