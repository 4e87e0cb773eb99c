"""Tools that change a snapshot's rows: add the absent ones, sum series, or group days."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, DateLike, Period, to_dates, to_day
from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_choice, find_columns
from epiarchive.signals.panel import Panel, group_rows, table

_WEEKS = {"mmwr": Calendar("week", anchor=6), "iso": Calendar("week", anchor=0)}


def complete(
    frame: pd.DataFrame,
    *,
    fill: float | Mapping[str, Any] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    period: Period | None = None,
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add a row for each absent period between a series' first and last.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        fill: What new rows hold instead of missing values: one number for every numeric column, or
            a value by column name. Values that were already missing stay missing.
        start: Extend every series back to the period named on or before this day.
        end: Extend every series up to that period. Neither removes a row.
        period: `day`, `week` or `month`, for dates too few or too sparse to show it.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A new frame with the same columns, sorted.

    Raises:
        InputError: A date does not fit the period, a series has two rows for one date, or the
            result would be too large.

    >>> days = pd.date_range("2024-01-01", periods=4)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [2, 4, 6, 8]})
    >>> complete(frame.drop(index=1), fill=0)["cases"].tolist()
    [2, 0, 6, 8]
    """
    if period is not None:
        check_choice("period", period, ("day", "week", "month"))
    panel = Panel(frame, keys, period)
    first = panel.present.argmax(axis=0)
    last = panel.shape[0] - 1 - panel.present[::-1].argmax(axis=0)
    if start is not None:
        first = np.minimum(first, panel.calendar.index(to_day(start)) - panel.origin)
    if end is not None:
        last = np.maximum(last, panel.calendar.index(to_day(end)) - panel.origin)
    lengths = last - first + 1
    check_limit("periods", lengths.max(initial=0), "Check start and end.")
    check_limit("cells of periods by series", lengths.sum(), "Check start and end.")
    offsets = np.cumsum(lengths) - lengths - first
    series = np.repeat(np.arange(len(lengths)), lengths)
    rows = np.arange(len(series)) - offsets[series]

    values = frame.drop(columns=[*panel.keys, "time_value"])
    values.index = offsets[panel.column] + panel.row
    if not isinstance(fill, Mapping):
        fill = {} if fill is None else dict.fromkeys(values.select_dtypes("number"), fill)
    find_columns(values, list(fill))
    result = table(panel.series, series, {"time_value": panel.dates(rows)})
    for name, column in values.items():
        # A plain boolean column would turn to objects to hold a missing value.
        column = column.astype("boolean") if column.dtype == bool else column
        result[name] = column.reindex(result.index, fill_value=fill.get(name, np.nan))
    return result[frame.columns]


def sum_over(
    frame: pd.DataFrame,
    signals: Columns,
    over: Columns,
    *,
    skip_missing: bool = False,
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Sum the series that differ only in some keys.

    A total is missing unless each of its series has a value for that period, since a region that
    has not reported would look like a fall.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signals: The columns to sum.
        over: The keys to sum over.
        skip_missing: Sum whatever there is.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A frame of the other keys, `time_value` and the signals.

    Raises:
        InputError: `over` is not a key, a column is missing or holds the wrong type, or a series
            has two rows for one date.

    >>> frame = pd.DataFrame({"region": ["a", "b"], "cases": [30, 10]})
    >>> frame["time_value"] = pd.Timestamp("2024-01-01")
    >>> sum_over(frame, "cases", "region")["cases"].tolist()
    [40.0]
    """
    panel = Panel(frame, keys)
    over = find_columns(frame, over)
    if unknown := set(over) - set(panel.keys):
        raise InputError(f"Cannot sum over {unknown.pop()!r}. The keys are {panel.keys}.")
    group, labels = group_rows(panel.series, [key for key in panel.keys if key not in over])
    groups, rows = np.nonzero(pd.DataFrame(panel.present.T).groupby(group).any().to_numpy())
    needed = 1 if skip_missing else np.bincount(group)[:, None]
    columns = {"time_value": panel.dates(rows)}
    for signal in find_columns(frame, signals):
        parts = pd.DataFrame(panel.grid(signal).T).groupby(group)
        columns[signal] = np.where(parts.count() >= needed, parts.sum(), np.nan)[groups, rows]
    return table(labels, groups, columns)


def to_weeks(
    frame: pd.DataFrame,
    signals: Columns,
    *,
    system: Literal["mmwr", "iso"] = "mmwr",
    how: Literal["sum", "mean"] = "sum",
    label: Literal["first", "last"] = "first",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Turn days into weeks.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signals: The columns to sum or average.
        system: `mmwr` (Sunday to Saturday) or `iso` (Monday to Sunday).
        how: `sum` or `mean`, of the days that have a value.
        label: Whether the `first` or the `last` day names a week.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A frame of the keys, `time_value`, the signals, the system's `year` and `week`, and
        `part_week`: true if some signal has a value on fewer than seven days.

    Raises:
        InputError: The dates are not days, a column is missing or holds the wrong type, or an
            option is unknown.

    >>> days = pd.date_range("2024-01-01", periods=10)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [1] * 10})
    >>> to_weeks(frame, "cases", system="iso")[["week", "cases", "part_week"]].values.tolist()
    [[1, 7.0, False], [2, 3.0, True]]
    """
    check_choice("system", system, _WEEKS)
    check_choice("how", how, ("sum", "mean"))
    check_choice("label", label, ("first", "last"))
    panel = Panel(frame, keys)
    if panel.calendar.period != "day":
        raise InputError(
            f"to_weeks needs days, but these dates are {panel.calendar.period}s. "
            "If they are days with gaps, call complete(frame, period='day') first."
        )
    days, weekly = panel.origin + np.arange(panel.shape[0]), _WEEKS[system]
    first_days, cuts = np.unique(weekly.label(weekly.index(days)), return_index=True)
    series, weeks = np.nonzero(np.logical_or.reduceat(panel.present, cuts).T)
    first_days = first_days[weeks]
    columns: dict[str, Any] = {"time_value": to_dates(first_days + (6 if label == "last" else 0))}
    part = np.zeros(len(weeks), dtype=bool)
    for signal in find_columns(frame, signals):
        grid = panel.grid(signal)
        count = np.add.reduceat(~np.isnan(grid), cuts)[weeks, series]
        total = np.add.reduceat(np.nan_to_num(grid), cuts)[weeks, series]
        total[count == 0] = np.nan
        columns[signal] = total / count if how == "mean" else total
        part |= count < 7
    # Both systems give a week to the year that holds its fourth day.
    fourth = pd.DatetimeIndex(to_dates(first_days + 3))
    numbers = {"year": fourth.year, "week": (fourth.day_of_year + 6) // 7, "part_week": part}
    return table(table(panel.series, series, columns), np.arange(len(weeks)), numbers)
