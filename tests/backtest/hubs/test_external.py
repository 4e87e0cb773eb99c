import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
from backtest.hubs import files
from epiarchive.errors import DataWarning, InputError
from tests.backtest.tables import predictions, truth

ROWS = predictions("a", [10, 20, 30], {0.25: -1, 0.5: 0, 0.75: 1})
TRUTH = truth([11, 22, 33])


def test_keys_are_the_columns_shared_with_the_truth_and_any_text_is_safe():
    key, value = 'it\'s "odd"', "'); DROP TABLE truth; --"
    rows = ROWS.assign(**{key: value, "model": value, "comment": ROWS.index.astype(str)})
    table = pd.concat([TRUTH.assign(**{key: value}), truth([0]).assign(**{key: "other"})])
    with pytest.warns(DataWarning, match="Ignored comment"):
        result = bt.score(rows, table, baseline=value)
    assert result.keys == (key,)
    assert result.summary("series").loc[0, ["model", key, "mae"]].tolist() == [value, value, 2]


def test_columns_can_be_renamed_and_series_chosen():
    rows = pd.concat([ROWS.assign(state="ca"), ROWS.assign(state="mn", value=0)])
    rows = rows.rename(columns={"value": "guess"})
    table = pd.concat(
        [TRUTH.assign(geo="ca", sex=sex, truth=y) for sex, y in (("f", 20), ("m", 0))]
    )
    names = {"state": "geo", "guess": "value"}
    result = bt.score(rows, table, rename=names, where={"geo": "ca", "sex": "f"})
    assert result.scores["ae"].tolist() == [10, 0, 10]


def test_a_large_parquet_file_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BATCH_ROWS", 4)
    ROWS.to_parquet(tmp_path / "p.parquet")
    result = bt.score(tmp_path / "p.parquet", TRUTH)
    pd.testing.assert_frame_equal(result.scores, bt.score(ROWS, TRUTH).scores)


def test_a_backtest_is_scored_again_on_the_target_that_it_predicted():
    archive = ea.simulate(seed=0, regions=2, days=40)
    target = {"target_delay": 5, "rolling_sum": 7, "total": "region"}
    run = bt.run(archive, ["last-value"], versions=archive.releases[20:24], horizons=0, **target)
    assert len(run.scores) == 12
    pd.testing.assert_frame_equal(bt.score(run.path, archive).scores, run.scores)


def test_targets_without_a_truth_are_counted():
    result = bt.score(predictions("a", np.ones(5)), truth([1, np.nan, 1]))
    assert "2 targets too young to be final and 1 target without a truth" in result.recommendation()


def test_crossing_quantiles_are_pointed_out():
    with pytest.warns(DataWarning, match="Row 2 .* has a quantile below"):
        bt.score(predictions("a", [10], {0.25: 1, 0.5: 0, 0.75: 2}), TRUTH)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([ROWS, ROWS], {}, "Both row 1 .* predict model=a, version=2024-01-01"),
        ([ROWS.assign(sex="f"), ROWS.assign(sex="m")], {}, "They differ in sex"),
        (ROWS.assign(quantile=97.5), {}, "Row 1 .* has the quantile level 97.5"),
        (ROWS.assign(value=np.inf), {}, "(?i)row 1"),
        (ROWS.drop(columns="version"), {}, "the day of the prediction"),
        (ROWS.assign(forecast_date=ROWS["version"]), {}, "each of version and forecast_date"),
        (ROWS.assign(geo="CA"), {}, "No prediction has a truth.*geo=CA.*geo=ca"),
        ([ROWS.assign(geo="ca"), ROWS.assign(model="b")], {}, "Row 1 .* has no geo"),
        (ROWS.assign(horizon=1.5), {}, "Row 1 .* has the horizon 1.5"),
        ([ROWS, predictions("b", [1], {0.1: 0, 0.9: 1})], {}, "no quantile level in common"),
        (ROWS, {"rename": {"colour": "geo"}}, "no column 'colour' to rename"),
        (ROWS, {"rename": {"model": "geo", "value": "geo"}}, "would get the same name"),
        (ROWS, {"baseline": "b"}, "no model 'b'"),
        (ROWS, {"where": {"colour": "red"}}, "have a column 'colour'"),
        (ROWS, {"where": {"model": "b"}}, "No quantile or median is left"),
        ([], {}, "There are no predictions"),
    ],
)
def test_unusable_predictions_are_refused_and_leave_no_folder(rows, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bt.score(rows, TRUTH.assign(geo="ca"), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_decimal_commas_are_read_and_a_series_without_truth_is_named(tmp_path):
    (tmp_path / "m.csv").write_text(
        "version;city;time_value;quantile;value\n"
        "2024-01-02;a;2024-01-01;0,5;7,5\n2024-01-02;B;2024-01-01;0,5;1\n"
    )
    truth = pd.DataFrame({"city": ["a", "b"], "time_value": "2024-01-01", "truth": 7})
    with pytest.warns(ea.DataWarning, match="lacks 1 of the predictions' series, such as city=B"):
        assert bt.score(tmp_path / "m.csv", truth).scores["ae"].tolist() == [0.5]
