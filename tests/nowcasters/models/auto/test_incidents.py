"""`auto`, `chain-ladder` and `ensemble` on feeds with incidents, stray rows and empty lags."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.protocol import ask
from tests.nowcasters.engines.counts.simulated import archive_of, steady

CASES = Path(__file__).parents[3] / "cases"
LADDERS = ["auto", "chain-ladder", "ensemble"]

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")


def answer(spec, archive, horizons):
    task = nc.Task(archive.signals[0], archive.versions_end, tuple(horizons), None)
    return ask(nc.registry.build(spec), archive, task.at_end_of(archive))


@pytest.mark.parametrize("model", ["auto", "ensemble"])
def test_a_change_of_unit_after_a_gap_is_not_expected_again(model):
    archive = ea.read_versions(CASES / "unit-change-after-gap.csv")
    table = nc.nowcast(archive, model, horizons=[-2, -1]).table()
    np.testing.assert_allclose(table["50%"], [4.7, 5.4], rtol=0.01)


@pytest.mark.parametrize("model", ["auto", "ensemble"])
def test_a_day_is_complete_whatever_a_backlog_once_added_at_its_lag(model):
    table = nc.nowcast(ea.read_increments(CASES / "backlog.csv"), model, horizons=-10).table()
    assert table["50%"].item() == 73 and table["97.5%"].item() <= 76


@pytest.mark.parametrize("model", ["auto", "ensemble"])
def test_a_week_that_stopped_moving_stands_after_a_rebasing(model, data_file):
    archive = ea.datasets.load(data_file("flusight").name)
    options = {"version": "2025-01-25", "horizons": -4, "where": {"location_name": "Texas"}}
    table = nc.nowcast(archive, model, **options).table()
    assert table["reported"].item() == 2038
    np.testing.assert_allclose(table[["25%", "50%", "75%"]], 2038, rtol=0.05)
    np.testing.assert_allclose(table[["2.5%", "97.5%"]], 2038, rtol=0.2)


def test_the_week_in_progress_is_nowcast(data_file):
    archive = ea.datasets.load(data_file("germany_rsv").name)
    newest = nc.nowcast(archive, where={"location": "DE", "age_group": "00+"}).table().iloc[-1]
    assert newest["reported"] == 918
    assert newest["50%"] == pytest.approx(1700, rel=0.15)


def test_a_suspect_value_stands_with_room_for_its_correction():
    rows = archive_of(steady(1000, 40, np.ones(1)), freq="7D").sql("FROM archive")
    rows.loc[rows["version"].idxmax(), "count"] *= 1000
    nowcast = nc.nowcast(ea.read_versions(rows), horizons=[0, 1])
    suspect, following = nowcast.table().to_dict("records")
    assert suspect["50%"] == suspect["reported"] and 700 < suspect["10%"] < 1300
    assert 700 < following["50%"] < 1300
    assert "room for a correction" in nowcast.parameters["explanation"]["explanation"][0]


def test_a_target_past_its_delay_is_what_was_published_before_a_rebasing():
    rows = archive_of(steady(1000, 60), freq="7D").slide(lambda snapshot, version: snapshot)
    rows.loc[rows["version"] == rows["version"].max(), "count"] *= 2
    archive, task = ea.read_versions(rows), {"horizons": -9, "target_delay": 4}
    published = nc.nowcast(archive, "last-value", **task).predictions["value"]
    assert published.max() < 1100
    for model in "auto", "ensemble":
        assert nc.nowcast(archive, model, **task).predictions["value"].equals(published)


@pytest.mark.parametrize("model", LADDERS)
@pytest.mark.parametrize("place", [0, 100, -1])
def test_a_row_dated_a_year_after_its_version_changes_nothing(model, place):
    clean = ea.simulate(regions=1, days=150)
    rows, version = clean.sql("FROM archive"), clean.releases[place]
    stray = rows[:1].assign(time_value=version + pd.Timedelta(days=365), version=version, cases=9)
    astray = ea.read_versions(pd.concat([rows, stray]), keys=["region"])
    assert (answer(model, astray, [-3, 0]).values == answer(model, clean, [-3, 0]).values).all()


def test_the_ladder_says_why_it_cannot_scale_lags_that_are_always_empty():
    archive = ea.read_increments(CASES / "nothing-before-delay-2.csv")
    found = answer("chain-ladder", archive, [-2, -1, 0])
    assert np.isnan(found.values[0, 0]).tolist() == [False, True, True]
    assert list(found.reasons) == [-1, 0] and "nothing to scale" in found.reasons[0]
    for model in "auto", "ensemble":
        medians = np.median(answer(model, archive, [-1, 0]).values, axis=0)
        assert ((medians >= 5) & (medians <= 11)).all()  # one sd of a count of 8


@pytest.mark.parametrize("model", LADDERS)
def test_a_horizon_without_an_answer_has_a_reason(model):
    horizons = range(-60, 1)
    found = answer(model, archive_of(steady(periods=55)), horizons)
    missing = {h for h, value in zip(horizons, found.values[0, 0], strict=True) if np.isnan(value)}
    assert set(found.reasons) == missing == set(range(-60, -54))


@pytest.mark.parametrize("model", LADDERS)
def test_an_answer_does_not_depend_on_the_other_horizons(model):
    archive = ea.simulate(regions=2, days=100)
    few, many = (answer(model, archive, h).values for h in ([-2, 0], [-40, -2, 0, 1, 9]))
    # Sums in single precision differ in their last digit, which can tip the rounding of a draw.
    assert np.abs(few - many[..., [1, 2]]).max() <= 1
    assert np.mean(few != many[..., [1, 2]]) < 0.005
