"""An archive remembers how it is fed, and still takes what it could read without remembering."""

from dataclasses import replace

import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading.tables import read_table

CASES = pd.DataFrame(
    {
        "began": pd.date_range("2024-01-01", periods=24),
        "admitted": pd.date_range("2024-01-02", periods=24),
        "entered": pd.date_range("2024-01-05", periods=24),
        "years": [3, 40, 70] * 8,
    }
)
FIRST = {
    "time_col": "began",
    "version_col": "entered",
    "period": "week",
    "bins": {"years": "0,18,60"},
}
SNAPSHOT = "region,week,cases,staff\nnorth,2024-03-03,40,7\nnorth,2024-03-10,{},7\n"


def test_a_later_cut_is_read_like_the_first_in_a_folder_in_memory_and_in_a_copy(take, tmp_path):
    whole = ea.read_linelist(CASES, **FIRST).as_of()
    take(CASES[:12], layout="linelist", **FIRST)[1].save(tmp_path / "copy")
    account, archive = take(CASES, strict=True)
    assert "--bins years=0,18,60" in account.inferred[0]
    copy, in_memory = ea.EpiArchive.open(tmp_path / "copy"), ea.read_linelist(CASES[:12], **FIRST)
    for later in archive, copy.append(CASES), in_memory.append(CASES.assign(ward=4)):
        pd.testing.assert_frame_equal(later.as_of(), whole)


def test_the_real_list_keeps_its_age_groups(data_file, take):
    cases = read_table(
        data_file("sragBH.rda"), dates=["DT_SIN_PRI", "DT_DIGITA"], numbers=["Idade"]
    )
    first, second = (cases[cases["DT_DIGITA"] <= day] for day in ("2021-03-05", "2021-03-12"))
    options = {"period": "week", "bins": {"Idade": "0,18,60"}}
    before = take(first, **options)[1].as_of()
    _, archive = take(second.drop(first.index[100:103]), strict=True)
    valid = (second["DT_SIN_PRI"] <= second["DT_DIGITA"]).sum()
    assert archive.as_of()["count"].sum() == valid - 3
    assert set(archive.series["Idade"]) - {"unknown"} == {"00-17", "18-59", "60+"}
    pd.testing.assert_frame_equal(archive.as_of("2021-03-05"), before)


def test_the_signals_shift_missing_values_and_rule_for_absent_rows_are_remembered(take, saved):
    options = {"signals": "cases", "version_shift": 2, "missing": "tbc", "absent": "delete"}
    take(saved(SNAPSHOT.format(12), "2024-03-12.csv"), **options)
    later = SNAPSHOT.format(15).replace("03-03,40", "03-17,tbc")
    _, archive = take(saved(later, "2024-03-19.csv"))
    assert (archive.signals, archive.versions_end) == (("cases",), pd.Timestamp("2024-03-21"))
    assert archive.as_of()["cases"].fillna(-1).tolist() == [15, -1]
    _, archive = take(saved(SNAPSHOT.format(16)), version="2024-03-28")
    assert archive.versions_end == pd.Timestamp("2024-03-28"), "a stated version is not shifted"


def test_a_filter_on_signals_in_long_form_holds_but_never_empties_a_file(take):
    def release(*signals):
        return pd.DataFrame({"signal": signals, "date": "2024-03-01", "value": 5})

    take(release("flu", "rsv"), version="2024-03-02", signals="flu")
    assert take(release("flu", "rsv"), version="2024-03-03")[1].signals == ("flu",)
    assert take(release("covid"), version="2024-03-04")[1].signals == ("flu", "covid")


def test_a_stated_layout_holds_against_the_headers(take):
    rows = pd.DataFrame(
        {"date": "2024-03-01", "version": ["2024-03-02", "2024-03-03"], "x": [9, 2]}
    )
    take(rows[:1], layout="increments")
    assert take(rows[1:])[1].as_of()["x"].iloc[0] == 11


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"version_shift": 3}, "with --version-shift 3, but .* with --version-shift 0"),
        ({"time_col": "admitted"}, "with --time-col admitted, but .* with --time-col began"),
        ({"layout": "triangle"}, "has been fed with --layout linelist"),
        ({"period": "day"}, "period cannot be day"),
        ({"bins": {"years": 10}}, "does not fit the archive's age groups"),
        ({"keys": ["admitted"]}, "the archive has"),
    ],
)
def test_an_option_that_contradicts_the_remembered_ones_gets_a_message(option, words, take):
    take(CASES[:12], layout="linelist", **FIRST)
    with pytest.raises(ea.InputError, match=words):
        take(CASES[12:], strict=True, **option)


@pytest.mark.parametrize("times", [1, 2])
def test_a_contradiction_is_remembered_only_when_it_is_given_twice(times, take, saved):
    take(saved(SNAPSHOT.format(11), "2024-03-11.csv"), version_shift=3)
    files = [saved(SNAPSHOT.format(day), f"2024-03-{day}.csv") for day in (18, 25)]
    accounts = [take(files, version_shift=1)[0] for _ in range(times)]
    assert ["this ingest only" in str(a.cautions) for a in accounts] == [True, False][:times]
    _, archive = take(saved(SNAPSHOT.format(30), "2024-04-01.csv"))
    assert archive.versions_end.day == {1: 4, 2: 2}[times]


def test_a_snapshot_read_as_an_extract_is_named_and_changes_nothing_for_the_next(take, saved):
    take(saved(SNAPSHOT.format(11), "2024-03-14.csv"))
    account, _ = take(saved(SNAPSHOT.format(12), "2024-03-21.csv"), layout="extracts")
    assert "has been fed with --layout snapshots" in str(account.cautions)
    assert take(saved(SNAPSHOT.format(13), "2024-03-28.csv"))[1].as_of()["cases"].min() == 13


def test_an_archive_that_remembers_nothing_tells_its_bins_by_its_age_groups():
    cases = CASES.drop(columns="admitted").set_axis(["onset", "reported", "age"], axis=1)
    options = {"period": "week", "bins": {"age": "0,18,60"}}
    archive = ea.read_linelist(cases[:12], **options)
    archive._store.header = replace(archive._store.header, feeding={})  # as in format 1
    whole = ea.read_linelist(cases, **options).as_of()
    pd.testing.assert_frame_equal(archive.append(cases[:18]).append(cases).as_of(), whole)


def test_a_table_of_versions_and_weekly_snapshots_may_take_turns(take, saved):
    def versions(day, value):
        return pd.read_csv(saved(SNAPSHOT.format(value))).assign(issued=day)

    take(versions("2024-03-10", 10), version_col="issued", version_shift=4)
    take(saved(SNAPSHOT.format(11), "2024-03-21.csv"), strict=True)
    take(versions("2024-03-24", 12), strict=True)
    take(versions("2024-04-04", 13).rename(columns={"issued": "as_of"}), version_shift=0)
    _, archive = take(saved(SNAPSHOT.format(14).replace("week", "date"), "2024-04-11.csv"))
    assert list(archive.releases) == list(pd.date_range("2024-03-14", periods=5, freq="7D"))
    assert [archive.as_of(day)["cases"].iloc[1] for day in archive.releases] == [10, 11, 12, 13, 14]


def test_snapshots_that_gain_a_column_of_versions_are_dated_by_it(take, saved):
    take(saved(SNAPSHOT.format(11), "2024-03-21.csv"))
    table = pd.read_csv(saved(SNAPSHOT.format(12))).assign(as_of="2024-03-28")
    _, archive = take(saved(table.to_csv(index=False), "fetched_2024-04-02.csv"))
    assert archive.versions_end == pd.Timestamp("2024-03-28")


def test_a_rule_for_duplicates_is_remembered_but_never_overrules_the_archive(take):
    def release(*values):
        return pd.DataFrame({"date": "2024-03-01", "value": values})

    take(release(1, 2), version="2024-03-02", on_conflict="last", layout="snapshots")
    assert take(release(3, 4), version="2024-03-03")[1].as_of()["value"].item() == 4
    with pytest.raises(ea.InputError, match="stored version"):
        take(release(5), version="2024-03-03")
