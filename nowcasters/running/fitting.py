"""One model, one group of series, one version: the step that a nowcast and a backtest share."""

import copy
import hashlib
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, iso, to_dates, to_timestamp
from epiarchive.core.changes import Track
from epiarchive.errors import EpiArchiveError
from nowcasters.protocol import Draws, Model, ModelError, Quantiles, Task, ask, quantiles_of
from nowcasters.running.groups import Group, borrows
from nowcasters.running.imputation import Imputing
from nowcasters.running.question import Question
from nowcasters.running.sums import TOTAL

Gap = tuple[Track, int, str]
NO_REASON = "The series has no value for that period, and the model estimates none."


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one fit: quantiles by level, series and horizon, or an error.

    `gaps` holds the series, horizon and reason of each target that has no answer.
    """

    series: tuple[Track, ...]
    quantiles: Floats | None = None
    draws: Floats | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    error: Exception | None = None
    gaps: tuple[Gap, ...] = ()

    @property
    def reason(self) -> str:
        explained = isinstance(self.error, EpiArchiveError)
        return str(self.error) if explained else f"{type(self.error).__name__}: {self.error}"


def answer(
    model: Model,
    group: Group,
    day: int,
    memo: dict[Any, Any],
    horizons: tuple[int, ...] | None = None,
) -> list[Outcome]:
    """An outcome for each fit that has something to go on, and then one for their total.

    `horizons` take the place of the question's.
    """
    question = replace(group.question, horizons=horizons or group.question.horizons)
    fits = [group] if borrows(model) else group.fits
    outcomes = [outcome for fit in fits if (outcome := _attempt(model, fit, question, day, memo))]
    if borrows(model) and outcomes:
        outcomes = _blanks_apart(outcomes[0], group, day)
    if group.question.total is not None and outcomes:
        outcomes.append(_total(model, group, question, day, memo, outcomes))
    return outcomes


def cut(archive: EpiArchive, day: int) -> EpiArchive:
    """The archive as it stood, ending on that day even if it was last added to earlier."""
    known = archive.until(to_timestamp(min(day, archive.arrays.end)))
    if known.arrays.end == day:
        return known
    return known.with_changes(known.arrays.changes, end=day)


def one_thread() -> AbstractContextManager[Any]:
    """Fits are too small to gain from threads, whose number would also sway the last digits."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (brings a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _attempt(
    model: Model, fit: Group, question: Question, day: int, memo: dict[Any, Any]
) -> Outcome | None:
    history = cut(fit.archive, day)
    if not any(track[-1] == question.signal for track in history.arrays.changes.tracks):
        return None
    series = history.arrays.series
    try:
        if question.rolling_sum == 1 or getattr(model, "joint", True):
            reply = _ask(model, history, fit, question, memo, question.rolling_sum)
            if isinstance(reply, Draws) or question.rolling_sum == 1:
                return _outcome(series, reply, question, question.rolling_sum)
        summed = cut(fit.summed, day)
        if summed.arrays.series != series:
            raise ModelError(f"There are not yet {question.rolling_sum} periods to sum.")
        return _outcome(series, _ask(model, summed, fit, question, memo, 1), question, 1)
    except Exception as error:
        return Outcome(series, error=error)


def _blanks_apart(outcome: Outcome, group: Group, day: int) -> list[Outcome]:
    """A family's outcome, with a failure of its own for each series that has no answer at all."""
    if outcome.quantiles is None or not (blank := np.isnan(outcome.quantiles[0]).all(axis=1)).any():
        return [outcome]
    kept = tuple(compress(outcome.series, ~blank))
    answered = Outcome(
        kept,
        outcome.quantiles[:, ~blank],
        None if outcome.draws is None else outcome.draws[:, ~blank],
        outcome.parameters,
        gaps=tuple(gap for gap in outcome.gaps if gap[0] in kept),
    )
    reasons = {series: reason for series, _, reason in outcome.gaps}
    known, signal, failures = cut(group.archive, day).arrays, group.question.signal, []
    for series in compress(outcome.series, blank):
        if len(rows := known.of(series, signal)):
            empty = np.isnan(rows.value[rows.in_force(day)]).all()
            reason = f"No value of {signal} is known on {iso(day)}." if empty else reasons[series]
            failures.append(Outcome((series,), error=ModelError(reason)))
    return [answered, *failures]


def _pools(history: EpiArchive, pool: str | None) -> tuple[int, ...]:
    """A number for each series, the same for those that differ only in the pooled key."""
    fixed, numbers = [key != pool for key in history.keys], dict[Track, int]()
    names = (tuple(compress(series, fixed)) for series in history.arrays.series)
    return tuple(numbers.setdefault(name, len(numbers)) for name in names)


def _ask(
    model: Model,
    history: EpiArchive,
    fit: Group,
    question: Question,
    memo: dict[Any, Any],
    rolling_sum: int,
) -> Draws | Quantiles:
    calendar = history.arrays.calendar
    day, horizons = history.arrays.end, _reach(question, rolling_sum)
    identity = question.seed, type(model).__name__, history.arrays.series, day
    task = Task(
        signal=question.signal,
        version=to_timestamp(day),
        horizons=tuple(horizons.tolist()),
        time_values=to_dates(calendar.label(calendar.index(day) + horizons)),
        quantiles=question.quantiles,
        target_delay=question.target_delay,
        rolling_sum=rolling_sum,
        seed=int.from_bytes(hashlib.blake2b(repr(identity).encode(), digest_size=4).digest()),
        covariates=tuple(
            known for c in fit.covariates if len((known := cut(c, day)).arrays.changes)
        ),
        memo=memo.setdefault((history.arrays.series, rolling_sum), {}),
        pools=_pools(history, question.pool) if borrows(model) else (),
    )
    # A fresh copy cannot carry anything over from another series or a later version.
    model = copy.deepcopy(model)
    reply = ask(Imputing(model) if question.impute else model, history, task)
    if question.bounds is None:
        return reply
    # A model that is handed sums answers for sums, whose range is that many times as wide.
    periods = question.rolling_sum // rolling_sum
    low, high = (None if end is None else end * periods for end in question.bounds)
    return replace(reply, values=np.clip(reply.values, low, high))


def _reach(question: Question, rolling_sum: int) -> np.ndarray:
    """The horizons of all periods that enter the targets' sums."""
    return np.unique(np.subtract.outer(question.horizons, np.arange(rolling_sum)))


def _outcome(
    series: tuple[Track, ...], reply: Draws | Quantiles, question: Question, rolling_sum: int
) -> Outcome:
    if isinstance(reply, Quantiles):
        gaps = _gaps(series, reply.values, question.horizons, reply.reasons, 1)
        return Outcome(series, reply.values, None, reply.parameters, gaps=gaps)
    last = np.searchsorted(_reach(question, rolling_sum), question.horizons)
    draws = reply.values[..., last]
    for back in range(1, rolling_sum):
        draws += reply.values[..., last - back]
    if np.isnan(draws[0]).all():
        raise ModelError("Each sum includes a period for which the model has no answer.")
    gaps = _gaps(series, draws, question.horizons, reply.reasons, rolling_sum)
    quantiles = quantiles_of(draws, question.quantiles)
    return Outcome(series, quantiles, draws, reply.parameters, gaps=gaps)


def _gaps(
    series: tuple[Track, ...],
    values: Floats,
    horizons: tuple[int, ...],
    reasons: Mapping[int, str],
    rolling_sum: int,
) -> tuple[Gap, ...]:
    """A sum has the reason of the newest period in it that has one."""
    gaps = []
    for number, place in np.argwhere(np.isnan(values[0])):
        periods = range(horizons[place], horizons[place] - rolling_sum, -1)
        reason = next((reasons[h] for h in periods if h in reasons), NO_REASON)
        gaps.append((series[number], horizons[place], reason))
    return tuple(gaps)


def _total(
    model: Model,
    group: Group,
    question: Question,
    day: int,
    memo: dict[Any, Any],
    parts: list[Outcome],
) -> Outcome:
    """One sum for each value of the pooled key, if that is another than the total's."""
    place = group.archive.keys.index(question.total or "")

    def whole(series: Track) -> Track:
        return *series[:place], TOTAL, *series[place + 1 :]

    series = tuple(sorted({whole(name) for part in parts for name in part.series}))
    if not getattr(model, "joint", True) or any(p.error is None and p.draws is None for p in parts):
        return _attempt(model, group.total, question, day, memo) or Outcome(series)
    if failed := [part for part in parts if part.error is not None]:
        reason = f"Its part {', '.join(failed[0].series[0])} failed: {failed[0].reason}"
        return Outcome(series, error=ModelError(reason))
    drawn = [(part.series, part.draws) for part in parts if part.draws is not None]
    # A series whose value is certain may come as a single draw.
    count = min((len(draws) for _, draws in drawn if len(draws) > 1), default=1)
    summed = np.zeros((count, len(series), len(question.horizons)))
    for names, draws in drawn:
        for number, name in enumerate(names):
            summed[:, series.index(whole(name))] += draws[:count, number]
    reasons = {h: f"Its part {', '.join(s)} has no answer." for p in parts for s, h, _ in p.gaps}
    gaps = _gaps(series, summed, question.horizons, reasons, 1)
    return Outcome(series, quantiles_of(summed, question.quantiles), summed, gaps=gaps)
