from dataclasses import dataclass

import numpy as np
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc

ARCHIVE = ea.simulate(regions=1, days=100)
TASK = {"horizons": range(-3, 1)}


@dataclass(frozen=True)
class Constant:
    value: float

    def nowcast(self, history, task):
        if self.value < 0:
            raise nc.ModelError("Not today.")
        return nc.Quantiles(np.add.outer(task.quantiles, np.full(len(task.horizons), self.value)))


def values(model, **task):
    return nc.nowcast(ARCHIVE, model, **TASK | task).predictions["value"].to_numpy()


def test_equal_weights_give_the_mean_of_the_quantiles():
    mixed = values(nc.Ensemble([Constant(10), Constant(30), nc.LastValue()]))
    np.testing.assert_allclose(mixed, (2 * values(Constant(20)) + values("last-value")) / 3)


def test_members_with_draws_give_joint_draws():
    draws = nc.nowcast(ARCHIVE, "ensemble:models=auto|chain-ladder", **TASK).draws
    wide = draws.pivot(index="draw", columns="time_value", values="value")
    assert wide.corr().iloc[-1, -2] > 0.2


def test_weights_by_score_favour_the_better_member():
    model = nc.Ensemble(["auto", "last-value"], weights="score", lookback=4)
    weights = nc.nowcast(ARCHIVE, model, **TASK).parameters["weights"]
    assert (weights.query("member == 'auto'")["weight"] > 0.9).all()
    np.testing.assert_allclose(weights.groupby("horizon")["weight"].sum(), 1)


def test_reusing_earlier_nowcasts_does_not_change_a_backtest_row():
    model = nc.Ensemble(["auto", "bayes-trunc"], weights="score", lookback=3)
    replayed = bt.run(ARCHIVE, model, versions=ARCHIVE.releases[-4:], **TASK).predictions
    newest = replayed[replayed["version"] == ARCHIVE.versions_end]
    np.testing.assert_array_equal(newest["value"], values(model))


def test_a_member_that_fails_is_left_out_and_named():
    with pytest.warns(ea.DataWarning, match="goes without .*Not today"):
        assert (values(nc.Ensemble([Constant(-1), Constant(5)])) == values(Constant(5))).all()
    with pytest.raises(nc.ModelError, match="No member"):
        values(nc.Ensemble([Constant(-1)]))
