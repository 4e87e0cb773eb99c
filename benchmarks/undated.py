"""Imputation, tested by hiding onsets in real line lists: `python -m benchmarks.undated [MODEL]`.

Each case loses its onset with a chance that drifts with its report date, from 15 to 55% and back
every 240 days. The model (by default `auto`) then nowcasts horizons −28 to 0 on 45 days, and is
scored against all cases, as the whole list has them. The times are CPU times of `nowcast`.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import epiarchive as ea
import nowcasters as nc
from epiarchive.reading.tables import read_table

LISTS = {"Belo Horizonte": "belo_horizonte", "Mexico City": "mexico_city"}
COLUMNS = {
    "belo_horizonte": {"DT_SIN_PRI": "onset", "DT_DIGITA": "report"},
    "mexico_city": {"date_of_symptom_onset": "onset", "date_of_registry": "report", "n": "cases"},
}
VERSIONS, HORIZONS, CYCLE = 45, range(-28, 1), 240
MARGIN = pd.Timedelta(days=120)  # for a history before the first version and a truth after the last


def cells(name: str) -> pd.DataFrame:
    """Cases by day of onset and of report."""
    table = read_table(ea.datasets.path(name)).rename(columns=COLUMNS[name])
    dates = table[["onset", "report"]].apply(pd.to_datetime)
    dates["cases"] = table["cases"].astype(int) if "cases" in table else 1
    return dates.query("report >= onset").groupby(["onset", "report"], as_index=False).sum()


def archive_of(table: pd.DataFrame) -> ea.EpiArchive:
    return ea.read_increments(table, time_col="onset", version_col="report", keys=[])


def with_hidden_onsets(table: pd.DataFrame) -> ea.EpiArchive:
    days = (table["report"] - table["report"].min()).dt.days
    chance = 0.35 - 0.2 * np.cos(2 * np.pi * days / CYCLE)
    hidden = np.random.default_rng(0).binomial(table["cases"], chance)
    undated = table.assign(undated=hidden).groupby("report", as_index=False)["undated"].sum()
    dated = archive_of(table.assign(cases=table["cases"] - hidden))
    return dated.merge(archive_of(undated.assign(onset=undated["report"])))


def timed(archive: ea.EpiArchive, **task: Any) -> pd.DataFrame:
    started = time.process_time()
    predictions = nc.nowcast(archive, horizons=HORIZONS, **task).predictions
    return predictions.assign(seconds=time.process_time() - started)


def scores(rows: pd.DataFrame, truth: pd.Series) -> str:
    miss = rows["time_value"].map(truth).to_numpy() - rows["value"].to_numpy()
    level = rows["quantile"].to_numpy()
    wis = 2 * np.maximum(level * miss, (level - 1) * miss).mean()
    covered = ((miss[level == 0.025] >= 0) & (miss[level == 0.975] <= 0)).mean()
    return f"{wis:.1f} | {covered:.1%} | {1000 * rows['seconds'].mean():.0f}"


def main() -> None:
    warnings.simplefilter("ignore", ea.DataWarning)
    model = sys.argv[1] if sys.argv[1:] else "auto"
    print("| List | Cases | WIS | 95% coverage | ms a nowcast |\n|---|---|--:|--:|--:|")
    for title, name in LISTS.items():
        table = cells(name)
        complete, hidden = archive_of(table), with_hidden_onsets(table)
        truth = complete.as_of().set_index("time_value")["cases"]
        first, last = complete.releases[[0, -1]]
        days = complete.releases[complete.releases.slice_indexer(first + MARGIN, last - MARGIN)]
        days = days[np.linspace(0, len(days) - 1, VERSIONS).astype(int)]
        nc.nowcast(complete, model)  # so that imports are not timed
        lists = {
            "The complete list": (complete, False),
            "Undated cases left out": (hidden.select(signals="cases"), False),
            "Imputed": (hidden, True),
        }
        # They take turns, so that a busy machine slows all three alike.
        runs = pd.concat(
            timed(archive, model=model, version=day, impute=impute).assign(list=label)
            for day in days
            for label, (archive, impute) in lists.items()
        )
        for label, rows in runs.groupby("list", sort=False):
            print(f"| {title} | {label} | {scores(rows, truth)} |", flush=True)


if __name__ == "__main__":
    main()
