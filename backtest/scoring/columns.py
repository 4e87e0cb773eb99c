"""Which column of a table of truth or predictions holds what, by the names in common use."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.wording import listing
from epiarchive.errors import InputError

TIME = ("time_value", "target_end_date", "target_date", "date")
TRUTH = ("truth", "observation", "observed", "oracle_value")
AS_OF = ("as_of", "version", "issue")

MODEL = ("model", "model_id")
VERSION = ("version", "reference_date", "forecast_date", "origin_date", "nowcast_date")
QUANTILE = ("quantile", "quantile_level", "output_type_id")
VALUE = ("value", "predicted", "prediction")
SCENARIO = "scenario_id"

# The columns that stand beside the keys in predictions, scores and their summaries.
_RESERVED = re.compile(
    r"model|version|time_value|horizon|quantile|value|truth|known_at|(truth|wis)_then|median|"
    r"(log_)?(wis|dispersion|overprediction|underprediction)|m?ae|m?ape|bias|coverage_[\d.]+|"
    r"relative_skill|shared|reason|weekday|n|_.*",
    re.IGNORECASE,
)


def named(frame: pd.DataFrame, name: str) -> str | None:
    """The column with this name, whatever its case and spacing."""
    return name if name in frame else next((c for c in frame if plain(c) == plain(name)), None)


def keep(frame: pd.DataFrame, where: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """The rows with the wanted values, in those of the columns that the table has."""
    for key, values in where.items():
        if column := named(frame, key):
            frame = frame[frame[column].isin(values)]
    return frame


@cache
def plain(name: str) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip().lower())


def find(
    frame: pd.DataFrame, names: Sequence[str], source: str, role: str, required: bool = True
) -> str | None:
    """The one column that has one of the names."""
    names = list(dict.fromkeys(names))
    found = [column for name in names if (column := named(frame, name))]
    if len(found) > 1:
        raise InputError(
            f"In {source}, each of {listing(found)} could be {role}. Rename or remove all but one."
        )
    if required and not found:
        raise InputError(
            f"No column of {source} is named as {role}. It has {listing(list(frame))}. "
            f"Name one of them {names[0]}."
        )
    return found[0] if found else None


def possible_keys(names: Sequence[str]) -> list[str]:
    """The columns without another role. `location_name` beside `location` only spells it out."""
    roles = {*TRUTH, *AS_OF, *(f"{plain(name)}_name" for name in names)}
    return [name for name in names if plain(name) not in roles and not _RESERVED.fullmatch(name)]


def with_na_spelt(cells: pd.Series) -> pd.Series:
    """A hub's task column with `NA` for no value, which Parquet and some CSV files leave empty."""
    return cells.astype(object).replace("", "NA") if (cells == "").any() else cells


def check_keys(keys: Iterable[str]) -> None:
    if taken := [key for key in keys if _RESERVED.fullmatch(key)]:
        raise InputError(f"The key {taken[0]!r} has a name that the scores use. Rename it.")


def check_filled(rows: pd.DataFrame, names: Iterable[str], source: str) -> None:
    for name in names:
        if len(empty := rows.index[rows[name].isna() | (rows[name] == "")]):
            raise InputError(
                f"Row {empty[0] + 1} of {source} has no {name} ({len(empty):,} in all). "
                "Fill it in or remove the row."
            )


def check_finite(values: pd.Series, source: str) -> None:
    if len(infinite := values.index[np.isinf(values)]):
        raise InputError(f"Row {infinite[0] + 1} of {source} is infinite. Mend or remove it.")


def source_name(source: Any, otherwise: str) -> str:
    return str(source) if isinstance(source, str | Path) else otherwise


def describe(row: Mapping[str, Any] | pd.Series) -> str:
    """One row's identity, for a message."""
    return ", ".join(
        f"{name}={value:%Y-%m-%d}" if isinstance(value, pd.Timestamp) else f"{name}={value}"
        for name, value in row.items()
    )
