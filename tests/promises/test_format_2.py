"""The folder in format_2 was written by the first release with a log, from a simulated line list.

It must open with these contents, and go on as it was fed, for ever. Never write it again.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import epiarchive as ea

FOLDER = Path(__file__).parent / "format_2"


def snapshots(archive):
    return archive.slide(lambda snapshot, _: snapshot)


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture
def archive(tmp_path):
    return ea.EpiArchive.open(shutil.copytree(FOLDER / "simulated.epi", tmp_path / "copy"))


def test_the_archive_gives_the_same_snapshots_and_log(archive):
    assert archive.verify() == []
    for frame, name, dates in (
        (snapshots(archive), "snapshots", ["version", "time_value"]),
        (archive.log().replace("", None), "log", ["time"]),
    ):
        written = pd.read_csv(FOLDER / f"{name}.csv", parse_dates=dates)
        pd.testing.assert_frame_equal(frame.fillna("-"), written.fillna("-"), check_dtype=False)


def test_it_reads_the_next_cut_as_it_was_fed(archive):
    archive.undo().append(FOLDER / "next.csv", strict=True)
    cases = pd.read_csv(FOLDER / "next.csv").replace("South Region", "south")
    expected = cases.groupby(["place", cases["years"] >= 60]).size()
    assert archive.as_of().groupby(["place", "years"])["count"].sum().tolist() == list(expected)


def test_its_writes_are_undone_as_far_as_it_was_pruned(archive):
    assert archive.undo().undo().versions_end == pd.Timestamp("2024-01-22")
    with pytest.raises(ea.InputError, match="prune"):
        archive.undo()


def test_an_archive_of_format_1_remembers_from_its_next_ingest_and_can_go_back(tmp_path):
    original = FOLDER.with_name("format_1") / "simulated.epi"
    archive = ea.EpiArchive.open(shutil.copytree(original, tmp_path / "copy"))
    before, release = snapshots(archive), archive.as_of().assign(beds=9)
    assert archive.log().empty
    archive.append(release.eval("cases = cases + 1"), "2024-03-21", signals="cases")
    archive.append(release.eval("cases = cases + 2"), "2024-03-28")
    assert (archive.signals, len(archive.log())) == (("cases", "rate"), 2)
    pd.testing.assert_frame_equal(snapshots(archive.until("2024-03-14")), before)
    archive.undo().undo()
    assert contents(archive.path) == contents(original)
    with pytest.raises(ea.InputError, match="kept no log"):
        archive.undo()
