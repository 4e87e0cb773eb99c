"""`auto` on simulated data with known truth, and on the accuracy benchmarks."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from benchmarks import accuracy
from tests.nowcasters.engines.counts.simulated import DELAYS, START, archive_of, steady, walk

DAY = START + pd.Timedelta(weeks=55)

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")


def board(archive, others=("last-value",), versions=slice(40, -8, 2), **task):
    result = bt.run(archive, ["auto", *others], versions=archive.releases[versions], **task)
    assert "auto" not in set(result.failures["model"])
    return result.leaderboard().set_index("model")


def wandering(periods=100, level=6, sd=0.1, seed=0):
    return np.exp(level + walk(np.random.default_rng(seed), periods, sd))


def test_it_beats_the_chain_ladder_on_a_simulated_outbreak_and_its_intervals_cover():
    scores = board(ea.simulate(seed=3), ["chain-ladder"], slice(50, -20, 4), horizons=range(-7, 1))
    assert scores.loc["auto", "wis"] < 0.6 * scores.loc["chain-ladder", "wis"]
    assert 0.42 <= scores.loc["auto", "coverage_50"] <= 0.62
    assert 0.9 <= scores.loc["auto", "coverage_95"] <= 0.99


@pytest.mark.parametrize("freq", ["D", "7D", "MS"])
def test_any_period_works(freq):
    scores = board(archive_of(steady(wandering(), 100), freq=freq), horizons=range(-2, 1))
    assert scores.loc["auto", "relative_skill"] < 0.1


@pytest.mark.parametrize(
    "values", [wandering() / 7, np.sin(np.arange(100))], ids=["rate", "signed"]
)
def test_values_that_are_never_revised_stand(values):
    table = nc.nowcast(archive_of(values[:, None])).table()
    assert table["2.5%"].tolist() == table["reported"].tolist() == table["97.5%"].tolist()


@pytest.mark.parametrize("size", [0.01, 0.5])
@pytest.mark.parametrize("whole", [False, True])
def test_it_is_hardly_worse_than_last_value_where_revisions_are_rare(size, whole):
    rng, values = np.random.default_rng(1), wandering(150)[:, None]
    changes = values * size * rng.normal(size=(150, 5)).clip(-1, 1) * (rng.random((150, 5)) < 0.02)
    reports = np.hstack([values, changes])
    scores = board(archive_of(reports.round() if whole else reports), horizons=range(-4, 1))
    assert scores.loc["auto", "relative_skill"] < 1.1


def test_a_signal_on_both_sides_of_0_stays_there():
    reports = np.random.default_rng(0).normal(0, [10, 1, 0.5], (100, 3))
    scores = board(archive_of(reports), horizons=range(-1, 1))
    assert scores.loc["auto", "relative_skill"] < 1
    assert scores.loc["auto", "coverage_95"] > 0.85


def test_a_covariate_that_leads_helps_and_an_unrelated_one_does_little_harm():
    curve = wandering(101, sd=0.25)
    archive = archive_of(steady(curve[:-1], 100, np.append(0, DELAYS)), freq="7D")
    leading, unrelated = (
        archive_of(values[:, None] / 3, freq="7D") for values in (curve[1:], wandering(seed=5))
    )
    alone, helped, misled = (
        board(archive, horizons=0, covariates=covariates).loc["auto", "wis"]
        for covariates in ([], [leading], [unrelated])
    )
    assert helped < 0.6 * alone and misled < 1.1 * alone


def test_a_holiday_on_which_little_is_reported_does_not_read_as_a_fall():
    reports = steady(1000, 70)
    for lag in range(6):
        held_up = reports[-1 - lag, lag] * 4 // 5
        reports[-1 - lag, lag : lag + 2] += [-held_up, held_up]
    table = nc.nowcast(archive_of(reports), horizons=range(-3, 1)).table()
    np.testing.assert_allclose(table["50%"], 1000, rtol=0.25)


def rebased(rows):
    return np.where(rows["version"] >= DAY, (1.3 * rows["count"]).round(), rows["count"]), 1300


def with_a_backlog(rows):
    old = rows["time_value"] == DAY - pd.Timedelta(weeks=12)
    return rows["count"] + 50_000 * (old & (rows["version"] >= DAY)), 1000


def with_a_corrected_error(rows):
    wrong = (rows[["time_value", "version"]] == DAY - pd.Timedelta(weeks=1)).all(axis=1)
    return np.where(wrong, 100 * rows["count"], rows["count"]), 1000


@pytest.mark.parametrize("event", [rebased, with_a_backlog, with_a_corrected_error])
def test_a_one_off_revision_is_not_taken_for_a_delay(event):
    steadily = archive_of(steady(1000, 60), freq="7D")
    rows = steadily.slide(lambda snapshot, version: snapshot)
    rows["count"], level = event(rows)
    result = nc.nowcast(ea.read_versions(rows), version=DAY, horizons=range(-4, 0))
    np.testing.assert_allclose(result.table()["50%"], level, rtol=0.2)
    assert "set aside" in result.parameters["explanation"]["explanation"][0]
    assert "set aside" not in nc.nowcast(steadily).parameters["explanation"]["explanation"][0]


def with_newest(factor):
    reports = steady(1000, 60, np.array([0.95, 0.05]))
    reports[-1] = reports[-1] * factor
    return nc.nowcast(archive_of(reports, freq="7D"), horizons=0)


def test_a_value_far_below_the_curve_may_be_a_missing_reporter():
    nowcast = with_newest(0.1)
    (row,) = nowcast.table().to_dict("records")
    assert row["50%"] < 150 and 700 < row["97.5%"] < 1400
    assert "far below those before it" in nowcast.parameters["explanation"]["explanation"][0]
    assert with_newest(1).table()["97.5%"].item() < 1150


def test_a_surge_is_believed_where_values_never_fall():
    (row,) = with_newest(4).table().to_dict("records")
    assert row["2.5%"] >= row["reported"]


def test_occasional_large_falls_leave_the_median_near_the_value():
    rng, values = np.random.default_rng(0), wandering(sd=0.02)[:, None]
    falls = -values * rng.gamma(0.3, 0.1, (100, 1))
    (row,) = (
        nc.nowcast(archive_of(np.hstack([values, falls])), horizons=0).table().to_dict("records")
    )
    assert row["50%"] - row["2.5%"] > 3 * (row["97.5%"] - row["50%"])
    assert row["50%"] > 0.97 * row["reported"]


def test_one_small_correction_downward_is_not_expected_again():
    rows = archive_of(steady(1000, 60, np.array([0.9, 0.1])), freq="7D").slide(lambda rows, _: rows)
    cut = (rows["version"] == DAY) & (rows["time_value"] >= DAY - pd.Timedelta(weeks=5))
    rows.loc[cut & (rows["time_value"] < DAY), "count"] -= 60
    (row,) = nc.nowcast(ea.read_versions(rows), version=DAY, horizons=-1).table().to_dict("records")
    assert row["50%"] == pytest.approx(row["reported"], abs=5)


def test_the_explanation_is_about_today_however_far_ahead_it_looks():
    archive = archive_of(steady(periods=60, delays=np.array([0.5, 0.3, 0.2])))
    near, far = (nc.nowcast(archive, horizons=h).parameters["explanation"] for h in (0, 9))
    assert near["explanation"][0] == far["explanation"][0]
    assert "Little or nothing" not in far["explanation"][0]


def test_one_release_draws_a_warning():
    with pytest.warns(ea.DataWarning, match="only one release"):
        nc.nowcast(ea.simulate(regions=1, days=5), version="2024-01-01")


def test_it_answers_from_the_first_release_on():
    archive = ea.simulate(regions=1, days=12)
    result = bt.run(archive, "auto", versions=archive.releases, horizons=range(-1, 3))
    assert result.failures.empty
    assert len(result.predictions) == 7 * (4 * 12 - 1)


def test_a_target_has_the_same_draws_whichever_others_are_asked_for():
    archive = ea.simulate(regions=1, days=80)
    one, many = (
        nc.nowcast(archive, horizons=h).table().set_index("horizon") for h in (-1, range(-9, 1))
    )
    pd.testing.assert_series_equal(one.loc[-1], many.loc[-1])


def test_pooled_series_carry_their_shared_errors_into_the_total():
    reports = steady(wandering(level=8) * np.ones((6, 1)), (6, 100))
    late = reports[..., 0] * np.random.default_rng(0).uniform(0, 0.6, 100) // 1
    reports[..., :2] += np.dstack([-late, late]).astype(int)
    archive = archive_of(reports, keys=["age"])
    apart, pooled = (
        nc.nowcast(archive, horizons=0, pool=pool, total="age").table().iloc[-1]
        for pool in (None, "age")
    )
    assert pooled["90%"] - pooled["10%"] > 1.7 * (apart["90%"] - apart["10%"])


def test_it_says_what_it_found():
    reports = steady(np.tile([300, 200, 200, 200, 200, 200, 100], 12), 84)
    archive = archive_of(reports, lambda day: np.isin(day % 7, [1, 6]))
    (text,) = nc.nowcast(archive).parameters["explanation"]["explanation"]
    for words in "are counts", "on Tuesdays and Sundays", "Mondays have", "events of Sundays":
        assert words in text


@pytest.mark.parametrize(
    ("case", "targets"),
    [
        (accuracy.german_hospitalisations, [83.8, 16.2]),
        (accuracy.german_respiratory, [171.7, 43.4]),
        (lambda: accuracy.us_deaths(admissions=True), [37.6]),
        (lambda: accuracy.us_deaths(admissions=False), [94.8]),
    ],
    ids=["hospitalisations", "respiratory", "deaths with admissions", "deaths"],
)
def test_the_benchmarks(case, targets, data_file):
    for name in "hospitalisations", "truth", "sari":
        data_file(f"germany_{name}")
    data_file("us_deaths"), data_file("us_admissions")
    scores = accuracy.measure(case(), ["auto"])
    assert (scores["value"] <= targets).all()
    assert (scores["95%"] >= 90).all()
    assert scores["failures"].sum() == 0
