import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import backtest as bt
import epiarchive as ea

OLD = Path(__file__).parents[2] / "promises" / "format_1" / "run"
TABLES = ("predictions", "scores", "truth", "failures", "leaderboard")


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=60)


@pytest.fixture(scope="module")
def original(archive):
    return replay(archive, None)


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original.path, tmp_path / "run"))


def replay(archive, out):
    task = {"versions": archive.releases[20:32], "horizons": [-1, 0], "target_delay": 7}
    return bt.run(archive, "last-value", out=out, **task)


def flip(file, random):
    content = bytearray(file.read_bytes())
    content[random.integers(len(content))] ^= 1 << random.integers(8)
    file.write_bytes(content)


def read(folder, table):
    result = bt.Backtest.open(folder)
    return result.leaderboard() if table == "leaderboard" else getattr(result, table)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.parametrize("table", TABLES)
def test_any_flipped_bit_is_named_and_never_read(folder, table):
    file, random = folder / f"{table}.parquet", np.random.default_rng(0)
    intact = file.read_bytes()
    for _ in range(10):
        flip(file, random)
        with pytest.raises(ea.DamagedArchiveError, match=f"{file.name} is missing or damaged"):
            read(folder, table)
        file.write_bytes(intact)


def test_a_flipped_bit_in_the_settings_is_named_unless_it_changes_none(folder, original):
    file, random = folder / "run.json", np.random.default_rng(0)
    intact = file.read_bytes()
    for _ in range(200):
        flip(file, random)
        try:
            assert bt.Backtest.open(folder).settings.items() >= original.settings.items()
        except ea.InputError as error:
            assert "run.json" in str(error)
        file.write_bytes(intact)


def test_damage_is_neither_copied_nor_scored(folder, archive, tmp_path):
    flip(folder / "predictions.parquet", np.random.default_rng(0))
    with pytest.raises(ea.InputError, match=r"predictions\.parquet is missing or damaged"):
        bt.Backtest.open(folder).save(tmp_path / "copy")
    with pytest.raises(ea.InputError, match=r"predictions\.parquet is missing or damaged"):
        bt.score(folder, archive)


def test_running_again_mends_any_damage(folder, archive, original):
    for file in [*folder.glob("*.parquet"), *folder.glob("parts/*.parquet")]:
        flip(file, np.random.default_rng(0))
    (folder / "run.json").write_text("{")
    with pytest.warns(ea.DataWarning, match=r"parquet is damaged\. Its nowcasts are made again"):
        assert replay(archive, folder).scores.equals(original.scores)


def test_a_file_that_cannot_be_read_is_named_in_a_folder_without_checksums(tmp_path):
    folder = Path(shutil.copytree(OLD, tmp_path / "old"))
    content = (folder / "scores.parquet").read_bytes()
    (folder / "scores.parquet").write_bytes(content[:4] + bytes(200) + content[204:])
    with pytest.raises(ea.InputError, match=r"scores\.parquet is missing or damaged"):
        read(folder, "scores")
    assert len(read(folder, "predictions"))


def test_a_run_that_fails_while_scoring_leaves_the_old_results_whole(folder, archive, monkeypatch):
    before = contents(folder)
    monkeypatch.setattr("backtest.scoring.ranking.leaderboard", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bt.run(archive, "last-value", versions=archive.releases[40], horizons=0, out=folder)
    assert contents(folder) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_one_message_and_leaves_the_old_results(folder, archive):
    before = contents(folder)
    archive.save(folder.parent / "a.epi")
    program = (
        "import resource; from backtest.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)); main()"
    )
    line = "backtest a.epi --model last-value --horizons=-3:0 --jobs 1 --out run"
    done = subprocess.run(
        [sys.executable, "-B", "-c", program, *line.split()],  # -B: the limit would cut bytecode
        cwd=folder.parent,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert done.stderr.startswith("Error: Cannot write run")
    assert contents(folder) == before
    assert not list(folder.glob(".staging*"))
