import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LinearRegression, QuantileRegressor

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from nowcasters.engines import regressors

VERSIONS = pd.date_range("2022-01-02", "2024-09-29", freq="7D")
LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")


@pytest.fixture(scope="module")
def truth(dataset, reference):
    final = dataset("us_deaths").select(geo_value="ca").as_of().set_index("time_value")["mortality"]
    return final[reference("nchs_regression.csv")["time_value"]]


def medians(archive, models, versions, **task):
    result = bt.run(archive, models, versions=versions, horizons=0, quantiles=[0.5], **task)
    return result.predictions.pivot(index="time_value", columns="model", values="value")


def test_the_workshop_predictions_and_errors_are_reproduced(dataset, reference, truth):
    expected = reference("nchs_regression.csv").set_index("time_value")
    models = {"last_value": nc.LastValue()}
    models |= {method: nc.Regression(method, settle=7) for method in ("lm", "quantile")}
    ours = medians(dataset("us_deaths").select(geo_value="ca"), models, VERSIONS).loc[
        expected.index
    ]
    np.testing.assert_allclose(ours[list(models)], expected[list(models)], rtol=0, atol=1e-6)
    errors = ours.sub(truth, axis=0).abs().mean().round(2)
    assert errors.to_dict() == {"last_value": 197.43, "lm": 172.03, "quantile": 103.70}


def test_admissions_help_as_much_as_published(dataset, data_file, truth):
    deaths = ea.read_versions(data_file("us_deaths"), version_shift=4).select(geo_value="ca")
    models = {method: nc.Regression(method, settle=7, min_rows=15) for method in ("lm", "quantile")}
    thursdays = VERSIONS + pd.Timedelta(days=4)
    ours = medians(deaths, models, thursdays, covariates=dataset("us_admissions")).loc[truth.index]
    errors = ours.sub(truth, axis=0).abs().mean(skipna=False)
    assert errors["lm"] <= 1.05 * 100.49
    assert errors["quantile"] <= 1.05 * 93.33


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x = rng.gamma(5, 20, (60, 3))
    return x, x @ [1.0, 0.4, -0.2] + rng.normal(0, 15, 60), np.array([90.0, 120.0, 80.0])


def test_linear_quantiles_are_the_prediction_intervals_of_statsmodels(rows):
    x, y, new = rows
    ours, _ = regressors.least_squares(x, y, new, LEVELS, 0)
    prediction = sm.OLS(y, sm.add_constant(x)).fit().get_prediction([1, *new])
    for alpha, ends in ((0.05, [0, 4]), (0.5, [1, 3])):
        np.testing.assert_allclose(ours[ends], prediction.conf_int(obs=True, alpha=alpha)[0])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_quantile_regression_is_exact_in_any_unit(rows, unit):
    x, y, new = rows
    ours, _ = regressors.quantile_regression(x * unit, y * unit, new * unit, LEVELS, 0)
    theirs = [QuantileRegressor(quantile=q, alpha=0).fit(x, y).predict([new])[0] for q in LEVELS]
    np.testing.assert_allclose(ours / unit, theirs, rtol=1e-7)


def test_crossing_quantiles_are_repaired_without_moving_the_median(rows):
    x, y, _ = rows
    far = np.array([-3000.0, 5000.0, 0.0])
    raw = [QuantileRegressor(quantile=q, alpha=0).fit(x, y).predict([far])[0] for q in LEVELS]
    ours, _ = regressors.quantile_regression(x, y, far, LEVELS, 0)
    assert (np.diff(raw) < 0).any()
    assert (np.diff(ours) >= 0).all()
    assert ours[2] == pytest.approx(raw[2])


@pytest.mark.parametrize("horizon", [-5, -1, 0, 2])
def test_each_horizon_equals_a_fit_on_snapshots_taken_one_by_one(horizon):
    archive, day = ea.simulate(regions=1, days=70), pd.Timedelta(days=1)
    now = archive.versions_end
    known = {v: archive.as_of(v).set_index("time_value")["cases"] for v in archive.releases}
    lags = sorted({0, 1, 2, max(0, -horizon)})
    x = pd.DataFrame({lag: {v: known[v].get(v - lag * day) for v in known} for lag in lags})
    y = pd.Series({v: known[now].get(v + horizon * day) for v in known}, dtype=float)
    train = x.notna().all(axis=1) & y.notna() & (x.index + horizon * day <= now - 10 * day)
    expected = LinearRegression().fit(x[train].tail(40), y[train].tail(40)).predict(x.tail(1))
    for method in ("lm", LinearRegression()):
        model = nc.Regression(method, settle=10, max_rows=40)
        ours = nc.nowcast(archive, model, horizons=horizon, quantiles=[0.5]).predictions["value"]
        np.testing.assert_allclose(ours, expected)


def test_a_covariate_that_has_stopped_is_done_without():
    archive = ea.simulate(regions=1, days=150)
    stopped = ea.simulate(seed=1, regions=1, days=90)
    alone = nc.nowcast(archive, "regression:method=lm", horizons=0).predictions
    helped = nc.nowcast(archive, "regression:method=lm", horizons=0, covariates=stopped).predictions
    pd.testing.assert_frame_equal(helped, alone)


def test_a_covariate_with_the_signals_own_name_adds_features():
    archive, other = (ea.simulate(seed, regions=1, days=90) for seed in (0, 1))
    result = nc.nowcast(archive, "regression:method=lm", horizons=0, covariates=other)
    assert result.parameters["coefficients"]["term"].nunique() == 7


def test_too_little_history_is_refused_with_the_reason():
    with pytest.raises(nc.ModelError, match="30 versions"):
        nc.nowcast(ea.simulate(regions=1, days=20), "regression")
    with pytest.raises(nc.ModelError, match="min_rows is 50"):
        nc.nowcast(ea.simulate(regions=1, days=45), "regression:min_rows=50")
