"""The log of an archive's writes, taking them back, and giving back the space."""

import hashlib
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiarchive as ea
from backtest.cli import main
from tests.epiarchive import mishaps
from tests.epiarchive.histories import histories

WEEKLY = Path(__file__).parents[2] / "cases" / "weekly"
COMMAND = Path(sys.executable).with_name("epiarchive")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def size(folder):
    return sum(map(len, contents(folder).values()))


@pytest.fixture
def folder(tmp_path):
    ea.ingest(WEEKLY / "releases", tmp_path / "a.epi")
    return tmp_path / "a.epi"


@given(histories(min_releases=3), st.data())
@settings(max_examples=12)
def test_undo_gives_back_each_earlier_folder_byte_for_byte(tmp_path_factory, history, data):
    first, *later = history.releases
    folder = tmp_path_factory.mktemp("undo")
    archive, states = type(history)(history.keys, history.period, [first]).archive(folder), []
    with mishaps.compacting_at_once():
        for release in later:
            states.append(contents(folder))
            history.add(archive, release)
        states.append(contents(folder))
        archive.remove_release(data.draw(st.sampled_from(history.releases)).version)
        states.append(contents(folder))
        ea.simulate(regions=1, days=3).save(folder, overwrite=True)
    for state in states[::-1]:
        archive.undo()
        assert contents(folder) == state
    assert archive.undo().releases.empty
    with pytest.raises(ea.InputError, match="it is empty"):
        archive.undo()


def test_undoing_the_first_write_forgets_all_but_loses_nothing_until_the_next(folder):
    before = contents(folder)
    archive = ea.EpiArchive.open(folder).undo()
    assert archive.log().empty
    for read in archive.as_of, lambda: ea.EpiArchive.open(folder):
        with pytest.raises(ea.InputError, match="is empty"):
            read()
    with pytest.raises(ea.InputError, match="--strict"):
        ea.ingest(WEEKLY.with_name("withdrawn-row"), folder, strict=True)
    (folder / "undone.json").rename(folder / "manifest.json")
    assert contents(folder) == before

    archive.undo().append(pd.DataFrame({"date": ["2024-01-01"], "deaths": 3}), "2024-01-02")
    assert (archive.keys, archive.signals, len(archive.log())) == ((), ("deaths",), 1)
    assert contents(folder).keys() & before.keys() == {folder / "manifest.json", folder / ".lock"}
    assert not (folder / "undone.json").exists()


def test_a_typo_in_remove_release_is_undone(folder, capsys):
    before = contents(folder)
    for arguments in ["remove-release", folder, "2023-04-18:2024-04-11"], ["undo", folder]:
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, arguments)))
    assert "removed 13 releases, 2024-01-18 to 2024-04-11" in capsys.readouterr().err
    assert contents(folder) == before


def test_a_wrong_table_that_joins_all_stored_releases_is_undone(folder):
    archive = ea.EpiArchive.open(folder)
    rows = archive.sql("FROM archive ORDER BY ALL")
    ea.ingest(rows.rename(columns={"cases": "deaths"}), folder)
    with pytest.raises(ea.InputError, match="epiarchive undo"):
        archive.remove_release("2024-01-01", "2024-12-31")
    assert archive.undo().signals == ("cases",)
    pd.testing.assert_frame_equal(archive.sql("FROM archive ORDER BY ALL"), rows)


def test_the_log_says_when_what_and_from_which_file(folder, tmp_path):
    file, started = WEEKLY / "2024-04-25.csv", pd.Timestamp.now("UTC").floor("s")
    ea.ingest(file, folder)
    with pytest.raises(SystemExit, match="0"):
        main(["log", str(folder), "--out", str(tmp_path / "log.csv")])
    newest, first = pd.read_csv(tmp_path / "log.csv", parse_dates=["time"]).itertuples()
    assert (newest.action, newest.what) == ("ingest", "added 1 release, 2024-04-25")
    assert (newest.source, newest.sha256) == (
        str(file),
        hashlib.sha256(file.read_bytes()).hexdigest(),
    )
    assert started <= newest.time <= pd.Timestamp.now("UTC")
    assert (len(first.sha256.split("; ")), newest.undoable, first.undoable) == (14, True, True)


def test_prune_gives_back_the_space_that_the_log_states_and_keeps_the_log(folder):
    archive = ea.EpiArchive.open(folder)
    for day in archive.releases[:3]:
        archive.remove_release(day)
    held, before = archive.log()["undo_bytes"].tolist(), size(folder)
    assert archive.prune(keep=1) == sum(held[1:]) == before - size(folder)
    assert archive.log()["undoable"].tolist() == [True, False, False, False]
    assert (len(archive.undo().releases), archive.verify()) == (12, [])
    with pytest.raises(ea.InputError, match="prune"):
        archive.undo()


@pytest.mark.parametrize("kind", ["changes", "history"])
def test_undo_never_trades_a_sound_archive_for_a_damaged_one(kind, folder):
    old = set(folder.glob("changes/*"))
    archive = ea.EpiArchive.open(folder).remove_release("2024-04-18")
    file = min(old if kind == "changes" else folder.glob("history/*"))
    file.write_bytes(file.read_bytes()[:-9])
    before = contents(folder)
    with pytest.raises(ea.DamagedArchiveError, match=file.name):
        archive.undo()
    assert contents(folder) == before
    assert [file.name in problem for problem in archive.verify()] == [True]
    assert len(archive.append(WEEKLY / "2024-04-25.csv").releases) == 14


def test_an_archive_in_memory_says_that_it_keeps_no_writes():
    assert ea.simulate(days=3).log().empty
    with pytest.raises(ea.InputError, match="in a folder"):
        ea.simulate(days=3).undo()


def limited(limit, *arguments):
    script = f'ulimit {limit}; PYTHONDONTWRITEBYTECODE=1 exec "$@"'
    return subprocess.run(
        ["bash", "-c", script, "-", COMMAND, *arguments], capture_output=True, text=True
    )


def test_a_full_disk_gives_one_message_that_names_the_archive(folder, tmp_path):
    days, before = pd.date_range(end="2024-04-14", periods=3000, freq="7D"), contents(folder)
    release = pd.DataFrame({"region": "east", "week": days, "cases": range(3000)})
    release.to_csv(tmp_path / "2024-04-25.csv", index=False)
    done = limited("-f 8", "ingest", tmp_path / "2024-04-25.csv", "--into", folder)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"Cannot write to {folder}: File too large. Free some space" in done.stderr
    assert contents(folder) == before


def test_a_line_list_too_large_for_a_cap_on_memory_gets_a_remedy(tmp_path):
    days = pd.date_range("2015-01-01", periods=2000).repeat(100)
    cases = pd.DataFrame({"region": [*range(50_000)] * 4, "onset": days, "reported": days})
    cases.to_csv(tmp_path / "list.csv", index=False)
    done = limited(
        "-v 4000000", "ingest", tmp_path / "list.csv", "--key", "region", "--into", tmp_path / "a"
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "50,000 series over 2,000 periods" in done.stderr and "fewer keys" in done.stderr
