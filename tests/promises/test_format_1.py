"""The two folders in format_1 were written by the first release, from simulated data.

They must open with these contents for ever. Never write them again.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea

FOLDER = Path(__file__).parent / "format_1"


def assert_as_written(frame, name):
    dates = [column for column in frame if frame[column].dtype.kind == "M"]
    written = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=dates)
    pd.testing.assert_frame_equal(frame[list(written)], written, check_dtype=False)


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(FOLDER, tmp_path / "copy"))


def test_the_archive_gives_the_same_snapshots():
    archive = ea.EpiArchive.open(FOLDER / "simulated.epi")
    assert archive.verify() == []
    assert (archive.keys, archive.signals) == (("region",), ("cases", "rate"))
    assert (archive.period, archive.versions_end) == ("week", pd.Timestamp("2024-03-14"))
    assert_as_written(archive.slide(lambda snapshot, _: snapshot), "snapshots")


def test_the_archive_still_takes_a_late_release(copy):
    archive = ea.EpiArchive.open(copy / "simulated.epi")
    releases = archive.releases
    archive.append(archive.as_of(releases[4]).assign(cases=-1), version="2024-02-09")
    assert set(archive.as_of("2024-02-09")["cases"]) == {-1}
    assert_as_written(archive.slide(lambda snapshot, _: snapshot, releases), "snapshots")


def test_the_backtest_has_the_same_contents():
    result = bt.Backtest.open(FOLDER / "run")
    for name in "predictions", "scores", "failures", "truth":
        assert_as_written(getattr(result, name), name)
    assert_as_written(result.leaderboard(), "run/leaderboard")
    assert result.history.signals == ("cases",)


def test_the_backtest_still_gives_a_report(copy):
    result = bt.Backtest.open(copy / "run")
    assert result.leader in result.report(copy / "report.html").read_text()
