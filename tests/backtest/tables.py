"""Small simulated tables of predictions and truth, for the tests of scoring."""

from pathlib import Path

import numpy as np
import pandas as pd

CASES = Path(__file__).parents[1] / "cases"
START = pd.Timestamp("2024-01-01")


def days(n):
    return pd.date_range(START, periods=n).astype("datetime64[ns]")


def truth(values):
    return pd.DataFrame({"time_value": days(len(values)), "truth": np.asarray(values, float)})


def predictions(model, medians, offsets=None):
    """A nowcast each day, with quantiles at `offsets` by level from the median. NaN is a gap."""
    frame = pd.DataFrame({"model": model, "version": days(len(medians))})
    frame["time_value"] = frame["version"]
    levels = [
        frame.assign(quantile=level, value=np.asarray(medians, float) + offset)
        for level, offset in (offsets or {0.5: 0}).items()
    ]
    return pd.concat(levels).dropna(ignore_index=True)
