"""The snapshot tools on 3,000 simulated series of 1,000 days, beside plain pandas.

    python -m benchmarks.signals [--quick]

The rows are sorted and have no gaps, because pandas' windows and shifts here count rows and not
days. Each pair of results must agree before its times are printed.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiarchive import signals as sg

DAYS = 1000
LAGS = range(29)
# The tools that fit one series at a time are timed on this many.
FEW = 10

Tool = Callable[[pd.DataFrame], Any]


def simulated_snapshot(n_series: int) -> pd.DataFrame:
    """Waves of cases with a dump about every 200 days, and deaths that follow 14 days later."""
    rng = np.random.default_rng(0)
    phase = np.arange(DAYS) / 30 + rng.uniform(0, 7, (n_series, 1))
    dumps = np.where(rng.random(phase.shape) < 0.005, 10, 1)
    dumps[:, 0] = 1  # A dump on the first day would have nowhere to go.
    frame = pd.MultiIndex.from_product(
        [[f"{i:04}" for i in range(n_series)], pd.date_range("2021-01-01", periods=DAYS)],
        names=["geo_value", "time_value"],
    ).to_frame(index=False)
    return frame.assign(
        cases=1.0 * rng.poisson(100 * np.exp(np.sin(phase)) * dumps).ravel(),
        deaths=1.0 * rng.poisson(10 * np.exp(np.sin(phase - 14 / 30))).ravel(),
    )


def pandas_complete(frame: pd.DataFrame) -> pd.Series:
    return frame.set_index("time_value").groupby("geo_value").cases.resample("D").asfreq()


def pandas_weeks(frame: pd.DataFrame) -> pd.Series:
    return frame.groupby(["geo_value", pd.Grouper(key="time_value", freq="W-SAT")]).cases.sum()


def pandas_correlation(frame: pd.DataFrame, method: str, lags: range) -> np.ndarray:
    def one(rows: pd.DataFrame) -> list[float]:
        return [rows.cases.shift(lag).corr(rows.deaths, method=method) for lag in lags]

    return np.concatenate([one(rows) for _, rows in frame.groupby("geo_value")])


def pandas_growth(frame: pd.DataFrame) -> np.ndarray:
    before = frame.groupby("geo_value").cases.rolling(7).mean()
    return ((before.groupby("geo_value").shift(-7) / before - 1) / 7).to_numpy()


def pandas_upper_bound(frame: pd.DataFrame) -> pd.Series:
    def centred(values: pd.Series) -> Any:
        return values.groupby(frame.geo_value).rolling(21, center=True, min_periods=1)

    fit = centred(frame.cases).median().droplevel(0)
    residuals = centred(frame.cases - fit)
    return fit + 2 * (residuals.quantile(0.75) - residuals.quantile(0.25)).droplevel(0)


def fast_tools() -> Iterator[tuple[str, Tool, Tool | None]]:
    """Each tool's name, a call that returns its result, and the same in pandas if it is short."""
    yield "complete", lambda f: sg.complete(f).cases, pandas_complete
    yield (
        "sum_over",
        lambda f: sg.sum_over(f, "cases", "geo_value").cases,
        lambda f: f.groupby("time_value").cases.sum(),
    )
    yield "to_weeks", lambda f: sg.to_weeks(f, "cases").cases, pandas_weeks
    yield "per_capita", lambda f: sg.per_capita(f, "cases", 1e6), None
    yield (
        "new_counts",
        lambda f: sg.new_counts(f, "cases").new_counts,
        lambda f: f.groupby("geo_value").cases.diff(),
    )
    yield (
        "rolling_mean",
        lambda f: sg.rolling_mean(f, "cases").rolling_mean,
        lambda f: f.groupby("geo_value").cases.rolling(7).mean(),
    )
    for method, lags in [("pearson", LAGS), ("spearman", LAGS), ("kendall", LAGS[:1])]:
        correlate = partial(sg.correlate, x="cases", y="deaths", method=method, lags=lags)
        yield (
            f"correlate, {method}, {len(lags)} lag{'s' * (len(lags) > 1)}",
            lambda f, correlate=correlate: correlate(f).correlation,
            partial(pandas_correlation, method=method, lags=lags),
        )
    yield "growth_rate, rel_change", lambda f: sg.growth_rate(f, "cases").growth_rate, pandas_growth
    yield "growth_rate, linear_reg", lambda f: sg.growth_rate(f, "cases", method="linear_reg"), None
    yield (
        "detect_outliers, median",
        lambda f: sg.detect_outliers(f, "cases").upper,
        pandas_upper_bound,
    )
    for method in ("proportional", "random"):
        spread = partial(sg.redistribute, signal="cases", method=method)
        yield (
            f"flag_dumps and redistribute, {method}",
            lambda f, spread=spread: spread(sg.flag_dumps(f, "cases")),
            None,
        )


def slow_tools() -> Iterator[tuple[str, Tool]]:
    for method in ("smooth_spline", "trend_filter"):
        grow = partial(sg.growth_rate, signal="cases", method=method)
        yield f"growth_rate, {method}", grow
        yield f"growth_rate, {method}, penalty given", partial(grow, penalty=1000)
    yield "detect_outliers, stl", lambda f: sg.detect_outliers(f, "cases", method="stl")
    yield "rolling_apply", lambda f: sg.rolling_apply(f, lambda rows: rows.cases.max())


def timed(tool: Tool, frame: pd.DataFrame) -> tuple[Any, float]:
    """The result and its CPU seconds, after one series has paid for the imports."""
    tool(frame[:DAYS])
    start = time.process_time()
    return tool(frame), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use 100 series")
    n_series = 100 if parser.parse_args().quick else 3000
    frame = simulated_snapshot(n_series)

    print(f"| {n_series:,} series of {DAYS:,} days | CPU seconds | Plain pandas |\n|---|--:|--:|")
    for name, tool, peer in fast_tools():
        ours, seconds = timed(tool, frame)
        beside = ""
        if peer is not None:
            theirs, peer_seconds = timed(peer, frame)
            # Ours also answers at the ends of a series, where pandas lacks a full window.
            known = ~np.isnan(np.asarray(theirs))
            np.testing.assert_allclose(
                np.asarray(ours)[known], np.asarray(theirs)[known], atol=1e-9
            )
            beside = f"{peer_seconds:.2f}"
        print(f"| {name} | {seconds:.2f} | {beside} |", flush=True)

    print(f"\n| One series of {DAYS:,} days | CPU seconds |\n|---|--:|")
    for name, tool in slow_tools():
        print(f"| {name} | {timed(tool, frame[: FEW * DAYS])[1] / FEW:.3f} |", flush=True)


if __name__ == "__main__":
    main()
