"""Large backtests on simulated data: `python -m benchmarks.backtests [--quick] [cores] [rows]`.

Every measurement runs in a fresh process, and includes scoring and writing the folder.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from benchmarks.archive import Measured, apart, timed


class Spread:
    """A model that costs next to nothing, so that what is measured is the backtest around it."""

    def nowcast(self, history: ea.EpiArchive, task: nc.Task) -> nc.Quantiles:
        reported = nc.LastValue().nowcast(history, task).values
        return nc.Quantiles(reported * np.exp(np.array(task.quantiles) - 0.3)[:, None, None])


def simulated(folder: Path, series: int, days: int) -> None:
    ea.simulate(regions=series, days=days).save(folder)


def replay(archive: Path, model: nc.Model, versions: int, jobs: int) -> Callable[[], float]:
    def work() -> float:
        warnings.simplefilter("ignore", ea.DataWarning)
        opened = ea.EpiArchive.open(archive)
        days = opened.releases[-versions:]
        result = bt.run(opened, model, versions=days, horizons=range(-28, 1), jobs=jobs)
        return float(result.sql("SELECT count(*) FROM predictions").iloc[0, 0])

    return work


def measure(model: nc.Model, series: int, versions: int, jobs: int = 1) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch) / "simulated.epi"
        apart(simulated, archive, series, versions + 60)
        return apart(timed, time.perf_counter, replay, archive, model, versions, jobs)


def row(work: str, run: Measured, beside: str = "") -> None:
    print(f"| {work} | {run.answer:,.0f} | {run.seconds:.1f} | {run.gigabytes:.2f} | {beside} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["cores", "rows"])
    parser.add_argument("--quick", action="store_true", help="a tenth of the size")
    arguments = parser.parse_args()
    scale = 1 if arguments.quick else 10
    print("| Backtest | Prediction rows | Seconds | Peak GB | Ratio |\n|---|---|---|---|---|")
    if "cores" in arguments.parts:
        one, two = (measure(nc.Auto(), 2 * scale, 140, jobs) for jobs in (1, 2))
        name = f"`auto`, {2 * scale} series, 140 versions"
        row(f"{name}, one core", one)
        row(f"{name}, two cores", two, f"{one.seconds / two.seconds:.2f} times as fast")
    if "rows" in arguments.parts:
        small, large = (measure(Spread(), series * scale, 84) for series in (30, 300))
        row(f"A trivial model, {30 * scale:,} series, 84 versions", small)
        ratio = f"{large.seconds / small.seconds:.1f} times as long"
        row(f"A trivial model, {300 * scale:,} series, 84 versions", large, ratio)


if __name__ == "__main__":
    main()
