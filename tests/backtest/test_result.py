import gc
import json

import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.scoring.folder import claim
from epiarchive.errors import DataWarning, InputError
from tests.backtest.tables import predictions, truth


class Refuses:
    def nowcast(self, history, task):
        raise nc.ModelError("=No, thank you.")


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(seed=0, regions=2, days=40)


@pytest.fixture(scope="module")
def result(archive):
    models = {"plain": nc.LastValue(), "never": Refuses()}
    with (
        pytest.warns(DataWarning, match="never failed 6 times. The usual reason: =No"),
        pytest.warns(DataWarning, match="Not ranked"),
    ):
        return bt.run(archive, models, versions=archive.releases[10:13], horizons=0, target_delay=5)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_model_that_always_fails_is_listed_last_with_its_failures(result):
    board = result.leaderboard()
    assert board[["model", "verdict", "n", "missing", "failures"]].to_numpy().tolist() == [
        ["plain", "best", 6, 0, 0],
        ["never", "not ranked", 0, 6, 6],
    ]
    assert result.settings["baseline"] == "plain"
    assert result.recommendation().endswith(result.settings["nowcast_commands"]["plain"])
    assert "epiarchive nowcast" not in result.recommendation(command=False)


@pytest.mark.filterwarnings("ignore::epiarchive.errors.DataWarning")
@pytest.mark.parametrize(
    ("model", "why"), [(Refuses(), "no predictions"), (nc.LastValue(), "2 targets too young")]
)
def test_a_run_with_nothing_to_score_says_why(archive, model, why):
    run = bt.run(archive, {"a": model}, versions=archive.versions_end, horizons=0, target_delay=5)
    assert run.leader is None
    assert run.leaderboard()["verdict"].tolist() == ["not ranked"]
    assert why in run.recommendation()
    for table in (run.scores, run.summary("weekday"), run.quantile_coverage(), run.selection()):
        assert table.empty


def test_a_saved_backtest_opens_with_the_same_contents(result, tmp_path):
    folder = tmp_path / "it's [a] *run"
    result.save(folder)
    copy = bt.Backtest.open(folder)
    for name in ("predictions", "scores", "failures", "truth"):
        pd.testing.assert_frame_equal(getattr(copy, name), getattr(result, name))
    assert copy.history.keys == ("region",)
    assert copy.recommendation() == result.recommendation()
    assert copy.sql("SELECT count(*) AS n FROM scores WHERE model = ?", ["plain"])["n"][0] == 6
    assert (folder / "leaderboard.csv").read_text().startswith("model,wis,mae,")
    assert pd.read_csv(folder / "failures.csv")["reason"][0] == "'=No, thank you."


def test_a_new_result_replaces_all_of_the_old_one_and_nothing_else(result, tmp_path):
    result.save(tmp_path)
    for name in ("report.html", "my-notes.txt"):
        (tmp_path / name).write_text("about the old run")
    new = bt.score(predictions("a", [1]), truth([1]), out=tmp_path)
    assert (new.leader, new.history) == ("a", None)
    assert not (tmp_path / "report.html").exists()
    assert (tmp_path / "my-notes.txt").exists()


def test_a_save_that_fails_leaves_the_old_result(result, tmp_path, monkeypatch):
    bt.score(predictions("a", [1]), truth([1]), out=tmp_path)
    before = contents(tmp_path)

    def full_disk(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr("shutil.copytree", full_disk)
    with pytest.raises(InputError, match=r"Cannot write .* No space"):
        result.save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["thesis.txt", "run.json", "predictions.parquet", "parts/a.parquet"]
)
def test_a_folder_that_is_not_a_backtests_is_left_alone(result, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"format_version": 1}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not a backtest's"):
        result.save(tmp_path)
    with pytest.raises(InputError, match="not a finished backtest"):
        bt.Backtest.open(tmp_path)
    assert contents(tmp_path) == before


def test_an_interrupted_runs_folder_may_be_used_again(archive, tmp_path):
    bt.run(archive, ["last-value"], versions=archive.releases[10], horizons=0, out=tmp_path)
    (tmp_path / "run.json").unlink()
    assert claim(tmp_path) == tmp_path


def test_a_newer_format_is_neither_read_nor_overwritten(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(result.settings | {"format_version": 2}))
    for action in (bt.Backtest.open, result.save):
        with pytest.raises(InputError, match="format version 2"):
            action(tmp_path)


def test_a_temporary_folder_goes_with_its_result():
    scored = bt.score(predictions("a", [1]), truth([1]))
    folder = scored.path
    assert (folder / "run.json").exists()
    del scored
    gc.collect()
    assert not folder.exists()
