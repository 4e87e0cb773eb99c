"""Awkward triangles get a sensible answer, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from tests.nowcasters.engines.counts.simulated import DELAYS, archive_of, steady

COUNTS = ["negbin", "nobbs", "nobbs:family=negbin", "bayes-trunc", "hazard"]
LADDERS = ["chain-ladder", "auto"]
HORIZONS = range(-3, 1)


def falling(share):
    reports = steady(1000)
    reports[:, 5] = -np.round(share * reports[:, :5].sum(axis=1))
    return reports


def assert_near(archive, model, truth, within=0.15):
    table = nc.nowcast(archive, model, horizons=HORIZONS).table()
    assert len(table) == len(HORIZONS)
    np.testing.assert_allclose(table["50%"], truth, rtol=within)
    assert (table["97.5%"] <= 3 * truth).all() and (table["2.5%"] >= truth / 3).all()


@pytest.mark.parametrize("model", COUNTS + LADDERS)
@pytest.mark.parametrize(
    ("reports", "released"),
    [
        (falling(0.03), None),
        (steady(1000), lambda day: ~np.isin(day, [25, 26, 27, 39])),
        (steady(1000), lambda day: np.isin(day % 7, [1, 3, 6])),
        (steady(1000, 84), lambda day: day % 7 == 6),
        (steady(5e6), None),
    ],
    ids=["corrections", "missed releases", "some weekdays", "weekly releases", "millions"],
)
def test_the_level_is_found(model, reports, released):
    assert_near(archive_of(reports, released), model, reports.sum(axis=1)[-4:])


@pytest.mark.parametrize("model", COUNTS + LADDERS)
def test_nothing_ever_at_lag_0(model):
    archive = archive_of(steady(1000, delays=np.append(0, DELAYS)))
    if model == "chain-ladder":
        with pytest.warns(ea.DataWarning, match="nothing to scale"):
            assert nc.nowcast(archive, model).table()["horizon"].max() == -1
    else:
        assert_near(archive, model, 1000)


@pytest.mark.parametrize("model", COUNTS + LADDERS)
def test_all_zeros(model):
    table = nc.nowcast(archive_of(np.zeros((42, 7))), model, horizons=HORIZONS).table()
    assert table["50%"].tolist() == [0] * len(HORIZONS)
    assert table["97.5%"].max() <= 2


@pytest.mark.parametrize("model", COUNTS + LADDERS)
def test_three_periods(model):
    table = nc.nowcast(archive_of(steady(periods=3)), model, horizons=range(-2, 1)).table()
    assert (table["reported"] <= table["50%"]).all()
    assert table["50%"].between(40, 150).all()


@pytest.mark.parametrize("model", ["negbin", "nobbs", "bayes-trunc", "chain-ladder"])
def test_a_max_delay_longer_than_the_data(model):
    with pytest.warns(ea.DataWarning, match="old enough to show lag 100"):
        assert_near(archive_of(steady(1000)), f"{model}:max_delay=100", 1000)


@pytest.mark.parametrize("model", COUNTS)
def test_a_count_model_refuses_a_rate(model):
    with pytest.raises(nc.ModelError, match="needs counts"):
        nc.nowcast(archive_of(steady() / 7), model)


@pytest.mark.parametrize("model", LADDERS)
@pytest.mark.parametrize("scale", [1, 1e-7])
def test_values_may_fall_and_be_rates(model, scale):
    reports = falling(0.4) * scale
    assert_near(archive_of(reports), model, reports.sum(axis=1)[-4:])
    older = nc.nowcast(archive_of(reports), model, horizons=-4).table()
    assert older["90%"].item() < older["reported"].item()


@pytest.mark.parametrize("model", [*COUNTS, *LADDERS, "regression"])
@pytest.mark.parametrize(("freq", "day", "early"), [("7D", 4, 1), ("MS", 14, 6)])
def test_a_release_that_comes_early_gives_the_same_nowcast(model, freq, day, early):
    rows = archive_of(steady(1000, 60), freq=freq).sql("FROM archive")
    rows["version"] += pd.Timedelta(days=day)
    usual = nc.nowcast(ea.read_versions(rows), model, horizons=HORIZONS).table()
    rows.loc[rows["version"] == rows["version"].max(), "version"] -= pd.Timedelta(days=early)
    moved = nc.nowcast(ea.read_versions(rows), model, horizons=HORIZONS).table()
    np.testing.assert_allclose(moved["50%"], usual["50%"], rtol=0.02)
