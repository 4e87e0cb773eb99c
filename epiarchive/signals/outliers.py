"""Outliers: values far from a robust fit, as measured by the spread of the nearby residuals."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import (
    Columns,
    check_choice,
    check_number,
    check_positive,
    check_window,
)
from epiarchive.signals.panel import Panel

_SEASONS = {"day": 7, "week": 52, "month": 12}


def detect_outliers(
    frame: pd.DataFrame,
    signal: str,
    *,
    method: Literal["median", "stl"] = "median",
    window: int = 21,
    multiplier: float = 2,
    min_radius: float = 0,
    season: int | None = None,
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Mark the values that lie far from a robust fit.

    The bounds are the fit ± `multiplier` × the interquartile range of its residuals in a centred
    window. An outlier lies strictly outside them.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        method: The fit: the window's `median`, or the trend plus season of a robust `stl`.
        window: Its length: an odd number of periods.
        multiplier: How many interquartile ranges the bounds lie from the fit.
        min_radius: The least distance of the bounds from the fit. Set it for small counts, where
            the range is often 0 and a single case would be an outlier.
        season: For `stl`; by default 7 days, 52 weeks or 12 months.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with `lower`, `upper`, `outlier` and `replacement`, which is the fit for
        an outlier and otherwise the value, missing or not.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=7)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [10, 12, 11, 90, 10, 12, 11]})
    >>> detect_outliers(frame, "cases")["replacement"].tolist()
    [10.0, 12.0, 11.0, 11.0, 10.0, 12.0, 11.0]
    """
    check_choice("method", method, ("median", "stl"))
    check_positive("multiplier", multiplier)
    check_number("min_radius", min_radius, least=0)
    panel = Panel(frame, keys)
    y = panel.grid(signal)
    if method == "median":
        if season is not None:
            raise InputError("The median has no season. Pass method='stl' to use one.")
        fit = centred(y, window).median().to_numpy()
    else:
        season = _SEASONS[panel.calendar.period] if season is None else season
        fit = _stl(y, window, season)
        panel.warn(
            np.flatnonzero(np.isnan(fit).all(axis=0)),
            f"STL needs more than {2 * season} values, so the bounds are missing. "
            "Use method='median'.",
        )
    residuals = centred(y - fit, window)
    spread = (residuals.quantile(0.75) - residuals.quantile(0.25)).to_numpy()
    radius = np.maximum(multiplier * spread, min_radius)
    # Where the fit is perfect, rounding errors must not count as outliers.
    outlier = np.abs(y - fit) > radius + 1e-11 * np.fmax.reduce(np.abs(y))
    return panel.add(
        {
            "lower": fit - radius,
            "upper": fit + radius,
            "outlier": outlier,
            "replacement": np.where(outlier, fit, y),
        }
    )


def centred(grid: np.ndarray, window: int) -> Any:
    """The pandas window around each cell, over whatever values it holds."""
    _check_odd(window)
    return pd.DataFrame(grid).rolling(window, center=True, min_periods=1)


def _check_odd(window: int) -> None:
    check_window("window", window, least=3)
    if window % 2 == 0:
        raise InputError(f"window must be odd to have a centre. Use {window + 1}.")


def _stl(y: np.ndarray, window: int, season: int) -> np.ndarray:
    from statsmodels.tsa.seasonal import STL

    _check_odd(window)
    check_window("season", season, least=2)
    # A trend window within one season would absorb the season; statsmodels then sizes it.
    trend = window if window > season else None
    fit = np.full(y.shape, np.nan)
    for column, values in enumerate(y.T):
        known = np.flatnonzero(~np.isnan(values))
        if len(known) > 2 * season:
            # STL takes no gaps. The bridges are for the fit alone and leave no residuals.
            span = np.arange(known[0], known[-1] + 1)
            bridged = np.interp(span, known, values[known])
            parts = STL(bridged, period=season, seasonal=window, trend=trend, robust=True).fit()
            fit[span, column] = parts.trend + parts.seasonal
    return fit
