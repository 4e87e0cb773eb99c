"""Cases without an event date, and dates that cannot be right."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea


@pytest.fixture(scope="module")
def listed():
    """Simulated: 600 cases, of which a third have a word or nothing for their onset."""
    random = np.random.default_rng(0)
    onset = pd.Timestamp("2024-03-01") + pd.to_timedelta(random.integers(0, 30, 600), "D")
    reported = onset + pd.to_timedelta(random.integers(0, 5, 600), "D")
    frame = pd.DataFrame({"onset": onset.strftime("%F"), "reported": reported})
    frame.loc[:199, "onset"] = [""] * 100 + ["Asymptomatic"] * 70 + ["Pending"] * 30
    return frame.assign(place=np.where(frame.index < 500, "a", "b"))


@pytest.mark.parametrize("period", ["day", "week"])
def test_undated_cases_are_counted_by_their_report(listed, period):
    archive = ea.read_linelist(listed, keep_undated=True, period=period, keys=["place"])
    assert archive.signals == ("count", "undated")
    for version in "2024-03-12", "2024-04-03":
        snapshot, reports = archive.as_of(version), listed[:200].query("reported <= @version")
        day = reports["reported"]
        day = day - pd.to_timedelta((day.dt.weekday + 1) % (7 if period == "week" else 1), "D")
        stored = snapshot.query("undated > 0").set_index("time_value")["undated"]
        assert stored.to_dict() == day.value_counts().to_dict()
        assert snapshot["count"].sum() == (listed[200:]["reported"] <= version).sum()
        assert not snapshot.isna().any().any()


def test_the_account_counts_each_word(listed, take):
    account, _ = take(listed, keep_undated=True)
    assert account.reasons == {}
    assert "200 (33%) have no onset: 100 empty, 70 'Asymptomatic', 30 'Pending'" in "".join(
        account.inferred
    )


@pytest.mark.parametrize(("first", "named"), [(0, True), (190, False)])
def test_without_the_option_they_are_left_out_and_many_name_it(listed, first, named, take):
    account, archive = take(listed[first:])
    assert (archive.signals, archive.as_of()["count"].sum()) == (("count",), 400)
    assert any("--keep-undated" in line for line in account.cautions) == named


def test_a_list_without_undated_cases_has_zeros_of_them(listed):
    assert set(ea.read_linelist(listed[200:], keep_undated=True).as_of()["undated"]) == {0}


def test_a_mistyped_date_is_not_undated_and_words_may_be_most_cells(listed, take):
    account, archive = take(listed[100:220].replace({"Pending": "2024-02-31"}), keep_undated=True)
    assert account.reasons == {"with an unreadable onset": 30}
    assert archive.as_of()[["count", "undated"]].sum().tolist() == [20, 70]


def test_among_weekly_onsets_they_are_weekly_too(listed):
    weeks = pd.to_datetime(listed["onset"], format="%Y-%m-%d", errors="coerce").dt.to_period("W")
    archive = ea.read_linelist(listed.assign(onset=weeks), keep_undated=True)
    assert (archive.period, archive.as_of()["undated"].sum()) == ("week", 200)


@pytest.mark.filterwarnings("error")
def test_increments_without_a_date_count_their_cases(listed):
    counts = listed.groupby(["onset", "reported"]).size().reset_index(name="n")
    totals = ea.read_increments(counts, keep_undated=True).as_of()[["n", "undated"]].sum()
    assert totals.tolist() == [400, 200]


def test_a_case_that_gets_its_date_in_a_later_cut_is_counted_once(listed, take):
    take(listed, keep_undated=True)
    filled = listed.assign(onset=listed["onset"].mask(listed.index < 200, "2024-03-01"))
    _, archive = take(filled, version="2024-04-10")
    for version, expected in ("2024-04-09", [400, 200]), ("2024-04-10", [600, 0]):
        assert archive.as_of(version)[["count", "undated"]].sum().tolist() == expected


def test_other_layouts_refuse_the_option(cases):
    with pytest.raises(ea.InputError, match=r"--keep-undated.*needs a line list"):
        ea.read_versions(cases / "fluview.csv", keep_undated=True)


def test_a_report_after_today_is_left_out_and_named(take):
    days = [date.today() - timedelta(ago) for ago in (9, 8, 8, 7, 6)]
    frame = pd.DataFrame({"onset": days, "reported": [*days[:4], date.today() + timedelta(180)]})
    account, archive = take(frame)
    assert "1 with a reported after today (the data frame, row 5)" in str(account)
    assert archive.versions_end == pd.Timestamp(days[3])


def test_a_row_for_a_year_after_its_version_is_named(take):
    days = pd.date_range("2022-01-01", periods=500)
    frame = pd.DataFrame({"time_value": days, "version": days, "x": 1})
    frame.loc[3, "time_value"] = pd.Timestamp("2023-01-04")
    assert "row 4 is for 2023-01-04, long after its version" in take(frame)[0].cautions[0]
