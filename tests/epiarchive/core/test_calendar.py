import pandas as pd
import pytest

from epiarchive.core.calendar import Calendar, to_day, to_days


@pytest.mark.parametrize(
    ("frequency", "name"),
    [
        ("D", "days"),
        ("3D", "days"),
        ("W-SAT", "weeks named by their Saturday"),
        ("2W-MON", "weeks named by their Monday"),
        ("MS", "months named by day 1"),
        ("ME", "months named by their end"),
    ],
)
def test_the_calendar_is_read_off_the_dates(frequency, name):
    days = to_days(pd.date_range("1969-11-01", periods=14, freq=frequency))
    calendar = Calendar.infer(days)
    assert str(calendar) == name
    assert calendar.names(days).all()


@pytest.mark.parametrize("frequency", ["D", "W-SUN", "W-THU", "MS", "ME"])
def test_a_lag_counts_the_periods_named_since(frequency):
    names = to_days(pd.date_range("2023-10-01", "2024-12-31", freq=frequency))
    calendar, time = Calendar.infer(names), names[3]
    for version in range(names[0], to_day("2024-06-01")):
        lag = (names <= version).sum() - 4
        assert calendar.lag(time, version) == lag
        assert calendar.end_of_lag(time, lag) == names[names > version][0] - 1


def test_a_shift_by_months_stays_inside_a_short_month():
    moved = Calendar("month", 1).shift(to_day("2024-03-31"), [-2, -1, 1])
    assert moved.tolist() == to_days(["2024-01-31", "2024-02-29", "2024-04-30"]).tolist()
