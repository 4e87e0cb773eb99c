import importlib
import os
import subprocess
import sys
import threading
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.replay import dispatch

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")

TASK = {"versions": pd.date_range("2024-02-01", periods=12), "horizons": [-1, 0], "total": "region"}

# Says which process it ran in, and kills the first worker that meets the fuse.
MODEL = """
import os, pathlib, numpy as np, nowcasters as nc
class Traced:
    def __init__(self, folder): self.folder = pathlib.Path(folder)
    def nowcast(self, history, task):
        (self.folder / f"{os.getpid()}.pid").touch()
        if task.version.day == 8 and (self.folder / "fuse").exists():
            (self.folder / "fuse").unlink()
            os.kill(os.getpid(), 9)
        return nc.Draws(np.random.default_rng(task.seed).random((50, len(task.horizons))))
"""


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=80)


@pytest.fixture
def models(tmp_path, monkeypatch):
    (tmp_path / "traced.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "traced", raising=False)
    return {"traced": importlib.import_module("traced").Traced(tmp_path), "auto": nc.Auto()}


@pytest.fixture
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(dispatch, "WORTH_WORKERS_SECONDS", -1)
    monkeypatch.setattr(dispatch, "TRIAL_SECONDS", -1)


def processes(folder):
    return {int(path.stem) for path in folder.glob("*.pid")}


def test_local_workers_give_the_same_result(archive, models, tmp_path, every_run_is_long):
    shared = bt.run(archive, models, jobs=2, **TASK)
    assert processes(tmp_path) - {os.getpid()}
    alone = bt.run(archive, models, **TASK)
    pd.testing.assert_frame_equal(shared.predictions, alone.predictions, check_exact=True)


def test_a_small_run_starts_no_workers(archive, models, tmp_path):
    bt.run(archive, [models["traced"]], jobs=2, **TASK)
    assert processes(tmp_path) == {os.getpid()}


def test_a_dead_local_worker_is_reported(archive, models, tmp_path, every_run_is_long):
    (tmp_path / "fuse").touch()
    with pytest.raises(ea.EpiArchiveError, match="worker process died"):
        bt.run(archive, [models["traced"]], jobs=2, **TASK)


def test_a_model_that_cannot_travel_is_named(archive, every_run_is_long):
    lock = threading.Lock()

    class Rooted:
        def nowcast(self, history, task):
            return nc.Draws([[lock.locked()] * 2])

    with pytest.raises(ea.InputError, match="Rooted cannot be sent"):
        bt.run(archive, Rooted(), jobs=2, **TASK)


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler on loopback, and two worker processes that cannot import the user's module."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        address = stack.enter_context(LocalCluster(n_workers=0, **options)).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += [
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
        ]
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            worker = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.enter_context(worker)
            stack.callback(worker.kill)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_dask_gives_the_same_result_also_when_a_worker_is_killed(
    archive, models, tmp_path, scheduler
):
    with Client(scheduler) as client:
        calm = bt.run(archive, models, scheduler=client, **TASK)
        (tmp_path / "fuse").touch()
        shaken = bt.run(archive, models, scheduler=scheduler, **TASK)
        assert len(client.nthreads()) == 1
    assert len(processes(tmp_path) - {os.getpid()}) == len(processes(tmp_path)) == 2
    alone = bt.run(archive, models, **TASK)
    for result in (calm, shaken):
        pd.testing.assert_frame_equal(result.predictions, alone.predictions, check_exact=True)
        pd.testing.assert_frame_equal(result.scores, alone.scores, check_exact=True)
