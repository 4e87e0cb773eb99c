"""Periods and lags. Inside the package a date is a day: an integer counted from 1970-01-01."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from epiarchive.errors import InputError

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
DateLike = str | date | np.datetime64
Period = Literal["day", "week", "month"]

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def to_day(value: DateLike) -> int:
    """One date given as an argument. Text must be ISO, which cannot be misread."""
    try:
        if not isinstance(value, DateLike) or pd.isna(value):
            raise ValueError
        stamp = _from_iso(value) if isinstance(value, str) else value
        return (pd.Timestamp(stamp).date() - date(1970, 1, 1)).days
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD.") from None


def _from_iso(text: str) -> date:
    try:
        return pd.to_datetime(text, format="ISO8601")
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 reaches only from 1677 to 2262
        return date.fromisoformat(text)


def to_days(dates: ArrayLike) -> Ints:
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def to_dates(days: ArrayLike) -> NDArray[np.datetime64]:
    return (np.asarray(days, dtype=np.int64) * 86_400_000_000_000).view("datetime64[ns]")


def to_timestamp(day: int) -> pd.Timestamp:
    return pd.Timestamp(int(day), unit="D").as_unit("ns")


def iso(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def weekday(days: ArrayLike) -> Ints:
    """Monday is 0."""
    return (np.asarray(days) + 3) % 7


@dataclass(frozen=True)
class Calendar:
    """The dates that name an archive's periods.

    `anchor` is the weekday that names a week (Monday is 0), or the day that names a month
    (31 is its last).
    """

    period: Period = "day"
    anchor: int = 0

    @classmethod
    def infer(cls, days: ArrayLike, period: Period | None = None) -> Self:
        """The coarsest calendar that holds all the days, or the best one of the given period."""
        days = np.unique(days)
        if period == "day" or (period is None and len(days) < 2) or not len(days):
            return cls()
        in_month = days - _month_start(_month(days)) + 1
        month_ends = (_month(days + 1) != _month(days)).mean() > 0.5
        month = cls("month", 31 if month_ends else int(np.bincount(in_month).argmax()))
        week = cls("week", int(np.bincount(weekday(days)).argmax()))
        if period is not None:
            return week if period == "week" else month
        return next((option for option in (month, week) if option.names(days).all()), cls())

    def index(self, days: ArrayLike) -> Ints:
        """The number of the newest period whose name is on or before each day."""
        days = np.asarray(days)
        if self.period == "day":
            return days
        if self.period == "week":
            return (days + 3 - self.anchor) // 7
        month = _month(days)
        return month - (days < self.label(month))

    def label(self, index: ArrayLike) -> Ints:
        """The day that names each numbered period."""
        index = np.asarray(index)
        if self.period == "day":
            return index
        if self.period == "week":
            return 7 * index - 3 + self.anchor
        return np.minimum(_month_start(index) + self.anchor - 1, _month_start(index + 1) - 1)

    def names(self, days: ArrayLike) -> Bools:
        """Whether each day is the name of a period."""
        return self.label(self.index(days)) == days

    def lag(self, time: ArrayLike, version: ArrayLike) -> Ints:
        """Whole periods from `time` to `version`, rounded down."""
        return self.index(version) - self.index(time)

    def shift(self, days: ArrayLike, periods: ArrayLike) -> Ints:
        """The day that lies as far into the period `periods` later."""
        index = self.index(days)
        moved = self.label(index + np.asarray(periods)) + (np.asarray(days) - self.label(index))
        return np.minimum(moved, self.end_of_lag(days, periods))

    def end_of_lag(self, time: ArrayLike, lag: ArrayLike) -> Ints:
        """The last day on which `time` has this lag."""
        return self.label(self.index(time) + np.asarray(lag) + 1) - 1

    def __str__(self) -> str:
        if self.period == "week":
            return f"weeks named by their {WEEKDAYS[self.anchor].title()}"
        if self.period == "month":
            return "months named by " + ("their end" if self.anchor == 31 else f"day {self.anchor}")
        return "days"


def _month(days: ArrayLike) -> Ints:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _month_start(months: ArrayLike) -> Ints:
    return to_days(np.asarray(months).astype("datetime64[M]"))
