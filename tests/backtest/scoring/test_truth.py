import warnings

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
from backtest.scoring.truth import read_truth
from epiarchive.errors import InputError
from epiarchive.storage import store
from tests.backtest.tables import days, predictions

DAY = pd.Timedelta(days=1)
DATES = ["version", "time_value"]


@pytest.fixture(scope="module")
def simulated():
    return ea.simulate(seed=1, regions=3, days=70)


def truth_table(source, **task):
    return read_truth(source, **task).table


def archive_of(rows):
    frame = pd.DataFrame(rows, columns=["time_value", "version", "cases"])
    return ea.read_versions(frame, time_col="time_value", version_col="version", keys=[])


def test_truth_at_a_lag_is_the_summed_snapshots_of_that_day(simulated):
    table = truth_table(simulated, keys=["region"], target_delay=5, rolling_sum=3, total="region")
    at_lag = simulated.slide(lambda known, version: known[known["time_value"] == version - 5 * DAY])
    wide = at_lag.pivot(index="time_value", columns="region", values="cases").rolling(3).sum()
    expected = wide.assign(total=wide.sum(axis=1, skipna=False)).dropna()
    final = table.dropna().pivot(index="time_value", columns="region", values="truth")
    pd.testing.assert_frame_equal(final, expected, check_like=True)
    assert (table["known_at"] == table["time_value"] + 5 * DAY).all()
    assert table["truth"].isna().equals(table["known_at"] > simulated.versions_end)


def test_truth_is_the_same_when_read_a_block_at_a_time(simulated, tmp_path, monkeypatch):
    expected = truth_table(simulated, keys=["region"], rolling_sum=7)
    simulated.save(tmp_path / "a.epi")
    monkeypatch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
    monkeypatch.setattr(store, "BLOCK_ROWS", 300)
    archive = ea.EpiArchive.open(tmp_path / "a.epi")
    assert len(list(archive.arrays.blocks("cases"))) > 2
    pd.testing.assert_frame_equal(truth_table(archive, keys=["region"], rolling_sum=7), expected)


def test_the_newest_version_is_the_truth_once_a_value_has_had_time_to_settle():
    steps = {0: 10, 3: 100, 8: 101}
    rows = [(t, t + lag * DAY, value) for t in days(60) for lag, value in steps.items()]
    archive = archive_of(rows).until(days(60)[-1])
    table = truth_table(archive, keys=[])
    np.testing.assert_array_equal(table["truth"], [101] * 52 + [100] * 5 + [np.nan] * 3)
    assert set(table["truth_then"].dropna()) == {100}

    result = bt.score(predictions("a", np.full(62, 101)), archive)
    assert result.settings["targets"].items() >= {"scored": 57, "too_young": 5}.items()
    assert "5 targets too young to be final" in result.recommendation()
    assert result.scores.loc[0, ["wis", "wis_then"]].tolist() == [0, 1]


@pytest.mark.parametrize(("offsets", "mature"), [([4], True), ([1, 4], False)])
def test_a_week_is_mature_midweek_only_if_the_source_publishes_once_a_week(offsets, mature):
    weeks = pd.date_range("2024-01-07", periods=6, freq="7D")
    releases = [week + offset * DAY for week in weeks for offset in offsets]
    archive = archive_of([(t, v, (v - t).days) for t in weeks for v in releases if v > t])
    table = truth_table(archive, keys=[], target_delay=2)
    np.testing.assert_array_equal(table["truth"][:4], [18, 18, 18, 18 if mature else np.nan])
    assert table["known_at"][0] == weeks[0] + (18 if mature else 20) * DAY


def restated(change):
    """Two regions whose weeks are first 80 and a week later 100, as `change` then has them."""
    weeks = pd.date_range("2024-01-07", periods=40, freq="7D")
    rows = [
        (region, week, release + 4 * DAY, change(region, t, v, (100 + t) * (0.8 if v == t else 1)))
        for region in "ab"
        for t, week in enumerate(weeks)
        for v, release in enumerate(weeks)
        if v >= t
    ]
    frame = pd.DataFrame(rows, columns=["region", "time_value", "version", "cases"])
    return ea.read_versions(frame, keys=["region"])


def scored(archive, **task):
    """The result, and its truths by region, number of the version and number of the week."""
    with warnings.catch_warnings(action="ignore"):
        result = bt.run(archive, "last-value", horizons=[-3, 0], **task)
    rows = result.scores
    number = {c: (rows[c] - pd.Timestamp("2024-01-07")).dt.days // 7 for c in rows[DATES]}
    return result, rows.assign(**number).set_index(["region", *DATES])["truth"]


@pytest.fixture(scope="module")
def rebased():
    return restated(lambda region, t, v, value: value * (10 if region == "a" and v >= 25 else 1))


def test_a_target_is_scored_on_the_basis_that_it_was_predicted_on(rebased):
    result, truths = scored(rebased, total="region")
    assert truths["a", 23, 23] == truths["b", 23, 23] == 123
    assert (truths["a", 26, 23], truths["a", 26, 26]) == (1230, 1260)
    assert (truths["total", 23, 23], truths["total", 26, 23]) == (246, 1353)
    # Week 24 had only its first report on the old basis.
    assert ("a", 24, 24) not in truths and truths["b", 24, 24] == 124
    assert result.settings["targets"]["rebased"] == 2
    assert not result.truth.duplicated(["region", "time_value"]).any()
    [incident] = result.settings["incidents"]
    assert incident["series"] == ["a", "total"]
    assert incident["scored"] == 2 * len(truths["a"].loc[:24])
    assert result.notes()[0].startswith("Re-basing in a on 2024-07-04")


def test_an_explicit_delay_or_table_is_obeyed_across_a_rebasing(rebased):
    result, truths = scored(rebased, target_delay=3)
    assert (truths["a", 21, 21], truths["a", 23, 23]) == (121, 1230)
    assert result.settings["incidents"] == []
    assert scored(rebased, truth=rebased.as_of())[1]["a", 21, 21] == 1210


@pytest.mark.parametrize("corrected", [True, False])
def test_a_glitch_is_never_the_truth(corrected):
    wrong = range(22, 24) if corrected else range(39, 40)
    week = wrong[0] - 2
    result, truths = scored(
        restated(
            lambda r, t, v, value: value * (1000 if (r, t) == ("a", week) and v in wrong else 1)
        )
    )
    assert truths.get(("a", week, week)) == (100 + week if corrected else None)
    assert "litch in a" in result.notes()[0]


@pytest.mark.parametrize(("releases", "young"), [(1, True), (8, True), (70, False)])
def test_a_young_archive_says_that_its_truth_may_be_incomplete(simulated, releases, young):
    known = simulated.until(simulated.releases[releases - 1])
    with warnings.catch_warnings(action="ignore"):
        notes = bt.run(known, "last-value", versions=known.releases[0], horizons=0).notes()
    assert any("archive is too young" in note for note in notes) == young


def test_sparse_districts_do_not_make_a_slow_city_look_final():
    random, start = np.random.default_rng(0), pd.Timestamp("2023-01-01")
    rates = {"city": 200} | {f"district {number}": 0.03 for number in range(30)}
    cases = pd.concat(
        pd.DataFrame({"place": place, "day": np.repeat(range(365), random.poisson(rate, 365))})
        for place, rate in rates.items()
    )
    cases["onset"] = start + pd.to_timedelta(cases.pop("day"), "D")
    cases["report"] = cases["onset"] + pd.to_timedelta(random.integers(0, 29, len(cases)), "D")
    cases = cases[cases["report"] <= "2023-12-31"]
    archive = ea.read_linelist(cases, time_col="onset", version_col="report", keys=["place"])
    result = bt.run(archive, "last-value", versions=archive.releases[-7:], horizons=range(-7, 1))
    assert "city" not in set(result.scores["place"])
    assert result.settings["targets"]["too_young"] >= 7 * 8
    assert result.leader is None


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
def test_most_targets_of_a_triangle_with_undated_late_changes_are_scored(data_file):
    archive = ea.read_triangle(data_file("reporting_triangle-icosari-sari.csv"), version_shift=4)
    settings = bt.run(archive, "last-value", versions=archive.releases[8::4]).settings
    targets, (least, most) = settings["targets"], settings["settling_lags"]
    unscored = targets["too_young"] + targets["rebased"] + targets["without_truth"]
    assert 3 <= least <= most <= 7
    assert targets["scored"] > 0.85 * (targets["scored"] + unscored)


def test_a_flu_season_is_not_scored_against_the_next_seasons_definition(data_file, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        archive = ea.read_versions(data_file("flusight.rda"))
    with pytest.warns(ea.DataWarning, match="Re-basing .* on 2024-11-16"):
        result = bt.run(archive, "last-value", versions=["2024-01-13", "2024-04-06"], horizons=0)
    before = result.scores.merge(archive.as_of("2024-11-15"))
    assert len(before) > 90
    assert before["truth"].tolist() == before["observation"].tolist()
    assert "on 2024-11-16" in result.report(tmp_path / "report.html").read_text()


def test_the_published_us_deaths_predictions_get_their_published_scores(dataset, reference):
    rows = reference("nchs_regression.csv").melt("time_value", var_name="model")
    rows = rows.assign(version=rows["time_value"], geo_value="ca")
    board = bt.score(rows, dataset("us_deaths")).leaderboard().set_index("model")
    board = board.loc[["last_value", "lm", "quantile", "lm_admissions", "quantile_admissions"]]
    assert set(board["n"]) == {140}
    assert board["mae"].round(2).tolist() == [197.43, 172.03, 103.70, 100.49, 93.33]
    assert board["mape"].round(2).tolist() == [75.28, 106.74, 48.81, 58.17, 48.94]


def test_a_table_holds_the_target_as_it_is(data_file):
    file, keys = data_file("truth_40d.csv.gz"), ["location", "age_group"]
    table = truth_table(file, keys=keys, signal="count", target_delay=40, rolling_sum=7)
    expected = pd.read_csv(file).sort_values([*keys, "date"])["truth"].dropna()
    np.testing.assert_array_equal(table["truth"], expected)


def test_each_value_comes_from_its_own_newest_version():
    frame = pd.DataFrame(
        [
            ("a", "2024-01-08", 1),
            ("a", "2024-01-08", 2),
            ("a", "2024-01-15", 3),
            ("a", "2024-01-22", 3),
            ("b", "2024-01-08", 4),
        ],
        columns=["Location", "as_of", "observation"],
    ).assign(target_end_date="2024-01-06")
    table = truth_table(frame, keys=["location"])
    assert table["truth"].tolist() == [3, 4]
    assert table["known_at"].dt.day.tolist() == [15, 8]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"date": days(1), "truth": 1, "observed": 2}, "each of truth and observed could be"),
        ({"date": days(1), "time_value": days(1), "truth": 1}, "could be the period"),
        ({"date": days(1), "deaths": 1}, "No column .* is named as the truth"),
        ({"date": days(1).repeat(2), "truth": [1, 2]}, "Rows 1 and 2 .* two truths, 1 and 2"),
        ({"date": days(1).repeat(2), "truth": [1, 2], "sex": ["f", "m"]}, "They differ in sex"),
        ({"date": [days(1)[0], pd.NaT], "truth": 1}, "Row 2 .* has no time_value"),
    ],
)
def test_an_unclear_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        truth_table(pd.DataFrame(table), keys=[], signal="cases")


def test_a_key_named_like_a_score_is_refused():
    with pytest.raises(InputError, match="'Model' has a name that the scores use"):
        truth_table(pd.DataFrame(), keys=["Model"])
