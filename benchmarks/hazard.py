"""The `hazard` model beside the same model in JAGS: do they match, and how fast is each?

    python -m benchmarks.hazard [--iterations 10000] [--save FILE]

The case is New York City's mpox diagnoses, whose small counts are hard on a Laplace approximation.
JAGS gets its data from the triangle alone, not from the model's code. A quantile matches if, with
20,000 draws, it is within the larger of 3 counts and 20% of the 95% interval from JAGS. The times
are CPU times; ours is at the default number of draws. `--save` writes the quantiles from JAGS.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epiarchive as ea
import nowcasters as nc
from benchmarks.count_models import PEERS, jags_draws, our_median, timed
from nowcasters.protocol import QUANTILES

VERSION, CHANGE, WINDOW, MAX_DELAY = "2022-08-22", "2022-08-10", 35, 10
HORIZONS = range(1 - MAX_DELAY, 1)
KNOT_SPACING = 14


def in_jags(archive: ea.EpiArchive, iterations: int) -> tuple[float, np.ndarray]:
    """CPU seconds, and the quantiles by horizon and level."""
    triangle = archive.triangle(version=VERSION, window=WINDOW, max_delay=MAX_DELAY, min_lag=0)
    if (triangle.released != triangle.reportable).any():
        raise SystemExit("The model in JAGS needs a release on every day of the window.")
    n = triangle.increments[0]
    days = pd.date_range(triangle.time_values[0], periods=WINDOW + MAX_DELAY)
    knots = (days - pd.Timestamp(VERSION)).days.to_numpy()[:, None] / KNOT_SPACING
    starts = np.arange(np.floor(knots.min()), knots.max())
    data = {
        "n": n,
        "periods": WINDOW,
        "lags": MAX_DELAY + 1,
        "weekday": days.day_of_week + 1,
        "changed": days >= CHANGE,
        "pieces": len(starts),
        "ramp": np.clip(knots - starts, 0, 1) - (starts < 0),
    }
    level = np.log(np.nansum(n) / WINDOW)
    start = {"alpha": np.full(WINDOW, level), "gamma": np.full(MAX_DELAY, -1), "tau_gamma": 1}
    with tempfile.TemporaryDirectory() as folder:
        model = (PEERS / "hazard.jags").read_text()
        seconds, totals = jags_draws(model, data, start, Path(folder), iterations)
    return seconds, np.quantile(totals[-len(HORIZONS) :], QUANTILES, axis=1).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=10_000)
    parser.add_argument("--save", type=Path)
    arguments = parser.parse_args()
    archive = ea.datasets.load("mpox")
    model = nc.Hazard(window=WINDOW, max_delay=MAX_DELAY, changes=CHANGE)
    seconds, _ = timed(partial(our_median, archive, model, [VERSION], horizons=HORIZONS))
    ours = nc.nowcast(archive, replace(model, draws=20_000), version=VERSION, horizons=HORIZONS)
    their_seconds, theirs = in_jags(archive, arguments.iterations)

    table = ours.predictions[["time_value", "quantile", "value"]]
    if arguments.save:
        table.assign(value=theirs.ravel()).to_csv(arguments.save, index=False)
    off = np.abs(table["value"].to_numpy().reshape(theirs.shape) - theirs)
    allowed = np.maximum(3, 0.2 * (theirs[:, -1:] - theirs[:, :1]))
    print(
        f"Largest difference: {off.max():.0f} cases, {(off / allowed).max():.0%} of the tolerance"
    )
    print(f"Ours {seconds:.3f} s, JAGS {their_seconds:.0f} s: {their_seconds / seconds:.0f} times")


if __name__ == "__main__":
    main()
