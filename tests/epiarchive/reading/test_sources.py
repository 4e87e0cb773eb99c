"""Folders, packs and partitions, and the dates in their names."""

import io
import shutil
import tarfile
import zipfile

import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.core import limits
from epiarchive.reading.tables import read_table

FIRST = "region,week,cases\nnorth,2024-02-18,40\nnorth,2024-02-25,12\n"
SECOND = "region,week,cases\nnorth,2024-02-25,47\nnorth,2024-03-03,15\n"


@pytest.fixture
def folder(saved):
    saved("Not data", "weekly/README.txt")
    saved("Not data", "weekly/__MACOSX/._2024-03-01.csv")
    saved(FIRST, "weekly/2024-03-01.csv")
    return saved(SECOND, "weekly/2024-03-14/cases.csv").parents[1]


def rows(archive):
    return archive.sql("FROM archive ORDER BY ALL")


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_a_pack_is_read_as_its_folder(kind, folder, take):
    _, archive = take(shutil.make_archive(folder.parent / "pack", kind, folder))
    assert list(archive.releases.strftime("%F")) == ["2024-03-01", "2024-03-14"]
    pd.testing.assert_frame_equal(rows(archive), rows(ea.read_snapshots(folder)))


def test_a_folder_of_dated_packs_is_read(tmp_path):
    for day, text in ("2024-03-01", FIRST), ("2024-03-14", SECOND):
        with zipfile.ZipFile(tmp_path / f"release_{day}.zip", "w") as pack:
            pack.writestr("data/cases.csv", text)
    assert ea.read_snapshots(tmp_path).as_of()["cases"].tolist() == [40, 47, 15]


def test_a_message_names_the_member_of_a_pack(folder, saved):
    saved(SECOND.replace("15", "many"), "weekly/2024-03-21.csv")
    with pytest.raises(ea.InputError, match=r"pack\.zip/2024-03-21\.csv, row 3"):
        ea.read_snapshots(shutil.make_archive(folder.parent / "pack", "zip", folder))


def test_no_name_or_link_in_a_pack_leads_outside(tmp_path, saved):
    outside = saved(SECOND, "outside/2024-03-14.csv")
    with tarfile.open(tmp_path / "pack.tar", "w") as pack:
        member, link = tarfile.TarInfo(f"{outside.parent}/2024-03-01.csv"), tarfile.TarInfo("l.csv")
        member.size, link.type, link.linkname = len(FIRST), tarfile.SYMTYPE, str(outside)
        pack.addfile(member, io.BytesIO(FIRST.encode()))
        pack.addfile(link)
    assert ea.read_snapshots(tmp_path / "pack.tar").as_of()["cases"].tolist() == [40, 12]
    assert list(outside.parent.iterdir()) == [outside]


@pytest.mark.parametrize(("kind", "kept"), [("zip", 300), ("xztar", 200), ("tar", 2048)])
def test_a_pack_that_is_cut_short_or_too_large_is_refused(kind, kept, folder, monkeypatch):
    path = folder.parent / shutil.make_archive(folder.parent / "pack", kind, folder)
    with monkeypatch.context() as patch:
        patch.setitem(limits.LIMITS, "bytes in an unpacked zip or tar file", 100)
        with pytest.raises(ea.InputError, match="past the limit"):
            ea.read_snapshots(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ea.InputError, match="cut short"):
        ea.read_snapshots(path)


def test_the_folders_of_a_partitioned_table_are_keys(cases, take):
    _, archive = take(cases / "partitioned")
    assert set(archive.keys) == {"location", "target"}
    assert archive.select(target="flu").as_of()["observation"].tolist() == [500, 100]
    table = read_table(cases / "partitioned", numbers=["observation"])
    assert table.groupby("target")["observation"].sum().to_dict() == {"flu": 600, "rsv": 6}


@pytest.mark.parametrize("folder", ["as_of={}", "date={}", "{}"])
def test_partitions_may_be_dated_releases(folder, saved, take):
    for day, text in ("2024-03-01", FIRST), ("2024-03-14", SECOND):
        for virus in "flu%20A", "rsv":
            path = saved(text, f"hive/virus={virus}/{folder.format(day)}/part-0.csv")
    _, archive = take(path.parents[2])
    assert archive.select(virus="flu A").as_of("2024-03-13")["cases"].tolist() == [40, 12]
    assert archive.select(virus="rsv").as_of()["cases"].tolist() == [40, 47, 15]


def test_a_message_names_the_file_of_a_partition(saved):
    saved(FIRST, "hive/virus=flu/part.csv")
    path = saved(SECOND.replace("47", "many"), "hive/virus=rsv/part.csv")
    with pytest.raises(ea.InputError, match=r"virus=rsv.part\.csv, row 2"):
        ea.read_snapshots(path.parents[1], version="2024-03-14")


@pytest.mark.parametrize(
    "style", ["%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d%m%Y", "%d%b%Y", "%B_%d_%Y", "%Y%m%d"]
)
def test_the_names_of_a_folder_settle_their_order_together(style, saved):
    days = pd.to_datetime(["2024-03-01", "2024-03-14"])
    paths = [
        saved(t, f"cases_{day:{style}}.csv") for day, t in zip(days, [FIRST, SECOND], strict=True)
    ]
    assert list(ea.read_snapshots(paths).releases) == list(days)


def test_a_total_at_the_foot_of_a_plain_table_is_left_out_and_counted(saved):
    with pytest.warns(ea.DataWarning, match="2 of totals or notes"):
        table = read_table(saved(FIRST + "Total,,52\nMade up\n"), dates=["week"], numbers=["cases"])
    assert table["cases"].tolist() == [40, 12]


@pytest.mark.parametrize(
    "name",
    [
        "2024/03/{}/cases.csv",
        "2024-03-{}/data/cases.csv",
        "from_2024-02-18_as_of_2024-03-{}.csv",
    ],
)
def test_a_release_is_dated_by_its_path(name, saved):
    folder = saved("column,meaning\nweek,its Sunday\n", "all/data_dictionary.csv").parent
    saved(FIRST, "all/" + name.format("01"))
    saved(SECOND, "all/" + name.format("14"))
    archive = ea.read_snapshots(folder)
    assert list(archive.releases.strftime("%F")) == ["2024-03-01", "2024-03-14"]
    assert archive.as_of()["cases"].tolist() == [40, 47, 15]


def test_partitions_may_give_the_year_and_the_week(saved, tmp_path):
    for week in 1, 2:
        saved(f"as_of,cases\n2024-02-01,{week}\n", f"all/year=2024/week={week}/part-0.csv")
    days = ea.read_versions(tmp_path / "all").as_of()["time_value"]
    assert list(days.dt.strftime("%F")) == ["2023-12-31", "2024-01-07"]
