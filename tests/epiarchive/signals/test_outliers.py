import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from epiarchive.errors import DataWarning
from epiarchive.signals import detect_outliers


def test_median_bounds_match_epiprocess(dataset, reference):
    result = detect_outliers(dataset("outliers"), "cases", method="median")
    both = reference("outlier_bounds.csv").merge(result, how="left")
    assert_array_equal(both[["lower", "upper"]], both[["lower_median", "upper_median"]])
    outside = ~both.cases.between(both.lower_median, both.upper_median)
    assert_array_equal(both.outlier, outside)
    fit = (both.lower_median + both.upper_median) / 2
    assert_array_equal(both.replacement, both.cases.mask(outside, fit))


def test_stl_bounds_follow_epiprocess(dataset, reference):
    result = detect_outliers(dataset("outliers"), "cases", method="stl")
    both = reference("outlier_bounds.csv").merge(result, how="left")
    width = both.upper_stl - both.lower_stl
    assert ((both.lower - both.lower_stl).abs() / width).median() < 0.1
    assert ((both.upper - both.upper_stl).abs() / width).median() < 0.1


def test_the_median_window_runs_over_calendar_time(messy, around):
    result = detect_outliers(messy, "cases", window=5)
    medians = [rows.cases.median() for rows in around(messy, 2, 2)]
    assert_allclose((result.lower + result.upper) / 2, medians)
    assert not result.outlier[messy.cases.isna()].any()
    assert_array_equal(result.replacement.isna(), messy.cases.isna())


@pytest.mark.parametrize(("freq", "season"), [("D", 7), ("MS", 12), ("W-SAT", 52)])
def test_stl_finds_a_spike_that_hides_in_the_season(freq, season, series):
    truth = 100 + 50 * np.cos(2 * np.pi * np.arange(10 * season) / season)
    values = truth + np.random.default_rng(0).normal(size=len(truth))
    trough = 4 * season + season // 2
    values[trough] = 100
    frame = series(values, freq).drop(index=[season + 1])
    spike = detect_outliers(frame, "cases", method="stl").loc[trough]
    assert spike.outlier
    assert spike.replacement == pytest.approx(truth[trough], abs=3)


@pytest.mark.parametrize("method", ["median", "stl"])
def test_a_constant_series_has_no_outliers(method, series):
    assert not detect_outliers(series([0.3] * 60), "cases", method=method).outlier.any()


def test_a_least_radius_spares_single_cases_among_zeros(series):
    frame = series([0] * 10 + [1] + [0] * 10 + [9] + [0] * 10)
    assert detect_outliers(frame, "cases").query("outlier").cases.tolist() == [1, 9]
    assert detect_outliers(frame, "cases", min_radius=3).query("outlier").cases.tolist() == [9]


def test_a_series_too_short_for_stl_is_left_alone(series):
    with pytest.warns(DataWarning, match="more than 14 values"):
        result = detect_outliers(series([1, 900, 2]), "cases", method="stl")
    assert result.lower.isna().all()
    assert_array_equal(result.replacement, result.cases)
