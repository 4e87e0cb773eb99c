"""How closely two signals move together, and at which lag."""

from collections.abc import Iterable
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_choice, find_columns, read_signal
from epiarchive.signals.panel import Panel, group_rows, shift, table

MEASURES = ("lag", "correlation", "n")


def correlate(
    frame: pd.DataFrame,
    x: str,
    y: str,
    *,
    lags: int | Iterable[int] = 0,
    by: Literal["series", "time_value"] = "series",
    method: Literal["pearson", "spearman", "kendall"] = "pearson",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Correlate `y` with `x` as it was some periods earlier.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        x: The signal that leads, at a positive lag.
        y: The signal that follows.
        lags: One lag or several, in periods.
        by: `series` correlates over time within each; `time_value` across series on each date.
        method: `pearson`, `spearman` or `kendall` (tau-b).
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A frame of the keys (or the `time_value` of `y`), `lag`, `correlation` and `n`, the number
        of pairs with both values. The correlation is missing where either side is constant or there
        are fewer than three pairs.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days, visits = pd.date_range("2024-01-01", periods=6), [1, 5, 2, 8, 3, 9]
    >>> frame = pd.DataFrame({"time_value": days, "visits": visits, "cases": [0, *visits[:5]]})
    >>> correlate(frame, "visits", "cases", lags=[0, 1])["correlation"].round(2).tolist()
    [-0.14, 1.0]
    """
    measures = {"pearson": _pearson, "spearman": _spearman, "kendall": _kendall}
    check_choice("method", method, measures)
    check_choice("by", by, ("series", "time_value"))
    steps = _read_lags(lags)
    panel = Panel(frame, keys)
    leader, follower = panel.grid(x), panel.grid(y)
    if method == "spearman":
        leader, follower = (
            _places(grid, 0 if by == "series" else 1) for grid in (leader, follower)
        )
    rows = np.flatnonzero(panel.present.any(axis=1))
    labels = panel.series if by == "series" else pd.DataFrame({"time_value": panel.dates(rows)})

    correlation = np.full((len(labels), len(steps)), np.nan)
    n = np.zeros(correlation.shape, dtype=np.int64)
    for i, lag in enumerate(steps):
        a, b = shift(leader, lag), follower
        if by == "time_value":
            a, b = a[rows].T, b[rows].T
        paired = ~np.isnan(a + b)
        a, b = np.where(paired, a, np.nan), np.where(paired, b, np.nan)
        n[:, i] = paired.sum(axis=0)
        # Two points always lie on a line, and would win every search for the best lag.
        defined = (n[:, i] >= 3) & _varies(a) & _varies(b)
        if defined.any():
            correlation[defined, i] = measures[method](a[:, defined], b[:, defined])
    return table(
        labels,
        np.repeat(np.arange(len(labels)), len(steps)),
        {"lag": np.tile(steps, len(labels)), "correlation": correlation.ravel(), "n": n.ravel()},
    )


def best_lag(correlations: pd.DataFrame) -> pd.DataFrame:
    """The lag of highest correlation, for each series or date. A tie goes to the lag nearest 0.

    Args:
        correlations: The result of `correlate`.

    Returns:
        Those rows. Where no lag has a correlation, the lag is missing too.

    Raises:
        InputError: The frame lacks `lag`, `correlation` or `n`.

    >>> days, visits = pd.date_range("2024-01-01", periods=6), [1, 5, 2, 8, 3, 9]
    >>> frame = pd.DataFrame({"time_value": days, "visits": visits, "cases": [0, *visits[:5]]})
    >>> best_lag(correlate(frame, "visits", "cases", lags=range(3)))["lag"].tolist()
    [1]
    """
    find_columns(correlations, MEASURES)
    group, _ = group_rows(correlations, [name for name in correlations if name not in MEASURES])
    values = read_signal(correlations, "correlation")
    order = np.lexsort((correlations["lag"].abs(), -values.round(12), group))
    _, firsts = np.unique(group[order], return_index=True)
    best = correlations.iloc[order[firsts]].reset_index(drop=True)
    return best.assign(lag=best["lag"].astype("Int64").where(best["correlation"].notna()))


def _read_lags(lags: int | Iterable[int]) -> list[int]:
    steps = list(lags) if isinstance(lags, Iterable) else [lags]
    if not steps or not all(isinstance(lag, Integral) for lag in steps):
        raise InputError(f"lags must be whole periods, such as 7 or range(29), not {lags!r}.")
    check_limit("lags", len(steps), "Try fewer.")
    return sorted(set(steps))


def _varies(grid: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(grid, initial=-np.inf) > np.fmin.reduce(grid, initial=np.inf)


def _pearson(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    # pandas would loop over the series, and SciPy cannot skip missing pairs in a grid.
    missing = np.isnan(a)
    a, b = (np.where(missing, 0, v - v.mean(axis=0, where=~missing)) for v in (a, b))
    scale = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.clip((a * b).sum(axis=0) / scale, -1, 1)


def _spearman(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _pearson(_ranks(a), _ranks(b))


def _places(grid: np.ndarray, axis: int) -> np.ndarray:
    """Each value's place among the distinct ones, from 1. Sorting once serves every lag."""
    return pd.DataFrame(grid).rank(axis=axis, method="dense").to_numpy()


def _ranks(places: np.ndarray) -> np.ndarray:
    """Mean ranks down each column, by counting the places that are left at this lag."""
    size = int(np.nanmax(places)) + 1
    bins = np.fmax(places, 0).astype(np.int64) + size * np.arange(places.shape[1])
    counts = np.bincount(bins.ravel("K"), minlength=size * places.shape[1]).reshape(-1, size)
    ranks = counts.cumsum(axis=1) - counts[:, :1] - (counts - 1) / 2
    ranks[:, 0] = np.nan
    return ranks.ravel()[bins]


def _kendall(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    from scipy.stats import kendalltau

    pairs = zip(a.T, b.T, ~np.isnan(a.T), strict=True)
    return np.array([kendalltau(u[known], v[known]).statistic for u, v, known in pairs])
