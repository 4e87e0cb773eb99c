"""One side of `benchmarks.auto`: reads a pickled job, and answers with the code on `PYTHONPATH`.

It keeps to the released interface, so that it runs on earlier commits too.
"""

import contextlib
import pickle
import sys
import time
import timeit
import warnings
from typing import Any

import pandas as pd

import backtest as bt
import epiarchive as ea
import nowcasters as nc


def predictions(model: str, jobs: list[tuple[pd.DataFrame, Any, Any]]) -> list[pd.DataFrame]:
    answers = []
    for rows, versions, task in jobs:
        keys = list(rows.columns.drop(["time_value", "version", "value"]))
        archive, parts = ea.read_versions(rows, keys=keys), []
        for version in versions:
            with contextlib.suppress(nc.ModelError):
                parts.append(nc.nowcast(archive, model, version=version, **task).predictions)
        answers.append(pd.concat(parts))
    return answers


def published() -> pd.DataFrame:
    from benchmarks import accuracy

    cases = [accuracy.german_hospitalisations(), accuracy.german_respiratory()]
    cases += [accuracy.us_deaths(admissions) for admissions in (True, False)]
    return pd.concat(accuracy.measure(case, ["auto"]) for case in cases)


def seconds() -> dict[str, float]:
    """CPU time, the least of three runs."""
    many, few, horizons = ea.simulate(regions=300), ea.simulate(regions=4), range(-14, 1)
    bt.run(few, "auto", versions=few.releases[-1], progress=False)  # pays for the imports
    works = {
        "One nowcast of 300 simulated series": lambda: nc.nowcast(many, horizons=horizons),
        "A replay of 4 simulated series, 172 versions": lambda: bt.run(
            few, "auto", horizons=horizons, progress=False
        ),
    }
    return {
        name: min(timeit.repeat(work, "gc.enable()", time.process_time, repeat=3, number=1))
        for name, work in works.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ea.DataWarning)
    job, arguments = pickle.load(sys.stdin.buffer)
    answer = {"predictions": predictions, "published": published, "seconds": seconds}[job]
    pickle.dump(answer(*arguments), sys.stdout.buffer)
