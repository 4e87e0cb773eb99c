"""The count models at their default number of draws, beside JAGS and R's surveillance.

    python -m benchmarks.count_models [--quick]

Ours is the CPU time of `nowcast(...).predictions` on an archive in memory, the median of five runs.
JAGS runs one chain of 2,000 adaptation, 1,000 burn-in and 10,000 kept iterations; surveillance
runs at its defaults, timed inside R. Both sides' medians for one open period show that they
answer the same question. `--quick` leaves out the rows whose peer takes minutes.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import epiarchive as ea
import nowcasters as nc
from epiarchive import datasets

PEERS = Path(__file__).parent / "peers"
FAMILIES = {
    "poisson": "n[t, d] ~ dpois(lambda[t, d])",
    "negbin": "n[t, d] ~ dnegbin(size / (size + lambda[t, d]), size)",
}
JAGS_SCRIPT = """model in model.jags
data in data.R
compile, nchains(1)
parameters in start.R
initialize
adapt 2000
update 1000
monitor total
update {iterations}
coda *
exit
"""

Timed = tuple[float, float]  # seconds, and the median nowcast of one period


class Case(NamedTuple):
    name: str
    ours: Callable[[], float]
    peer: str
    theirs: Callable[[Path], Timed]
    slow: bool = False


def our_median(archive: ea.EpiArchive, model: nc.Model, versions: Any, **task: Any) -> float:
    """Nowcast at each version. Returns the last one's median at horizon −3."""
    for version in versions:
        predictions = nc.nowcast(archive, model, version=version, **task).predictions
    for key in archive.keys:
        predictions = predictions[predictions[key] == "total"]
    return float(predictions.query("horizon == -3 and quantile == 0.5")["value"].item())


def r_dump(values: dict[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        cells = ", ".join("NA" if np.isnan(x) else f"{x:.10g}" for x in array.ravel(order="F"))
        shape = ", ".join(map(str, array.shape or (1,)))
        lines.append(f"{name} <- structure(c({cells}), .Dim = c({shape}))\n")
    return "".join(lines)


def jags_draws(
    model: str, data: dict[str, Any], start: dict[str, Any], folder: Path, iterations: int = 10_000
) -> tuple[float, np.ndarray]:
    """The CPU seconds that JAGS takes, and its totals by period and iteration."""
    seed = '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
    (folder / "model.jags").write_text(model)
    (folder / "data.R").write_text(r_dump(data))
    (folder / "start.R").write_text(r_dump({**start, "tau": 10, "size": 5}) + seed)
    (folder / "script").write_text(JAGS_SCRIPT.format(iterations=iterations))
    started = os.times().children_user
    subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    seconds = os.times().children_user - started
    return seconds, np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(data["periods"], -1)


def jags(model: str, data: dict[str, Any], start: dict[str, Any], folder: Path) -> Timed:
    seconds, totals = jags_draws(model, data, start, folder)
    return seconds, float(np.median(totals[-4]))


def jags_nobbs(triangle: ea.Triangle, family: str, folder: Path) -> Timed:
    n = triangle.increments[0]
    weekday = pd.DatetimeIndex(triangle.time_values).day_of_week + 1
    data = {"n": n, "periods": len(n), "lags": n.shape[1], "weekday": weekday}
    by_lag = np.nanmean(n, axis=0) + 0.01
    start = {"alpha": np.full(len(n), np.log(by_lag.sum())), "beta": by_lag / by_lag.sum()}
    model = (PEERS / "nobbs.jags").read_text().replace("FAMILY", FAMILIES[family])
    return jags(model, data, start, folder)


def jags_negbin(triangle: ea.Triangle, folder: Path) -> Timed:
    n = triangle.increments
    data = {"n": n, **dict(zip(("strata", "periods", "lags"), n.shape, strict=True))}
    by_lag = np.log(np.nanmean(n, axis=1) + 0.1)
    gamma = by_lag - by_lag[:, :1]
    gamma[:, 0] = np.nan
    start = {"beta": by_lag[:, :1].repeat(n.shape[1], axis=1), "gamma": gamma, "tau_gamma": 3}
    return jags((PEERS / "negbin.jags").read_text(), data, start, folder)


def surveillance(archive: ea.EpiArchive, versions: list[str], folder: Path) -> Timed:
    cells = archive.triangle().to_frame().query("increment > 0")
    cases = cells.loc[cells.index.repeat(cells["increment"]), ["time_value", "version"]]
    cases.to_csv(folder / "cases.csv", header=["onset", "report"], index=False)
    command = ["Rscript", str(PEERS / "bayes_trunc.R"), str(folder / "cases.csv"), *versions]
    seconds, median = subprocess.check_output(command, text=True).split()
    return float(seconds), float(median)


def installed(peer: str) -> bool:
    if peer == "JAGS":
        return shutil.which("jags") is not None
    if shutil.which("Rscript") is None:
        return False
    loading = subprocess.run(["Rscript", "-e", "library(surveillance)"], capture_output=True)
    return loading.returncode == 0


def cases() -> Iterator[Case]:
    mers = datasets.load("mers")
    trunc = nc.BayesTrunc(max_delay=14, prior_mean=3.245283, prior_var=86.71263)
    month = list(pd.date_range("2015-05-31", periods=32).strftime("%Y-%m-%d"))
    for name, days in ("one nowcast", ["2015-06-12"]), ("32 nowcasts", month):
        ours = partial(our_median, mers, trunc, days, horizons=range(-14, 1))
        theirs = partial(surveillance, mers, days)
        yield Case(f"bayes-trunc, MERS, {name}", ours, "surveillance", theirs, len(days) > 1)

    mpox = datasets.load("mpox")
    triangle = mpox.triangle(version="2022-08-15", window=28, max_delay=27, min_lag=0)
    for family in FAMILIES:
        nobbs = nc.NobBS(window=28, weekday=True, family=family)
        ours = partial(our_median, mpox, nobbs, ["2022-08-15"], horizons=range(-27, 1))
        theirs = partial(jags_nobbs, triangle, family)
        yield Case(f"nobbs, mpox, weekdays, {family}", ours, "JAGS", theirs, family == "negbin")

    columns = {"time_col": "DT_SIN_PRI", "version_col": "DT_DIGITA", "period": "week"}
    by_age = ea.read_linelist(
        datasets.path("belo_horizonte"), keys=["Idade"], bins={"Idade": 10}, **columns
    )
    negbin = nc.NegBin(window=31, max_delay=15)
    for name, archive, task in (
        ("", datasets.load("belo_horizonte"), {}),
        (", ten age groups", by_age, {"pool": "Idade", "total": "Idade"}),
    ):
        triangle = archive.triangle(version="2022-04-02", window=31, max_delay=15, min_lag=0)
        ours = partial(our_median, archive, negbin, ["2022-04-02"], horizons=range(-15, 1), **task)
        theirs = partial(jags_negbin, triangle)
        yield Case(f"negbin, Belo Horizonte{name}", ours, "JAGS", theirs, bool(task))


def timed(work: Callable[[], float]) -> Timed:
    median, seconds = work(), []
    for _ in range(5):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return statistics.median(seconds), median


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    at_hand = {peer: installed(peer) for peer in ("surveillance", "JAGS")}
    print("| Case | Ours (s) | Peer | Peer (s) | Times faster | Our median | Peer's median |")
    print("|---|--:|---|--:|--:|--:|--:|")
    for case in cases():
        if quick and case.slow:
            continue
        seconds, median = timed(case.ours)
        peer = f"skipped: not installed | | {median:.0f} |"
        if at_hand[case.peer]:
            with tempfile.TemporaryDirectory() as folder:
                their_seconds, theirs = case.theirs(Path(folder))
            ratio = their_seconds / seconds
            peer = f"{their_seconds:.1f} | {ratio:.0f} | {median:.0f} | {theirs:.0f}"
        print(f"| {case.name} | {seconds:.3f} | {case.peer} | {peer} |", flush=True)


if __name__ == "__main__":
    main()
