import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import epiarchive as ea
import nowcasters as nc
from nowcasters.running.sums import target_series


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=3, days=60)


class Noisy:
    """Independent standard normal draws around a slope of one a period."""

    def nowcast(self, history, task):
        shape = 40_000, len(history.series), len(task.horizons)
        return nc.Draws(np.random.default_rng(task.seed).normal(task.horizons, 1, shape))


class AsReported:
    """Gives only quantiles: the values of whatever series it is handed."""

    def nowcast(self, history, task):
        values = history.as_of().set_index("time_value")[task.signal][task.time_values]
        return nc.Quantiles(np.tile(values, (len(task.quantiles), 1)))


class Picky:
    def nowcast(self, history, task):
        if history.series["region"].item() == "north":
            raise nc.ModelError("Too cold.")
        return nc.LastValue().nowcast(history, task)


@pytest.mark.parametrize("pool", [None, "region"])
def test_sums_and_totals_are_taken_on_draws(archive, pool):
    result = nc.nowcast(archive, Noisy(), horizons=0, rolling_sum=4, total="region", pool=pool)
    for region, rows in result.predictions.groupby("region"):
        series = 3 if region == "total" else 1
        expected = norm.ppf(rows["quantile"], -6 * series, np.sqrt(4 * series))
        np.testing.assert_allclose(rows["value"], expected, atol=0.15)
    draws = result.draws.pivot(index="draw", columns="region", values="value")
    np.testing.assert_allclose(draws.pop("total"), draws.sum(axis=1), atol=1e-12)


def test_a_model_that_gives_only_quantiles_is_handed_the_summed_series(archive):
    table = nc.nowcast(archive, AsReported(), horizons=-1, rolling_sum=7, total="region").table()
    days = archive.as_of().pivot(index="time_value", columns="region", values="cases")
    expected = days.iloc[-8:-1].sum().tolist()
    assert table["50%"].tolist() == table["reported"].tolist() == [*expected, sum(expected)]


@pytest.mark.parametrize("version", ["2024-01-02", "2024-01-20", "2024-02-29"])
def test_the_summed_archive_equals_sums_of_snapshots(archive, version):
    rows = archive.sql("FROM archive ORDER BY version")
    rows = rows[
        (rows["version"] <= version) & ((rows["version"] - rows["time_value"]).dt.days <= 5)
    ]
    expected = rows.pivot_table("cases", "time_value", "region", "last").rolling(3).sum().dropna()
    expected["total"] = expected.sum(axis=1)
    summed = target_series(archive, "cases", 5, 3, "region").as_of(version)
    assert summed["cases"].tolist() == expected.to_numpy().T.ravel().tolist()


def test_weekly_totals_and_the_chance_of_rising_come_from_the_draws(archive):
    result = nc.nowcast(archive, Noisy(), horizons=range(-13, 1), where={"region": "east"})
    week = result.weekly()
    assert week["time_value"].unique().tolist() == [pd.Timestamp("2024-02-18")]
    np.testing.assert_allclose(week["value"], norm.ppf(week["quantile"], -56, 7**0.5), atol=0.1)
    rising = result.probability_rising(2)["probability_rising"].item()
    assert rising == pytest.approx(norm.cdf(1 / 2**0.5), abs=0.01)
    with pytest.raises(ea.InputError, match="only quantiles"):
        nc.nowcast(archive, AsReported()).probability_rising()


def test_a_series_draws_do_not_depend_on_its_company(archive):
    alone = nc.nowcast(archive, Noisy(), horizons=0, where={"region": "south"}).predictions["value"]
    together = nc.nowcast(archive, Noisy(), horizons=0).predictions.groupby("region")["value"]
    reseeded = nc.nowcast(archive, Noisy(), horizons=0, seed=1).predictions["value"]
    assert (
        alone.tolist()
        == together.get_group("south").tolist()
        != together.get_group("east").tolist()
    )
    assert not set(alone) & set(reseeded)


def test_a_failed_series_is_named_and_takes_its_total_with_it(archive):
    with pytest.warns(ea.DataWarning, match="2 of 4 fits failed. Picky cannot answer for north"):
        result = nc.nowcast(archive, Picky(), total="region")
    assert set(result.predictions["region"]) == {"east", "south"}
    assert result.failures["reason"].tolist() == ["Too cold.", "Its part north failed: Too cold."]


def test_last_value_carries_the_newest_earlier_value_forward():
    rows = pd.DataFrame(
        {"time_value": pd.date_range("2024-01-01", periods=4), "y": [1, 2, None, 4]}
    )
    archive = ea.read_versions(rows.assign(version="2024-01-06"))
    table = nc.nowcast(archive, "last-value", horizons=range(-6, 2)).table()
    assert table.set_index("horizon")["2.5%"].to_dict() == dict(
        enumerate([1, 2, 2, 4, 4, 4, 4], -5)
    )


def test_the_default_horizons_reach_the_newest_reported_periods():
    times = pd.date_range("2024-01-07", periods=20, freq="7D")
    late = pd.DataFrame({"time_value": times, "version": times + pd.Timedelta(weeks=6), "y": 1.0})
    table = nc.nowcast(ea.read_versions(late), "last-value", drop_newest=2).table()
    assert table["horizon"].tolist() == list(range(-8, -1))
    assert table["reported"].count() == 3


def test_the_output_names_its_target_and_the_share_left_out(archive):
    days = archive.triangle(max_delay=59)
    notes = nc.nowcast(archive, "last-value", target_delay=5).notes
    share = 1 - days.values[:, :27, 5].sum() / days.latest[:, :27].sum()
    assert notes[0] == "The target is the value at lag 5 of cases."
    assert f"{share:.1%}" in notes[1]


def test_a_series_that_has_stopped_is_named(archive):
    rows = archive.sql("FROM archive")
    stopped = rows["region"].min()
    rows = rows[(rows["region"] != stopped) | (rows["time_value"] <= "2024-01-10")]
    note = nc.nowcast(ea.read_versions(rows), "last-value").notes[-1]
    assert note.startswith("1 of 3 series may have stopped")
    assert f"{stopped} is for 2024-01-10" in note
    assert "stopped" not in " ".join(nc.nowcast(archive, "last-value").notes)


def test_a_line_list_that_stops_on_a_thursday_marks_its_part_week():
    days = pd.date_range("2024-01-07", "2024-03-07")
    cases = pd.DataFrame({"onset": days, "report": days})
    weekly = ea.read_linelist(cases, time_col="onset", version_col="report", period="week")
    result = nc.nowcast(weekly, "last-value", horizons=[-1, 0])
    assert result.table()[["reported", "part_period"]].values.tolist() == [[7, False], [5, True]]
    assert "only 5 of its days" in result.notes[-1]
    assert "part_period" not in nc.nowcast(weekly, "last-value", version="2024-03-02").table()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": [0, 0.5]}, "between 0 and 1"),
        ({"horizons": []}, "No horizon"),
        ({"horizons": [0.5]}, "whole number"),
        ({"horizons": -(10**6)}, "past the limit"),
        ({"rolling_sum": 0}, "1 or more"),
        ({"total": "age"}, "keys are region"),
        ({"signal": "deaths"}, "no signal 'deaths'"),
        ({"version": "2023-01-01"}, "Nothing was known"),
        ({"version": "2025-01-01"}, "2024-01-01 to 2024-02-29"),
        ({"covariates": ea.simulate(regions=5, days=3)}, "has nothing for 3 of 3"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused(archive, options, message):
    with pytest.raises(ea.InputError, match=message):
        nc.nowcast(archive, "last-value", **options)


def test_a_frame_in_place_of_an_archive_is_refused_with_the_remedy(archive):
    frame = archive.as_of()
    for call in (
        lambda: nc.nowcast(frame),
        lambda: nc.nowcast(archive, covariates=frame),
        lambda: archive.merge(frame),
    ):
        with pytest.raises(ea.InputError, match=r"not a DataFrame.*read_versions"):
            call()


def test_a_total_over_the_sources_own_total_draws_a_warning(archive):
    rows = archive.sql("FROM archive").replace({"north": "Total"})
    with pytest.warns(ea.DataWarning, match="includes region=Total"):
        nc.nowcast(ea.read_versions(rows), "last-value", total="region")
