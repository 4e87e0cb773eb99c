"""Scoring a simulated hub of FluSight's size: `python -m benchmarks.hubs [--quick]`.

It has 40 models, 30 rounds, 53 places, 4 horizons and 23 levels, in one CSV file a model and round.
As in a real hub, teams skip rounds and places, and each file has rows without a date. The time
includes reading the files, scoring, ranking and writing the folder, in a fresh process. Beside it
stands the time that hubdata takes only to read the same files.
"""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy.special import ndtri

import backtest as bt
import epiarchive as ea
from benchmarks.archive import apart, timed

LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
PLACES = [f"{number:02d}" for number in range(1, 54)]
TARGET, PEAK = "wk inc flu hosp", "peak inc flu hosp"


def simulate_hub(hub: Path, models: int, rounds: int) -> None:
    random = np.random.default_rng(0)
    weeks = pd.date_range("2023-10-14", periods=rounds + 4, freq="7D").strftime("%F").to_numpy()
    size = random.uniform(20, 2000, len(PLACES))
    truth = random.poisson(np.outer(1.2 + np.sin(np.arange(len(weeks)) / 5), size))
    cells = pd.MultiIndex.from_product([weeks, PLACES], names=["target_end_date", "location"])
    (hub / "target-data").mkdir(parents=True)
    observed = cells.to_frame().assign(target=TARGET, observation=truth.ravel())
    observed.to_csv(hub / "target-data" / "time-series.csv", index=False)

    # Horizon 4 stands for the season's peak, which has no date.
    horizon, place, level = np.indices((5, len(PLACES), len(LEVELS))).reshape(3, -1)
    for model in range(models):
        name = f"team{model}-model" if model else "hub-baseline"
        (folder := hub / "model-output" / name).mkdir(parents=True)
        for week in range(rounds):
            if model % 4 == 1 and random.random() < 0.1:
                continue
            spread = 0.2 + 0.01 * (models - model)
            error = random.normal(size=(5, len(PLACES)))[horizon, place] + ndtri(LEVELS[level])
            peak = horizon == 4
            rows = {
                "reference_date": np.full(len(level), weeks[week]),
                "target": np.where(peak, PEAK, TARGET),
                "horizon": pa.array(horizon, mask=peak),
                "target_end_date": pa.array(weeks[week + horizon], mask=peak),
                "location": np.array(PLACES)[place],
                "output_type": np.full(len(level), "quantile"),
                "output_type_id": LEVELS[level],
                "value": truth[week + horizon, place] * np.exp(spread * error),
            }
            table = pa.table(rows).filter(place >= (2 if model % 4 == 2 else 0))
            pyarrow.csv.write_csv(table, folder / f"{weeks[week]}-{name}.csv")
    _write_config(hub / "hub-config", weeks.tolist())


def _write_config(folder: Path, weeks: list[str]) -> None:
    values = {"reference_date": weeks, "target": [TARGET, PEAK], "horizon": [0, 1, 2, 3]}
    values |= {"target_end_date": weeks, "location": PLACES}
    quantile = {"output_type_id": {"required": LEVELS.tolist()}, "value": {"type": "double"}}
    task = {
        "task_ids": {name: {"required": None, "optional": v} for name, v in values.items()},
        "output_type": {"quantile": quantile},
    }
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]
    folder.mkdir()
    (folder / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    (folder / "admin.json").write_text(json.dumps({"file_format": ["csv"]}))
    (folder / "model-metadata-schema.json").write_text("{}")


def score(hub: Path) -> Callable[[], float]:
    def work() -> float:
        warnings.simplefilter("ignore", ea.DataWarning)
        result = bt.score(hub, hub, out=hub.parent / "run")
        return float(result.sql("SELECT count(*) FROM predictions").iloc[0, 0])

    return work


def read_with_hubdata(hub: Path) -> Callable[[], float]:
    import hubdata

    return lambda: float(len(hubdata.connect_hub(hub).to_table()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8 models and 12 rounds")
    size = (8, 12) if parser.parse_args().quick else (40, 30)
    print("| Work | Rows | Seconds | Peak GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        apart(simulate_hub, hub := Path(scratch) / "hub", *size)
        for name, work in (("`score`", score), ("hubdata, reading alone", read_with_hubdata)):
            run = apart(timed, time.perf_counter, work, hub)
            print(f"| {name} | {run.answer:,.0f} | {run.seconds:.1f} | {run.gigabytes:.2f} |")


if __name__ == "__main__":
    main()
