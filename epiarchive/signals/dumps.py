"""Backlog dumps: find counts that were reported all at once, and spread them back."""

import zlib
from typing import Literal

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_choice, check_count, check_positive
from epiarchive.signals.outliers import centred
from epiarchive.signals.panel import Panel


def flag_dumps(
    frame: pd.DataFrame,
    signal: str,
    *,
    window: int = 21,
    ratio: float = 5,
    min_size: float = 20,
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Mark backlogs and large negative values, by comparison with the usual value.

    The usual value is the median of a centred window, at least 0, and rounded in a series of whole
    numbers.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        window: Its length: an odd number of periods.
        ratio: A backlog is over this many times the usual value.
        min_size: A backlog is at least this much above the usual value, and a large negative value
            at least this much below 0.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with `dump`, true for either, and `excess`: a dump's value minus the
        usual one, and 0 in other rows.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=7)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [10, 12, 11, 90, 10, 12, 11]})
    >>> flag_dumps(frame, "cases")["excess"].tolist()
    [0.0, 0.0, 0.0, 79.0, 0.0, 0.0, 0.0]
    """
    check_positive("ratio", ratio)
    check_positive("min_size", min_size)
    panel = Panel(frame, keys)
    y = panel.grid(signal)
    usual = np.maximum(centred(y, window).median().to_numpy(), 0)
    usual = np.where(_is_whole(y), usual.round(), usual)
    dump = ((y > ratio * usual) & (y - usual >= min_size)) | (y <= -min_size)
    return panel.add({"dump": dump, "excess": np.where(dump, y - usual, 0)})


def redistribute(
    frame: pd.DataFrame,
    signal: str,
    *,
    excess: str = "excess",
    window: int | None = 28,
    method: Literal["proportional", "random"] = "proportional",
    seed: int = 0,
    name: str = "corrected",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the signal with each row's excess moved to earlier periods. Totals do not change.

    Dumps are taken oldest first. Each goes to the periods before it that have a value, in
    proportion to their positive values, or evenly if none is positive. A negative excess takes no
    period below 0. What cannot be moved stays, with a warning.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        excess: The column of amounts to move, from `flag_dumps` or of your own. A missing one is 0.
        window: How many earlier periods share a dump; all of them if None.
        method: `proportional`, or `random` to draw whole counts with those proportions.
        seed: With the series' keys, the source of that randomness.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column.

    Raises:
        InputError: A column is missing, a row has an excess but no value, or `random` meets
            fractions.

    >>> days = pd.date_range("2024-01-01", periods=3)
    >>> frame = pd.DataFrame({"time_value": days, "cases": [10, 30, 60], "excess": [0, 0, 40]})
    >>> redistribute(frame, "cases")["corrected"].tolist()
    [20.0, 60.0, 20.0]
    """
    check_choice("method", method, ("proportional", "random"))
    check_count("seed", seed, least=0)
    if window is not None:
        check_count("window", window)
    panel = Panel(frame, keys)
    if excess not in frame:
        raise InputError(f"The frame has no column {excess!r}. Call flag_dumps first, or add one.")
    y, amounts = panel.grid(signal), np.nan_to_num(panel.grid(excess))
    if (np.isnan(y) & (amounts != 0)).any():
        raise InputError(f"A row has an excess but no {signal!r} to take it from. Set it to 0.")
    if method == "random" and not (_is_whole(y) & _is_whole(amounts)).all():
        raise InputError(
            f"method='random' moves whole counts, but {signal!r} or {excess!r} has fractions. "
            "Round them, or use method='proportional'."
        )
    stuck = []
    for column in np.flatnonzero(amounts.any(axis=0)).tolist():
        values, rng = y[:, column], None
        if method == "random":
            rng = np.random.default_rng([seed, zlib.crc32(panel.label(column).encode())])
        for row in np.flatnonzero(amounts[:, column]).tolist():
            start = 0 if window is None else max(row - window, 0)
            earlier = start + np.flatnonzero(~np.isnan(values[start:row]))
            weights, amount = np.maximum(values[earlier], 0), amounts[row, column]
            moved = max(amount, -weights.sum()) if len(earlier) else 0
            if moved != amount:
                stuck.append(column)
            if moved:
                values[earlier] += _shares(moved, weights, rng)
                values[row] -= moved
    panel.warn(stuck, "the periods before a dump could not take all of it, so the rest stays.")
    return panel.add({name: y})


def _is_whole(grid: np.ndarray) -> np.ndarray:
    return ~(np.abs(grid - grid.round()) > 0).any(axis=0)


def _shares(amount: float, weights: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
    weights = weights if weights.any() else np.ones(len(weights))
    if rng is None:
        return weights * (amount / weights.sum())
    if amount > 0:
        return rng.multinomial(int(amount), weights / weights.sum())
    # Drawing without replacement cannot take more from a period than it holds.
    return -rng.multivariate_hypergeometric(weights.astype(np.int64), int(-amount))
