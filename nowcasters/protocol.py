"""The model protocol: what a model is asked, and how it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, to_dates, to_day
from epiarchive.core.wording import significant
from epiarchive.errors import EpiArchiveError

QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


class ModelError(EpiArchiveError):
    """A model cannot answer. The message says why."""


@dataclass(frozen=True, eq=False)
class Task:
    """One question to a model.

    Attributes:
        signal: The signal to predict. The history may hold others, which a model is free to use.
        version: The day of the nowcast, on which the history and the covariates end.
        horizons: The targets' horizons, ascending.
        time_values: The targets' periods, one for each horizon.
        quantiles: The levels wanted, ascending.
        target_delay: The lag at which the value is wanted; None for the final value.
        rolling_sum: Draws are afterwards summed over this many periods, and `horizons` reach back
            far enough for that. A model answers for single periods whatever this is.
        seed: The source of all randomness.
        covariates: Other archives, narrowed to the same series where they share keys.
        memo: Room for work worth keeping from one version of a replay to the next. It never
            holds anything from a later version, and an answer must not depend on it.
        pools: For a model that borrows, a number for each series of the history. Series with the
            same number want correlated draws, and the others independent ones. Empty if all do.

    >>> import epiarchive as ea
    >>> history = ea.simulate(regions=1, days=40)
    >>> task = Task("cases", history.versions_end, (-1, 0), np.empty(0)).at_end_of(history)
    >>> task.time_values.astype("datetime64[D]").astype(str).tolist()
    ['2024-02-08', '2024-02-09']
    """

    signal: str
    version: pd.Timestamp
    horizons: tuple[int, ...]
    time_values: np.ndarray
    quantiles: tuple[float, ...] = QUANTILES
    target_delay: int | None = None
    rolling_sum: int = 1
    seed: int = 0
    covariates: tuple[EpiArchive, ...] = ()
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)
    pools: tuple[int, ...] = ()

    def at_end_of(self, history: EpiArchive, **changes: Any) -> "Task":
        """The same question about the day on which `history` ends.

        Args:
            history: An archive cut at that day. The covariates are cut there too.
            changes: Other fields to replace.

        Returns:
            A task with that version, and the periods that its horizons have there.
        """
        task, calendar = replace(self, **changes), history.arrays.calendar
        day = to_day(history.versions_end)
        return replace(
            task,
            version=history.versions_end,
            time_values=to_dates(calendar.label(calendar.index(day) + np.array(task.horizons))),
            covariates=tuple(
                c.until(min(c.versions_end, history.versions_end)) for c in task.covariates
            ),
        )


@dataclass(frozen=True, eq=False)
class Draws:
    """Joint draws: `values[draw, series, horizon]`, with the series as in `history.series`.

    Attributes:
        values: For one series the middle axis may be left out. NaN means no answer for a target.
        parameters: What was fitted, by name, for the user to look at.
        reasons: By horizon, why it has no answer. The user is told.

    >>> Draws(np.array([[10.0, np.nan], [12.0, np.nan]]), reasons={0: "Nothing is in yet."}).reasons
    {0: 'Nothing is in yet.'}
    """

    values: Floats
    parameters: Mapping[str, Any] = field(default_factory=dict)
    reasons: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Quantiles:
    """`values[level, series, horizon]` at the task's levels; otherwise like `Draws`.

    >>> Quantiles(np.array([[8.0], [10.0], [15.0]])).values.shape  # three levels, one horizon
    (3, 1)
    """

    values: Floats
    parameters: Mapping[str, Any] = field(default_factory=dict)
    reasons: Mapping[int, str] = field(default_factory=dict)


@runtime_checkable
class Model(Protocol):
    """Anything with this method is a model. Options are constructor arguments.

    A model that never gives draws may say so with the attribute `joint = False`. It is then handed
    a summed series at once, without first being asked about the single periods.

    A model that learns from a series' siblings says so with `borrows = True`. Its history then
    holds up to 32 series, or all those of a pool or total, and it answers for each of them.

    >>> class Hundred:
    ...     def nowcast(self, history, task):
    ...         return Draws(np.full((1, len(task.horizons)), 100.0))
    >>> isinstance(Hundred(), Model)
    True
    """

    def nowcast(self, history: EpiArchive, task: Task) -> Draws | Quantiles: ...


def ask(model: Model, history: EpiArchive, task: Task) -> Draws | Quantiles:
    """The model's answer, checked, with all three axes."""
    answer = model.nowcast(history, task)
    if not isinstance(answer, Draws | Quantiles):
        raise ModelError(f"nowcast returned a {type(answer).__name__}, not Draws or Quantiles.")
    values = np.asarray(answer.values, float)
    shape = len(history.arrays.series), len(task.horizons)
    if values.ndim == 2 and shape[0] == 1:
        values = values[:, None]
    rows = len(task.quantiles) if isinstance(answer, Quantiles) else len(np.atleast_1d(values))
    if values.shape != (rows, *shape) or not rows:
        first = "levels" if isinstance(answer, Quantiles) else "draws"
        raise ModelError(
            f"The answer has shape {np.shape(answer.values)}, but {first} by series by horizons "
            f"is {(rows, *shape)}."
        )
    if not np.isfinite(values).all():
        missing = np.isnan(values)
        if missing.all() and answer.reasons:
            raise ModelError(answer.reasons[max(answer.reasons)])
        if np.isinf(values).any() or missing.all():
            raise ModelError("The answer is infinite or not a number.")
        if (partly := (missing != missing[0]).any(axis=(0, 1))).any():
            raise ModelError(
                f"Part of the answer for horizon {task.horizons[partly.argmax()]} is not a number. "
                "To give no answer for a target, make all of it NaN."
            )
    if isinstance(answer, Quantiles) and (np.diff(values, axis=0) < 0).any():
        raise ModelError("The answer's quantiles cross: a higher level has a lower value.")
    return replace(answer, values=values)


def quantiles_of(draws: Floats, levels: tuple[float, ...]) -> Floats:
    """As `np.quantile(draws, levels, axis=0)`, which is slower, but without rounding noise."""
    ordered = np.moveaxis(draws, 0, -1).copy()
    ordered.sort()
    place = np.array(levels) * (len(draws) - 1)
    low, high = ordered[..., np.floor(place).astype(int)], ordered[..., np.ceil(place).astype(int)]
    between = np.clip(significant(low + (high - low) * (place % 1)), low, high)
    return np.moveaxis(between, -1, 0)
