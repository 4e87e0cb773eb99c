import io
import json

import hubdata
import jsonschema
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest as bt
import epiarchive as ea
from backtest.cli import app
from epiarchive.errors import DataWarning, InputError
from tests.backtest.tables import CASES, predictions, truth

TEAMS = ["UMass-SAR", "epiENGAGE-baseline"]
TASK = ["location", "target", "target_end_date"]


@pytest.fixture(scope="module")
def submitted(data_file):
    return [data_file(f"2026-01-10-{team}.csv") for team in TEAMS]


@pytest.fixture(scope="module")
def flu_hub(submitted, data_file):
    with (
        pytest.warns(DataWarning, match="UMass-SAR lacks"),
        pytest.warns(DataWarning, match="whose units may differ"),
    ):
        return bt.score(submitted, data_file("time-series.csv"))


def read_hub(folder):
    return hubdata.connect_hub(folder).to_table().to_pandas(date_as_object=False)


def weekly(versions, model="a"):
    """Simulated nowcasts of the week that begins on Sunday 2024-01-07."""
    rows = {"model": model, "version": versions, "time_value": "2024-01-07", "geo": "01"}
    table = {"time_value": ["2024-01-07", "2024-01-14"], "geo": "01", "truth": 1}
    return bt.score(pd.DataFrame(rows).assign(value=range(len(versions))), pd.DataFrame(table))


def test_a_hubs_files_are_scored_against_its_newest_target_data(flu_hub, submitted, data_file):
    observed = pd.read_csv(data_file("time-series.csv")).sort_values("as_of")
    observed = observed.drop_duplicates(TASK, keep="last")
    wis = {}
    for team, file in zip(TEAMS, submitted, strict=True):
        rows = pd.read_csv(file).merge(observed, on=TASK)
        error, level = rows["observation"] - rows["value"], rows["output_type_id"]
        rows["loss"] = 2 * np.maximum(level * error, (level - 1) * error)
        wis[team] = rows.groupby(TASK)["loss"].mean()
    board = flu_hub.leaderboard().set_index("model")
    np.testing.assert_allclose(board.loc[TEAMS, "wis"], pd.DataFrame(wis).mean())
    both = pd.DataFrame(wis).dropna().mean()
    assert board["difference"].max() == pytest.approx(both.max() - both.min())
    assert flu_hub.settings["baseline"] == "epiENGAGE-baseline"


def test_hubdata_reads_from_our_export_what_the_teams_submitted(flu_hub, submitted, tmp_path):
    flu_hub.export(tmp_path / "hub", team="us")
    exported = read_hub(tmp_path / "hub")
    for team, file in zip(TEAMS, submitted, strict=True):
        expected = pd.read_csv(file, parse_dates=["reference_date", "target_end_date"])
        ours = exported.loc[exported["model_id"] == f"us-{team.replace('-', '_')}", list(expected)]
        tables = (
            t.sort_values([*TASK, "output_type_id"], ignore_index=True) for t in (ours, expected)
        )
        pd.testing.assert_frame_equal(*tables, check_dtype=False)


def test_a_round_is_the_saturday_ending_the_week_of_prediction(tmp_path):
    result = weekly(["2024-01-11", "2024-01-16", "2024-01-18"])
    with pytest.warns(DataWarning, match="one round a week"):
        result.export(tmp_path, target="inc death", rename={"geo": "location"}, shift=6)
    rows = read_hub(tmp_path).sort_values("reference_date")
    assert rows["reference_date"].dt.day.tolist() == [13, 20]
    assert rows["target_end_date"].dt.day.tolist() == [13, 13]
    assert rows[["location", "target", "horizon", "value"]].to_numpy().tolist() == [
        ["01", "inc death", 0, 0],
        ["01", "inc death", -1, 2],
    ]


def test_an_export_stays_inside_its_folder_and_overwrites_nothing(tmp_path):
    result = weekly(["2024-01-07"], model="../up")
    result.export(tmp_path / "hub")
    [file] = tmp_path.rglob("*.csv")
    assert file == tmp_path / "hub/model-output/epiarchive-___up/2024-01-07-epiarchive-___up.csv"
    with pytest.raises(InputError, match="not empty"):
        result.export(tmp_path / "hub")


def test_the_export_has_what_the_hubverse_requires(tmp_path):
    weekly(["2024-01-07"]).export(tmp_path, team="us")
    hub = hubdata.connect_hub(tmp_path)
    required = {"name", "maintainer", "contact", "repository", "file_format", "timezone"}
    assert hub.admin.keys() == required | {"schema_version"}
    assert hub.admin["contact"].keys() == {"name", "email"}
    assert hub.admin["repository"].keys() == {"host", "owner", "name"}
    metadata = json.loads((tmp_path / "model-metadata" / "us-a.yml").read_text())
    jsonschema.validate(metadata, hub.model_metadata_schema)


def test_a_key_that_looks_like_a_formula_is_one_harmless_value_throughout(tmp_path):
    archive = ea.read_versions(CASES / "plus-key.csv", keys=["age"])
    result = bt.run(archive, "last-value", horizons=0, target_delay=1)
    with pytest.warns(DataWarning, match="as a formula"):
        result.export(tmp_path)
    [task] = hubdata.connect_hub(tmp_path).tasks["rounds"][0]["model_tasks"]
    assert list(set(read_hub(tmp_path)["age"])) == task["task_ids"]["age"]["optional"] == ["'+65"]
    assert set(bt.score(tmp_path, archive, target_delay=1).scores["age"]) == {"+65"}


def test_labels_that_a_hub_cannot_tell_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="would share a name"):
        weekly(["2024-01-07"] * 2, model=["a-b", "a_b"]).export(tmp_path)


def test_other_output_types_are_counted_and_a_median_serves_without_quantiles():
    rows = pd.DataFrame(
        {
            "model_id": ["a", "a", "a", "b"],
            "output_type": ["quantile", "pmf", "median", "median"],
            "output_type_id": ["0.5", "large_increase", None, None],
            "value": [1, 0.3, 9, 2],
        }
    ).assign(reference_date="2024-01-01", target_end_date="2024-01-01")
    with pytest.warns(DataWarning, match="1 of output type pmf"):
        assert bt.score(rows, truth([0])).leaderboard()["wis"].tolist() == [1, 2]


def test_the_commands_score_export_and_score_the_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    predictions("a", [1, 2, 6]).drop(columns="model").to_csv("mine.csv", index=False)
    truth([0, 0, 0]).to_csv("truth.csv", index=False)

    def command(line):
        done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == 0
        return done.stdout

    board = pd.read_csv(
        io.StringIO(command("score mine.csv --truth truth.csv --out run --no-report"))
    )
    assert board.iloc[0, :3].tolist() == ["mine", 3, 3]
    command("export run --out hub --team us")
    table = pd.read_csv(io.StringIO(command("score hub --truth truth.csv --by version")))
    assert table[["model", "wis"]].to_numpy().tolist() == [["us-mine", wis] for wis in (1, 2, 6)]
