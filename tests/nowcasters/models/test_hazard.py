"""The hazard model on reports simulated with known effects."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.engines.counts import sampling
from nowcasters.engines.counts.laplace import State
from tests.nowcasters.engines.counts.simulated import (
    START,
    archive_of,
    coverage,
    from_hazard,
    steady,
)

DAYS = np.arange(50)
WEEKEND = DAYS % 7 >= 5
STEP_DAY = "2024-01-25"
BY_DAY = np.log(0.3) * WEEKEND + np.log(2) * (DAYS >= 24)


def effects(nowcast):
    return nowcast.parameters["reporting_effects"].set_index("term")


@pytest.fixture(scope="module")
def runs():
    reports = from_hazard(np.random.default_rng(0), 60, by_report_day=BY_DAY)
    model = nc.Hazard(max_delay=7, window=42, changes=STEP_DAY, draws=400)
    return reports, nc.nowcast(archive_of(reports, keys=["run"]), model, horizons=range(-6, 1))


@pytest.mark.parametrize(
    ("term", "truth"), [("Saturday", 0.3), ("Sunday", 0.3), ("Tuesday", 1), (STEP_DAY, 2)]
)
def test_a_weekend_effect_and_a_step_are_recovered(term, truth, runs):
    found = effects(runs[1]).loc[term]
    assert found["odds_ratio"].median() == pytest.approx(truth, rel=0.05)
    assert ((found["lower"] < truth) & (truth < found["upper"])).mean() >= 0.9
    assert (found["upper"] / found["lower"]).median() < 2


def test_intervals_cover(runs):
    reports, nowcast = runs
    draws = nowcast.draws["value"].to_numpy().reshape(len(reports), 7, -1)
    half, most = coverage(draws, reports.sum(axis=-1)[:, -7:], np.random.default_rng(0))
    assert abs(half - 50) <= 7 and abs(most - 95) <= 3


def test_a_drift_is_followed_where_a_fixed_delay_overshoots():
    reports = from_hazard(np.random.default_rng(1), 1, level=7, by_report_day=DAYS / 28 - 1)
    truth, archive = reports[0, -3:].sum(), archive_of(reports[0])
    hazard, fixed = (
        nc.nowcast(archive, f"{name}:max_delay=7,window=42", horizons=range(-2, 1))
        for name in ("hazard", "nobbs")
    )
    assert hazard.table()["50%"].sum() == pytest.approx(truth, rel=0.12)
    assert fixed.table()["50%"].sum() > 1.25 * truth
    still = nc.nowcast(archive, "hazard:max_delay=7,window=42,drift=false", horizons=range(-2, 1))
    assert still.table()["50%"].sum() > 1.25 * truth
    drift = effects(hazard).query("effect == 'drift'")
    assert drift["odds_ratio"].prod() == pytest.approx(np.exp(41 / 28), rel=0.25)
    delays = hazard.parameters["median_delay"]
    assert delays["lower"][:7].min() > delays["upper"][-7:].max()


def test_the_median_delay_is_where_half_is_reported():
    nowcast = nc.nowcast(archive_of(steady(1e5, delays=[0.1, 0.2, 0.4, 0.3])), "hazard")
    np.testing.assert_allclose(nowcast.parameters["median_delay"]["median_delay"], 1.5, atol=0.03)


def test_pooled_series_get_an_offset_each():
    reports = from_hazard(np.random.default_rng(2), 2, level=6, offsets=np.log([2, 0.5]))
    nowcast = nc.nowcast(archive_of(reports, keys=["age"]), "hazard:max_delay=7", pool="age")
    np.testing.assert_allclose(effects(nowcast).loc[["0000", "0001"], "odds_ratio"], [2, 0.5], 0.12)


@pytest.mark.parametrize("freq", ["D", "7D"])
def test_holidays_slow_reporting(freq):
    slow = np.isin(DAYS, [10, 22, 31])
    reports = from_hazard(np.random.default_rng(3), 1, level=7, by_report_day=np.log(0.25) * slow)
    holidays = pd.date_range(START, periods=len(DAYS), freq=freq)[slow]
    model = nc.Hazard(max_delay=7, window=42, holidays=holidays)
    found = effects(nc.nowcast(archive_of(reports[0], freq=freq), model)).loc["Holiday"]
    assert 0.15 < found["lower"] < 0.25 < found["upper"] < 0.4


def test_days_without_a_release_have_no_effect_and_await_no_reports():
    by_day = np.where(WEEKEND, -30, 0)
    reports = from_hazard(
        np.random.default_rng(4), 1, periods=40, level=7, by_report_day=by_day[:48]
    )
    archive = archive_of(reports[0], released=lambda day: day % 7 < 5)
    nowcast = nc.nowcast(archive, "hazard:max_delay=7", horizons=0, target_delay=2)
    assert not {"Saturday", "Sunday"} & set(effects(nowcast).index)
    # The version is a Friday, so nothing more comes by lag 2.
    assert nowcast.table().eval("`97.5%` == reported").all()


def test_a_first_release_that_holds_the_past_is_not_taken_for_one_day_s_reports():
    reports = steady(1000)
    archive = archive_of(reports, released=lambda day: day >= 37)
    table = nc.nowcast(archive, "hazard:max_delay=6", horizons=range(-6, 1)).table()
    np.testing.assert_allclose(table["50%"], reports.sum(axis=1)[-7:], rtol=0.12)


@pytest.mark.parametrize("change", ["2023-06-01", "2024-06-01"])
def test_a_change_outside_the_window_changes_nothing(change):
    archive = archive_of(steady())
    plain, told = (nc.nowcast(archive, nc.Hazard(changes=c)).table() for c in (None, change))
    pd.testing.assert_frame_equal(plain, told)


def test_a_change_that_is_not_a_date_is_refused():
    with pytest.raises(ea.InputError, match="changes: 'March' is not a date"):
        nc.Hazard(changes="March")


def test_the_derivatives_are_those_of_the_log_posterior(monkeypatch):
    """With pooled series, a missed release and a first release that holds the past."""
    fits, approximate = [], sampling.approximate
    monkeypatch.setattr(
        sampling, "approximate", lambda *a: fits.append(approximate(*a)) or fits[-1]
    )
    reports = from_hazard(np.random.default_rng(5), 2, periods=20, lags=5)
    archive = archive_of(reports, lambda day: (day > 3) & (day != 11), keys=["age"])
    nc.nowcast(archive, "hazard:max_delay=4,draws=1", pool="age")
    density, rng = fits[0].density, np.random.default_rng(0)
    state = State(*(part + rng.normal(0, 0.1, part.shape) for part in fits[0].state))
    level, rest = step = [rng.normal(0, 1e-6, part.shape) for part in state]
    at, ahead, behind = (
        density.expand(State(*(x + sign * dx for x, dx in zip(state, step, strict=True))))
        for sign in (0, 1, -1)
    )
    found, within = density.derivatives(state, at), (1, 2)
    slope = (found.level_slope * level).sum(within) + (found.rest_slope * rest).sum(within)
    np.testing.assert_allclose(slope, (ahead.value - behind.value) / 2, rtol=1e-4)

    # The curvature along the step: the cells' weighted squared moves, and the priors'.
    moves = np.log((ahead.mean + 1e-300) / (behind.mean + 1e-300)) / 2
    trend = level - rest[..., density.model.parts.weekdays] @ density.event_days.T
    expected = (at.weight * moves**2).sum((1, 2, 3))
    expected += (trend @ density.trend_matrix * trend).sum(within)
    expected += (rest @ density.rest_matrix * rest).sum(within)
    by_level = level * found.level_weight + level @ density.trend_matrix
    by_level += 2 * (found.cross @ rest[..., None])[..., 0]
    corner = (rest @ found.corner[:, 0] * rest).sum(within)
    np.testing.assert_allclose((by_level * level).sum(within) + corner, expected, rtol=1e-4)
