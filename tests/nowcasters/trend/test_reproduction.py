from types import SimpleNamespace

import numpy as np
import pytest

import epiarchive as ea
from nowcasters.trend.reproduction import reproduction_quantiles, require_daily_counts

LEVELS = (0.025, 0.5, 0.975)


def estimate(reported, draws, mean=4.7, sd=2.9):
    return reproduction_quantiles(reported[None], draws[:, None], mean, sd, LEVELS, 0)[:, 0].T


@pytest.mark.parametrize("days", [60, 10])
@pytest.mark.parametrize("jitter", [0, 1e-4], ids=["exact", "sampled"])
def test_settled_counts_match_epiestim(days, jitter, reference):
    for (mean, sd), table in reference("simulated_reproduction.csv").groupby(["mean", "sd"]):
        cases = table["cases"].to_numpy(float)
        draws = cases[-days:] + np.linspace(0, jitter, 30_000 if jitter else 1)[:, None]
        expected = table.filter(like="q0").to_numpy()[-days:]
        np.testing.assert_allclose(estimate(cases, draws, mean, sd), expected, rtol=0.01)


def test_the_nowcast_s_uncertainty_is_carried():
    cases, draws = np.full(60, 1000.0), np.full((2000, 14), 1000.0)
    draws[:, -1] = np.random.default_rng(0).normal(1000, 350, 2000)
    lower, _, upper = estimate(cases, draws)[-1]
    # The week's 7,000 cases are uncertain by 350, and by their own chance variation.
    assert upper - lower == pytest.approx(3.92 * np.hypot(350, 7000**0.5) / 7000, rel=0.07)


def test_a_missing_day_is_not_taken_for_no_cases():
    cases = np.full(90, 100.0)
    cases[40] = np.nan
    medians = estimate(cases, cases[None, 30:])[:, 1]
    assert np.isnan(medians[10:20]).all()
    np.testing.assert_allclose(medians[~np.isnan(medians)], 1, atol=0.01)
    assert not np.isnan(medians[[9, -1]]).any()


def test_few_cases_and_incomplete_earlier_days_draw_a_warning():
    with pytest.warns(ea.DataWarning, match="under 11 cases"):
        estimate(np.ones(40), np.ones((1, 5)))
    with pytest.warns(ea.DataWarning, match="lacks 50%"):
        estimate(np.full(40, 100.0), np.full((1, 3), 200.0))


@pytest.mark.parametrize(
    ("period", "rolling_sum", "horizons", "cause"),
    [("week", 1, (-1, 0), "by week"), ("day", 7, (0,), "single days"), ("day", 1, (-7, 0), "gaps")],
)
def test_other_targets_are_refused_with_the_reason(period, rolling_sum, horizons, cause):
    with pytest.raises(ea.InputError, match=cause):
        require_daily_counts(period, SimpleNamespace(rolling_sum=rolling_sum, horizons=horizons))


@pytest.mark.parametrize(
    ("value", "mean", "sd", "cause"),
    [(2.5, 4, 2, "needs counts"), (20, 1, 2, "above 1 day"), (20, 4, 0, "deviation above 0")],
)
def test_rates_and_impossible_generation_times_are_refused(value, mean, sd, cause):
    with pytest.raises(ea.InputError, match=cause):
        estimate(np.full(30, value), np.full((1, 3), value), mean, sd)
