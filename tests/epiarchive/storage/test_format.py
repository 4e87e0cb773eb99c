"""The folder on disk: what it refuses, how damage shows, and reading it without us."""

import json
import os
import pickle
import re
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from hypothesis import given, settings

import epiarchive as ea
from tests.epiarchive import mishaps
from tests.epiarchive.histories import assert_snapshot, histories
from tests.epiarchive.mishaps import day, release


@pytest.fixture
def folder(tmp_path):
    mishaps.create(tmp_path / "archive")
    return tmp_path / "archive"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flip(path, share=0.5):
    content = bytearray(path.read_bytes())
    content[int(share * len(content))] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json", "changes/notes.txt"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_saving_never_touches_a_folder_that_is_not_an_archive(name, overwrite, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"name": "mine"}')
    before, archive = contents(tmp_path), ea.read_snapshots({day(1): release(1)})
    for path in tmp_path, tmp_path / name:
        with pytest.raises(ea.EpiArchiveError):
            archive.save(path, overwrite=overwrite)
    assert contents(tmp_path) == before


def test_saving_replaces_another_archive_only_when_asked(folder):
    other = ea.read_snapshots({day(5): release(5, "b")})
    (folder / "changes" / "mine.parquet").write_text("kept")
    with pytest.raises(ea.InputError, match="overwrite=True"):
        other.save(folder)
    assert ea.EpiArchive.open(folder).versions_end == day(2)
    other.save(folder, overwrite=True)
    pd.testing.assert_frame_equal(ea.EpiArchive.open(folder).as_of(), other.as_of())
    assert (folder / "changes" / "mine.parquet").read_text() == "kept"


def test_a_cut_can_be_saved_over_its_own_archive(folder):
    ea.EpiArchive.open(folder).until(day(1)).save(folder, overwrite=True)
    assert ea.EpiArchive.open(folder).as_of()["cases"].tolist() == [7, 101]


def test_an_empty_folder_can_become_an_archive_unless_we_stand_in_it(tmp_path, monkeypatch):
    archive = ea.read_snapshots({day(1): release(1)})
    with monkeypatch.context() as patch, pytest.raises(ea.InputError, match="inside it"):
        patch.chdir(tmp_path)
        archive.save(".")
    archive.save(tmp_path)
    assert ea.EpiArchive.open(tmp_path).versions_end == day(1)


def test_appending_to_a_deleted_archive_does_not_start_a_new_one(folder):
    archive = ea.EpiArchive.open(folder)
    shutil.rmtree(folder)
    with pytest.raises(ea.InputError, match="does not exist"):
        archive.append(release(3), version=day(3))


def test_ingesting_the_same_releases_again_changes_no_file(folder):
    before = contents(folder)
    mishaps.create(folder)
    assert contents(folder) == before


def test_many_appends_leave_few_files_and_rewrite_no_large_one(tmp_path):
    days = pd.date_range(end=day(-1), periods=500)
    history = pd.DataFrame({"geo_value": "a", "time_value": days, "cases": 7})
    ea.read_snapshots({day(0): history}).save(tmp_path)
    archive, (large,) = ea.EpiArchive.open(tmp_path), tmp_path.glob("changes/*")
    for number in range(1, 25):
        archive.append(release(number), version=day(number))
    archive.prune(keep=0)
    assert len(list(tmp_path.glob("changes/*"))) <= 8
    assert large.exists()
    assert archive.as_of(day(11))["cases"].iloc[-1] == 111


@pytest.mark.parametrize("damage", [flip, Path.unlink, lambda path: os.truncate(path, 10)])
@pytest.mark.parametrize("kind", ["changes", "scopes"])
def test_verify_names_each_damaged_file_and_nothing_is_read_from_it(damage, kind, folder):
    opened_before, files = ea.EpiArchive.open(folder), sorted(folder.glob(f"{kind}/*"))
    for file in files:
        damage(file)
    problems = opened_before.verify()
    assert sorted(problem.partition(" is ")[0] for problem in problems) == list(map(str, files))
    uses = [lambda archive: archive.remove_release(day(1)), lambda a: a.save(folder.parent / "b")]
    if kind == "changes":
        uses += [lambda archive: archive.as_of(), lambda archive: archive.sql("FROM archive")]
    for use in uses:
        with pytest.raises(ea.DamagedArchiveError, match=f"{kind}/.*parquet"):
            use(ea.EpiArchive.open(folder))


def test_a_file_cut_short_under_an_open_archive_is_an_error(folder):
    archive = ea.EpiArchive.open(folder)
    os.truncate(next(folder.glob("changes/*")), 0)
    with pytest.raises(ea.DamagedArchiveError):
        archive.as_of()


def test_no_flipped_bit_in_the_manifest_goes_unnoticed(folder):
    path = folder / "manifest.json"
    content = path.read_bytes()
    for place in range(0, len(content), 5):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(ea.DamagedArchiveError, match=r"manifest\.json"):
            ea.EpiArchive.open(folder)


def test_a_write_does_not_start_afresh_over_a_lost_manifest(folder):
    (folder / "manifest.json").unlink()
    before = contents(folder)
    with pytest.raises(ea.DamagedArchiveError, match=r"manifest\.json is missing"):
        mishaps.create(folder)
    assert contents(folder) == before


def test_a_newer_format_is_refused(folder):
    path = folder / "manifest.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format_version": 3}))
    for use in ea.EpiArchive.open, mishaps.create, mishaps.overwrite:
        with pytest.raises(ea.InputError, match=r"format version 3.*Upgrade"):
            use(folder)


def test_an_open_archive_can_be_pickled_and_holds_no_file_open(folder):
    descriptors = len(os.listdir("/dev/fd"))  # noqa: PTH208
    archive = ea.EpiArchive.open(folder).select(geo_value="a")
    assert len(os.listdir("/dev/fd")) == descriptors  # noqa: PTH208
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(archive)).as_of(), archive.as_of())


@given(histories(min_releases=3).filter(lambda history: history.keys == ("geo",)))
@settings(max_examples=8)
def test_the_documented_sql_reads_a_snapshot_without_us(tmp_path_factory, history):
    page = (Path(__file__).parents[3] / "docs" / "storage.md").read_text()
    (script,) = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    folder, version = tmp_path_factory.mktemp("archive"), history.releases[0].version
    archive = history.archive(folder)
    shutil.copy(next(folder.glob("changes/*")), folder / "changes" / "left-by-a-kill.parquet")
    script = script.replace("deaths.epi", str(folder)).replace("geo_value", "geo")
    with duckdb.connect() as connection:
        rows = connection.execute(script.replace("2024-03-24", f"{version:%Y-%m-%d}")).df()
    found = {(r.geo, r.signal, r.time_value): r.value for r in rows.itertuples()}
    assert len(found) == len(rows) == len(history.known(version))
    assert_snapshot(archive.as_of(version), found, history.keys)
