import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from epiarchive.core.calendar import to_days
from nowcasters.engines.counts import day_types, laplace
from tests.nowcasters.engines.counts.simulated import DELAYS, START, archive_of, steady


def medians(archive, model, **task):
    return nc.nowcast(archive, model, **task).table()["50%"].to_numpy()


def test_a_second_order_trend_carries_growth_past_the_version_and_a_first_order_one_does_not():
    means = 50 * 1.08 ** np.arange(45)
    archive = archive_of(steady(means[:42]))
    rw2, rw1 = (medians(archive, nc.NegBin(trend=t), horizons=[0, 3]) for t in ("rw2", "rw1"))
    assert rw2[1] == pytest.approx(means[44], rel=0.1)
    assert rw1[1] == pytest.approx(rw1[0], rel=0.05)


def test_zero_inflation_finds_the_share_of_lost_cells():
    reports = steady(200) * (np.random.default_rng(1).random((42, 7)) > 0.3)
    nowcast = nc.nowcast(archive_of(reports), nc.NegBin(max_delay=6, zero_inflated=True))
    fitted = nowcast.parameters["hyperparameters"].set_index("name").filter(like="zero", axis=0)
    assert fitted["lower"].item() < 0.3 < fitted["upper"].item() < 0.45


def test_the_reported_proportion_scales_the_nowcast():
    archive = archive_of(steady())
    whole, half = (medians(archive, nc.NobBS(proportion_reported=p)) for p in (1, 0.5))
    np.testing.assert_allclose(half, 2 * whole)


@pytest.mark.parametrize("holidays", ["US", ["2024-01-01", "2024-01-15"], "2024-01-01;2024-01-15"])
def test_holidays_are_a_day_type(holidays):
    days = pd.date_range(START, periods=28)
    archive = archive_of(steady(np.where(days.isin(days[[0, 14]]), 60, 200), periods=28))
    effects = nc.nowcast(archive, nc.NobBS(holidays=holidays)).parameters["weekday_effects"]
    assert effects["weekday"].tolist() == ["Holiday"]
    assert effects["mean"].item() == pytest.approx(0.3, abs=0.07)


def test_an_ordinary_sunday_is_no_holiday():
    days = to_days(pd.date_range("2024-01-01", "2024-12-31"))
    assert 10 <= day_types.design(days, ["Holiday"], "SE").sum() <= 17


def test_one_fit_hands_its_weekday_effects_to_the_next():
    means = np.tile([200, 100, 100, 100, 100, 100, 100], 8)
    first = nc.nowcast(archive_of(steady(means, 56)), nc.NobBS(weekday=True, window=56))
    short = archive_of(steady(means[:10] / 10, 10, seed=1))
    alone, informed = (
        nc.nowcast(short, nc.NobBS(weekday=True, max_delay=6, weekday_prior=prior))
        .parameters["weekday_effects"]
        .iloc[0]
        for prior in (None, first.parameters)
    )
    assert informed["lower"] < 2 < informed["upper"]
    assert informed["log_sd"] < alone["log_sd"] / 3


def test_delay_quantiles_mark_the_part_that_truncation_biases():
    fitted = nc.nowcast(archive_of(steady(2000)), nc.BayesTrunc(max_delay=6)).parameters
    np.testing.assert_allclose(fitted["delay_distribution"]["cdf"], DELAYS.cumsum(), atol=0.01)
    late = fitted["delay_quantiles"].query("quantile == 0.9")
    assert late["truncated"].tolist() == [False] * 36 + [True] * 6
    assert late["lag"].iloc[-1] < late["lag"].iloc[0]


def test_the_default_max_delay_outlasts_a_quiet_spell():
    reports = np.vstack([steady(), np.zeros((200, 7))])
    assert nc.nowcast(archive_of(reports), "bayes-trunc").parameters["max_delay"] == 6


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(laplace, "MAX_STEPS", 1)
    with pytest.raises(nc.ModelError, match="did not converge"):
        nc.nowcast(archive_of(steady()), "negbin")


@pytest.mark.parametrize(
    "spec",
    [
        "negbin:trend=rw3",
        "negbin:window=5,max_delay=5",
        "nobbs:holidays=Atlantis",
        "nobbs:proportion_reported=0",
        "bayes-trunc:prior_mean=5,prior_var=4",
        "chain-ladder:draws=0",
        "auto:draws=1e9",
    ],
)
def test_a_bad_option_is_refused_by_name(spec):
    with pytest.raises(ea.InputError, match=spec.partition(":")[2].partition("=")[0].split("_")[0]):
        nc.nowcast(archive_of(steady()), spec)
