"""`auto` with few releases, in new outbreaks, on small series and around holidays."""

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from benchmarks import feeds
from nowcasters.running import groups
from tests.nowcasters.engines.counts.simulated import DELAYS, START, archive_of, steady

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")


def inside(table, truth):
    return ((table["2.5%"] <= truth) & (truth <= table["97.5%"])).to_numpy()


@pytest.mark.parametrize("quiet", [0, 120], ids=["new", "after quiet months"])
def test_intervals_hold_in_the_third_week_of_an_outbreak(quiet):
    rng, held, ratios = np.random.default_rng(7), [], []
    for _ in range(25):
        reports = feeds.outbreak_reports(rng, quiet)
        archive = archive_of(reports[: quiet + 18])
        table = nc.nowcast(archive, horizons=range(-6, 1)).table()
        truth = reports.sum(axis=1)[quiet + 11 : quiet + 18]
        held.append(inside(table, truth))
        ratios.append(table["50%"].sum() / truth.sum())
    assert np.mean(held) >= 0.85
    assert 0.6 < np.median(ratios) < 1.4


@pytest.mark.parametrize("releases", [2, 3, 5])
def test_intervals_hold_with_few_releases_that_differ_from_each_other(releases):
    rng, held = np.random.default_rng(releases), []
    for seed in range(25):
        reports = steady(5000, 30, np.array([0.7, 0.2, 0.07, 0.03]), seed)
        late = (reports[:, 0] * rng.uniform(0, 0.3, 30)).astype(int)
        reports[:, :2] += np.column_stack([-late, late])
        archive = archive_of(reports, lambda week: week >= 30 - releases, freq="7D")
        table = nc.nowcast(archive, horizons=[-1, 0]).table()
        held.append(inside(table, reports.sum(axis=1)[-2:]))
    assert np.mean(held) >= 0.85


def test_small_series_learn_their_delays_from_a_large_sibling():
    sizes = np.array([2000, *[2] * 12])[:, None]
    reports = steady(sizes, (13, 30), np.array([0.05, 0.05, 0.1, 0.2, 0.3, 0.3]))
    archive = archive_of(reports, lambda week: week >= 26, keys=["place"], freq="7D")

    def error(archive):
        shares = nc.nowcast(archive).parameters["completeness"].query("lag == 3 and place > '0000'")
        return np.abs(shares["share"] - 0.4).tolist()

    alone = [error(archive.select(place=f"{n:04}")) for n in range(1, 13)]
    assert np.mean(error(archive)) < 0.6 * np.mean(alone)


def test_a_series_that_is_never_revised_stands_among_siblings_that_are():
    reports = steady(np.full((5, 1), 500), (5, 60))
    reports[0, :, 1:] = 0
    table = nc.nowcast(archive_of(reports, keys=["place"], freq="7D"), horizons=0).table()
    assert table["10%"][0] == table["reported"][0] == table["90%"][0]
    np.testing.assert_allclose(table["50%"][1:], 500, rtol=0.15)


def test_a_backtest_row_equals_the_nowcast_although_siblings_join_later(monkeypatch):
    monkeypatch.setattr(groups, "FAMILY_SIZE", 2)
    rows = ea.simulate(regions=4, days=50).sql("FROM archive")
    rows = rows[(rows["region"] != "east") | (rows["version"] > "2024-02-10")]
    archive, days = ea.read_versions(rows), ["2024-02-05", "2024-02-15"]
    replayed = bt.run(archive, "auto", versions=days, horizons=[-2, 0]).predictions
    for day in days:
        own = replayed[replayed["version"] == day].sort_values(["region", "horizon", "quantile"])
        direct = nc.nowcast(archive, version=day, horizons=[-2, 0]).predictions
        np.testing.assert_array_equal(own["value"], direct["value"])


def test_a_sibling_without_values_fails_alone():
    rows = ea.simulate(regions=3, days=40).sql("FROM archive")
    rows.loc[rows["region"] == "north", "cases"] = np.nan
    nowcast = nc.nowcast(ea.read_versions(rows), horizons=0)
    assert nowcast.failures["region"].tolist() == ["north"]
    assert nowcast.failures["reason"][0] == "No value of cases is known on 2024-02-09."
    assert nowcast.table()["region"].tolist() == ["east", "south"]


def test_a_series_in_its_first_release_is_completed_by_its_siblings_delays():
    reports = steady(np.full((4, 1), 1000), (4, 40))
    rows = archive_of(reports, keys=["place"]).slide(lambda snapshot, version: snapshot)
    rows = rows[(rows["place"] != "0000") | (rows["version"] == rows["version"].max())]
    table = nc.nowcast(ea.read_versions(rows, keys=["place"]), horizons=0).table()
    assert table["reported"][0] < 300 and table["50%"][0] == pytest.approx(1000, rel=0.15)


def test_a_series_that_stopped_long_ago_gets_no_estimate():
    rows = ea.simulate(regions=2, days=220).sql("FROM archive")
    rows = rows[(rows["region"] == "east") | (rows["version"] < "2024-02-01")]
    failures = nc.nowcast(ea.read_versions(rows), horizons=0).failures
    assert failures["region"].tolist() == ["north"]
    assert "nothing to estimate" in failures["reason"][0]


def test_rates_are_predicted_to_the_decimals_they_are_published_with():
    archive = archive_of(steady(0.3, 60), freq="7D")
    rows = archive.sql("FROM archive").assign(count=lambda rows: (rows["count"] / 10).round(1))
    draws = nc.nowcast(ea.read_versions(rows), horizons=0).draws["value"]
    assert draws.equals(draws.round(1)) and 0.5 < (draws == draws.min()).mean() < 0.95


def test_a_holiday_is_expected_to_be_like_a_sunday():
    days = 87  # ends on a Wednesday
    closed = np.arange(days + 20) % 7 >= 5
    closed[days - 1] = True
    reports = steady(np.where(closed[:days], 500, 1000), days, np.append(DELAYS, [0] * 3))
    for lag in range(9):
        held_up = reports[:, lag] * closed[lag : lag + days] * 4 // 5
        reports[:, lag : lag + 2] += np.column_stack([-held_up, held_up])
    archive, truth = archive_of(reports), reports.sum(axis=1)[-3:]
    holiday = START + pd.Timedelta(days=days - 1)
    told, untold = (
        nc.nowcast(archive, model, horizons=range(-2, 1))
        for model in (nc.Auto(holidays=[holiday]), "auto")
    )
    np.testing.assert_allclose(told.table()["50%"], truth, rtol=0.15)
    assert not np.allclose(untold.table()["50%"], truth, rtol=0.15)
    assert f"holiday on {holiday:%Y-%m-%d}" in told.parameters["explanation"]["explanation"][0]


def test_weeks_with_a_holiday_learn_from_earlier_ones():
    weeks = np.arange(61) % 6 == 0
    reports = steady(np.where(weeks, 700, 1000), 61, np.array([0.02, 0.7, 0.28]))
    holidays = START + pd.to_timedelta(7 * np.flatnonzero(weeks) + 2, "D")
    archive = archive_of(reports, freq="7D")
    told, untold = (
        nc.nowcast(archive, nc.Auto(holidays=given), horizons=0).table()["50%"].item()
        for given in (holidays, None)
    )
    assert abs(told - 700) < 70 < abs(untold - 700)


def test_holidays_by_country_are_checked_and_described():
    assert nc.registry.describe(nc.registry.build("auto:holidays=DE")) == "auto:holidays=DE"
    with pytest.raises(ea.InputError, match="No holidays are known"):
        nc.Auto(holidays="Atlantis")
