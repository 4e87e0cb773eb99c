"""The five-model table of US deaths, medians only: `python -m benchmarks.regression`.

The R original needs packages from CRAN, so the peer in this run is the same work done the way it
does it, with a data frame query for every snapshot.
"""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from epiarchive import datasets

REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "nchs_regression.csv"
SUNDAYS = pd.date_range("2022-01-02", "2024-09-29", freq="7D")
R_SECONDS = 181  # epiprocess 0.12 running the workshop's code, measured on the same kind of machine
PUBLISHED = {
    "last-value": 197.43,
    "lm": 172.03,
    "quantile": 103.70,
    "lm with admissions": 100.49,
    "quantile with admissions": 93.33,
}


def five_models(
    deaths: ea.EpiArchive, thursdays: ea.EpiArchive, admissions: ea.EpiArchive
) -> pd.DataFrame:
    task = {"where": {"geo_value": "ca"}, "horizons": 0, "quantiles": [0.5]}
    methods = ("lm", "quantile")
    alone = {"last-value": nc.LastValue(), **{m: nc.Regression(m, settle=7) for m in methods}}
    helped = {f"{m} with admissions": nc.Regression(m, settle=7, min_rows=15) for m in methods}
    runs = (
        bt.run(deaths, alone, versions=SUNDAYS, **task),
        bt.run(
            thursdays,
            helped,
            versions=SUNDAYS + pd.Timedelta(days=4),
            covariates=admissions,
            **task,
        ),
    )
    predictions = pd.concat(run.predictions for run in runs)
    return predictions.pivot(index="time_value", columns="model", values="value")


def snapshots_by_query(rows: pd.DataFrame) -> None:
    """Only the snapshots that one model's training rows come from, and no fitting."""
    for version in SUNDAYS:
        known = rows[rows["version"] <= version]
        for past in pd.date_range(end=version, periods=known["version"].nunique(), freq="7D"):
            known[known["version"] <= past].drop_duplicates("time_value", keep="last")


def cpu_seconds(work: Callable[[], object]) -> tuple[float, object]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def main() -> None:
    warnings.simplefilter("ignore", ea.DataWarning)
    deaths, admissions = datasets.load("us_deaths"), datasets.load("us_admissions")
    thursdays = ea.read_versions(datasets.path("us_deaths"), version_shift=4)
    seconds, medians = cpu_seconds(lambda: five_models(deaths, thursdays, admissions))
    california = deaths.select(geo_value="ca")
    rows = california.sql("FROM archive ORDER BY version")
    peer, _ = cpu_seconds(lambda: snapshots_by_query(rows))

    truth = california.as_of().set_index("time_value")["mortality"]
    dates = pd.to_datetime(pd.read_csv(REFERENCE)["time_value"])
    errors = medians.sub(truth, axis=0).loc[dates].abs()
    print(f"| Model | Published MAE | Ours, on {len(errors)} dates |\n|---|---|---|")
    for model, published in PUBLISHED.items():
        print(f"| {model} | {published:.2f} | {errors[model].mean():.2f} |")
    print("\n| Work | CPU seconds |\n|---|---|")
    print(f"| All five models, replayed and scored, with their imports | {seconds:.1f} |")
    print(f"| pandas, only querying one model's training snapshots | {peer:.1f} |")
    print(f"| The R original (not run here) | {R_SECONDS} |")


if __name__ == "__main__":
    main()
