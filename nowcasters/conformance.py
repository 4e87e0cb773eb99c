"""`check`: does a model keep the rules that a backtest relies on?"""

import copy
import pickle
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import cloudpickle
import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import to_timestamp
from epiarchive.errors import DataWarning, EpiArchiveError
from epiarchive.simulation import START, simulate
from nowcasters.protocol import Draws, Model, Quantiles, Task, ask
from nowcasters.registry import labelled


def check(model: Model | str) -> None:
    """Try a model on simulated daily counts, as a backtest would use it.

    The answer must have the right shape and ordered quantiles, be the same for the same seed, also
    after pickling and with a used `memo`, and leave its input unchanged. On a short or empty
    history the model must answer, or raise `ModelError` or `ValueError` with a reason.

    Args:
        model: An object, or a specification such as `"negbin:window=30"`.

    Raises:
        AssertionError: The model breaks a rule, which the message names.

    >>> check("last-value")
    """
    (model,) = labelled([model]).values()
    archive = simulate(regions=1, days=120)
    history, first_day = archive.until(archive.releases[-1]), archive.arrays.day(START)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        before = _contents(history)
        with _rule("answer an ordinary history, in the shape asked for"):
            first = _answer(model, history)
        with _rule("leave its input unchanged"):
            _require(_contents(history) == before)
        with _rule("give the same answer for the same seed: take all randomness from task.seed"):
            _require(_same(first, _answer(model, history)))
        with _rule("survive pickling, to reach other processes"):
            _require(_same(first, _answer(pickle.loads(cloudpickle.dumps(model)), history)))
        with _rule("give the same answer whatever earlier versions left in task.memo"):
            memo: dict[object, object] = {}
            _answer(model, archive.until(archive.releases[-2]), memo)
            _require(_same(first, _answer(model, history, memo)))
        for name, day in (("a short", first_day + 2), ("an empty", first_day - 1)):
            with _rule(f"answer {name} history, or raise ModelError with a reason"):
                _answer_or_refuse(model, archive.until(to_timestamp(day)))


@contextmanager
def _rule(text: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        detail = f" {type(error).__name__}: {error}" if str(error) else ""
        raise AssertionError(f"A model must {text}.{detail}") from error


def _contents(history: EpiArchive) -> bytes:
    return pickle.dumps((history.arrays.changes, history.arrays.releases, history.arrays.end))


def _require(holds: bool) -> None:
    if not holds:
        raise AssertionError


def _task(history: EpiArchive) -> Task:
    return Task("cases", history.versions_end, (-3, -2, -1, 0), np.empty(0), seed=1).at_end_of(
        history
    )


def _answer(
    model: Model, history: EpiArchive, memo: dict[object, object] | None = None
) -> Draws | Quantiles:
    task = _task(history) if memo is None else replace(_task(history), memo=memo)
    return ask(copy.deepcopy(model), history, task)


def _answer_or_refuse(model: Model, history: EpiArchive) -> None:
    try:
        answer = copy.deepcopy(model).nowcast(history, _task(history))
    except (EpiArchiveError, ValueError) as refusal:
        _require(bool(str(refusal)))
    else:
        _require(not np.isinf(answer.values).any())


def _same(one: Draws | Quantiles, other: Draws | Quantiles) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)
