"""The default model. docs/auto.md explains the method."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import DateLike
from nowcasters.engines.counts.day_types import read_holidays
from nowcasters.engines.ladder.sampling import Fitted, nowcast_each
from nowcasters.engines.ladder.source import Source, read_releases
from nowcasters.engines.restating import Restated
from nowcasters.models.auto import suspects
from nowcasters.models.auto.blend import blend
from nowcasters.models.auto.calendar_effects import DayTypes
from nowcasters.models.auto.corrections import correct
from nowcasters.models.auto.covariates import line_up
from nowcasters.models.auto.delays import estimate_delays
from nowcasters.models.auto.explanation import Findings
from nowcasters.options import check_sizes
from nowcasters.protocol import Draws, Task

# Releases to learn from: ten weeks of daily ones, or two years of weekly ones.
RELEASES = {"day": 71, "week": 100, "month": 100}


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The default model, for any revised signal. All it needs to know it takes from the history.

    It steps around incidents, and a series borrows from the others that are nowcast with it. A
    nowcast's `parameters["explanation"]` says what it found, and what it made of that.

    Attributes:
        draws: How many joint draws to return.
        holidays: A country code such as `DE` or `DE-BY`, or a list of dates. Fewer events and
            fewer reports are then expected on those days.

    Raises:
        InputError: For an unknown country or a date that cannot be read.

    >>> import epiarchive as ea
    >>> import nowcasters as nc
    >>> nowcast = nc.nowcast(ea.simulate(regions=2), nc.Auto(holidays="DE"), horizons=0)
    >>> table = nowcast.table()
    >>> (table["50%"] > table["reported"]).tolist()
    [True, True]
    """

    draws: int = 1000
    holidays: str | Iterable[DateLike] | None = None

    borrows: ClassVar[bool] = True
    handles_incidents: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_sizes(self)
        if self.holidays is not None:
            object.__setattr__(self, "holidays", read_holidays(self.holidays))

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws for each series of the history. Raises `ModelError` if none has a value."""
        restated = Restated.of(history, task.signal)
        fit = partial(self._fit, task=task, restated=restated)
        answer = nowcast_each(fit, history, task, self.draws, restated.without_suspects())
        suspects.mix_in(answer.values, restated.suspects, history, task)
        return answer

    def _fit(self, sources: Sequence[Source], task: Task, restated: Restated) -> Iterator[Fitted]:
        horizon, count = max(task.horizons[-1], 0), RELEASES[sources[0].arrays.calendar.period]
        for members, r in read_releases(sources, horizon, count, unseen=True):
            # Single precision is twice as fast, and what it estimates is added to exact values.
            r = replace(r, values=r.values.astype(np.float32), latest=r.latest.astype(np.float32))
            own = [sources[member] for member in members]
            days = DayTypes.around(r, self.holidays)  # type: ignore[arg-type]
            shares = estimate_delays(r, days.phases(r))
            blended = blend(r, shares, line_up(task.covariates, own, r), days)
            estimates, weights = correct(blended.estimates, blended.alternatives)
            incidents = [[i for i in restated.incidents if i.series == s.series] for s in own]
            found = Findings.of(shares, blended, weights, days, incidents)
            yield Fitted(members, estimates, found.frames())
