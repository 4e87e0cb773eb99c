"""Totals, increments or cases: the numbers decide, and names are hints."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading.files import table
from epiarchive.reading.inference import sample

DAYS = pd.date_range("2024-01-01", periods=40)


def increments(means=(30, 20, 10, 5, 2), seed=0):
    new = np.random.default_rng(seed).poisson(means, (30, len(means)))
    time, lag = np.indices(new.shape).reshape(2, -1)
    return pd.DataFrame({"date": DAYS[time], "report_date": DAYS[time + lag], "x": new.ravel()})


def totals(**options):
    return increments(**options).assign(x=lambda frame: frame.groupby("date")["x"].cumsum())


def final(archive):
    return archive.as_of().iloc[:, -1].sum()


def test_increments_under_neutral_names_are_added_up(cases, take):
    snapshot = take(cases / "increments.csv")[1].as_of()
    assert snapshot.set_index(["sex", "time_value"])["n"]["F", pd.Timestamp("2024-03-01")] == 60


@pytest.mark.parametrize("name", ["count", "cases", "Anzahl"])
@pytest.mark.parametrize("means", [(30, 20, 10, 5, 2), (1, 2, 1, 0.5, 0.3, 0.1), (500, 50, 5)])
@pytest.mark.parametrize("make", [increments, totals])
def test_either_form_gives_the_same_totals_whatever_its_name(make, means, name, take):
    _, archive = take(make(means=means).rename(columns={"x": name}))
    assert final(archive) == increments(means)["x"].sum()


@pytest.mark.parametrize(
    ("make", "names"),
    [(increments, {"x": "total"}), (increments, {"report_date": "as_of"}), (totals, {"x": "new"})],
)
def test_a_plain_name_against_the_numbers_is_refused_with_both_options(make, names, take):
    with pytest.raises(ea.InputError, match="as increments to add them up, or as versions"):
        take(make().rename(columns=names))


def test_a_change_of_unit_does_not_make_increments(take):
    frame = totals(means=(3000, 2000, 1000))
    rebased = frame.groupby("date", as_index=False)["x"].last().assign(report_date=DAYS[-1])
    account, _ = take(pd.concat([frame, rebased.assign(x=rebased["x"] // 1000)]))
    assert "layout: versions" in account.inferred


def test_a_later_file_with_too_few_numbers_to_tell_is_read_like_the_first(take):
    frame = increments().rename(columns={"x": "cases"})
    last = frame["report_date"] == frame["report_date"].max()
    assert final(take([frame[~last], frame[last]])[1]) == frame["cases"].sum()


def test_dated_files_of_cases_without_a_report_date_are_extracts(cases, take):
    _, archive = take(cases / "extracts")
    assert archive.as_of("2024-01-08")["count"].tolist()[:6] == [3, 4, 4, 4, 3, 6]


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("onset,sex\n2024-01-01,F\n2024-01-01,F\n2024-01-02,M\n", "extracts"),
        ("onset,age\n2024-01-01,31\n2024-01-01,4\n2024-01-02,31\n", "extracts"),
        ("id,date,Inzidenz\n1,2024-01-01,3\n2,2024-01-02,3\n3,2024-01-03,4\n", "snapshots"),
        ("date,age,Inzidenz\n2024-01-01,0,3\n2024-01-01,5,3\n2024-01-02,0,4\n", "snapshots"),
    ],
)
def test_cases_are_told_from_values(text, layout, saved, take):
    assert f"layout: {layout}" in take(saved(text, "2024-01-05.csv"))[0].inferred


def test_weeks_and_months_in_one_table_are_refused_and_either_can_be_taken(cases, take):
    with pytest.raises(ea.InputError, match=r"mixes periods .*weekly deaths.*--period"):
        take(cases / "weeks-and-months")
    account, archive = take(sorted((cases / "weeks-and-months").iterdir())[:-1], period="week")
    assert list(account.reasons) == ["of monthly series"]
    _, archive = take(cases / "weeks-and-months/2024-04-25.csv")
    assert (archive.period, archive.series["metric"].tolist()) == ("week", ["weekly deaths"])
    with pytest.warns(ea.DataWarning, match="of weekly series"):
        monthly = ea.read_snapshots(cases / "weeks-and-months", period="month")
    assert (monthly.period, monthly.as_of()["value"][0]) == ("month", 60)


def test_weekly_beside_daily_series_draw_a_caution(take):
    frame = pd.DataFrame({"date": [*DAYS, *DAYS[::7]], "what": ["a"] * 40 + ["b"] * 6, "x": 1})
    assert "daily: a; weekly: b" in take(frame, version="2024-03-01")[0].cautions[0]


def test_empty_counts_do_not_make_each_row_a_case(take):
    with pytest.raises(ea.InputError, match="which column holds the values"):
        take(increments().drop(columns="x").assign(n=""))


def test_a_measurement_on_each_case_is_no_signal(take):
    frame = increments().rename(columns={"date": "onset", "x": "ct_value"})
    frame = pd.concat([frame, frame], ignore_index=True).reset_index(names="id")
    assert final(take(frame.assign(ct_value=frame["ct_value"] + 0.5))[1]) == len(frame)


def test_sparse_increments_without_their_zeros_are_added_up(take):
    frame = increments([0.6] * 10).query("x > 0").rename(columns={"x": "cases"})
    assert final(take(frame)[1]) == frame["cases"].sum()


@pytest.mark.parametrize("name", ["report_date", "as_of"])
def test_small_totals_that_lose_duplicates_stay_totals(name, take):
    days = pd.date_range("2024-01-01", periods=90)
    first = pd.DataFrame({"date": days, name: days, "cases": 2})
    corrected = first[::3].assign(**{name: days[::3] + pd.Timedelta(days=2)}, cases=1)
    assert final(take(pd.concat([first, corrected]))[1]) == 2 * 90 - 30


def test_where_both_readings_fit_the_names_decide_and_a_caution_shows_both(take):
    account, _ = take(totals(means=(100, 200, 300)).rename(columns={"x": "count"}))
    assert "layout: increments" in account.inferred
    assert "as increments to add them up, or as versions" in account.cautions[0]


def test_the_full_pass_finds_increments_and_months_beyond_the_sample(cases, monkeypatch, take):
    monkeypatch.setattr(table, "SAMPLE_ROWS", 3)
    monkeypatch.setattr(sample, "MOST_ROWS", 50)
    monkeypatch.setattr(sample, "FEWEST_PERIODS", 5)
    assert final(take(increments())[1]) == increments()["x"].sum()
    with pytest.raises(ea.InputError, match="mixes periods"):
        ea.read_snapshots(cases / "weeks-and-months/2024-04-25.csv")


@pytest.mark.parametrize("rows", ["x >= 0", "x > 0"])
def test_increments_of_a_rare_disease_are_added_up(rows, take):
    frame = pd.concat(
        increments([0.4, 0.2, 0.1, 0.05], seed).assign(region=f"r{seed}") for seed in range(8)
    ).query(rows)
    assert final(take(frame.rename(columns={"x": "cases"}))[1]) == frame["x"].sum()


def test_counts_that_do_not_level_off_keep_the_reading_of_their_name(take):
    frame = increments().query("report_date - date < @pd.Timedelta(days=3)")
    frame["x"] = 10 + 5 * (frame["report_date"] - frame["date"]).dt.days
    assert final(take(frame.rename(columns={"x": "n"}))[1]) == 30 * 45


def test_totals_that_shrink_a_little_in_each_release_stay_totals(take):
    frame = increments().rename(columns={"report_date": "version"})
    frame["x"] = 30 - 3 * (frame["version"] - frame["date"]).dt.days
    assert final(take(frame)[1]) == 30 * 18


@pytest.mark.parametrize("column", [{"death": [0, 1, 0, 0]}, {"zip": [10001, 10002, 10003, 10001]}])
def test_a_flag_or_a_code_on_each_case_is_no_signal(column, take):
    frame = pd.DataFrame({"onset": DAYS[[0, 0, 0, 1]], "report_date": DAYS[2], **column})
    assert final(take(frame)[1]) == 4


@pytest.mark.parametrize("size", [5, 59, 300])
@pytest.mark.parametrize("event", ["onset_date", "date"])
def test_cases_with_an_id_and_a_flag_are_counted(size, event, take):
    rng = np.random.default_rng(0)
    onset = DAYS[0] + pd.to_timedelta(rng.integers(0, 365, size), "D")
    columns = {"id": range(size), event: onset, "sex": rng.choice(["F", "M"], size)}
    report = onset + pd.to_timedelta(rng.integers(1, 15, size), "D")
    frame = pd.DataFrame(columns).assign(report_date=report, died=rng.integers(0, 2, size))
    assert final(take(frame)[1]) == size


def test_an_export_of_cases_with_a_flag_is_counted(saved, take):
    text = "case_id,onset,sex,died\n101,2024-01-02,M,0\n102,2024-01-03,F,1\n105,2024-01-04,F,0\n"
    assert final(take(saved(text, "2024-01-05.csv"))[1]) == 3


def test_a_number_on_each_of_some_cases_is_not_added_up_unasked(take):
    frame = increments([2] * 5).rename(columns={"date": "onset", "x": "doses"})
    with pytest.raises(ea.InputError, match="linelist if each row is a case"):
        take(pd.concat([frame, frame[:10]]))


@pytest.mark.parametrize("name", ["report_date", "version"])
@pytest.mark.parametrize("level", [1, 5])
def test_small_totals_that_wobble_stay_totals(name, level, take):
    steps = np.random.default_rng(level).integers(-1, 2, (30, 5))
    frame = increments().assign(x=(level + steps.cumsum(axis=1)).clip(0).ravel())
    assert final(take(frame.rename(columns={"report_date": name}))[1]) == frame["x"][4::5].sum()


def test_totals_that_fall_and_level_off_stay_totals(take):
    assert final(take(increments().assign(x=[60, 33, 18, 12, 12] * 30))[1]) == 30 * 12
