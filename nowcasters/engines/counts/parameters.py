"""What a count model fitted, for the user. Frames are built only when someone looks."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Floats, to_dates
from nowcasters.engines.counts.posterior import Posterior
from nowcasters.engines.counts.table import Table

DELAY_LEVELS = (0.1, 0.5, 0.9)  # the quantiles of the delays that are followed over time


def describe(table: Table, delay_weight: Floats, cdf: Floats | None = None) -> dict[str, Any]:
    """What every count model tells.

    `delay_weight` is by draw, series (or one for all) and lag. `cdf` is the exact posterior mean
    of the delay distribution, where there is one.
    """
    return {
        "max_delay": int(table.lags[-1]),
        "window": len(table.time_values),
        "delay_distribution": partial(_delay_distribution, table, delay_weight, cdf),
        "delay_quantiles": partial(_delay_quantiles, table),
    }


def describe_posterior(posterior: Posterior) -> dict[str, Any]:
    hyperparameters = partial(hyperparameter_frame, posterior.intervals)
    return {**describe(posterior.table, posterior.delay_weight), "hyperparameters": hyperparameters}


def with_interval(name: str, mean: Floats, draws: Floats) -> dict[str, Floats]:
    """Columns for a mean and its 95% interval."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {name: mean.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}


def per_series(table: Table, columns: dict[str, Any], groups: int) -> pd.DataFrame:
    """A frame whose rows fall into equal groups. If there are several, each is one series."""
    frame = pd.DataFrame(columns)
    for place, key in enumerate(table.keys if groups > 1 else ()):
        frame.insert(place, key, np.repeat([s[place] for s in table.series], len(frame) // groups))
    return frame


def hyperparameter_frame(intervals: dict[str, Floats]) -> pd.DataFrame:
    """Each hyperparameter's median and 95% interval."""
    rows = [(name, median, lower, upper) for name, (lower, median, upper) in intervals.items()]
    return pd.DataFrame(rows, columns=["name", "median", "lower", "upper"])


def _delay_distribution(table: Table, weight: Floats, cdf: Floats | None) -> pd.DataFrame:
    draws = np.cumsum(weight, axis=-1)
    draws /= draws[..., -1:]
    columns = with_interval("cdf", draws.mean(axis=0) if cdf is None else cdf, draws)
    groups = draws.shape[1]
    return per_series(table, {"lag": np.tile(table.lags, groups), **columns}, groups)


def _delay_quantiles(table: Table) -> pd.DataFrame:
    """Quantiles of the lags seen so far, over each period and the two before it.

    They are too low where reports are still awaited, which `truncated` marks.
    """
    by_lag = (
        pd.DataFrame(table.counts.sum(axis=0) @ table.last_lags).rolling(3, min_periods=1).sum()
    )
    so_far = by_lag.to_numpy().cumsum(axis=1)
    rows = np.flatnonzero(so_far[:, -1] > 0)
    shares = so_far[rows] / so_far[rows, -1:]
    reached = shares[:, None] >= np.array(DELAY_LEVELS)[:, None]
    return pd.DataFrame(
        {
            "time_value": to_dates(table.time_values[rows]).repeat(len(DELAY_LEVELS)),
            "quantile": np.tile(DELAY_LEVELS, len(rows)),
            "lag": table.lags[reached.argmax(axis=-1)].ravel(),
            "truncated": np.repeat(table.awaited[rows].any(axis=1), len(DELAY_LEVELS)),
        }
    )
