import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.registry import BUILT_IN, build, describe, labelled

PLUGIN = """
import numpy as np, nowcasters as nc
class Constant:
    def __init__(self, value=1): self.value = value
    def nowcast(self, history, task): return nc.Draws(np.full((1, len(task.horizons)), self.value))
"""


def test_a_specification_gives_a_label_and_typed_options():
    models = labelled(["lm=regression:method=lm,settle=7,log=true,max-rows=none", "last-value"])
    assert models == {"lm": nc.Regression("lm", settle=7, log=True), "last-value": nc.LastValue()}


def test_two_settings_of_one_model_are_told_apart():
    assert list(labelled(["regression", "regression:n_lags=2"])) == [
        "regression",
        "regression:n_lags=2",
    ]


@pytest.mark.parametrize("spec", [*BUILT_IN, "regression:method=lm,settle=7,log=true"])
def test_a_model_is_described_by_the_text_that_builds_it(spec):
    assert describe(build(spec)) == spec


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ("nobs", "no model 'nobs'. Choose from auto"),
        ("regression:setle=7", "Its options: method, settle"),
        ("regression:settle", "name=value"),
        ("regression:settle=1.5", "whole number"),
        ("regression:method=ols", "lm, quantile"),
        ("no_such_module.Model", "Cannot import"),
        ("collections.Counter", "not a model"),
        (["a=last-value", "a=regression"], "Two models are labelled a"),
        ([nc.LastValue], r"Pass an instance"),
        ([], "No model"),
    ],
)
def test_a_wrong_model_is_refused_with_the_remedy(models, message):
    with pytest.raises(ea.InputError, match=message):
        labelled(models)


@pytest.mark.parametrize("spec", ["plugged_in.Constant:value=7", "constant:value=7"])
def test_a_users_class_plugs_in_by_its_path_or_by_entry_point(spec, tmp_path, monkeypatch):
    (tmp_path / "plugged_in.py").write_text(PLUGIN)
    info = tmp_path / "plugged_in-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plugged-in\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[epiarchive.nowcasters]\nconstant = plugged_in:Constant"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert set(nc.nowcast(ea.simulate(days=10), spec).predictions["value"]) == {7}
