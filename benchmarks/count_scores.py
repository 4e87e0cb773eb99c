"""The count models' scores on real data: `python -m benchmarks.count_scores hazard|calibrated`.

`hazard` sets that model beside the three others. `calibrated` gives each of those three as it is
and wrapped in `Calibrated`. The tasks are those of `benchmarks.accuracy`, on fewer versions.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

import epiarchive as ea
from benchmarks.accuracy import Case, german_hospitalisations, measure, whole_span

PUBLISHED = ["negbin", "nobbs", "bayes-trunc"]
AGES = ["00-04", "05-14", "15-34", "35-59", "60-79", "80+"]
Run = tuple[Case, list[str]]


def germany(name: str, ages: list[str], every: int) -> Case:
    case = german_hospitalisations()
    task = case.task | {"versions": case.task["versions"][::every]}
    return Case(f"{case.name}, {name}", case.archive.select(age_group=ages), task)


def belo_horizonte() -> Case:
    case = whole_span("Belo Horizonte", "belo_horizonte")
    return replace(case, task=case.task | {"horizons": range(-8, 1)})


def weekly(name: str, archive: ea.EpiArchive) -> Case:
    task = {"versions": archive.releases[8::3], "horizons": range(-3, 1), "target_delay": 4}
    return Case(name, archive, task)


def daily(name: str, dataset: str, first: str, last: str) -> Case:
    task = {
        "versions": pd.date_range(first, last, freq="3D"),
        "horizons": range(-6, 1),
        "target_delay": 14,
    }
    archive = ea.datasets.load(dataset)
    return Case(name, archive.select(sex="FEMALE") if archive.keys else archive, task)


def hazard() -> Iterator[Run]:
    models = ["hazard", *PUBLISHED, "hazard:drift=false"]
    yield belo_horizonte(), models
    yield germany("national", ["00+"], every=3), models
    yield germany("ages", AGES, every=9), models


def calibrated() -> Iterator[Run]:
    sari = ea.datasets.load("germany_sari").select(age_group=["00+", "00-04"])
    flu = ea.datasets.load("flusight")
    flu = flu.select(dict(flu.series[::18].items()))
    for case in (
        belo_horizonte(),
        weekly("German respiratory infections, national and 0 to 4", sari),
        germany("national", ["00+"], every=3),
        # These had no part in choosing the constants of `Calibrated`.
        daily("Unseen: mpox", "mpox", "2022-07-25", "2022-09-15"),
        daily("Unseen: Mexico City, women", "mexico_city", "2020-11-01", "2021-02-28"),
        weekly("Unseen: US influenza admissions, every 18th place", flu),
    ):
        yield case, [spec for name in PUBLISHED for spec in (name, f"calibrated:model={name}")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["hazard", "calibrated"])
    runs = hazard() if parser.parse_args().table == "hazard" else calibrated()
    warnings.simplefilter("ignore", ea.DataWarning)
    print(
        "| Benchmark | Model | WIS | 50% | 95% | Targets | Failures | CPU s |\n" + "|---" * 8 + "|"
    )
    for case, models in runs:
        for row in measure(case, models).drop(columns=["score", "ratio"]).itertuples(index=False):
            line = "| {} | {} | {:.4g} | {:.0f} | {:.1f} | {:,} | {:,} | {:.0f} |"
            print(line.format(*row), flush=True)


if __name__ == "__main__":
    main()
