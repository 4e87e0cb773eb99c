"""The default model. docs/auto.md explains the method."""

from dataclasses import dataclass
from functools import partial

from epiarchive.archive import EpiArchive
from nowcasters.engines.ladder.sampling import Fitted, nowcast_each
from nowcasters.engines.ladder.source import Source
from nowcasters.models.auto.blend import blend
from nowcasters.models.auto.corrections import correct
from nowcasters.models.auto.covariates import line_up
from nowcasters.models.auto.delays import estimate_delays
from nowcasters.models.auto.explanation import describe
from nowcasters.models.auto.one_offs import set_aside
from nowcasters.options import check_sizes
from nowcasters.protocol import Draws, Task


@dataclass(frozen=True, kw_only=True)
class Auto:
    """One model for any revised signal. All it needs to know it takes from the history.

    A nowcast's `parameters["explanation"]` says what it found, and what it made of that.

    Attributes:
        draws: How many joint draws to return.
    """

    draws: int = 1000

    def __post_init__(self) -> None:
        check_sizes(self)

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        return nowcast_each(partial(_fit, task=task), history, task, self.draws)


def _fit(source: Source, task: Task) -> Fitted:
    releases, one_offs = set_aside(source.releases(horizon=max(task.horizons[-1], 0)))
    shares = estimate_delays(releases)
    blended = blend(releases, shares, line_up(task.covariates, source, releases))
    estimates, weights = correct(blended.estimates, blended.alternatives)
    return Fitted(estimates, describe(shares, blended, weights, one_offs))
