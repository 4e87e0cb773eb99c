"""What `run.json` records about a run, with the commands that repeat it."""

import platform
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from backtest.replay.fingerprint import package_versions
from backtest.replay.plan import choose_versions
from epiarchive.archive import EpiArchive, Where
from epiarchive.core.calendar import Ints, iso
from epiarchive.queries.arrays import texts
from nowcasters.protocol import QUANTILES, Model
from nowcasters.registry import describe
from nowcasters.running.question import Question


def record(
    archive: EpiArchive,
    where: Where,
    covariates: Sequence[EpiArchive],
    models: Mapping[str, Model],
    question: Question,
    days: Ints,
    truth: Any,
    out: Any,
    *,
    default_horizons: bool,
) -> dict[str, Any]:
    """The settings of a run. `question` holds the horizons of all of its versions."""
    settings: dict[str, Any] = {
        "archive": _place(archive),
        "keys": list(archive.keys),
        "period": archive.period,
        "where": {key: list(texts(values)) for key, values in where.items()},
        "models": {label: describe(model) for label, model in models.items()},
        "versions": [iso(day) for day in days],
        **{k: list(v) if isinstance(v, tuple) else v for k, v in asdict(question).items()},
        "covariates": [_place(covariate) for covariate in covariates],
        "truth": _truth(truth, question),
        "packages": {"python": platform.python_version(), **package_versions()},
    }
    task = [settings["archive"] or "ARCHIVE", *_task_flags(settings, default_horizons)]
    repeat = [
        word for k, spec in settings["models"].items() for word in ("--model", _spec(k, spec))
    ]
    repeat += _version_flags(archive, days)
    repeat += [] if truth is None else ["--truth", _place(truth) or "TRUTH"]
    return settings | {
        "nowcast_commands": {
            label: shlex.join(["epiarchive", "nowcast", *task, "--model", spec])
            for label, spec in settings["models"].items()
        },
        "command": shlex.join(
            ["epiarchive", "backtest", *task, *repeat, "--out", _place(out) or "run"]
        ),
    }


def _place(source: Any) -> str | None:
    """A path, from the current folder if possible: a report should not show a home folder."""
    path = source.path if isinstance(source, EpiArchive) else source
    if not isinstance(path, str | Path):
        return None
    path = Path(path).resolve()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _truth(truth: Any, question: Question) -> str:
    if truth is not None:
        return _place(truth) or "a table"
    delay = question.target_delay
    return "the newest version" if delay is None else f"the value at lag {delay}"


def _spec(label: str, spec: str) -> str:
    return spec if label == spec or set(label) & set("=:") else f"{label}={spec}"


def _task_flags(settings: Mapping[str, Any], default_horizons: bool) -> list[str]:
    horizons = settings["horizons"]
    unbroken = len(horizons) == horizons[-1] - horizons[0] + 1
    span = f"{horizons[0]}:{horizons[-1]}" if unbroken else ",".join(map(str, horizons))
    flags = ["--signal", settings["signal"], *([] if default_horizons else [f"--horizons={span}"])]
    if settings["bounds"]:
        low, high = ("" if end is None else f"{end:.15g}" for end in settings["bounds"])
        flags.append(f"--bounds={low}:{high}")
    if settings["impute"]:
        flags.append("--impute")
    for key, values in settings["where"].items():
        flags += [word for value in values for word in ("--where", f"{key}={value}")]
    for name, usual in {
        "target_delay": None,
        "rolling_sum": 1,
        "pool": None,
        "total": None,
        "seed": 0,
    }.items():
        if settings[name] != usual:
            flags += [f"--{name.replace('_', '-')}", str(settings[name])]
    if tuple(settings["quantiles"]) != QUANTILES:
        flags += ["--quantiles", ",".join(map(str, settings["quantiles"]))]
    return flags + [
        word for c in settings["covariates"] for word in ("--covariate", c or "COVARIATE")
    ]


def _version_flags(archive: EpiArchive, days: Ints) -> list[str]:
    calendar = archive.arrays.calendar
    step = int(calendar.lag(days[0], days[:2][-1])) or 1
    if np.array_equal(calendar.shift(days[0], step * np.arange(len(days))), days):
        return ["--versions", f"{iso(days[0])}:{iso(days[-1])}" + (f":{step}" if step > 1 else "")]
    if np.array_equal(days, choose_versions(archive, None)):
        return []
    return ["--versions", ",".join(map(iso, days))]
