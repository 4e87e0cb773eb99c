"""`Calibrated`, around models whose faults are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from tests.nowcasters.engines.counts.simulated import archive_of

RUNS, PERIODS, HORIZONS, ERROR = 100, 40, range(-2, 1), 0.1


@pytest.fixture(scope="module")
def reports():
    """Half of a period's total comes at once. The rest comes at lag 3, and is uncertain."""
    rng = np.random.default_rng(0)
    late = 1000 * np.exp(rng.normal(0, ERROR, (RUNS, PERIODS))) - 500
    return np.stack(np.broadcast_arrays(500, 0, 0, late.round()), axis=-1)


@dataclass(frozen=True)
class Guess:
    """A user's model: log-normal around 1,000 times its bias."""

    sd: float
    bias: float = 1.0
    joint: bool = True

    def nowcast(self, history, task):
        shape = 500, len(history.arrays.series), len(task.horizons)
        if self.joint:
            z = np.random.default_rng(task.seed).standard_normal(shape)
            return nc.Draws(1000 * self.bias * np.exp(self.sd * z))
        z = norm.ppf(task.quantiles)[:, None, None] * np.ones(shape[1:])
        return nc.Quantiles(1000 * self.bias * np.exp(self.sd * z))


@dataclass(frozen=True)
class Swaying:
    """Too sure, and off by one amount for all series and horizons of a version."""

    def nowcast(self, history, task):
        off = np.random.default_rng(history.arrays.end).normal(0, 3 * ERROR)
        return Guess(0.01, np.exp(off)).nowcast(history, task)


@pytest.mark.parametrize(
    "model",
    [
        Guess(0.01),
        Guess(ERROR),
        Guess(0.5),
        Guess(0.01, 0.6),
        Guess(0.01, joint=False),
        "last-value",
    ],
    ids=["too sure", "right", "too wide", "biased", "quantiles", "certain"],
)
def test_intervals_come_to_hold_without_being_wasteful(model, reports):
    archive = archive_of(reports, keys=["run"])
    table = nc.nowcast(archive, nc.Calibrated(model), horizons=HORIZONS, pool="run").table()
    truth = reports.sum(axis=-1)[:, -3:].ravel()
    assert ((table["2.5%"] <= truth) & (truth <= table["97.5%"])).mean() >= 0.92
    width = np.log(table["97.5%"] / table["2.5%"]).median()
    assert width < 1.5 * 2 * 1.96 * ERROR
    assert table["50%"].median() == pytest.approx(1000, rel=0.1)


def test_errors_that_came_together_come_together_in_sums_and_totals(reports):
    archive = archive_of(reports[:2], keys=["run"])
    draws = nc.nowcast(archive, nc.Calibrated(Swaying()), horizons=HORIZONS).draws
    together = np.corrcoef(np.log(draws["value"].to_numpy()).reshape(6, -1))
    assert together.min() > 0.7


def test_a_backtest_row_equals_the_nowcast_and_replays_each_release_once(reports):
    archive, days = archive_of(reports[0]), []

    class Counting:
        def nowcast(self, history, task):
            days.append(task.version)
            return Guess(0.01).nowcast(history, task)

    model, versions = nc.Calibrated(Counting(), lookback=10), archive.releases[-8:]
    rows = bt.run(
        archive, [model], versions=versions, horizons=HORIZONS, progress=False
    ).predictions
    assert pd.Series(days).value_counts().max() == 2
    alone = nc.nowcast(archive, model, version=versions[3], horizons=HORIZONS).predictions
    assert rows[rows["version"] == versions[3]]["value"].tolist() == alone["value"].tolist()


def test_too_few_errors_leave_the_answer_as_it_is_and_say_so(reports):
    archive = archive_of(reports[0, :3])
    with pytest.warns(ea.DataWarning, match="not calibrated"):
        nowcast = nc.nowcast(archive, "calibrated:model=last-value", horizons=0)
    assert set(nowcast.predictions["value"]) == {500}
    assert nowcast.parameters["calibration"]["errors"].item() < 3


def test_settled_rates_stay_exactly_as_they_are(reports):
    archive = archive_of(reports[0] / 7e5)
    table = nc.nowcast(archive, "calibrated:model=last-value", horizons=[-9, -1]).table()
    settled, open_ = table.to_dict("records")
    assert settled["2.5%"] == settled["reported"] == settled["97.5%"]
    assert open_["2.5%"] < 1000 / 7e5 < open_["97.5%"] < 2000 / 7e5


def test_a_change_of_unit_is_not_taken_for_the_model_s_error(reports):
    rows = archive_of(reports[0], freq="7D").sql("FROM archive")
    day = rows["version"].max() - pd.Timedelta(weeks=6)
    restated = ea.read_versions(rows).as_of(day).assign(version=day)
    rows = pd.concat([rows[rows["version"] != day], restated])
    rows.loc[rows["version"] >= day, "count"] *= 10
    table = nc.nowcast(ea.read_versions(rows), "calibrated:model=last-value", horizons=-1).table()
    assert 6000 < table["2.5%"].item() < 10_000 < table["97.5%"].item() < 16_000


def test_the_inner_model_takes_options_in_a_specification():
    model = nc.registry.build("calibrated:model=nobbs:max_delay=5;window=12,lookback=8")
    nowcast = nc.nowcast(ea.simulate(regions=1, days=40), model, horizons=-1)
    assert (nowcast.parameters["max_delay"], nowcast.parameters["window"]) == (5, 12)
    assert 3 <= nowcast.parameters["calibration"]["errors"].item() <= 8


@pytest.mark.parametrize("spec", ["calibrated:model=nobs", "calibrated:lookback=2"])
def test_a_bad_option_is_refused_at_once(spec):
    with pytest.raises(ea.InputError, match=r"no model 'nobs'|lookback must be 3"):
        nc.registry.build(spec)
