import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.reports import advice
from backtest.scoring.trend_calls import summarise
from tests.backtest.tables import days

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=110)


@pytest.mark.parametrize("task", [{}, {"rolling_sum": 7, "total": "region"}], ids=str)
def test_a_call_is_that_days_trend_beside_the_change_in_the_final_figures(archive, task):
    day = archive.releases[60]
    result = bt.run(archive, ["auto", "last-value"], versions=[day, archive.versions_end], **task)
    calls = result.trend_calls.query("version == @day").reset_index(drop=True)
    trend = nc.nowcast(archive, version=day, **task).trend()
    same = ["region", "time_value", "change", "change_lower", "change_upper", "probability_up"]
    pd.testing.assert_frame_equal(calls[[*same, "trend"]], trend[[*same, "trend"]])

    for column, version in (("final_change", None), ("reported_change", day)):
        wide = archive.as_of(version).pivot(index="time_value", columns="region", values="cases")
        weeks = wide.assign(total=wide.sum(axis=1)).rolling(7).sum().pct_change(7)
        expected = [weeks.loc[call.time_value, call.region] for call in calls.itertuples()]
        np.testing.assert_allclose(calls[column], expected)
    assert result.trend_scores()[["model", "n"]].to_numpy().tolist() == [["auto", len(calls)]]


def test_the_scores_of_calls_with_known_outcomes():
    # The truth falls, rises from day 10 and falls from day 20. One odd day is no turn.
    final = np.repeat([-0.2, 0.2, -0.2], 10)
    final[1] = 0.2
    model = np.repeat([-0.2, 0.2, -0.2], [12, 9, 9])  # two days late, and one
    reported = np.repeat([-0.5, 0.1, -0.5], [17, 3, 10])  # seven days late, and on time
    calls = pd.DataFrame({"model": "a", "version": days(30), "time_value": days(30), "periods": 7})
    calls = calls.assign(change=model, change_lower=model - 0.1, change_upper=model + 0.1)
    calls = calls.assign(reported_change=reported, final_change=final)
    calls["probability_up"] = np.where(model > 0, 0.9, 0.1)
    calls["trend"] = np.where(model > 0, "rising", "likely falling")
    found = summarise(calls, [], "day").dropna(axis=1).iloc[0].drop("model").to_dict()
    turns = " ".join(advice._trend_calls(summarise(calls, [], "day"), "day"))
    assert "one upturn 5 days earlier" in turns and "one downturn 1 day later" in turns
    assert found == pytest.approx(
        {"n": 30, "coverage_95": 26 / 30, "brier": (26 * 0.01 + 4 * 0.81) / 30}
        | {"brier_unadjusted": 8 / 30, "upturns": 1, "upturns_earlier": 5}
        | {"downturns": 1, "downturns_earlier": -1, "n_rising": 9, "true_rising": 8 / 9}
        | {"n_likely_falling": 21, "true_likely_falling": 18 / 21}
        | {"n_likely_rising": 0, "n_no_clear_change": 0, "n_falling": 0}
    )


def test_the_advice_says_what_turns_are_timed_against():
    row = {"model": "m", "n": 9, "n_rising": 0, "n_falling": 0, "coverage_95": 1, "brier": 0}
    row |= {"brier_unadjusted": 0, "upturns": 6, "upturns_earlier": 0}
    row |= {"downturns": 1, "downturns_earlier": -0.2}
    assert list(advice._trend_calls(pd.DataFrame([row]), "week"))[-2:] == [
        "On average over 6 upturns, it saw the turn at the same time as the reported figures "
        "showed it.",
        "It saw the one downturn 0.2 weeks later than the reported figures showed it.",
    ]


def test_the_scored_calls_reach_the_folder_the_advice_and_the_report(archive, tmp_path):
    task = {"versions": archive.releases[40:80:4], "out": tmp_path}
    first = bt.run(archive, "chain-ladder", **task).trend_scores()
    result = bt.run(archive, "chain-ladder", **task)
    assert result.settings["reused"] == result.settings["nowcasts"]
    written = pd.read_csv(tmp_path / "trend_scores.csv")
    pd.testing.assert_frame_equal(written, first, check_dtype=False)
    assert f"was {first['brier'][0]:.2f}, against" in result.recommendation()
    assert "Did the trend calls come true?" in result.report(tmp_path / "r.html").read_text()

    without = bt.run(archive, "chain-ladder", horizons=0, **task)
    assert without.trend_calls.empty and without.trend_scores().empty
    assert not (tmp_path / "trend_scores.csv").exists()


def test_imputed_cases_are_scored_against_a_table_of_all_cases():
    random, onset = np.random.default_rng(0), days(70).repeat(60)
    cases = pd.DataFrame({"onset": onset})
    cases["report"] = onset + pd.to_timedelta(random.poisson(2, len(onset)), "D")
    cases.loc[random.random(len(onset)) < 0.4, "onset"] = pd.NaT
    listed = ea.read_linelist(cases, time_col="onset", version_col="report", keep_undated=True)
    task = {"versions": days(70)[45:55:3], "horizons": [-6, -5], "impute": True}
    result = bt.run(listed, "auto", truth=pd.DataFrame({"date": days(70), "truth": 60}), **task)
    assert result.scores["median"].mean() == pytest.approx(60, rel=0.1)  # 36 have a date
    assert "--impute" in result.settings["command"]
    single = nc.nowcast(listed, version=task.pop("versions")[-1], **task).predictions
    assert result.predictions["value"].tolist()[-len(single) :] == single["value"].tolist()
