"""The key columns of the data frames that users get."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from epiarchive.core.calendar import Ints
from epiarchive.core.changes import (
    Track,
)


def series_frame(series: Sequence[Track], keys: Sequence[str]) -> pd.DataFrame:
    """One row a series, with the keys as text."""
    columns = {key: pd.Series([s[i] for s in series], dtype=str) for i, key in enumerate(keys)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(series)))


def key_columns(series: pd.DataFrame, rows: Ints) -> dict[str, Any]:
    return {key: column.array.take(rows) for key, column in series.items()}
