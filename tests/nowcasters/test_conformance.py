import threading

import numpy as np
import pytest

import nowcasters as nc
from nowcasters.registry import BUILT_IN
from tests.nowcasters.test_no_future import QUICKER


@pytest.mark.parametrize(
    "spec",
    [
        *(QUICKER.get(name, name) for name in BUILT_IN),
        "regression:method=lm",
        "regression:method=sklearn.tree.ExtraTreeRegressor",
    ],
)
def test_every_built_in_model_conforms(spec):
    assert nc.check(spec) is None


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def nowcast(self, history, task):
        return self.answer(history, task)


def scribbles(history, task):
    history.append(history.as_of().assign(cases=0), task.version, on_conflict="last")
    return nc.Draws(np.ones((1, 4)))


def remembers(history, task):
    task.memo["calls"] = task.memo.get("calls", 0) + 1
    return nc.Draws(np.full((1, 4), task.memo["calls"]))


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("answer", "rule"),
    [
        (lambda history, task: nc.Draws(np.ones((5, 3))), "shape"),
        (lambda history, task: np.ones((5, 4)), "not Draws or Quantiles"),
        (lambda history, task: nc.Draws(np.full((5, 4), np.inf)), "infinite"),
        (lambda history, task: nc.Quantiles(-np.arange(28.0).reshape(7, 4)), "cross"),
        (lambda history, task: nc.Draws(np.random.default_rng().random((5, 4))), "same seed"),
        (lambda history, task: nc.Draws(np.full((1, 4), LOCK.locked())), "pickling"),
        (
            lambda history, task: nc.Draws(history.as_of()["cases"].values[None, [0, 1, 2, 9]]),
            "short",
        ),
        (
            lambda history, task: nc.Draws(np.full((1, 4), history.as_of()["cases"].iloc[0])),
            "empty",
        ),
        (scribbles, "input unchanged"),
        (remembers, "memo"),
    ],
)
def test_a_broken_rule_is_named(answer, rule):
    with pytest.raises(AssertionError, match=rule):
        nc.check(Answering(answer))
