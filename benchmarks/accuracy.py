"""Every built-in model on the accuracy benchmarks: `python -m benchmarks.accuracy [MODEL...]`.

Only the task differs between the benchmarks. Each model runs with its default options.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import backtest as bt
import epiarchive as ea
from epiarchive import datasets
from nowcasters.registry import BUILT_IN

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
Split = Callable[[pd.DataFrame], dict[str, pd.DataFrame]]


@dataclass(frozen=True)
class Case:
    """`split` turns a run's scores into the benchmark's rows, by name."""

    name: str
    archive: ea.EpiArchive
    task: dict[str, Any]
    split: Split = field(default=lambda scores: {"": scores})
    score: str = "wis"


def by_age(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    national = scores["age_group"] == "00+"
    return {", national": scores[national], ", ages": scores[~national]}


def german_hospitalisations(every: int = 1) -> Case:
    truth = datasets.load("germany_truth")
    task = {
        "versions": pd.date_range("2021-11-22", "2022-04-29")[::every],
        "horizons": range(-28, 1),
        "rolling_sum": 7,
        "target_delay": 40,
        "truth": truth[truth["location"] == "DE"],
    }
    return Case("German hospitalisations", datasets.load("germany_hospitalisations"), task, by_age)


def german_respiratory() -> Case:
    rows = pd.read_csv(REFERENCE / "sari_team_wis.csv", parse_dates=["version"])
    rows = rows[["age_group", "version"]]
    task = {"versions": rows["version"].unique(), "horizons": range(-3, 1), "target_delay": 4}
    archive = datasets.load("germany_sari")
    return Case("German respiratory infections", archive, task, lambda s: by_age(s.merge(rows)))


def us_deaths(admissions: bool) -> Case:
    shift = 4 if admissions else 0
    archive = ea.read_versions(datasets.path("us_deaths"), version_shift=shift)
    dates = pd.read_csv(REFERENCE / "nchs_regression.csv", parse_dates=["time_value"])["time_value"]
    task = {
        "versions": dates + pd.Timedelta(days=shift),
        "horizons": 0,
        "covariates": [datasets.load("us_admissions")] if admissions else [],
    }
    name = f"US deaths {'with' if admissions else 'without'} admissions"
    return Case(name, archive.select(geo_value="ca"), task, score="ae")


def whole_span(name: str, dataset: str) -> Case:
    """A line list with the default horizons and versions; weekly data on Saturdays."""
    archive = datasets.load(dataset)
    task: dict[str, Any] = {}
    if archive.period == "week":
        start = archive.releases[0] + pd.Timedelta(weeks=8)
        task["versions"] = pd.date_range(start, archive.versions_end, freq="W-SAT")
    return Case(name, archive, task)


def us_places(name: str, signal: str) -> Case:
    """Every fifth of the US places, apart from five on which `auto` was developed."""
    archive = datasets.load("covid_us").select(signals=signal)
    places = sorted(set(archive.series["geo_value"]) - {"ca", "fl", "nm", "oh", "vt"})[::5]
    reporting = set(archive.as_of().dropna()["geo_value"]) & set(places)
    return Case(name, archive.select(geo_value=reporting), {})


def cases() -> Iterator[Case]:
    yield german_hospitalisations(every=5)
    yield german_respiratory()
    yield us_deaths(admissions=True)
    yield us_deaths(admissions=False)
    yield whole_span("Belo Horizonte", "belo_horizonte")
    yield whole_span("mpox", "mpox")
    yield whole_span("MERS", "mers")
    yield us_places("US doctor visits", "doctor_visits")
    yield us_places("US daily deaths", "deaths")


def measure(case: Case, models: list[str]) -> pd.DataFrame:
    """Each model's means over the targets that it answered, and its ratio there to the first's."""
    rows, first = [], {}
    for model in models:
        started = time.process_time()
        result = bt.run(case.archive, [model], progress=False, **case.task)
        seconds = time.process_time() - started
        for part, scores in case.split(result.scores).items():
            # A model that answered nothing has no quantiles, and so no coverage.
            means = scores.reindex(columns=[case.score, "coverage_50", "coverage_95"]).mean()
            own = scores.set_index(["version", *case.archive.keys, "time_value"])[case.score]
            rows.append(
                {
                    "benchmark": case.name + part,
                    "model": model,
                    "score": {"wis": "WIS", "ae": "MAE"}[case.score],
                    "value": means[case.score],
                    "ratio": own.mean() / first.setdefault(part, own).reindex(own.index).mean(),
                    "50%": 100 * means["coverage_50"],
                    "95%": 100 * means["coverage_95"],
                    "targets": len(scores),
                    "failures": len(result.failures),
                    "seconds": seconds,
                }
            )
    return pd.DataFrame(rows).sort_values("benchmark", ascending=False, kind="stable")


def main() -> None:
    warnings.simplefilter("ignore", ea.DataWarning)
    models = sys.argv[1:] or list(BUILT_IN)
    print(f"| Benchmark | Model | Score | ÷ {models[0]} | 50% | 95% | Targets | Failures | CPU s |")
    print("|---" * 9 + "|")
    for case in cases():
        for row in measure(case, models).itertuples(index=False):
            line = "| {} | {} | {} {:.4g} | {:.2f} | {:.1f} | {:.1f} | {:,} | {:,} | {:.1f} |"
            print(line.format(*row).replace(" nan", " –"), flush=True)


if __name__ == "__main__":
    main()
