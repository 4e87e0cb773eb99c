import numpy as np
import pytest
from numpy.testing import assert_allclose

from epiarchive.errors import DataWarning
from epiarchive.signals import growth_rate, rolling_mean

METHODS = ["rel_change", "linear_reg", "smooth_spline", "trend_filter"]


@pytest.fixture(scope="module")
def new_jersey(dataset):
    means = rolling_mean(dataset("outliers"), "cases")
    return means.query("geo_value == 'nj' and time_value >= '2020-06-01'")


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("method", ["rel_change", "linear_reg"])
def test_local_rates_match_epiprocess(method, log, new_jersey, reference):
    result = growth_rate(new_jersey, "rolling_mean", method=method, h=7, log=log)
    expected = reference("growth_rate.csv")[method + "_log" * log]
    # The table has ten significant digits.
    assert_allclose(result.growth_rate, expected, rtol=1e-9)


@pytest.mark.parametrize("log", [False, True])
def test_the_spline_follows_epiprocess(log, new_jersey, reference):
    result = growth_rate(new_jersey, "rolling_mean", method="smooth_spline", log=log)
    expected = reference("growth_rate.csv")["smooth_spline" + "_log" * log]
    assert np.corrcoef(result.growth_rate, expected)[0, 1] > 0.95


def test_local_rates_use_the_days_that_have_a_value(messy, around):
    changes, slopes = [], []
    for rows in around(messy, 3, 4):
        rows = rows.dropna(subset="cases")
        a, b = (half[["x", "cases"]].mean() for half in (rows[rows.x <= 0], rows[rows.x > 0]))
        changes.append((b.cases / a.cases - 1) / (b.x - a.x))
        slopes.append(np.divide(*np.polyfit(rows.x, rows.cases, 1)))
    for method, expected in [("rel_change", changes), ("linear_reg", slopes)]:
        result = growth_rate(messy, "cases", method=method, h=4)
        assert_allclose(result.growth_rate, expected, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_weekly_exponential_growth_is_recovered_over_gaps_and_zeros(method, series):
    frame = series(10 * np.exp(0.05 * np.arange(40)), "W-SAT").drop(index=[7, 8, 20])
    frame.loc[12, "cases"] = 0
    with pytest.warns(DataWarning, match="no logarithm"):
        result = growth_rate(frame, "cases", method=method, log=True)
    assert_allclose(result.growth_rate[:-1], 0.05)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("method", ["smooth_spline", "trend_filter"])
def test_curves_recover_the_rise_and_fall_of_a_simulated_wave(method, log, series):
    t = np.arange(120)
    counts = np.random.default_rng(0).poisson(5000 * np.exp(-0.03 * np.abs(t - 60)))
    rates = growth_rate(series(counts), "cases", method=method, log=log).growth_rate
    assert rates[10:50].median() == pytest.approx(0.03, abs=0.003)
    assert rates[70:110].median() == pytest.approx(-0.03, abs=0.003)


@pytest.mark.parametrize("method", ["smooth_spline", "trend_filter"])
def test_curves_follow_a_smooth_rise_without_the_log_scale(method, series):
    rates = growth_rate(series(10 * np.exp(0.05 * np.arange(60))), "cases", method=method)
    assert_allclose(rates.growth_rate[5:-5], 0.05, rtol=0.01)


@pytest.mark.parametrize("method", ["smooth_spline", "trend_filter"])
def test_curves_do_not_take_a_weekday_pattern_for_growth(method, series):
    counts = np.random.default_rng(0).poisson(np.tile([600, 600, 550, 550, 550, 350, 300], 10))
    assert growth_rate(series(counts), "cases", method=method).growth_rate.abs().median() < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_a_level_of_zero_or_less_has_no_rate(method, series):
    for values in (np.zeros(20), -np.arange(1, 21)):
        assert growth_rate(series(values), "cases", method=method).growth_rate.isna().all()


def test_a_series_too_short_for_a_curve_is_named(series):
    with pytest.warns(DataWarning, match="series ca: smooth_spline needs 5 values"):
        result = growth_rate(series([1, 2]).assign(geo="ca"), "cases", method="smooth_spline")
    assert result.growth_rate.isna().all()
