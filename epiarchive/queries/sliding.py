"""Stacking what a function returned at each version into one frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def stack(results: list[Any], versions: np.ndarray) -> pd.DataFrame:
    """A frame gives rows, with its index if that has a name. Anything else gives one row."""
    results = [_as_frame(result) for result in results]
    if any(isinstance(result, pd.DataFrame) for result in results):
        kept = [i for i, result in enumerate(results) if result is not None]
        stacked = pd.concat([results[i] for i in kept], ignore_index=True)
        versions = np.repeat(versions[kept], [len(results[i]) for i in kept])
    else:
        named = (dict(r) if isinstance(r, Mapping | pd.Series) else {"value": r} for r in results)
        stacked = pd.DataFrame(named)
    if "version" not in stacked:
        stacked.insert(0, "version", versions)
    return stacked


def _as_frame(result: Any) -> Any:
    """What a group-by gives has its keys in the index."""
    if not isinstance(result, pd.DataFrame | pd.Series) or not any(result.index.names):
        return result
    if isinstance(result, pd.Series):
        result = result.to_frame("value" if result.name is None else result.name)
    return result.reset_index(drop=set(result.index.names) <= set(result.columns))
