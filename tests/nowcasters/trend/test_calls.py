import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiarchive as ea
import nowcasters as nc
from backtest.cli import main
from nowcasters.trend.calls import label_of, probability_rising


def settled(values, freq="W", lag=8):
    """A series whose values never change."""
    times = pd.date_range("2024-01-07", periods=len(values), freq=freq)
    rows = {"time_value": times, "version": times + pd.Timedelta(days=lag), "y": values}
    return ea.read_versions(pd.DataFrame(rows))


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=110)


@pytest.mark.parametrize(("size", "label"), [(1000, "rising"), (4000, "likely rising")])
def test_a_firm_call_needs_more_while_little_is_in(size, label):
    class Scaled:
        """A rise has a chance of 95%, and the value stands at 1,000."""

        def nowcast(self, history, task):
            draws = np.full((100, len(task.horizons)), float(size))
            draws[:, task.horizons.index(-1)] *= np.repeat([0.5, 1.5], [5, 95])
            return nc.Draws(draws)

    trend = nc.nowcast(settled([1000] * 20), Scaled(), horizons=[-2, -1]).trend()
    assert trend["trend"].item() == label


def test_the_change_is_that_of_the_weekly_sums_of_each_draw(archive):
    result = nc.nowcast(archive, total="region")
    draws = result.draws.assign(week=lambda d: (result.version - d["time_value"]).dt.days // 7)
    sums = draws.pivot_table("value", ["region", "draw"], "week", "sum")
    change = (sums[0] / sums[1] - 1).groupby("region")
    trend = result.trend().set_index("region")
    expected = change.quantile([0.5, 0.025, 0.975]).unstack()
    np.testing.assert_allclose(
        trend[["change", "change_lower", "change_upper"]], expected, rtol=1e-6
    )
    np.testing.assert_allclose(
        trend["probability_up"], change.agg(lambda c: (c > 0).mean()), rtol=1e-6
    )
    assert set(trend["time_value"]) == {result.version}


@pytest.mark.parametrize("options", [{"rolling_sum": 7}, {"horizons": [-1, 0]}])
def test_a_rolling_sum_or_a_few_horizons_give_the_same_trend(archive, options):
    plain, other = (nc.nowcast(archive, **given).trend() for given in ({}, options))
    np.testing.assert_allclose(other["change"], plain["change"], atol=0.015)
    assert other["time_value"].equals(plain["time_value"])


@pytest.mark.parametrize(
    ("before", "now", "change", "label"),
    [
        (2, 3, 0.5, "no clear change"),
        (200, 300, 0.5, "rising"),
        (100, 112, 0.12, "likely rising"),
        (100, 88, -0.12, "likely falling"),
        (300, 200, -1 / 3, "falling"),
        (0, 0, 0, "no clear change"),
        (0, 30, np.inf, "rising"),
    ],
)
def test_the_label_allows_for_chance(before, now, change, label):
    row = nc.nowcast(settled([before] * 20 + [now]), "last-value").trend().iloc[0]
    assert (row["change"], row["trend"]) == (pytest.approx(change), label)
    assert row["probability_up"] == (now > before)


@pytest.mark.parametrize(("a", "b"), [(2, 5), (40, 52), (50, 62)])
def test_the_chance_for_counts_is_that_of_two_gamma_rates(a, b):
    rates = stats.gamma([[a + 0.5], [b + 0.5]]).rvs((2, 200_000), random_state=0)
    found = probability_rising(np.array([a]), np.array([b]), np.empty(0), counts=True)
    assert found == pytest.approx((rates[1] > rates[0]).mean(), abs=0.003)


def test_a_flat_noisy_rate_is_called_rising_about_one_time_in_ten():
    rates = np.random.default_rng(0).lognormal(1, 0.2, (2000, 17))
    labels = [label_of(probability_rising(r[-2:-1], r[-1:], r[:-1], counts=False)) for r in rates]
    assert 0.07 < np.mean(np.array(labels) == "rising") < 0.15


def test_a_part_week_is_never_compared_with_a_whole_one():
    days = pd.date_range("2024-01-07", "2024-03-07").repeat(30)
    cases = pd.DataFrame({"onset": days, "report": days})
    weekly = ea.read_linelist(cases, time_col="onset", version_col="report", period="week")
    row = nc.nowcast(weekly, "last-value").trend().iloc[0]
    assert (row["time_value"], row["change"]) == (pd.Timestamp("2024-02-25"), 0)


def test_the_window_ends_where_reports_usually_begin():
    days = pd.date_range("2024-01-01", "2024-03-01").repeat(5)
    cases = pd.DataFrame({"onset": days, "report": days + pd.Timedelta(days=3)})
    late = ea.read_linelist(cases, time_col="onset", version_col="report")
    row = nc.nowcast(late, "last-value").trend().iloc[0]
    assert (row["time_value"], row["change"]) == (pd.Timestamp("2024-03-01"), 0)


def test_a_series_that_stopped_gets_no_call(archive):
    rows = archive.sql("FROM archive WHERE region = 'east' OR time_value < '2024-02-01'")
    trend = nc.nowcast(ea.read_versions(rows), "last-value").trend()
    assert trend["trend"].isna().tolist() == trend["change"].isna().tolist() == [False, True]


def test_quantiles_get_a_message_and_no_guess(archive):
    with pytest.raises(ea.InputError, match="a trend needs joint draws"):
        nc.nowcast(archive, "regression", horizons=0).trend()


def test_the_command_leads_with_the_trend_and_writes_it(archive, tmp_path, capsys):
    archive.save(tmp_path / "a.epi")
    flags = [f"--trend={tmp_path / 't.csv'}", "--generation-time=5,2", "--total=region"]
    with pytest.raises(SystemExit, match="0"):
        main(["nowcast", str(tmp_path / "a.epi"), *flags])
    result, written = nc.nowcast(archive, total="region"), pd.read_csv(tmp_path / "t.csv")
    expected = result.trend()
    assert capsys.readouterr().err.startswith(
        f"{expected['trend'].iloc[-1].capitalize()} in total: "
    )
    np.testing.assert_allclose(written["change"], expected["change"])
    r = result.reproduction_number(5, 2).query("quantile == 0.5").groupby("region")["value"].last()
    np.testing.assert_allclose(written["r"], r, atol=0.0005)


def test_a_call_on_old_figures_says_how_old_they_are(dataset):
    headline = nc.nowcast(dataset("us_deaths"), "last-value")._trends.headline()
    assert headline.endswith("the week dated 29 Sep 2024, 26 weeks ago.")
