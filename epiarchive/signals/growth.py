"""Growth rates: a signal's slope over its level, f′(t) / f(t), per period."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_choice, check_positive, check_window
from epiarchive.signals.curves import smoothing_spline, trend_filter
from epiarchive.signals.panel import Panel
from epiarchive.signals.rolling import window_sum

_Curve = tuple[np.ndarray, np.ndarray]  # Level and slope.

_FEWEST_FOR_A_CURVE = 5


def growth_rate(
    frame: pd.DataFrame,
    signal: str,
    *,
    method: Literal["rel_change", "linear_reg", "smooth_spline", "trend_filter"] = "rel_change",
    h: int = 7,
    log: bool = False,
    penalty: float | None = None,
    name: str = "growth_rate",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the growth rate per period: 0.05 is about 5% a day in daily data.

    Two methods use the periods t − h < x ≤ t + h that have a value:

    - `rel_change`: (B/A − 1)/g, with A the mean up to t, B the mean after it, and g the distance
      between their mean periods. It is missing for the newest period.
    - `linear_reg`: the least-squares line's slope over its value at t.

    Two fit the whole series, which needs five values, and choose their `penalty` on roughness by
    generalised cross-validation unless it is given:

    - `smooth_spline`: a cubic smoothing spline.
    - `trend_filter`: straight pieces, whose joints the data choose.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        method: One of the four above.
        h: Half the window of the first two, in periods.
        log: Take the slope of log y, leaving out values of 0 or less with a warning. Otherwise the
            rate is missing where the fitted level is 0 or less.
        penalty: The weight of roughness in the last two.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=3)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [100, 110, 121]})
    >>> growth_rate(frame, "cases", h=1)["growth_rate"].round(3).tolist()
    [0.1, 0.1, nan]
    """
    local = {"rel_change": _two_means, "linear_reg": _local_line}
    whole = {"smooth_spline": _spline, "trend_filter": _straight_pieces}
    check_choice("method", method, [*local, *whole])
    check_window("h", h)
    if penalty is not None:
        check_positive("penalty", penalty)
        if method in local:
            raise InputError(f"{method} has no penalty. Widen h for a smoother result.")
    panel = Panel(frame, keys)
    y = panel.grid(signal)
    if log:
        panel.warn(
            np.flatnonzero((y <= 0).any(axis=0)),
            "values of 0 or less have no logarithm and were left out. "
            "Smooth the signal first, or pass log=False.",
        )
        y = np.log(np.where(y > 0, y, np.nan))
    if method in local:
        level, slope = local[method](y, h)
    else:
        level, slope = _each_series(whole[method], y, penalty)
        panel.warn(
            np.flatnonzero(np.isnan(level).all(axis=0)),
            f"{method} needs {_FEWEST_FOR_A_CURVE} values, so the growth rate is missing.",
        )
    # Over a negative level, a fall would read as growth.
    return panel.add({name: slope if log else _ratio(slope, level)})


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)


def _two_means(y: np.ndarray, h: int) -> _Curve:
    x, known = np.arange(1.0 - h, h + 1), ~np.isnan(y)
    means = []
    for half in (1.0 * (x <= 0), 1.0 * (x > 0)):
        n = window_sum(known, half, h - 1)
        means += [_ratio(window_sum(v, w, h - 1), n) for v, w in [(y, half), (known, half * x)]]
    a, x_a, b, x_b = means
    return a, (b - a) / (x_b - x_a)


def _local_line(y: np.ndarray, h: int) -> _Curve:
    x, known = np.arange(1.0 - h, h + 1), ~np.isnan(y)
    n, sx, sxx = (window_sum(known, x**power, h - 1) for power in range(3))
    sy, sxy = (window_sum(y, x**power, h - 1) for power in range(2))
    spread = n * sxx - sx**2
    return _ratio(sxx * sy - sx * sxy, spread), _ratio(n * sxy - sx * sy, spread)


def _each_series(fit: Callable[..., _Curve], y: np.ndarray, penalty: float | None) -> _Curve:
    """Fit each series' known values, and read the curve from its first to its last."""
    level, slope = np.full((2, *y.shape), np.nan)
    for column, values in enumerate(y.T):
        x = np.flatnonzero(~np.isnan(values))
        if len(x) >= _FEWEST_FOR_A_CURVE:
            at = np.arange(x[0], x[-1] + 1)
            level[at, column], slope[at, column] = fit(x, values[x], at, penalty)
            # In a run of zeros both are rounding errors, and their ratio is noise.
            level[np.abs(level[:, column]) < 1e-9 * np.abs(values[x]).max(), column] = 0
    return level, slope


def _spline(x: np.ndarray, y: np.ndarray, at: np.ndarray, penalty: float | None) -> _Curve:
    spline = smoothing_spline(x, y, penalty)
    return spline(at), spline(at, nu=1)


def _straight_pieces(x: np.ndarray, y: np.ndarray, at: np.ndarray, penalty: float | None) -> _Curve:
    level = np.interp(at, x, trend_filter(x, y, penalty))
    return level, np.gradient(level)
