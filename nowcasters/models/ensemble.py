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

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, to_days, to_timestamp
from epiarchive.errors import DataWarning, EpiArchiveError, InputError
from nowcasters import registry
from nowcasters.engines.ladder.source import RELEASES, Source
from nowcasters.options import whole
from nowcasters.protocol import (
    QUANTILES,
    Draws,
    Model,
    ModelError,
    Quantiles,
    Task,
    ask,
    quantiles_of,
)

# A target has settled once later revisions usually add up to less than this share of it.
SETTLED = 0.05


@dataclass(frozen=True)
class Ensemble:
    """Any models, combined equally or by their past scores.

    It gives joint draws if all members do. A member that cannot answer is left out, with a warning.

    Attributes:
        models: Model objects or specifications, or one text such as `"chain-ladder|negbin"`. In
            that text a member's options are separated by `;`.
        weights: `equal` or `score`.
        lookback: How many earlier releases to score the members on.
    """

    models: str | Sequence[Model | str] = "auto|chain-ladder"
    _: KW_ONLY
    weights: str = "equal"
    lookback: int = 12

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
        answers = self._answers(history, task)
        weights = np.array([~np.isnan(answer.values[0]) for answer in answers.values()], float)
        if self.weights == "score":
            weights *= self._merits(list(answers), history, task)
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=0)
        parameters = {"weights": partial(_weights_frame, list(answers), weights, history, task)}
        if all(isinstance(answer, Draws) for answer in answers.values()):
            draws = [answer.values for answer in answers.values()]
            return Draws(_mean_of_draws(draws, weights, task.seed), parameters)
        levels = [_at_levels(answer, task.quantiles) for answer in answers.values()]
        return Quantiles(_mean(levels, weights), parameters)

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
        merits = np.ones((len(labels), len(history.arrays.series), len(task.horizons)))
        levels = np.array(QUANTILES)[:, None]
        for number, series in enumerate(history.arrays.series):
            source = Source.of(history, (*series, task.signal), task.target_delay)
            if source is None:
                continue
            releases = source.releases(RELEASES + self.lookback)
            settle = releases.settling_lag(SETTLED)
            losses = np.zeros((len(labels), len(task.horizons)))
            settled = np.flatnonzero(releases.ages >= max(settle, 1))[-self.lookback :]
            for day, age in zip(releases.days[settled], releases.ages[settled], strict=True):
                then = history.until(to_timestamp(day))
                if then.arrays.series != history.arrays.series:
                    continue
                past = task.at_end_of(then, quantiles=QUANTILES, seed=abs(int(day)))
                truth = source.at(to_days(past.time_values), history.arrays.end)
                truth[age - np.array(task.horizons) < settle] = np.nan
                miss = truth - np.stack([self._recall(m, then, past)[:, number] for m in labels])
                loss = np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)
                losses += np.where(np.isnan(loss).any(axis=0), 0, loss)
            losses += 1e-9 * releases.unit
            merits[:, number] = (losses.min(axis=0) / losses) ** 2
        return merits

    def _recall(self, label: str, history: EpiArchive, task: Task) -> Floats:
        """A member's quantiles at an earlier version, with the same seed whenever asked."""
        key = label, task.version, task.horizons
        if key not in task.memo:
            try:
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    answer = ask(
                        copy.deepcopy(self._members[label]), history, replace(task, memo={})
                    )
                task.memo[key] = _at_levels(answer, QUANTILES)
            except EpiArchiveError:
                shape = len(QUANTILES), len(history.arrays.series), len(task.horizons)
                task.memo[key] = np.full(shape, np.nan)
        return task.memo[key]


def _at_levels(answer: Draws | Quantiles, levels: tuple[float, ...]) -> Floats:
    return quantiles_of(answer.values, levels) if isinstance(answer, Draws) else answer.values


def _mean(members: list[Floats], weights: Floats) -> Floats:
    """Taken about the heaviest member, so that a value on which all agree comes back exactly."""
    stacked = np.stack(np.broadcast_arrays(*members))
    centre = np.take_along_axis(stacked, weights.argmax(axis=0)[None, None], axis=0)[0]
    return np.sort(centre + np.nansum((stacked - centre) * weights[:, None], axis=0), axis=0)


def _mean_of_draws(members: list[Floats], weights: Floats, seed: int) -> Floats:
    """Each target's draws have the mean quantiles, and the ranks of the members' draws in turn."""
    count = min((len(draws) for draws in members if len(draws) > 1), default=1)
    ordered = _mean([np.sort(draws[:count], axis=0) for draws in members], weights)
    if count == 1:
        return ordered
    rng = np.random.default_rng(seed)
    ranks = []
    for draws in (draws[:count] for draws in members if len(draws) > 1):
        # Ties are broken at random: in their given order they would look like a correlation.
        ties = np.moveaxis(rng.random((*draws.shape[:0:-1], count)), (0, 2), (2, 0))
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
