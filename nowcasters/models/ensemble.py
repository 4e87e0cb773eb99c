"""The weighted mean of several models' quantiles, as the forecast hubs form their ensembles.

With weights by score, a member's weight at a horizon is proportional to 1 / WIS², where WIS is its
mean score there in the newest earlier nowcasts whose targets have settled.
"""

import copy
import re
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import ClassVar

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, to_days
from epiarchive.errors import DataWarning, EpiArchiveError, InputError
from epiarchive.revisions.profile import profile_of
from nowcasters import registry
from nowcasters.engines.ladder.source import Source
from nowcasters.engines.replay import at_levels, earlier_releases, recall, truths
from nowcasters.engines.restating import Restated
from nowcasters.options import whole
from nowcasters.protocol import (
    QUANTILES,
    Draws,
    Model,
    ModelError,
    Quantiles,
    Task,
    ask,
)

# Enough earlier releases to reach past the longest settling lag of a profile.
MOST_RELEASES = 1000


@dataclass(frozen=True)
class Ensemble:
    """Any models, combined equally or by their past scores.

    It gives joint draws if all members do. A member that cannot answer is left out, with a warning.

    Attributes:
        models: Model objects or specifications, or one text such as `"chain-ladder|negbin"`. In
            that text a member's options are separated by `;`.
        weights: `equal` or `score`.
        lookback: How many earlier releases to score the members on.

    >>> import epiarchive as ea
    >>> import nowcasters as nc
    >>> both = nc.Ensemble([nc.Auto(), "last-value"])
    >>> nowcast = nc.nowcast(ea.simulate(regions=1), both, horizons=0)
    >>> nowcast.parameters["weights"]["weight"].tolist()
    [0.5, 0.5]
    """

    models: str | Sequence[Model | str] = "auto|chain-ladder"
    _: KW_ONLY
    weights: str = "equal"
    lookback: int = 12

    handles_incidents: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.weights not in ("equal", "score"):
            raise InputError(f"weights must be equal or score, not {self.weights!r}.")
        whole(self.lookback, "lookback", least=1)
        self._members  # noqa: B018  (so that a bad member is refused now)

    @cached_property
    def _members(self) -> dict[str, Model]:
        if not isinstance(self.models, str):
            return registry.labelled(self.models or [])
        options = re.sub(r";(?=\s*[\w-]+\s*=)", ",", self.models)
        return registry.labelled(re.split("[|;]", options))

    @property
    def joint(self) -> bool:
        return all(getattr(model, "joint", True) for model in self._members.values())

    def nowcast(self, history: EpiArchive, task: Task) -> Draws | Quantiles:
        """The members' mean, on a history without its incidents.

        Raises `ModelError` if no member can answer.
        """
        restated = Restated.of(history, task.signal).within(history)
        answers = self._answers(restated, task)
        weights = np.array([~np.isnan(answer.values[0]) for answer in answers.values()], float)
        if self.weights == "score":
            weights *= self._merits(list(answers), history, task)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=0)
        parameters = {"weights": partial(_weights_frame, list(answers), weights, history, task)}
        joint = all(isinstance(answer, Draws) for answer in answers.values())
        if joint:
            values = _mean_of_draws([answer.values for answer in answers.values()], weights, task)
        else:
            values = _mean([at_levels(a, task.quantiles) for a in answers.values()], weights)
        if restated is not history:
            _keep_settled(values, history, task)
        unanswered = set(compress(task.horizons, np.isnan(values[0]).any(axis=0)))
        given = (item for answer in reversed(answers.values()) for item in answer.reasons.items())
        reasons = {horizon: reason for horizon, reason in given if horizon in unanswered}
        return (Draws if joint else Quantiles)(values, parameters, reasons)

    def _answers(self, history: EpiArchive, task: Task) -> dict[str, Draws | Quantiles]:
        answers, reasons = {}, []
        for label, model in self._members.items():
            own = replace(task, memo=task.memo.setdefault(label, {}))
            try:
                answers[label] = ask(copy.deepcopy(model), history, own)
            except EpiArchiveError as error:
                reasons.append(f"{label}: {error}")
        if not answers:
            raise ModelError(f"No member of the ensemble could answer. {' '.join(reasons)}")
        for reason in reasons:
            warnings.warn(f"The ensemble goes without {reason}", DataWarning, stacklevel=2)
        return answers

    def _merits(self, labels: list[str], history: EpiArchive, task: Task) -> Floats:
        """By member, series and horizon; all alike where there is no shared target to judge by."""
        arrays, profile = history.arrays, profile_of(history.arrays, task.signal)
        merits = np.ones((len(labels), len(arrays.series), len(task.horizons)))
        levels, earlier = np.array(QUANTILES)[:, None], earlier_releases(history, MOST_RELEASES)
        for place, series in enumerate(profile.series):
            number, settle = arrays.series.index(series), int(profile.settling_lag[place])
            if task.target_delay is not None:
                settle = min(settle, task.target_delay)
            days = earlier[arrays.calendar.lag(earlier, arrays.end) > settle][-self.lookback :]
            losses = np.zeros((len(labels), len(task.horizons)))
            for day, truth in zip(
                days, truths(history, series, task, profile, days)[0], strict=True
            ):
                said = [recall(self._members[m], m, history, task, day)[:, number] for m in labels]
                miss = truth - np.stack(said)
                loss = np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)
                losses += np.where(np.isnan(loss).any(axis=0), 0, loss)
            losses += 1e-9 * (profile.volume[place] or 1)
            merits[:, number] = (losses.min(axis=0) / losses) ** 2
        return merits


def _keep_settled(values: Floats, history: EpiArchive, task: Task) -> None:
    """A target that is past its delay is what was published, whatever was restated since."""
    arrays, times = history.arrays, to_days(task.time_values)
    for number, series in enumerate(arrays.series):
        if source := Source.of(arrays, (*series, task.signal), task.target_delay):
            published = source.at(times, arrays.end)
            settled = source.settled(times) & ~np.isnan(published)
            values[:, number, settled] = published[settled]


def _mean(members: list[Floats], weights: Floats) -> Floats:
    """Taken about the heaviest member, so that a value on which all agree comes back exactly."""
    stacked = np.stack(np.broadcast_arrays(*members))
    centre = np.take_along_axis(stacked, weights.argmax(axis=0)[None, None], axis=0)[0]
    return np.sort(centre + np.nansum((stacked - centre) * weights[:, None], axis=0), axis=0)


def _mean_of_draws(members: list[Floats], weights: Floats, task: Task) -> Floats:
    """Each target's draws have the mean quantiles, and the ranks of the members' draws in turn."""
    count = min((len(draws) for draws in members if len(draws) > 1), default=1)
    ordered = _mean([np.sort(draws[:count], axis=0) for draws in members], weights)
    if count == 1:
        return ordered
    # Ties are broken at random: in their given order they would look like a correlation. Each
    # horizon has its own stream, so that its draws do not depend on which others were asked for.
    streams = [np.random.default_rng([task.seed, horizon % 2**32]) for horizon in task.horizons]
    ranks = []
    for draws in (draws[:count] for draws in members if len(draws) > 1):
        ties = np.stack([rng.random(draws.shape[:2]) for rng in streams], axis=-1)
        ranks.append(np.lexsort((ties, draws), axis=0).argsort(axis=0))
    turns = np.stack(ranks)[np.arange(count) % len(ranks), np.arange(count)]
    return np.take_along_axis(ordered, turns.argsort(0, kind="stable").argsort(0), axis=0)


def _weights_frame(
    labels: list[str], weights: Floats, history: EpiArchive, task: Task
) -> pd.DataFrame:
    member, series, horizon = np.indices(weights.shape).reshape(3, -1)
    keys = history.series.iloc[series].reset_index(drop=True)
    return keys.assign(
        member=np.array(labels)[member],
        horizon=np.array(task.horizons)[horizon],
        weight=weights.ravel(),
    )
