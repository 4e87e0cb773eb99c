import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def series():
    """One series without keys, from Monday 2024-01-01 unless told otherwise."""

    def build(values, freq="D", start="2024-01-01"):
        dates = pd.date_range(start, periods=len(values), freq=freq).as_unit("ns")
        return pd.DataFrame({"time_value": dates, "cases": np.array(values, dtype=float)})

    return build


@pytest.fixture
def messy():
    """Four simulated series with gaps, missing values, shuffled rows and a repeating index."""
    rng = np.random.default_rng(1)
    frame = pd.MultiIndex.from_product(
        [["a", "b"], ["old", "young"], pd.date_range("2023-12-10", periods=45).as_unit("ns")],
        names=["geo_value", "age_group", "time_value"],
    ).to_frame(index=False)
    for signal in ("cases", "deaths"):
        values = rng.poisson(30, len(frame))
        frame[signal] = np.where(rng.random(len(frame)) < 0.08, np.nan, values)
    frame = frame.sample(frac=0.9, random_state=1)
    return frame.set_axis(frame.index % 7)


@pytest.fixture
def around():
    """By brute force: for each row, its series' rows within so many days, with the offset `x`."""

    def windows(frame, before, after):
        for row in frame.itertuples():
            x = (frame.time_value - row.time_value).dt.days
            same = (frame.geo_value == row.geo_value) & (frame.age_group == row.age_group)
            yield frame.assign(x=x)[same & x.between(-before, after)]

    return windows
