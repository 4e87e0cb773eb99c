"""Periods and versions as they are written."""

import pandas as pd
import pytest

import epiarchive as ea


def values(archive, version=None):
    snapshot = archive.as_of(version)
    return dict(zip(snapshot["time_value"].dt.strftime("%F"), snapshot.iloc[:, -1], strict=True))


def test_year_and_week_are_one_period_and_the_assumed_system_is_stated(cases, take):
    account, archive = take(cases / "year-and-week_2024-01-12.csv")
    assert values(archive) == {"2023-12-17": 40, "2023-12-24": 55, "2023-12-31": 61}
    assert any(line.startswith("weeks: MMWR, from Sunday, assumed") for line in account.inferred)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("year,month,x\n2023,12,1\n2024,1,2\n", ["2023-12-01", "2024-01-01"]),
        ("Jahr,Monat,x\n2023,Dezember,1\n2024,Januar,2\n", ["2023-12-01", "2024-01-01"]),
        ("year,month,day,x\n2023,12,31,1\n2024,1,2,2\n", ["2023-12-31", "2024-01-02"]),
        ("Jahr,KW,x\n2023,52,1\n2024,1,2\n", ["2023-12-25", "2024-01-01"]),
        ("ISO_YEAR,ISO_WEEK,x\n2023,W52,1\n2024,W01,2\n", ["2023-12-25", "2024-01-01"]),
        ("year,week,x\n2025,52,1\n2026,1,2\n", ["2025-12-22", "2025-12-29"]),
        ("year,week,x\n2025,52,1\n2025,53,2\n", ["2025-12-21", "2025-12-28"]),
        ("week,x\n2025-W52,1\n2025-W53,2\n", ["2025-12-21", "2025-12-28"]),
        ("week,x\n201552,1\n201553,2\n", ["2015-12-21", "2015-12-28"]),
        (
            "year,week,last,x\n2024,1,2024-01-06,1\n2024,2,2024-01-13,2\n",
            ["2024-01-06", "2024-01-13"],
        ),
    ],
)
def test_periods_in_parts(text, days, saved):
    archive = ea.read_snapshots(saved(text), version="2026-02-01")
    assert values(archive) == {days[0]: 1, days[1]: 2}


def test_new_year_tells_iso_weeks(cases):
    archive = ea.read_versions(cases / "year-week.csv")
    assert list(values(archive)) == ["2025-12-22", "2025-12-29", "2026-01-05"]


def test_a_later_file_tells_the_weeks_and_the_date_order_of_an_earlier(saved):
    first, later = "week,x\n2025-50,1\n2025-51,2\n", "week,x\n2025-52,3\n2026-01,4\n"
    files = [saved(first, "2025-12-23.csv"), saved(later, "2026-01-06.csv")]
    assert next(iter(values(ea.read_snapshots(files)))) == "2025-12-08"
    first, later = "date,x\n01/03/2024,1\n02/03/2024,2\n", "date,x\n13/03/2024,3\n"
    files = [saved(first, "2024-03-03.csv"), saved(later, "2024-03-14.csv")]
    assert next(iter(values(ea.read_snapshots(files)))) == "2024-03-01"


def test_an_archive_keeps_its_weeks_and_is_told_if_they_are_wrong(saved, take):
    take(saved("week,x\n2025-50,1\n2025-51,2\n", "2025-12-23.csv"))
    account, archive = take(saved("week,x\n2025-52,3\n2026-01,4\n", "2026-01-13.csv"))
    assert values(archive)["2025-12-21"] == 3
    assert "fit only ISO" in account.cautions[0]


def test_a_column_for_each_period(cases, take, saved):
    _, archive = take(cases / "column-per-period_2024-04-04.csv")
    assert values(archive.select(region="north"))["2024-03-17"] == 40
    _, archive = take(saved("Title\nregion,3/24/24,3/31/24\nnorth,41,7\n", "2024-04-11.csv"))
    assert list(values(archive.select(region="north")).values()) == [3, 40, 41, 7]


def test_a_column_for_each_release(cases, take):
    _, archive = take(cases / "column-per-release.csv")
    assert values(archive, "2024-02-02") == {"2024-01-01": 100}
    assert values(archive, "2024-04-05") == {
        "2024-01-01": 104,
        "2024-02-01": 112,
        "2024-03-01": 120,
    }
    assert (archive.signals, archive.period) == (("JOBS",), "month")


def test_wide_columns_may_name_several_signals_and_a_message_names_the_files_row(saved):
    text = "place,lat,a_2024-W01,a_2024-W02,b_2024-W01,b_2024-W02\nn,1.5,1,2,3,4\ns,2.5,5,6,7,8\n"
    snapshot = ea.read_snapshots(saved(text), version="2024-02-01").as_of()
    assert snapshot.drop(columns="time_value").to_dict("list") == {
        "place": ["n", "n", "s", "s"],
        "a": [1, 2, 5, 6],
        "b": [3, 4, 7, 8],
    }
    with pytest.raises(ea.InputError, match="row 3: '<5'"):
        ea.read_snapshots(saved(text.replace("7", "<5")), version="2024-02-01")


def test_a_day_first_name_and_percent_signs(cases, take, saved):
    _, archive = take(cases / "percent_25-03-2024.csv")
    assert values(archive, "2024-03-25") == {"2024-03-17": 4.5, "2024-03-24": 12}
    following = saved("region,week,positivity\nn,2024-03-31,7 %\n", "percent_01-04-2024.csv")
    assert take(following)[1].versions_end == pd.Timestamp("2024-04-01")
    with pytest.raises(ea.InputError, match=r"01-04-2024.*day first or month first.*--date-order"):
        ea.read_snapshots(following)


def test_fluview_is_dated_by_its_release_and_the_later_issue_of_a_day_stands(cases, saved):
    archive = ea.read_versions(cases / "fluview.csv")
    assert list(archive.releases.strftime("%F")) == ["2020-01-10", "2020-01-17"]
    rows = "2013-12-31,201002,201001,8\n2013-12-31,201001,201001,7\n"
    with pytest.warns(ea.DataWarning, match="replaced later"):
        archive = ea.read_versions(saved("release_date,issue,epiweek,num_ili\n" + rows))
    assert (archive.signals, values(archive)) == (("num_ili",), {"2010-01-03": 8})


def test_delays_count_the_unit_that_they_have(cases):
    weeks = pd.date_range("2024-03-03", periods=10, freq="7D").repeat(2)
    frame = pd.DataFrame({"date": weeks, "delay": [0, 7] * 10, "n": [5, 2] * 10})
    spans = frame.assign(delay=pd.to_timedelta(frame["delay"], "D"))
    for source in cases / "difftime.rds", frame, spans:
        archive = ea.read_increments(source)
        assert [values(archive, d)["2024-03-03"] for d in ("2024-03-09", "2024-03-10")] == [5, 7]


def test_a_report_in_another_time_zone_is_not_before_its_event(cases, take):
    account, archive = take(cases / "offset-timestamps.csv", layout="linelist")
    assert (account.reasons, archive.as_of()["count"].sum()) == ({}, 3)


def test_yearly_periods_are_named(cases, take):
    with pytest.raises(ea.InputError, match="yearly periods"):
        take(cases / "yearly.csv", time_col="origin", version_col="development")


def test_of_a_first_and_a_last_day_the_last_names_the_period(saved):
    rows = "05/09/2024,04/21/2024,04/27/2024,7\n05/09/2024,04/28/2024,05/04/2024,3\n"
    archive = ea.read_versions(saved("Data as of,Start Date,End Date,Deaths\n" + rows))
    assert values(archive, "2024-05-09") == {"2024-04-27": 7, "2024-05-04": 3}


def test_excels_day_numbers_are_dates_under_a_name_that_says_so_or_as_names(saved):
    text = "date_of_test,date_of_entry\n45352,45353\n45352,45356\n45353,45356\n"
    assert values(ea.read_linelist(saved(text)))["2024-03-01"] == 2
    wide = saved("region,45354,45361,45368\nnorth,1,2,3\n", "2024-04-01.csv")
    assert values(ea.read_snapshots(wide))["2024-03-10"] == 2


def test_a_release_whose_only_cell_is_spoilt_is_not_passed_over(cases, saved):
    text = (cases / "column-per-release.csv").read_text().replace("100", "about 100")
    with pytest.raises(ea.InputError, match="row 2: 'about 100'"):
        ea.read_versions(saved(text))


ISO, MMWR = ["2023-12-25", "2024-01-01"], ["2023-12-24", "2023-12-31"]
MONTHS = ["2023-12-01", "2024-01-01"]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("jaar,week,x\n2023,52,1\n2024,1,2\n", ISO),
        ("år,vecka,x\n2023,52,1\n2024,1,2\n", ISO),
        ("ano_epi,SE,x\n2023,52,1\n2024,1,2\n", MMWR),
        ("Current MMWR Year,MMWR WEEK,x\n2023,52,1\n2024,1,2\n", MMWR),
        ("onset_year,onset_week,x\n2023,52,1\n2024,1,2\n", MMWR),
        ("SEM_NOT,x\n202352,1\n202401,2\n", MMWR),
        ("Woche,x\n52/2023,1\n1/2024,2\n", ISO),
        ("Zeit,x\nKW 52/2023,1\nKW 1/2024,2\n", ISO),
        ("semaine,x\n2023-S52,1\n2024-S01,2\n", ISO),
        ("iso_week,x\n2023_52,1\n2024_1,2\n", ISO),
        ("week,x\n25/12/2023 - 31/12/2023,1\n01/01/2024 - 07/01/2024,2\n", ISO),
        ("von,bis,x\n2023-12-25,2023-12-31,1\n2024-01-01,2024-01-07,2\n", ISO),
        ("report_date,x\n2023-12-25,1\n2024-01-01,2\n", ISO),
        ("month,x\n12/2023,1\n01/2024,2\n", MONTHS),
        ("month,x\nDec-23,1\nJan-24,2\n", MONTHS),
        ("region,202352,202401\nn,1,2\n", MMWR),
        ("region,Week 52 2023,Week 1 2024\nn,1,2\n", MMWR),
        ("region,Week ending 24 Dec 2023,Week ending 31 Dec 2023\nn,1,2\n", MMWR),
        ("region,2023-12-25 cases,2024-01-01 cases\nn,1,2\n", ISO),
        ("region,Dec-23,Jan-24\nn,1,2\n", MONTHS),
        ("year,Jan,Feb,Dec\n2023,,,1\n2024,2,,\n", MONTHS),
        ("year,W1,W2,W52\n2023,,,1\n2024,2,,\n", MMWR),
    ],
)
def test_periods_as_agencies_write_them(text, days, saved, take):
    archive = take(saved(text, "2024-02-01.csv"))[1]
    assert values(archive) == {days[0]: 1, days[1]: 2}


@pytest.mark.parametrize("days", ["2023-4,2024-1", "2023-S2,2024-S1"])
def test_quarters_and_half_years_are_not_taken_for_months_or_weeks(days, saved, take):
    with pytest.raises(ea.InputError):
        take(saved("date,x\n{},1\n{},2\n".format(*days.split(",")), "2024-08-01.csv"))


def test_a_label_that_might_be_a_month_stays_a_key(saved, take):
    text = "cohort,date,x\n01/2020,2024-01-01,1\n02/2020,2024-01-01,2\n"
    assert take(saved(text, "2024-02-01.csv"))[1].keys == ("cohort",)


@pytest.mark.parametrize(
    "text",
    [
        "date,v20240102,v20240103\n2024-01-01,1,3\n2024-01-02,,2\n",
        "date,2024-01-01,2024-01-02\n2024-01-02,1,\n2024-01-03,3,2\n",
    ],
)
def test_releases_in_columns_or_in_rows(text, saved, take):
    archive = take(saved(text))[1]
    assert values(archive, "2024-01-02") == {"2024-01-01": 1}
    assert values(archive) == {"2024-01-01": 3, "2024-01-02": 2}


def test_an_unusual_word_for_missing_is_named_and_can_be_given(saved, take):
    text = "YEAR,WEEK,TOTAL\n2023,51,4\n2023,52,X\n2024,1,5\n"
    with pytest.raises(ea.InputError, match=r"row 3: 'X' in TOTAL .* --missing"):
        take(saved(text, "2024-02-01.csv"))
    assert take(saved(text, "2024-02-01.csv"), missing="X")[1].as_of()["TOTAL"].sum() == 9


def test_weeks_that_start_again_under_the_same_year_draw_a_caution(saved, take):
    text = "year,week,cases\n2023,51,5\n2023,52,7\n2023,1,9\n2023,2,8\n"
    assert "a season's first year" in take(saved(text, "2024-02-01.csv"))[0].cautions[0]


def test_an_issue_that_is_a_day_stays_the_version(saved):
    text = "week,issue,release_date,cases\n2024-01-07,2024-01-18,2024-01-20,4\n"
    assert f"{ea.read_versions(saved(text)).versions_end:%F}" == "2024-01-18"


def test_dated_signals_beside_their_undated_namesake_stay_signals(saved):
    text = "week,cases,cases_2023-01-01,cases_2022-01-01\n2024-01-07,4,3,2\n"
    assert len(ea.read_snapshots(saved(text, "2024-02-01.csv")).signals) == 3
