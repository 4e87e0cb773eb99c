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
    """Add `dump`, true for a backlog or a large negative value, and its `excess`.

    The usual value is the median of the centred `window`, at least 0, and rounded in a series of
    whole numbers. A backlog is over `ratio` times the usual value and at least `min_size` above
    it. A large negative value is −`min_size` or less. `excess` is a dump's value minus the usual
    one, and 0 in other rows.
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
    """Add the signal with each row's `excess` moved to earlier periods. Totals do not change.

    `excess` names a column, from `flag_dumps` or of your own; a missing excess is 0. Dumps are
    taken oldest first. Each goes to those of the `window` periods before it (all, if None) that
    have a value, in proportion to their positive values, or evenly if none is positive. `random`
    draws whole counts with those proportions, seeded by `seed` and the series' keys.

    A negative excess takes no period below 0. What cannot be moved stays, with a warning.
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
