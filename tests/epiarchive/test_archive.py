"""What each method of `EpiArchive` gives, in memory and on disk."""

import contextlib
import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea

ROWS = [
    ("ca", "2024-01-07", "2024-01-11", 10),
    ("ca", "2024-01-07", "2024-01-18", 12),
    ("ca", "2024-01-07", "2024-01-25", 11),
    ("ca", "2024-01-14", "2024-01-18", 20),
    ("ca", "2024-01-14", "2024-01-25", 20),
    ("ca", "2024-01-21", "2024-01-25", 30),
    ("mn", "2024-01-14", "2024-01-25", 5),
]
AWKWARD = ["o'brien", 'say "hi"', "a b", "x'); DROP TABLE archive; --", "*[a-z]?", "a.b", "日本 %s"]


def read(rows=ROWS, signal="deaths", key="geo_value", **options):
    frame = pd.DataFrame(rows, columns=[key, "time_value", "version", signal])
    return ea.read_versions(frame, keys=[key], signals=[signal], **options)


def lines(frame):
    dated = frame.assign(**{c: frame[c].dt.strftime("%m-%d") for c in frame.select_dtypes("M8")})
    return [tuple(None if pd.isna(cell) else cell for cell in row) for row in dated.to_numpy()]


@pytest.fixture(params=["in memory", "on disk", "too large for memory"])
def placed(request, tmp_path, monkeypatch):
    def place(archive, name="archive"):
        if request.param == "in memory":
            return archive
        if request.param == "too large for memory":
            monkeypatch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
            monkeypatch.setattr("epiarchive.storage.store.BLOCK_ROWS", 2)
        archive.save(tmp_path / name)
        return ea.EpiArchive.open(tmp_path / name)

    return place


@pytest.fixture
def archive(placed):
    return placed(read())


@pytest.fixture
def merged(placed):
    admissions = [("ca", "2024-01-07", "2024-01-20", 70), ("tx", "2024-01-14", "2024-01-27", 80)]
    return placed(read().merge(read(admissions, "admissions")))


def test_an_archive_describes_itself(archive):
    assert (archive.keys, archive.signals, archive.period) == (("geo_value",), ("deaths",), "week")
    assert archive.series["geo_value"].tolist() == ["ca", "mn"]
    assert archive.releases.day.tolist() == [11, 18, 25]
    assert "2 series, weeks named by their Sunday, 3 releases to 2024-01-25" in repr(archive)


def test_a_snapshot_holds_the_newest_value_known_on_that_day(archive):
    for version in "2024-01-18", date(2024, 1, 24), np.datetime64("2024-01-24T23:59"):
        assert lines(archive.as_of(version)) == [("ca", "01-07", 12), ("ca", "01-14", 20)]
    assert archive.as_of().dtypes.tolist()[1:] == ["datetime64[ns]", "float64"]


@pytest.mark.parametrize("version", ["2024-01-10", "1500-01-01"])
def test_before_the_first_release_nothing_is_known(archive, version):
    for snapshot in archive.as_of(version), archive.until(version).as_of():
        assert snapshot.empty
        assert snapshot.dtypes.equals(archive.as_of().dtypes)


@pytest.mark.parametrize("method", ["as_of", "until"])
def test_a_version_past_the_end_is_an_error_that_gives_the_range(method):
    with pytest.raises(ea.InputError, match="from 2024-01-11 to 2024-01-25"):
        getattr(read(), method)("2024-01-26")


@pytest.mark.parametrize("version", ["01/02/2024", "soon", "", 20240118, pd.NaT])
def test_a_version_that_could_be_misread_is_refused(version):
    with pytest.raises(ea.InputError, match="YYYY-MM-DD"):
        read().as_of(version)


def test_a_cut_holds_nothing_that_came_later(merged):
    cut = merged.until("2024-01-19")
    assert (cut.signals, cut.path) == (("deaths",), None)
    assert cut.series["geo_value"].tolist() == ["ca"]
    assert cut.releases.day.tolist() == [11, 18]
    assert cut.sql("SELECT max(version) AS v FROM archive")["v"][0] == pd.Timestamp("2024-01-18")
    assert lines(cut.as_of()) == [("ca", "01-07", 12), ("ca", "01-14", 20)]
    with pytest.raises(ea.InputError, match="past the end"):
        cut.as_of("2024-01-20")


def test_a_cut_in_memory_is_the_same_byte_for_byte_whatever_came_later():
    other = [*ROWS[:2], ROWS[3], ("al", "2024-01-07", "2024-01-30", 1)]
    archives = read(), read(other).merge(read([other[-1]], "admissions", period="week"))
    cuts = [archive.until("2024-01-20")._store for archive in archives]
    assert cuts[0].header == cuts[1].header
    assert pickle.dumps(cuts[0]._changes) == pickle.dumps(cuts[1]._changes)


def test_nothing_done_to_a_cut_reaches_the_original(archive):
    before, cut = archive.as_of(), archive.until(archive.versions_end)
    snapshot = cut.as_of()
    snapshot.loc[:, ["geo_value", "deaths"]] = "zz", 0
    pd.testing.assert_frame_equal(cut.as_of(), before)
    for array in [*cut.arrays.changes.columns().values(), cut.triangle().values]:
        with contextlib.suppress(ValueError):  # read-only
            array[...] = 0
    cut.append(snapshot.iloc[:1], version="2024-02-01")
    pd.testing.assert_frame_equal(archive.as_of(), before)
    pd.testing.assert_frame_equal(archive.until(archive.versions_end).as_of(), before)


def test_select_keeps_some_series_and_signals(merged):
    assert lines(merged.select(geo_value="mn", signals="deaths").as_of()) == [("mn", "01-14", 5)]
    both = merged.select({"geo_value": ["tx", "mn"]})
    assert lines(both.as_of()) == [("mn", "01-14", 5, None), ("tx", "01-14", None, 80)]
    assert lines(both.select(signals=["admissions"]).as_of()) == [("tx", "01-14", 80)]
    assert both.sql("SELECT count(*) AS n FROM archive")["n"][0] == 2


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"state": "ca"}, "no key 'state'. Its keys: geo_value"),
        ({"geo_value": ["ca", "CA"]}, "geo_value=CA.*has: ca, mn"),
        ({"geo_value": []}, "at least one"),
        ({"signals": []}, "at least one"),
        ({"signals": "cases"}, "no signal 'cases'.*deaths"),
    ],
)
def test_selecting_what_is_not_there_says_what_is(archive, selection, message):
    with pytest.raises(ea.InputError, match=message):
        archive.select(**selection)


def test_a_late_snapshot_leaves_the_later_ones_as_they_were(archive):
    later = archive.as_of("2024-01-25")
    archive.append(archive.as_of("2024-01-18").assign(deaths=99), version="2024-01-20")
    assert archive.as_of("2024-01-24")["deaths"].tolist() == [99, 99]
    pd.testing.assert_frame_equal(archive.as_of("2024-01-25"), later)


def test_it_does_so_even_where_a_table_of_versions_lists_only_changes(placed):
    archive = placed(read([row for row in ROWS if row[1:3] != ("2024-01-14", "2024-01-25")]))
    archive.append(archive.as_of("2024-01-18").assign(deaths=99), version="2024-01-20")
    assert archive.as_of()["deaths"].tolist() == [11, 20, 30]


def test_another_value_for_a_stored_version_is_refused_unless_asked_for(archive):
    other = archive.as_of("2024-01-18").assign(deaths=[13, 20])
    with pytest.raises(ea.InputError, match=r"2024-01-18: 12 is stored but 13"):
        archive.append(other, version="2024-01-18")
    with pytest.warns(ea.DataWarning, match="conflicts with a stored value"):
        archive.append(other, version="2024-01-18", on_conflict="first")
    assert archive.as_of("2024-01-18")["deaths"][0] == 12
    archive.append(other, version="2024-01-18", on_conflict="last")
    assert [archive.as_of(day)["deaths"][0] for day in archive.releases] == [10, 13, 11]


def test_a_period_off_the_calendar_is_refused(archive):
    monday = pd.DataFrame({"geo_value": ["ca"], "time_value": ["2024-01-22"], "deaths": [1]})
    with pytest.raises(ea.InputError, match="2024-01-22 does not name one of the archive's"):
        archive.append(monday, version="2024-02-01")


def test_removing_the_newest_release_moves_the_end_back(archive):
    archive.remove_release("2024-01-25")
    assert archive.versions_end == pd.Timestamp("2024-01-18")
    assert archive.series["geo_value"].tolist() == ["ca"]
    with pytest.raises(ea.InputError, match="not one of this archive's releases"):
        archive.remove_release("2024-01-12")
    with pytest.raises(ea.InputError, match="only release"):
        archive.remove_release("2024-01-11").remove_release("2024-01-18")


def test_merging_carries_each_side_forward(merged):
    assert merged.releases.day.tolist() == [11, 18, 20, 25, 27]
    assert lines(merged.sql("FROM archive WHERE time_value = '2024-01-07' ORDER BY version")) == [
        ("ca", "01-07", "01-11", 10, None),
        ("ca", "01-07", "01-18", 12, None),
        ("ca", "01-07", "01-20", 12, 70),
        ("ca", "01-07", "01-25", 11, 70),
    ]
    assert lines(merged.as_of("2024-01-26"))[0] == ("ca", "01-07", 11, 70)


def test_archives_that_do_not_fit_together_are_not_merged():
    saturdays = [("ca", "2024-01-06", "2024-01-11", 1), ("ca", "2024-01-13", "2024-01-18", 1)]
    for other, message in [
        (read(), "Both archives hold ca, deaths"),
        (read(key="state"), "Cannot merge the keys"),
        (read(saturdays, "cases"), "Sunday with weeks named by their Saturday"),
    ]:
        with pytest.raises(ea.InputError, match=message):
            read().merge(other)


def test_slide_stacks_numbers_mappings_and_frames(archive):
    totals = archive.slide(lambda snapshot, version: snapshot["deaths"].sum())
    assert lines(totals) == [("01-11", 10), ("01-18", 32), ("01-25", 66)]
    assert list(totals) == ["version", "value"]
    named = archive.slide(lambda snapshot, version: {"day": version.day}, "2024-01-20")
    assert lines(named) == [("01-20", 20)]
    newest = archive.slide(lambda snapshot, _: snapshot, ["2024-01-18", "2024-01-25"], before=0)
    assert lines(newest) == [("01-18", "ca", "01-14", 20), ("01-25", "ca", "01-21", 30)]
    assert list(archive.slide(lambda *_: 1, [])) == ["version"]


def test_slide_keeps_the_index_of_a_grouped_result():
    totals = read().slide(lambda s, _: s.groupby("geo_value")["deaths"].sum(), "2024-01-25")
    assert lines(totals) == [("01-25", "ca", 61), ("01-25", "mn", 5)]


def test_slide_can_hand_over_the_whole_history_so_far(archive):
    def describe(history, version):
        assert history.versions_end == version
        return len(history.releases), len(history.as_of())

    stacked = archive.slide(describe, before=1, all_versions=True)
    assert stacked["value"].tolist() == [(1, 1), (2, 2), (3, 3)]


def test_a_mistake_in_sql_is_an_input_error():
    with pytest.raises(ea.InputError, match="Query the table archive"):
        read().sql("FROM elsewhere")


def test_values_are_stored_exactly(placed):
    values = [0.1 + 0.2, 0.3, 5e-324, 1e-323, 2.0**53 + 2, -1.7976931348623157e308]
    rows = [("a", "2024-01-01", f"2024-01-{n + 10}", value) for n, value in enumerate(values)]
    assert placed(read(rows)).slide(lambda s, _: s["deaths"][0])["value"].tolist() == values


@pytest.mark.parametrize("text", AWKWARD)
def test_names_keys_and_paths_stay_text(text, tmp_path):
    key, signal, folder = f"k {text}", f"s {text}", tmp_path / f"k={text}" / text
    rows = [(text if place == "ca" else place, *rest) for place, *rest in ROWS]
    read(rows, signal, key).merge(read(rows, "value", key)).save(folder)
    archive = ea.EpiArchive.open(folder).select({key: text})
    expected = [(text, "01-07", 12, 12), (text, "01-14", 20, 20)]
    for snapshot in archive.as_of("2024-01-18"), archive.sql("FROM as_of('2024-01-18')"):
        assert list(snapshot) == [key, "time_value", signal, "value"]
        assert lines(snapshot) == expected


def test_signals_that_differ_only_in_case_are_refused():
    with pytest.raises(ea.InputError, match="deaths and Deaths differ only in case"):
        read().merge(read(signal="Deaths"))


def test_a_triangle_tells_zero_from_no_release_and_from_not_yet(placed):
    rows = [("a", "2024-01-01", f"2024-01-0{d}", n) for d, n in [(1, 4), (2, 4), (4, 3)]]
    cells = placed(read(rows, period="day")).triangle(max_delay=4).to_frame().iloc[:5]
    assert lines(cells[["value", "increment", "status"]]) == [
        (4, 4, "reported"),
        (4, 0, "reported"),
        (4, None, "no release"),
        (3, -1, "reported"),
        (None, None, "not yet reportable"),
    ]


def test_a_value_from_before_the_first_lag_counts_at_the_next_release():
    rows = [("a", "2024-01-02", "2024-01-01", 4), ("a", "2024-01-02", "2024-01-03", 6)]
    np.testing.assert_array_equal(read(rows).triangle(min_lag=0).increments[0, 0], [np.nan, 6])


def test_a_midweek_triangle_compares_like_with_like():
    triangle = read().triangle(version="2024-01-24")  # the day before a release
    np.testing.assert_array_equal(triangle.values[0, :2, :2], [[np.nan, 10], [np.nan, 20]])
    assert triangle.latest[0, 0] == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_delay": 10**9}, "past the limit"),
        ({"window": 0}, "window of 1 or more"),
        ({"version": "2024-01-01"}, "Nothing of deaths had been reported"),
    ],
)
def test_a_triangle_that_cannot_be_cut_is_refused(options, message):
    with pytest.raises(ea.InputError, match=message):
        read().triangle(**options)
