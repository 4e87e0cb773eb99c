import json

import pandas as pd
import pytest

import backtest as bt
from backtest.cli import main
from backtest.hubs import files
from benchmarks.hubs import simulate_hub
from epiarchive.errors import DataWarning, InputError
from tests.backtest.tables import CASES

HUBS = CASES / "hubs"
ROW = {"location": "01", "output_type": "quantile", "output_type_id": 0.5, "value": 9}

pytestmark = pytest.mark.filterwarnings("ignore:Rows left out")


def hub_with(folder, tables, **configs):
    for name, rows in tables.items():
        (file := folder / name).parent.mkdir(parents=True, exist_ok=True)
        writer = {".csv": "to_csv", ".parquet": "to_parquet", ".arrow": "to_feather"}[file.suffix]
        options = {"index": False} if file.suffix == ".csv" else {}
        getattr(pd.DataFrame(rows), writer)(file, **options)
    for name, content in configs.items():
        (folder / "hub-config").mkdir(exist_ok=True)
        (folder / "hub-config" / f"{name}.json").write_text(json.dumps(content))
    return folder


@pytest.mark.parametrize(
    ("file", "truth", "day", "observed", "left_out"),
    [
        ("2022-10-15-t-peak.csv", "truth.csv", 15, 10, {"without a target date": 1}),
        ("2022-10-15-t-ok.csv", "oracle.csv", 15, 10, {}),
        ("2021-11-22-team-a.csv", "de_truth.csv", 22, 10, {"of output type mean": 1}),
        ("2022-10-15-t-q01.csv", "truth.csv", 15, 10, {}),
        ("2022-10-15-t-noend.csv", "truth.csv", 22, 10, {}),
        ("2023-06-03-t-flu.csv", "../partitioned", 3, 100, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:Ignored pathogen")
def test_a_submission_is_scored_as_it_stands(file, truth, day, observed, left_out):
    result = bt.score(HUBS / file, HUBS / truth)
    [score] = result.scores.itertuples()
    assert (score.time_value.day, score.truth, score.ae) == (day, observed, observed / 10)
    assert result.settings["left_out"] == left_out


def test_the_levels_0_and_1_count_and_a_report_shows_them(tmp_path):
    result = bt.score(HUBS / "2022-10-15-t-q01.csv", HUBS / "truth.csv")
    assert result.scores.loc[0, ["wis", "coverage_100"]].tolist() == pytest.approx([1 / 3, 1])
    assert "t-q01" in result.report(tmp_path / "report.html").read_text()


def test_a_compression_in_a_files_name_makes_no_second_model():
    board = bt.score(HUBS / "compressed", HUBS / "truth.csv").leaderboard()
    assert board[["model", "n"]].to_numpy().tolist() == [["team_1-ensemble", 2]]


def test_levels_in_32_bits_pair_with_the_others():
    as_frames = [
        pd.read_parquet(file).assign(model=file.parent.name)
        for file in sorted((HUBS / "float32").rglob("*.parquet"))
    ]
    for predictions in (HUBS / "float32", as_frames):
        result = bt.score(predictions, HUBS / "truth.csv")
        assert result.settings["quantiles"] == [0.025, 0.25, 0.5, 0.75, 0.975]
        assert result.settings["levels"] == {"uniform": True, "unpaired": []}


def test_a_total_at_the_foot_is_left_out_and_counted(tmp_path):
    file = tmp_path / "2022-10-15-t-ok.csv"
    file.write_text((HUBS / file.name).read_text() + "Total,,,,,,,9\n")
    with pytest.warns(DataWarning, match="at the foot"):
        assert bt.score(file, HUBS / "truth.csv").scores["ae"].tolist() == [1]


def test_a_hub_with_named_rounds_scenarios_and_mixed_formats_is_scored(tmp_path):
    rows = [ROW | {"target": "hosp", "horizon": 1, "scenario_id": name} for name in "AB"]
    metadata = {"target_keys": {"target": "hosp"}, "time_unit": "week"}
    rounds = [
        {"round_id": name, "submissions_due": {"end": day}}
        | {"model_tasks": [{"target_metadata": [metadata]}]}
        for name, day in (("round1", "2022-10-08"), ("round2", "2022-10-15"))
    ]
    observed = {"location": "01", "target_end_date": ["2022-10-15", "2022-10-22", None]}
    hub = hub_with(
        tmp_path,
        {
            "forecasts/t-a/round1-t-a.arrow": rows,
            "forecasts/t-a/round2-t-a.csv": [row | {"age_group": "NA"} for row in rows],
            "forecasts/t-b/round1-t-b.csv": pd.DataFrame(rows)[:0],
            "target-data/oracle-output/target=hosp/part-0.parquet": observed
            | {"age_group": None, "oracle_value": [10, 12, 99]},
        },
        admin={"model_output_dir": "forecasts"},
        tasks={"rounds": rounds},
    )
    (hub / "forecasts" / "README.md").write_text("Submissions go here.")
    scores = bt.score(hub, hub).scores
    assert scores[["model", "scenario_id", "ae"]].to_numpy().tolist() == [
        ["t-a", scenario, error] for error in (1, 3) for scenario in "AB"
    ]


def test_a_week_ahead_of_a_monday_ends_on_the_next_saturday():
    rows = pd.DataFrame([ROW | {"origin_date": "2022-10-10", "horizon": 1}])
    with pytest.warns(DataWarning, match="The nearest period is taken"):
        assert bt.score(rows, HUBS / "truth.csv").scores["time_value"].dt.day.tolist() == [15]


def test_a_hub_of_samples_alone_says_what_it_holds():
    rows = pd.DataFrame([ROW | {"origin_date": "2022-10-15", "output_type": "sample"}])
    with pytest.raises(InputError, match="1 of output type sample"):
        bt.score(rows, HUBS / "truth.csv")


def test_a_wrong_row_among_joined_files_is_named_by_its_own_file(tmp_path):
    dated = ROW | {"origin_date": "2022-10-15", "horizon": 0}
    tables = {"model-output/t-a/1-t-a.csv": [dated]}
    tables["model-output/t-a/2-t-a.csv"] = [dated, dated | {"output_type_id": 50}]
    with pytest.raises(InputError, match=r"Row 2 of .*2-t-a\.csv has the quantile level 50"):
        bt.score(hub_with(tmp_path, tables), HUBS / "truth.csv")


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
def test_the_direct_reader_agrees_with_the_general_one(tmp_path, monkeypatch, capsys):
    simulate_hub(tmp_path, models=3, rounds=2)
    with pytest.raises(SystemExit, match="0"):
        main(["score", str(tmp_path), "--out", str(tmp_path / "run"), "--no-report"])
    assert "without a target date" in capsys.readouterr().err
    monkeypatch.setattr(files, "STANDARD_COLUMNS", {"a column that no file has"})
    general = bt.score(tmp_path, tmp_path)
    pd.testing.assert_frame_equal(bt.Backtest.open(tmp_path / "run").scores, general.scores)
