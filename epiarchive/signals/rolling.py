"""Windows that move over calendar time."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_choice, check_count, check_window
from epiarchive.signals.panel import Panel

Align = Literal["trailing", "centred", "leading"]


def rolling_mean(
    frame: pd.DataFrame,
    signal: str,
    window: int = 7,
    *,
    align: Align = "trailing",
    min_periods: int | None = None,
    name: str = "rolling_mean",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the mean over a window of periods, the row's own included.

    A centred window of even length has one period more before the row than after it.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        window: Its length, in periods.
        align: Whether the window ends on the row, is centred on it, or starts on it.
        min_periods: How many of the window's periods must have a value; by default all.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=4)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [2, 4, 6, 8]})
    >>> rolling_mean(frame, "cases", 2)["rolling_mean"].tolist()
    [nan, 3.0, 5.0, 7.0]
    """
    panel = Panel(frame, keys)
    total, count = _total_and_count(panel.grid(signal), window, align, min_periods)
    return panel.add({name: total / count})


def rolling_sum(
    frame: pd.DataFrame,
    signal: str,
    window: int = 7,
    *,
    align: Align = "trailing",
    min_periods: int | None = None,
    name: str = "rolling_sum",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the sum over a window of periods, the row's own included.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        window: Its length, in periods.
        align: Whether the window ends on the row, is centred on it, or starts on it.
        min_periods: How many of the window's periods must have a value; by default all.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=4)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [2, 4, 6, 8]})
    >>> rolling_sum(frame, "cases", 3)["rolling_sum"].tolist()
    [nan, nan, 12.0, 18.0]
    """
    panel = Panel(frame, keys)
    total, _ = _total_and_count(panel.grid(signal), window, align, min_periods)
    return panel.add({name: total})


def rolling_apply(
    frame: pd.DataFrame,
    f: Callable[[pd.DataFrame], Any],
    window: int = 7,
    *,
    align: Align = "trailing",
    name: str = "rolling_apply",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the result of a function of each row's window.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        f: It gets the series' rows in the window, by date: fewer at a gap or an edge. It returns
            one value, or a dict or Series of values by column name.
        window: Its length, in periods.
        align: Whether the window ends on the row, is centred on it, or starts on it.
        name: The name of the new column, if `f` returns one value.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new columns.

    Raises:
        InputError: `f` returns anything else, a series has two rows for one date, or an option is
            out of range.

    >>> days = pd.date_range("2024-01-01", periods=4)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [2, 4, 6, 8]})
    >>> rolling_apply(frame, lambda rows: rows["cases"].min(), 2)["rolling_apply"].tolist()
    [2, 2, 4, 6]
    """
    before, after = _reach(window, align)
    panel = Panel(frame, keys)
    # Series lie so far apart on this line that no window reaches from one to the next.
    place = panel.column * (panel.shape[0] + window) + panel.row
    order = np.argsort(place)
    ordered = frame.iloc[order]
    starts = np.searchsorted(place[order], place - before)
    stops = np.searchsorted(place[order], place + after, side="right")
    records = []
    for start, stop in zip(starts, stops, strict=True):
        result = f(ordered.iloc[start:stop].copy())
        record = dict(result) if isinstance(result, Mapping | pd.Series) else {name: result}
        if not all(isinstance(k, str) and np.ndim(v) == 0 for k, v in record.items()):
            raise InputError("f must return one value, or a dict of single values by column name.")
        records.append(record)
    results = pd.DataFrame(records or {name: []})
    return panel.assign({column: values.array for column, values in results.items()})


def window_sum(grid: np.ndarray, weights: np.ndarray, before: int) -> np.ndarray:
    """Weighted sums down each column, with the first weight `before` periods back. NaN adds 0.

    Each window is summed afresh: a running sum would leave rounding errors in a run of zeros.
    """
    from scipy.ndimage import correlate1d

    values = np.nan_to_num(grid.astype(float))
    return correlate1d(values, weights, axis=0, mode="constant", origin=before - len(weights) // 2)


def _reach(window: int, align: Align) -> tuple[int, int]:
    """How many periods a window covers before its row, and after it."""
    check_window("window", window)
    befores = {"trailing": window - 1, "centred": window // 2, "leading": 0}
    check_choice("align", align, befores)
    return befores[align], window - 1 - befores[align]


def _total_and_count(
    grid: np.ndarray, window: int, align: Align, min_periods: int | None
) -> tuple[np.ndarray, np.ndarray]:
    before, _ = _reach(window, align)
    min_periods = window if min_periods is None else min_periods
    check_count("min_periods", min_periods)
    if min_periods > window:
        raise InputError(f"min_periods cannot exceed the window of {window}. Lower it.")
    count = window_sum(~np.isnan(grid), np.ones(window), before)
    return np.where(count >= min_periods, window_sum(grid, np.ones(window), before), np.nan), count
