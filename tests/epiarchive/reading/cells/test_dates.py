from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiarchive as ea
from epiarchive.reading.cells.dates import UNREADABLE, Style, parse_date

DATES = st.dates(date(1971, 1, 1), date(2060, 12, 31))
SPELLINGS = {
    None: ["%F", "%Y/%m/%d", "%Y%m%d", "%FT23:59:01Z", "%F 08:00", "%d %B %Y", "%a, %b %d, %Y"],
    "dmy": ["%d/%m/%Y", "%d.%m.%y", "%d-%m-%Y 11:30 PM", "%d-%b-%y"],
    "mdy": ["%m/%d/%Y", "%m-%d-%y"],
}


def number(day):
    return (day - date(1970, 1, 1)).days


@given(DATES)
def test_every_spelling_gives_the_day(day):
    for order, spellings in SPELLINGS.items():
        for spelling in spellings:
            assert int(parse_date(day.strftime(spelling), Style(order))) == number(day), spelling
    assert parse_date(str((day - date(1899, 12, 30)).days), Style()) == number(day)


@given(DATES)
def test_a_week_is_named_by_its_first_day(day):
    year, week, _ = day.isocalendar()
    assert parse_date(f"{year}-W{week:02}", Style()) == number(day) - day.weekday()
    # An MMWR week starts on Sunday, and belongs to the year that holds its Wednesday.
    sunday = day - timedelta(day.isoweekday() % 7)
    wednesday = sunday + timedelta(3)
    text = f"{wednesday.year}{(wednesday.timetuple().tm_yday - 1) // 7 + 1:02}"
    assert parse_date(text, Style(numbered="week")) == number(sunday)


@given(st.text(max_size=20) | st.from_regex(r"[\d/. :-]{1,16}", fullmatch=True))
def test_any_text_is_a_day_or_unreadable(text):
    found = parse_date(text, Style("dmy", "month"))
    assert found == UNREADABLE or number(date.min) <= found <= number(date.max) + 1


@pytest.mark.parametrize("text", ["1. März 2021", "1er mars 2021", "1 de marzo de 2021"])
def test_months_have_names_in_other_languages(text):
    assert parse_date(text, Style()) == number(date(2021, 3, 1))


def test_one_date_in_any_column_settles_the_order_for_the_file():
    frame = pd.DataFrame({"time_value": ["01/02/2024"], "version": ["02/13/2024"], "x": 1})
    assert ea.read_versions(frame).as_of()["time_value"].item() == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("stray", ["1900-01-01", "2202-03-01"])
def test_a_stray_date_is_reported_and_stretches_no_triangle(stray):
    days = list(pd.date_range("2024-03-01", periods=20).strftime("%F"))
    cases = pd.DataFrame({"onset": [*days, min(stray, days[0])], "reported": [*days, stray]})
    with pytest.warns(ea.DataWarning, match=r"1 with a stray .*row 21"):
        archive = ea.read_linelist(cases)
    assert len(archive.triangle().time_values) == 20
