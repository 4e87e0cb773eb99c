"""A write that is killed, fails or races with others leaves the old archive or the new one."""

import errno
import gzip
import json
import multiprocessing
import os
import shutil
import signal
from contextlib import suppress
from itertools import count

import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.readers import ingest
from epiarchive.storage.manifest import Manifest, is_emptied
from tests.epiarchive import mishaps
from tests.epiarchive.mishaps import day, release


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    modules = ["pytest", "epiarchive.reading.intake", "epiarchive.storage.transaction"]
    context.set_forkserver_preload([*modules, "tests.epiarchive.mishaps"])
    return context


@pytest.fixture
def folder(tmp_path):
    mishaps.create(tmp_path / "archive")
    return tmp_path / "archive"


def state(folder):
    if not folder.exists() or is_emptied(folder):
        return None
    archive = ea.EpiArchive.open(folder)
    assert archive.verify() == []
    rows = archive.arrays.changes
    log = archive.log()[["what", "undoable"]].to_numpy().tolist()
    return list(archive.releases), rows.tracks, rows.address.tolist(), rows.value.tolist(), log


def litter(folder):
    newest = json.loads((folder / "manifest.json").read_text())
    records = [f"history/{number:06}.json.gz" for number in range(1, newest["write"]["number"])]
    named = {"manifest.json", ".lock", "changes", "scopes", "history", *records}
    for manifest in newest, *(json.load(gzip.open(folder / name)) for name in records):  # noqa: SIM115
        if manifest["write"]["number"] >= newest["pruned"]:
            named |= {file["path"] for file in manifest["files"]}
    inside = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
    beside = {path.parent.name for path in folder.parent.glob("*/changes")}
    return (inside - named) | (beside - {folder.name})


class Trial:
    """One write, tried again and again from the same start."""

    def __init__(self, write, parent):
        self.write, self.start, self.folder = write, parent / "start", parent / "trial" / "archive"
        self.start.mkdir()
        if write is not mishaps.create:
            mishaps.create(self.start / "archive")
        if write in (mishaps.undo, mishaps.prune):
            mishaps.compact(self.start / "archive")
        if write is mishaps.start_again:
            ea.EpiArchive.open(self.start / "archive").undo()
        self.reset()
        self.old = state(self.folder)
        with mishaps.before_each_file_operation(lambda *_: None) as numbers:
            write(self.folder)
        self.operations, self.new, self.seen = next(numbers), state(self.folder), []

    def reset(self):
        shutil.rmtree(self.folder.parent, ignore_errors=True)
        shutil.copytree(self.start, self.folder.parent)

    def check(self):
        self.seen.append(state(self.folder))
        assert self.seen[-1] in (self.old, self.new)
        self.write(self.folder)
        assert state(self.folder)[:4] == self.new[:4]  # saving again is one more write

    def saw_both(self):
        return self.old != self.new and self.old in self.seen and self.new in self.seen


@pytest.mark.parametrize(
    "write", [mishaps.create, mishaps.start_again, mishaps.compact, mishaps.undo, mishaps.prune]
)
def test_a_kill_at_any_point_leaves_the_old_archive_or_the_new(write, tmp_path, processes):
    trial = Trial(write, tmp_path)
    for step in count():
        trial.reset()
        writer = processes.Process(target=mishaps.killed_at, args=(step, write, trial.folder))
        writer.start()
        writer.join()
        if writer.exitcode == 0:
            break
        assert writer.exitcode == -signal.SIGKILL
        trial.check()
        assert not litter(trial.folder)
    assert trial.saw_both()


@pytest.mark.parametrize(
    ("write", "mishap"),
    [
        (mishaps.create, mishaps.one_failure),
        (mishaps.compact, mishaps.one_failure),
        (mishaps.remove, mishaps.one_failure),
        (mishaps.overwrite, mishaps.one_failure),
        (mishaps.undo, mishaps.one_failure),
        (mishaps.append, mishaps.disk_full_from),
    ],
)
def test_a_failure_of_any_file_operation_leaves_the_old_archive_or_the_new(write, mishap, tmp_path):
    trial = Trial(write, tmp_path)
    for step in range(trial.operations):
        trial.reset()
        with suppress(OSError, ea.DamagedArchiveError):  # undo reads what it brings back
            with mishaps.before_each_file_operation(mishap(step)):
                write(trial.folder)
            assert state(trial.folder) == trial.new, "a write that returns has been stored"
        trial.check()
    assert trial.saw_both()


def test_a_write_that_the_system_cuts_short_changes_nothing(folder, processes):
    old = state(folder)
    writer = processes.Process(target=mishaps.append_with_no_room, args=(folder,))
    writer.start()
    writer.join()
    assert writer.exitcode == errno.EFBIG
    assert state(folder) == old
    assert not litter(folder)


def test_files_are_synced_before_the_manifest_names_them(folder, monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace
    monkeypatch.setattr(
        os, "fsync", lambda file: (events.append(os.fstat(file).st_ino), fsync(file))
    )
    monkeypatch.setattr(os, "replace", lambda *paths: (events.append("commit"), replace(*paths)))
    old = set(folder.glob("*/*"))
    mishaps.append(folder)
    new = set(folder.glob("*/*")) - old
    needed = {*new, *(path.parent for path in new), folder / "manifest.json"}
    assert len(new) == 3
    assert {path.stat().st_ino for path in needed} <= set(events[: events.index("commit")])
    assert folder.stat().st_ino in events[events.index("commit") :]


def test_eight_writers_lose_nothing_while_a_reader_sees_only_whole_releases(tmp_path, processes):
    folder, start, places = tmp_path / "archive", processes.Barrier(8), list("abcdefgh")
    writers = [
        processes.Process(target=mishaps.publish, args=(folder, place, range(n, 24, 8), start))
        for n, place in enumerate(places)
    ]

    def check(archive):
        numbers = [(version - day(0)).days for version in archive.releases]
        newest = {places[number % 8]: number for number in numbers}
        expected = [value for place in sorted(newest) for value in (7, 100 + newest[place])]
        assert archive.as_of()["cases"].tolist() == expected

    for writer in writers:
        writer.start()
    while running := [writer for writer in writers if writer.is_alive()]:
        archive = folder.exists() and ea.EpiArchive.open(folder)
        running[0].join(0.05)
        if archive:
            check(archive)
    assert [writer.exitcode for writer in writers] == [0] * 8
    assert list(ea.EpiArchive.open(folder).releases) == [day(number) for number in range(24)]
    check(ea.EpiArchive.open(folder))
    assert not litter(folder)


def test_undoing_in_a_race_with_writers_takes_back_whole_writes_only(folder, processes):
    start = processes.Barrier(4)
    for number in range(3, 9):
        ingest({day(number): release(number)}, folder)
    racers = [
        *(processes.Process(target=mishaps.take_back, args=(folder, 3, start)) for _ in range(2)),
        processes.Process(target=mishaps.publish, args=(folder, "a", range(10, 14), start)),
        processes.Process(target=mishaps.publish, args=(folder, "a", range(20, 24), start)),
    ]

    def check(archive):
        values = [archive.as_of(version)["cases"].tolist() for version in archive.releases]
        assert values == [[7, 100 + (version - day(0)).days] for version in archive.releases]

    for racer in racers:
        racer.start()
    while running := [racer for racer in racers if racer.is_alive()]:
        archive = ea.EpiArchive.open(folder)
        running[0].join(0.05)
        check(archive)
        assert archive.log()["write"].is_monotonic_decreasing
    assert [racer.exitcode for racer in racers] == [0] * 4
    archive = ea.EpiArchive.open(folder)
    assert len(archive.releases) == 2 + 6 + 8 - 6
    assert not litter(folder)
    for _ in range(8):
        check(archive.undo())
    assert list(archive.releases) == [day(1), day(2)]


@pytest.mark.parametrize("write", [mishaps.compact, mishaps.remove, mishaps.overwrite])
def test_an_open_archive_stays_as_it_was_when_its_files_are_replaced(write, folder):
    reader, files = ea.EpiArchive.open(folder), list(folder.glob("*/*"))
    write(folder)
    mishaps.prune(folder)
    assert not any(file.exists() for file in files)
    assert reader.select(geo_value="a").as_of(day(1))["cases"].tolist() == [7, 101]
    assert reader.sql("SELECT cases FROM archive ORDER BY 1")["cases"].tolist() == [7, 101, 102]
    assert reader.verify() == []


def test_opening_during_a_compaction_gets_the_new_files(folder, monkeypatch):
    stale = [Manifest.read(folder)]
    mishaps.compact(folder)
    mishaps.prune(folder)
    read = Manifest.read
    monkeypatch.setattr(Manifest, "read", lambda path: stale.pop() if stale else read(path))
    assert ea.EpiArchive.open(folder).as_of()["cases"].tolist() == [7, 103]


def test_a_stale_handle_appends_to_the_newest_state(folder):
    first, second = ea.EpiArchive.open(folder), ea.EpiArchive.open(folder)
    first.append(release(3, "b"), version=day(3))
    second.append(release(4, "c"), version=day(4))
    assert second.series["geo_value"].tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("into", ["archive", "new"])
def test_a_failed_ingest_of_many_files_stores_none_of_them(into, folder, tmp_path_factory):
    sources, old = tmp_path_factory.mktemp("sources"), state(folder.parent / into)
    for number in 3, 4, 5:
        rows = pd.concat([release(5), release(6)]) if number == 5 else release(number)
        rows.to_csv(sources / f"{day(number):%Y-%m-%d}.csv", index=False)
    with mishaps.compacting_at_once(), pytest.raises(ea.InputError, match="conflicting values"):
        ingest(sources, folder.parent / into)
    assert state(folder.parent / into) == old
    assert not litter(folder)


def test_a_failed_append_leaves_an_archive_in_memory_as_it_was():
    archive = ea.read_snapshots({day(1): release(1)})
    with pytest.raises(ea.InputError, match="conflicting values"):
        archive.append({day(2): release(2), day(3): pd.concat([release(3), release(4)])})
    assert list(archive.releases) == [day(1)]
    assert len(archive.arrays.changes) == 2
