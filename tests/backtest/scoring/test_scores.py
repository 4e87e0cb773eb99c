import numpy as np
import pandas as pd
import pytest

import backtest as bt
from epiarchive.errors import DataWarning, InputError
from tests.backtest.tables import predictions, truth

PARTS = ["dispersion", "overprediction", "underprediction"]
THREE = {0.1: -4, 0.5: 0, 0.9: 6}


def interval_form(y, quantiles):
    """WIS as Bracher et al. define it, from interval scores."""
    total, lower = abs(y - quantiles[0.5]) / 2, [level for level in quantiles if level < 0.5]
    for level in lower:
        low, high, alpha = quantiles[level], quantiles[round(1 - level, 6)], 2 * level
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0)))
    return total / (len(lower) + 0.5)


@pytest.fixture(scope="module")
def european_hub(data_file):
    file = data_file("example_quantile.rda")
    with pytest.warns(DataWarning) as caught:
        result = bt.score(file, file)
    assert "144 without a prediction" in str(caught[0].message)
    return result


def test_scores_equal_those_of_scoringutils(european_hub, reference):
    ours = {"forecast_date": "version", "target_end_date": "time_value", "ae_median": "ae"}
    ours |= {f"interval_coverage_{width}": f"coverage_{width}" for width in (50, 90)}
    order = ["model", "version", "target_type", "time_value"]
    expected = reference("quantile_scores.csv").rename(columns=ours)
    expected = expected.sort_values(order)
    scores = european_hub.scores.query("location == 'DE'").sort_values(order)
    assert european_hub.keys == ("location", "target_type")
    assert len(scores) == len(expected) == 224
    for name in ["horizon", "wis", *PARTS, "bias", "ae", "coverage_50", "coverage_90"]:
        np.testing.assert_allclose(scores[name], expected[name].astype(float), rtol=1e-6)


def test_relative_skill_equals_that_of_scoringutils(european_hub, reference):
    expected = reference("relative_skill.csv").groupby("model")["wis_scaled_relative_skill"].first()
    skill = european_hub.leaderboard().set_index("model")["relative_skill"]
    assert european_hub.settings["baseline"] == "EuroCOVIDhub-baseline"
    np.testing.assert_allclose(skill[expected.index], expected, rtol=1e-6)


@pytest.mark.parametrize("by", [["horizon"], ["series"], ["location", "version"]])
def test_a_summary_equals_a_pandas_group_by(european_hub, by):
    names = ["model", *(european_hub.keys if by == ["series"] else by)]
    scores = european_hub.scores
    for shared, rows in ((True, scores[scores["shared"]]), (False, scores)):
        expected = rows.groupby(names, as_index=False)[["wis", "log_wis", "coverage_50"]].mean()
        summary = european_hub.summary(by, shared=shared)
        pd.testing.assert_frame_equal(summary[list(expected)], expected)


def test_skill_within_a_group_is_the_ratio_of_means_when_all_models_answered(european_hub):
    table = european_hub.summary("series", shared=False).query("location == 'DE'")
    deaths = table.query("target_type == 'Deaths'").set_index("model")
    expected = deaths["wis"] / deaths.loc["EuroCOVIDhub-baseline", "wis"]
    np.testing.assert_allclose(deaths["relative_skill"], expected)


def test_wis_equals_its_interval_form_on_both_scales():
    rng = np.random.default_rng(0)
    y, medians = rng.integers(0, 40, 50), rng.integers(10, 30, 50)
    offsets = {0.05: -9, 0.25: -2, 0.5: 0, 0.75: 3, 0.95: 7}
    scores = bt.score(predictions("a", medians, offsets), truth(y)).scores
    for prefix, scale in (("", float), ("log_", np.log1p)):
        expected = [
            interval_form(scale(value), {t: scale(median + by) for t, by in offsets.items()})
            for value, median in zip(y, medians, strict=True)
        ]
        np.testing.assert_allclose(scores[f"{prefix}wis"], expected)
        np.testing.assert_allclose(scores[[prefix + part for part in PARTS]].sum(axis=1), expected)


def test_coverage_includes_both_ends():
    result = bt.score(predictions("a", [10] * 4, THREE), truth([5, 6, 16, 17]))
    assert result.scores["coverage_80"].tolist() == [0, 1, 1, 0]
    assert result.quantile_coverage()["coverage"].tolist() == [0.5, 0.5, 0.75]


def test_scores_do_not_depend_on_the_order_of_rows():
    rng = np.random.default_rng(1)
    rows = pd.concat([predictions(name, rng.random(40), THREE) for name in "ab"])
    table = truth(rng.random(40))
    one, other = bt.score(rows, table), bt.score(rows.sample(frac=1, random_state=0), table[::-1])
    pd.testing.assert_frame_equal(one.scores, other.scores, check_exact=True)
    pd.testing.assert_frame_equal(one.leaderboard(), other.leaderboard(), check_exact=True)


def test_a_lone_median_scores_its_absolute_error_and_a_zero_truth_has_no_percentage():
    row = bt.score(predictions("a", [3, 12, 5]), truth([0, 8, 10])).leaderboard().iloc[0]
    assert row[["wis", "mae", "mape", "dispersion"]].tolist() == [4, 4, 50, 0]


def test_a_negative_truth_has_no_log_score():
    scores = bt.score(predictions("a", [-3, -3]), truth([-1, 1])).scores
    assert scores["wis"].tolist() == [2, 4]
    np.testing.assert_allclose(scores["log_wis"], [np.nan, np.log(2)])


def test_levels_are_rounded_before_they_are_paired():
    rows = predictions("a", [10], {0.35000000000000003: -1, 0.5: 0, 0.6499999999999999: 2})
    result = bt.score(rows, truth([11]))
    assert result.notes() == []
    assert result.scores["coverage_30"].tolist() == [1]


def test_unpaired_levels_are_named_and_have_a_wis_without_parts():
    with pytest.warns(DataWarning, match="Unpaired quantile levels: 0.1 and 0.8"):
        result = bt.score(predictions("a", [10], {0.1: -4, 0.5: 0, 0.8: 5}), truth([12]))
    assert result.scores["wis"][0] == pytest.approx(2 * (0.1 * 6 + 0.5 * 2 + 0.2 * 3) / 3)
    assert result.scores[PARTS].isna().all(axis=None)


def test_models_with_different_levels_are_scored_on_the_common_ones():
    rows = [
        predictions("few", [10, 20], THREE),
        predictions("many", [10, 20], {0.01: -9, **THREE, 0.99: 30}),
        predictions("point", [10, 20]),
    ]
    with pytest.warns(DataWarning, match="differ in their quantile levels"):
        wis = bt.score(rows, truth([12, 17])).leaderboard().set_index("model")["wis"]
    expected = interval_form(2, THREE) / 2 + interval_form(-3, THREE) / 2
    assert wis["few"] == wis["many"] == pytest.approx(expected)
    assert wis["point"] == 2.5


def test_weekdays_are_the_versions_and_come_in_order():
    result = bt.score(predictions("a", np.arange(14)), truth(np.zeros(14)))
    table = result.summary("weekday")
    assert table["weekday"].tolist()[::6] == ["Monday", "Sunday"]
    assert table["wis"].tolist() == [day + 3.5 for day in range(7)]
    with pytest.raises(InputError, match="Cannot group by 'colour'"):
        result.summary("colour")
