import importlib
import sys

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.replay import dispatch
from epiarchive.queries import arrays as archive_module
from nowcasters.registry import BUILT_IN
from nowcasters.running import groups

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")

VERSIONS = pd.date_range("2024-01-21", periods=10)

# Logs each call to a file, and can be made to stop or crash from outside.
MODEL = """
import os, pathlib, nowcasters as nc, scaling
class Logged:
    def __init__(self, log, shift=0): self.log, self.shift = log, shift
    def nowcast(self, history, task):
        if os.environ.get("STOP_AT") == f"{task.version:%F}": raise KeyboardInterrupt
        with open(self.log, "a") as file: print(f"{task.version:%F}", file=file)
        if os.environ.get("CRASH_AT") == f"{task.version:%F}": raise MemoryError("no room")
        return nc.Draws(nc.LastValue().nowcast(history, task).values * scaling.FACTOR + self.shift)
"""


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=90)


class Bench:
    """Runs a user's model into one folder, and tells which versions it was really asked about."""

    def __init__(self, folder):
        self.folder, self.log = folder, folder / "log"
        (folder / "logged.py").write_text(MODEL)
        (folder / "scaling.py").write_text("FACTOR = 1")

    def model(self, **options):
        for name in ("logged", "scaling"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("logged").Logged(str(self.log), **options)

    def run(self, archive, models=None, **options):
        self.log.write_text("")
        options = {"versions": VERSIONS, "horizons": [-1, 0], **options}
        models = models or {"mine": self.model()}
        self.result = bt.run(archive, models, out=self.folder / "run", **options)
        return sorted(self.log.read_text().split())


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Bench(tmp_path)


@pytest.fixture(scope="module")
def east(archive):
    return archive.select(region="east")


@pytest.mark.parametrize("spec", BUILT_IN)
def test_a_backtest_row_equals_the_nowcast_of_that_day(archive, spec):
    task = {"horizons": [-2, 0], "rolling_sum": 2, "total": "region", "seed": 3}
    days = pd.date_range("2024-03-15", periods=3)
    replayed = bt.run(archive, {"any label": spec}, versions=days, **task).predictions
    single = nc.nowcast(archive, spec, version=days[-1], **task).predictions.assign(
        model="any label"
    )
    last = replayed[replayed["version"] == days[-1]].reset_index(drop=True)
    pd.testing.assert_frame_equal(last, single, check_exact=True)


@pytest.mark.parametrize("spec", ["ensemble", "last-value"])
def test_default_horizons_come_from_what_was_known_at_each_version(spec):
    rows = ea.simulate(regions=1, days=150).sql("FROM archive")
    first_lag = np.where(rows["time_value"] < "2024-03-01", 1, 20)
    rows["version"] = np.maximum(
        rows["version"], rows["time_value"] + pd.to_timedelta(first_lag, "D")
    )
    rows = rows.groupby(["region", "time_value", "version"], as_index=False)["cases"].max()
    slowing = ea.read_versions(rows, keys=["region"])
    days = pd.to_datetime(["2024-02-20", "2024-02-21", "2024-05-20"])
    result = bt.run(slowing, {spec: spec}, versions=days, rolling_sum=3)
    singles = [nc.nowcast(slowing, spec, version=day, rolling_sum=3).predictions for day in days]
    expected = pd.concat(singles, ignore_index=True)
    pd.testing.assert_frame_equal(result.predictions, expected, check_exact=True)
    assert set(singles[0]["horizon"]) != set(singles[-1]["horizon"])
    assert "--horizons" not in result.settings["nowcast_commands"][spec]


def test_bounds_hold_in_a_backtest_and_in_its_command(east):
    result = bt.run(east, "chain-ladder", versions=VERSIONS, horizons=0, bounds=(None, 5))
    assert result.predictions["value"].max() == 5
    assert "--bounds=:5 " in result.settings["command"]


def test_a_horizon_without_an_answer_is_named_with_its_reason(east):
    class Shy:
        def nowcast(self, history, task):
            return nc.Draws([[1.0, np.nan]], reasons={0: f"Day {task.version.day} is too new."})

    result = bt.run(east, Shy(), versions=VERSIONS, horizons=[-1, 0])
    assert "Shy gave no answer for 10 targets, at horizon 0: Day 21 is too new." in result.notes()
    assert result.failures.empty


def test_imputed_cases_need_a_truth_table(east):
    with pytest.raises(ea.InputError, match="needs a truth table"):
        bt.run(east, impute=True)


def test_failures_are_recorded_with_their_reason_and_the_run_goes_on(archive):
    class Moody:
        def nowcast(self, history, task):
            if task.version.day == 22:
                raise nc.ModelError("=Not today.")
            return nc.Draws(np.full((1, 1), 1 / (task.version.day - 23)))

    result = bt.run(archive, [Moody(), "last-value"], versions=VERSIONS, horizons=0)
    assert result.failures.groupby("reason")["region"].sum().to_dict() == {
        "=Not today.": "eastnorth",
        "ZeroDivisionError: division by zero": "eastnorth",
    }
    answered = result.predictions.groupby("model")["version"].nunique()
    assert answered.to_dict() == {"Moody": 8, "last-value": 10}


def test_a_model_carries_nothing_from_one_fit_to_the_next(archive):
    class Counting:
        calls = 0

        def nowcast(self, history, task):
            self.calls += 1
            return nc.Draws(np.full((1, 1), self.calls))

    assert set(bt.run(archive, Counting(), versions=VERSIONS, horizons=0).predictions["value"]) == {
        1
    }


def test_by_default_every_release_with_enough_history_is_replayed(east):
    versions = bt.run(east, "last-value").predictions["version"].unique()
    assert versions.tolist() == east.releases[28:].tolist()


def test_an_archive_too_large_for_memory_gives_the_same_result(archive, tmp_path, monkeypatch):
    task = {"versions": VERSIONS, "rolling_sum": 2}
    expected = bt.run(archive, "last-value", **task)
    archive.save(tmp_path / "large.epi")
    monkeypatch.setattr(archive_module, "CACHED_ROWS", 0)
    monkeypatch.setattr(groups, "BLOCK_ROWS", 100)
    result = bt.run(ea.EpiArchive.open(tmp_path / "large.epi"), "last-value", **task)
    pd.testing.assert_frame_equal(result.scores, expected.scores, check_exact=True)
    assert result.settings["archive_checksum"] == expected.settings["archive_checksum"]


def test_an_interrupted_run_resumes_where_it_stopped(bench, east, monkeypatch):
    monkeypatch.setattr(dispatch, "IN_PROCESS_SECONDS", 0)  # batches of two versions
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("STOP_AT", "2024-01-27")
        bench.run(east)
    assert bench.run(east) == [f"2024-01-{day}" for day in range(27, 31)]
    whole = bt.run(east, {"mine": bench.model()}, versions=VERSIONS, horizons=[-1, 0])
    pd.testing.assert_frame_equal(bench.result.predictions, whole.predictions)


def test_one_more_model_or_release_computes_only_what_is_new(bench, east):
    assert len(bench.run(east.until(VERSIONS[-2]), versions=VERSIONS[:-1])) == 9
    assert bench.run(east) == ["2024-01-30"]
    assert bench.run(east, {"base": "last-value", "mine": bench.model()}) == []
    assert bench.result.predictions.groupby("model").size().to_dict() == {"base": 140, "mine": 140}


@pytest.mark.parametrize(
    "change",
    [{"horizons": [0]}, {"quantiles": [0.5]}, {"seed": 1}, {"target_delay": 3}, {"rolling_sum": 2}],
    ids=str,
)
def test_changed_settings_are_not_answered_from_old_results(bench, east, change):
    bench.run(east)
    assert len(bench.run(east, **change)) == 10


def test_changed_options_or_code_are_not_answered_from_old_results(bench, east):
    def total(**options):
        bench.run(east, {"mine": bench.model(**options)})
        return bench.result.predictions["value"].sum()

    plain = total()
    assert total(shift=1) == plain + 140
    (bench.folder / "scaling.py").write_text("FACTOR = 2")
    assert total() == 2 * plain
    (bench.folder / "logged.py").write_text(MODEL.replace("* scaling", "* 2 * scaling"))
    assert total() == 4 * plain


def test_a_class_defined_again_in_a_notebook_is_not_answered_from_old_results(east, tmp_path):
    cell = "class Mine:\n def nowcast(self, history, task): return nc.Draws([[{} * SCALE]])"
    for constant, scale, reused in ((1, 1, 0), (1, 1, 10), (2, 1, 0), (2, 3, 0)):
        notebook = {"__name__": "__main__", "nc": nc, "SCALE": scale}
        exec(cell.format(constant), notebook)
        result = bt.run(
            east, notebook["Mine"](), versions=VERSIONS, horizons=0, out=tmp_path / "run"
        )
        assert set(result.predictions["value"]) == {constant * scale}
        assert result.settings["reused"] == reused


@pytest.mark.parametrize("altered", ["archive", "covariate"])
def test_changed_past_data_are_computed_again_from_their_version_on(bench, east, altered):
    rows = east.sql("FROM archive")
    sources = dict.fromkeys(["archive", "covariate"], ea.read_versions(rows, keys=["region"]))
    bench.run(sources["archive"], covariates=sources["covariate"])
    rows.loc[rows.index[rows["version"] == "2024-01-29"][0], "cases"] += 0.5
    sources[altered] = ea.read_versions(rows, keys=["region"])
    assert bench.run(sources["archive"], covariates=sources["covariate"]) == [
        "2024-01-29",
        "2024-01-30",
    ]


def test_a_changed_file_that_the_model_reads_is_not_answered_from_old_results(east, tmp_path):
    cell = (
        "import functools, numpy\n@functools.cache\ndef scale(): return numpy.loadtxt(FILE)\n"
        "class Mine:\n def nowcast(self, history, task): return nc.Draws([[scale()]])"
    )
    file = tmp_path / "fitted.txt"
    for written, reused in (("1", 0), (None, 10), ("25", 0), (None, 10)):
        if written:
            file.write_text(written)
        exec(cell, script := {"__name__": "__main__", "nc": nc, "FILE": str(file)})
        task = {"versions": VERSIONS, "horizons": 0, "out": tmp_path / "run"}
        result = bt.run(east, {"fitted": script["Mine"]()}, **task)
        assert set(result.predictions["value"]) == {int(file.read_text())}
        assert result.settings["reused"] == reused


def test_fresh_computes_everything_again(bench, east):
    bench.run(east)
    assert len(bench.run(east, fresh=True)) == 10
    assert bench.result.predictions.groupby("model").size().to_dict() == {"mine": 140}
    assert bench.run(east) == []


def test_a_crash_is_tried_again(bench, east, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CRASH_AT", "2024-01-25")
        bench.run(east)
    assert bench.result.failures["reason"].tolist() == ["MemoryError: no room"]
    assert bench.run(east) == ["2024-01-25"]
    assert bench.result.failures.empty


def test_a_damaged_part_is_computed_again(bench, east):
    bench.run(east)
    before = bench.result.predictions
    for part in (bench.folder / "run" / "parts").glob("*.parquet"):
        part.write_bytes(part.read_bytes()[:-20])
    assert len(bench.run(east)) == 10
    pd.testing.assert_frame_equal(bench.result.predictions, before)


def test_a_folder_with_other_files_is_left_alone(east, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(ea.InputError):
        bt.run(east, "last-value", out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.txt"]


def test_a_total_whose_series_change_draws_a_warning():
    rows = ea.simulate(regions=2, days=60).sql("FROM archive")
    rows = rows[(rows["region"] == rows["region"].min()) | (rows["version"] > "2024-02-01")]
    with pytest.warns(ea.DataWarning, match="1 series begin after the first version"):
        bt.run(ea.read_versions(rows), "last-value", versions=["2024-01-20"], total="region")
