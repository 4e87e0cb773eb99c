"""The tasks on which `auto` is measured: real feeds as they come, cut young, and simulated."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import epiarchive as ea
from epiarchive import datasets

YOUNG_RELEASES = 2, 3, 5
STARTS = 12  # at which each feed is cut young
OUTBREAKS, OUTBREAK_DAYS, LONGEST_DELAY = 50, 21, 60


@dataclass(frozen=True, eq=False)
class Feed:
    """`rows` has the keys, `time_value`, `version` and `value`; `truth` is their whole archive."""

    name: str
    rows: pd.DataFrame
    versions: list[pd.Timestamp]
    task: dict[str, Any]
    truth: ea.EpiArchive

    def young(self) -> Iterator["Feed"]:
        """The feed as if its archive had begun with a later snapshot, in its first releases."""
        releases, cell = self.truth.releases, list(self.rows.columns.drop("value"))
        for start in np.linspace(0, len(releases) - 12, STARTS).astype(int):
            versions = [releases[start + count - 1] for count in YOUNG_RELEASES]
            rows = self.rows[self.rows["version"] <= versions[-1]].sort_values("version")
            rows = rows.assign(version=rows["version"].clip(lower=releases[start]))
            yield replace(self, rows=rows.drop_duplicates(cell, keep="last"), versions=versions)


def _feed(name: str, archive: ea.EpiArchive, horizons: range, delay: int, step: int = 1) -> Feed:
    rows = archive.sql("FROM archive").rename(columns={archive.signals[0]: "value"})
    rows = rows[[*archive.keys, "time_value", "version", "value"]]
    truth = ea.read_versions(rows, keys=list(archive.keys))
    task = {"horizons": list(horizons), "target_delay": delay}
    return Feed(name, rows, list(truth.releases[2::step]), task, truth)


def _pack(name: str) -> ea.EpiArchive:
    return ea.read_snapshots(Path(os.environ["EPIARCHIVE_DATA"], name))


def development_feeds() -> Iterator[Feed]:
    yield _feed("FluSight", datasets.load("flusight"), range(-3, 1), 4)
    rates = _pack("ecdc_sari_snapshots.tar.xz").select(age="total")
    yield _feed("ECDC rates", rates, range(-3, 0), 5)
    yield _feed("German influenza", datasets.load("germany_nrz"), range(-3, 1), 4, step=2)
    yield _feed("Mexico City", mexico_city(), range(-6, 1), 28, step=3)


def held_out_feeds() -> Iterator[Feed]:
    """These had no part in the design."""
    consultations = _pack("rki_are_snapshots.tar.xz").select(Altersgruppe="00+")
    yield _feed("German consultations", consultations, range(-3, 0), 5, step=2)
    yield _feed("German severe COVID-19", datasets.load("germany_sari_covid"), range(-3, 1), 4)


def mexico_city() -> ea.EpiArchive:
    """Both sexes together."""
    from nowcasters.running.sums import over_series

    return over_series(datasets.load("mexico_city"), "sex")


def outbreak_reports(rng: np.random.Generator, quiet: int = 0) -> np.ndarray:
    """Simulated reports by day and delay: sporadic cases for `quiet` days, then steady growth.

    Cases double every 3.5 to 17 days. The mean delay is 3 to 16 days, and the delays are Gamma,
    log-normal or uniform.
    """
    mean, shape = np.exp(rng.uniform(np.log(3), np.log(16))), rng.uniform(1, 4)
    delays = [
        stats.gamma(shape, scale=mean / shape),
        stats.lognorm(0.7, scale=0.78 * mean),
        stats.uniform(0, 2 * mean),
    ][rng.integers(3)]
    shares = np.diff(delays.cdf(np.arange(LONGEST_DELAY + 1)))
    growth = rng.uniform(1, 5) + rng.uniform(0.04, 0.2) * np.arange(OUTBREAK_DAYS)
    cases = np.append(np.full(quiet, rng.choice([0.02, 0.1, 0.3])), np.exp(growth))
    return rng.poisson(np.outer(cases, shares / shares.sum()))


def outbreaks(quiet: int) -> Iterator[Feed]:
    """Each nowcast on three days of its third week."""
    rng, start = np.random.default_rng([2024, quiet]), pd.Timestamp("2024-01-01")
    for _ in range(OUTBREAKS):
        reports = outbreak_reports(rng, quiet)
        day, delay = np.indices(reports.shape).reshape(2, -1)
        columns = {"time_value": day, "version": day + delay}
        rows = pd.DataFrame({k: start + pd.to_timedelta(v, "D") for k, v in columns.items()})
        rows["value"] = reports.cumsum(axis=1).ravel()
        versions = [start + pd.Timedelta(days=quiet + day) for day in (14, 17, 20)]
        task = {"horizons": list(range(-6, 1))}
        yield Feed("Simulated outbreak", rows, versions, task, ea.read_versions(rows))
