"""A snapshot laid out as periods by series, so that a step of one row is a step of one period."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, Period, iso, to_dates, to_days
from epiarchive.core.limits import check_limit
from epiarchive.errors import DataWarning, InputError
from epiarchive.signals.checks import Columns, find_columns, find_keys, read_signal


class Panel:
    """Maps a frame's rows to the cells of a grid with a row per period and a column per series."""

    def __init__(
        self, frame: pd.DataFrame, keys: Columns | None, period: Period | None = None
    ) -> None:
        days = _read_days(frame)
        self.frame = frame
        self.keys = find_keys(frame, keys)
        self.calendar = Calendar.infer(pd.unique(days), period)
        if period is not None and not (named := self.calendar.names(days)).all():
            raise InputError(
                f"{iso(days[named.argmin()])} does not fit {self.calendar}. "
                "Mend the dates, or use a shorter period."
            )
        self.column, self.series = group_rows(frame, self.keys)
        index = self.calendar.index(days)
        self.origin = int(index.min()) if len(index) else 0
        self.row = index - self.origin
        self.shape = (int(self.row.max(initial=0)) + 1, len(self.series))
        check_limit(
            "cells of periods by series",
            self.shape[0] * self.shape[1],
            "Look for a mistyped year in time_value, or take fewer series at a time.",
        )
        self.present = np.zeros(self.shape, dtype=bool)
        self.present[self.row, self.column] = True
        if self.present.sum() < len(frame):
            repeat = pd.Index(self.row * self.shape[1] + self.column).duplicated().argmax()
            raise InputError(
                f"{self.name(self.column[repeat])} has more than one row for "
                f"{iso(days[repeat])}. Keep one row per series "
                f"and date, or name the columns that tell them apart with keys= (now {self.keys})."
            )

    def grid(self, signal: str) -> np.ndarray:
        """A fresh grid of the signal. Absent rows and missing values are both NaN."""
        grid = np.full(self.shape, np.nan, order="F")
        grid[self.row, self.column] = read_signal(self.frame, signal)
        if signal in self.keys:
            raise InputError(f"{signal!r} cannot be both a key and a signal.")
        return grid

    def add(self, grids: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A copy of the frame with a column from each grid."""
        return self.assign({name: grid[self.row, self.column] for name, grid in grids.items()})

    def assign(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A copy of the frame with these columns, which are in the order of its rows."""
        result = self.frame.copy()
        for name, values in columns.items():
            if name in (*self.keys, "time_value"):
                raise InputError(f"The result would overwrite {name!r}. Rename one of the two.")
            result[name] = values
        return result

    def dates(self, rows: np.ndarray) -> np.ndarray:
        """The `time_value` of rows of the grid, which may lie beyond its edges."""
        return to_dates(self.calendar.label(rows + self.origin))

    def name(self, column: int) -> str:
        """A series as messages call it."""
        return f"The series {self.label(column)}".strip()

    def label(self, column: int) -> str:
        return ", ".join(map(str, self.series.iloc[column]))

    def warn(self, columns: Iterable[int], problem: str) -> None:
        """Warn the public function's caller once, if any series has the problem."""
        if columns := sorted(set(columns)):
            others = f" and {len(columns) - 1} more" if len(columns) > 1 else ""
            warnings.warn(f"{self.name(columns[0])}{others}: {problem}", DataWarning, stacklevel=3)


def _read_days(frame: pd.DataFrame) -> np.ndarray:
    """Each row's `time_value` as a day number."""
    find_columns(frame, "time_value")
    dates = frame["time_value"]
    if len(dates) and not pd.api.types.is_datetime64_dtype(dates):
        raise InputError(
            f"time_value holds {dates.dtype}, not dates without a time zone. "
            "Convert it with pd.to_datetime, or with .dt.tz_localize(None)."
        )
    moments = dates.to_numpy() if len(dates) else np.array([], "datetime64[ns]")
    if (moments != moments.astype("datetime64[D]")).any():
        raise InputError(
            "time_value is missing or has a time of day in some rows. "
            "Drop the rows without one, and remove times with .dt.normalize()."
        )
    return to_days(moments)


def group_rows(frame: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's group number, and the sorted table of the groups' keys."""
    codes = np.zeros(len(frame), dtype=np.int64)
    if keys:
        columns = frame[keys].reset_index(drop=True)
        codes = columns.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()
    example = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    example[codes] = np.arange(len(frame))
    return codes, frame[keys].iloc[example].reset_index(drop=True)


def table(labels: pd.DataFrame, rows: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A new frame: the chosen rows of `labels`, then the columns."""
    if clash := set(labels) & set(columns):
        raise InputError(f"The result has a column {clash.pop()!r} of its own. Rename yours.")
    return labels.iloc[rows].reset_index(drop=True).assign(**columns)


def shift(grid: np.ndarray, periods: int) -> np.ndarray:
    """The grid with, in each cell, the value from that many periods earlier."""
    return pd.DataFrame(grid).shift(periods).to_numpy()
