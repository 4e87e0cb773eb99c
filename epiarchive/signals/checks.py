"""Checks on the frames and arguments that users hand to the snapshot tools."""

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError

Columns = str | Sequence[str]

_NOT_KEYS = {"boolean", "date", "datetime", "datetime64", "timedelta", "timedelta64"}


def find_columns(frame: pd.DataFrame, columns: Columns) -> list[str]:
    """One name or several as a list, each known to be in the frame."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Expected a pandas frame, not {type(frame).__name__}. "
            "For an archive, pass archive.as_of(version)."
        )
    if frame.columns.has_duplicates:
        raise InputError("Two columns of the frame share a name. Rename or drop one.")
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    for name in names:
        if name not in frame.columns:
            raise InputError(f"The frame has no column {name!r}. It has {list(frame.columns)}.")
    return names


def find_keys(frame: pd.DataFrame, keys: Columns | None) -> list[str]:
    """The keys given, or else the columns that hold no numbers, dates or booleans."""
    if keys is not None:
        return find_columns(frame, keys)
    return [
        name
        for name, column in frame.items()
        if name != "time_value"
        and not is_numeric_dtype(column)
        and infer_dtype(column) not in _NOT_KEYS
    ]


def read_signal(frame: pd.DataFrame, signal: str) -> np.ndarray:
    """A signal's values as floats, with NaN for the missing ones."""
    if not isinstance(signal, str):
        raise InputError(f"Name one column as the signal, not {signal!r}.")
    find_columns(frame, signal)
    column = frame[signal]
    if len(column) and (not is_numeric_dtype(column) or is_bool_dtype(column)):
        raise InputError(
            f"Column {signal!r} holds {column.dtype}, not numbers. Convert it with pd.to_numeric."
        )
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise InputError(f"Column {signal!r} holds infinite values. Replace them with NaN.")
    return values


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Use one of: {', '.join(choices)}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_window(name: str, value: Any, least: int = 1) -> None:
    check_count(name, value, least)
    check_limit("periods", value, f"Lower {name}.")


def check_number(name: str, value: Any, least: float = -np.inf) -> None:
    if not isinstance(value, Real) or not least <= float(value) < np.inf:
        bound = f" of at least {least}" if np.isfinite(least) else ""
        raise InputError(f"{name} must be a number{bound}, not {value!r}.")


def check_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")
