"""`auto` beside an earlier commit: `python -m benchmarks.auto [PART...] [--baseline COMMIT]`.

The parts are `feeds`, `held-out`, `young`, `outbreaks`, `published` and `speed`. Each
side runs in a process of its own, on the same rows, through `benchmarks/auto_side.py`.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import epiarchive as ea
from benchmarks import feeds
from benchmarks.feeds import Feed
from epiarchive.core.calendar import to_days
from nowcasters.protocol import QUANTILES

ROOT = Path(__file__).parent.parent
SIMPLE = "last-value", "chain-ladder"
# Each measure's name and target, and how the parts' figures make one.
TARGETS = {
    "log": ("Log score ÷ baseline, geometric mean", "at most 0.90", geometric_mean),
    "held": ("95% held, the worst feed", "at least 92", min),
    "simple": ("Log score ÷ the better simple model, the worst feed", "at most 1.02", max),
    "young": ("95% held when young, the worst case", "at least 85", min),
    "published": ("Published benchmarks ÷ baseline, the worst", "at most 1.02", max),
    "speed": ("Times as fast, the slower job", "at least 3", min),
}
FIGURES: dict[str, list[float]] = {measure: [] for measure in TARGETS}


@dataclass(frozen=True)
class Sides:
    """The folders of today's code and the baseline's, and one that keeps the baseline's answers."""

    today: Path
    baseline: Path
    cache: Path

    def ask(self, side: Path, name: str, job: str, *arguments: Any) -> Any:
        kept = self.cache / f"{name}.pickle"
        if side == self.baseline and job != "seconds" and kept.exists():
            return pickle.loads(kept.read_bytes())
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "auto_side.py")]
        request, environment = pickle.dumps((job, arguments)), {"PYTHONPATH": str(side)}
        reply = subprocess.check_output(command, input=request, env=os.environ | environment)
        if side == self.baseline:
            kept.write_bytes(reply)
        return pickle.loads(reply)

    def scores(self, name: str, cuts: Sequence[Feed], others: Sequence[str] = ()) -> pd.DataFrame:
        """By target, `log` and `held` for `auto`, the `baseline` and the baseline's others."""
        jobs = [(cut.rows, cut.versions, cut.task) for cut in cuts]
        answers = {"auto": self.ask(self.today, name, "predictions", "auto", jobs)}
        for model in "auto", *others:
            label = "baseline" if model == "auto" else model
            answers[label] = self.ask(self.baseline, f"{name} {model}", "predictions", model, jobs)
        by_model = {
            label: pd.concat(dict(enumerate(map(score, cuts, parts))), names=["cut"])
            for label, parts in answers.items()
        }
        return pd.concat(by_model, axis=1).dropna(subset=[("baseline", "log")])


def score(feed: Feed, predictions: pd.DataFrame) -> pd.DataFrame:
    """The log score, and whether the 95% interval held, of the targets that already had a value.

    The log score is the WIS of log(1 + y / u), where u is a tenth of the series' median, plus 1 for
    counts. A rate whose median is 0 takes its least value above 0 instead.
    """
    arrays, keys, delay = feed.truth.arrays, list(feed.truth.keys), feed.task.get("target_delay")
    wide = predictions.pivot(index=[*keys, "version", "time_value"], columns="quantile")["value"]
    counts, levels, parts = (feed.rows["value"].dropna() % 1 == 0).all(), np.array(QUANTILES), []
    for series, own in wide.groupby(keys) if keys else [((), wide)]:
        rows = arrays.of(series, "value")
        times, versions = (
            to_days(own.index.get_level_values(c)) for c in ("time_value", "version")
        )
        due = arrays.end if delay is None else arrays.calendar.end_of_lag(times, delay)
        truth = rows.at(times, due)
        scored = (due <= arrays.end) & ~np.isnan(truth + rows.at(times, versions))
        final = rows.value[rows.in_force(arrays.end)]
        unit = np.nanmedian(final) / 10 + counts or final[final > 0].min(initial=1)
        miss = np.log1p(truth.clip(0) / unit)[:, None] - np.log1p(own.to_numpy().clip(0) / unit)
        log = 2 * np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1)
        held = (own[levels[0]] <= truth) & (truth <= own[levels[-1]])
        parts.append(pd.DataFrame({"log": log, "held": 100.0 * held})[scored])
    return pd.concat(parts)


def ratio(scores: pd.DataFrame, other: str) -> float:
    """Of `auto`'s log score to the other's, on the targets that the other answered."""
    both = scores.xs("log", axis=1, level=1)[["auto", other]].dropna()
    return float(both["auto"].sum() / both[other].sum())


def held(scores: pd.DataFrame) -> str:
    return f"{scores['auto', 'held'].mean():.1f} ({scores['baseline', 'held'].mean():.1f})"


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|---" + "|--:" * (len(columns) - 1) + "|")


def row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def whole_feeds(sides: Sides, chosen: Iterable[Feed]) -> None:
    heading("Feed", "Targets", "Log score ÷ baseline", "95% held", *(f"÷ `{m}`" for m in SIMPLE))
    ratios = []
    for feed in chosen:
        scores = sides.scores(feed.name, [feed], SIMPLE)
        ratios.append(ratio(scores, "baseline"))
        simple = [ratio(scores, model) for model in SIMPLE]
        FIGURES["held"].append(scores["auto", "held"].mean())
        FIGURES["simple"] += simple
        row(feed.name, f"{len(scores):,}", ratios[-1], held(scores), *simple)
    row("Geometric mean", "", geometric_mean(ratios), "", "", "")
    FIGURES["log"] += ratios


def young_feeds(sides: Sides, chosen: Iterable[Feed]) -> None:
    columns = (f"95% held, {count} releases" for count in feeds.YOUNG_RELEASES)
    heading("Feed, cut young", "Log score ÷ baseline", *columns)
    for feed in chosen:
        cuts = list(feed.young())
        scores = sides.scores(f"{feed.name} young", cuts)
        numbers, versions = (scores.index.get_level_values(name) for name in ("cut", "version"))
        ages = np.array([cuts[n].versions.index(v) for n, v in zip(numbers, versions, strict=True)])
        row(feed.name, ratio(scores, "baseline"), *(held(part) for _, part in scores.groupby(ages)))
        FIGURES["young"] += scores["auto", "held"].groupby(ages).mean().tolist()


def outbreaks(sides: Sides) -> None:
    heading("Simulated outbreak, third week", "Log score ÷ baseline", "95% held")
    for name, quiet in ("In a new archive", 0), ("After 120 quiet days", 120):
        scores = sides.scores(name, list(feeds.outbreaks(quiet)))
        row(name, ratio(scores, "baseline"), held(scores))
        FIGURES["young"].append(scores["auto", "held"].mean())


def published(sides: Sides) -> None:
    heading("Benchmark", "Score", "Baseline", "Ratio", "50% held", "95% held")
    new, old = (sides.ask(side, "published", "published") for side in (sides.today, sides.baseline))
    for (_, own), before in zip(new.iterrows(), old["value"], strict=True):
        scores = (f"{value:.4g}" for value in (own["value"], before))
        coverage = (f"{own[level]:.1f}" for level in ("50%", "95%"))
        row(f"{own['benchmark']} ({own['score']})", *scores, own["value"] / before, *coverage)
        FIGURES["published"].append(own["value"] / before)


def speed(sides: Sides) -> None:
    heading("Work, horizons −14 to 0", "CPU seconds", "Baseline", "Times as fast")
    new, old = (sides.ask(side, "speed", "seconds") for side in (sides.today, sides.baseline))
    for work in new:
        row(work, f"{new[work]:.2f}", f"{old[work]:.2f}", f"{old[work] / new[work]:.1f}")
        FIGURES["speed"].append(old[work] / new[work])


def summary() -> None:
    heading("Measure", "Target", "Found")
    for measure, (name, target, combine) in TARGETS.items():
        if FIGURES[measure]:
            row(name, target, f"{combine(FIGURES[measure]):.3g}")


PARTS = {
    "feeds": lambda sides: whole_feeds(sides, feeds.development_feeds()),
    "young": lambda sides: young_feeds(sides, feeds.development_feeds()),
    "held-out": lambda sides: [
        measure(sides, feeds.held_out_feeds()) for measure in (whole_feeds, young_feeds)
    ],
    "outbreaks": outbreaks,
    "published": published,
    "speed": speed,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--baseline", default="1333b4a", help="the commit to compare with")
    parser.add_argument("--cache", type=Path, help="a folder that keeps that commit's predictions")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ea.DataWarning)
    print("Coverage is in percent, with the baseline's in brackets.")
    with tempfile.TemporaryDirectory() as scratch:
        packed = subprocess.check_output(["git", "archive", arguments.baseline], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as files:
            files.extractall(scratch, filter="data")
        cache = (arguments.cache or Path(scratch)) / arguments.baseline
        cache.mkdir(parents=True, exist_ok=True)
        for part in arguments.parts:
            PARTS[part](Sides(ROOT, Path(scratch), cache))
    summary()


if __name__ == "__main__":
    main()
