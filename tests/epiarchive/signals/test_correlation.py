import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from epiarchive.signals import best_lag, correlate

KEYS = ["geo_value", "age_group"]


@pytest.mark.filterwarnings("ignore:An input array is constant")
@pytest.mark.parametrize(("by", "groups"), [("series", KEYS), ("time_value", ["time_value"])])
@pytest.mark.parametrize(
    ("method", "peer"),
    [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)],
)
def test_correlations_equal_scipy_on_pairs_joined_by_date(method, peer, by, groups, messy):
    result = correlate(messy, "cases", "deaths", lags=[-2, 0, 3], by=by, method=method)
    for lag in (-2, 0, 3):
        moved = messy.assign(time_value=messy.time_value + pd.Timedelta(days=lag))
        joined = messy.drop(columns="cases").merge(moved.drop(columns="deaths"), how="left")
        pairs = [rows.dropna() for _, rows in joined.groupby(groups)]
        expected = [peer(p.cases, p.deaths).statistic if len(p) > 2 else np.nan for p in pairs]
        assert_allclose(result[result.lag == lag].correlation, expected, atol=1e-12)
        assert_array_equal(result[result.lag == lag].n, [len(p) for p in pairs])


def test_the_best_lag_is_how_far_x_leads(series):
    frame = series(np.random.default_rng(0).normal(size=60), "W-SAT")
    frame = frame.assign(deaths=frame.cases.shift(3)).drop(index=[10, 30])
    best = best_lag(correlate(frame, "cases", "deaths", lags=range(-70, 71, 1)).query("n > 20"))
    assert best.lag.tolist() == [3]
    assert best.correlation.item() == pytest.approx(1)


def test_a_tie_goes_to_the_lag_nearest_zero(series):
    line = series(np.arange(30) / 7)
    assert best_lag(correlate(line, "cases", "cases", lags=range(-5, 6))).lag.tolist() == [0]


def test_a_constant_signal_has_no_correlation_and_no_best_lag(series):
    best = best_lag(correlate(series(range(9)).assign(deaths=0.1), "cases", "deaths"))
    assert best[["lag", "correlation"]].isna().to_numpy().tolist() == [[True, True]]
