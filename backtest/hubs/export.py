"""Predictions as a hubverse hub: model output, and the configuration that its tools need."""

import json
import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.hubs.layout import CONFIG, MODEL_OUTPUT
from backtest.scoring import folder as files
from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, to_dates, to_days
from epiarchive.core.wording import listing, significant
from epiarchive.core.writing import guarded, naming_write_errors, to_csv
from epiarchive.errors import DataWarning, InputError

SCHEMA = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v5.0.0/{}-schema.json"
OUTPUT = ("output_type", "output_type_id", "value")
LONGEST_ID, LONGEST_NAME = 30, 100  # of a target, in that schema


def export(
    folder: Path, out: Path, team: str, target: str | None, rename: Mapping[str, str], shift: int
) -> None:
    """Write the predictions of the backtest in `folder` as a hub in `out`."""
    settings = files.read_settings(folder)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty. Export to a new folder, and copy what you submit.")
    if shift not in range(-31, 32):
        raise InputError(f"The shift moves a date within its period: up to 31 days, not {shift}.")
    tasks = _task_columns(settings, target, rename)
    names = _model_ids(team, list(settings["models"]))
    with naming_write_errors(out):
        out.parent.mkdir(parents=True, exist_ok=True)
    with (
        naming_write_errors(out),
        tempfile.TemporaryDirectory(prefix=files.STAGING, dir=out.parent) as staging,
        files.connect(folder, "predictions") as connection,
    ):
        hub = Path(staging, "hub")
        made = connection.sql("SELECT DISTINCT model, version FROM predictions ORDER BY ALL").df()
        if made.empty:
            raise InputError("The backtest has no predictions to export. See its failures.csv.")
        times = connection.sql("SELECT DISTINCT time_value FROM predictions").df()["time_value"]
        calendar = Calendar.infer(to_days(times) + shift, settings["period"])
        seen: dict[str, set[Any]] = {}
        for model, version, day in _rounds(made, calendar).itertuples(index=False):
            rows = connection.execute(
                f"SELECT {tasks}, time_value + {shift:d} AS target_end_date, quantile, value "
                "FROM predictions WHERE model = ? AND version = ? ORDER BY ALL",
                [model, version.date()],
            ).df()
            table = _model_output(rows, day, calendar)
            file = hub / MODEL_OUTPUT / names[model] / f"{day:%Y-%m-%d}-{names[model]}.csv"
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("w", encoding="utf-8", newline="") as stream:
                to_csv(table, stream)
            for column in table.columns.drop(["output_type", "value"]):
                seen.setdefault(column, set()).update(table[column].unique().tolist())
        _write_config(hub, team, _as_written(seen), calendar)
        specs = {names[label]: spec for label, spec in settings["models"].items()}
        _write_metadata(hub, (hub / MODEL_OUTPUT).iterdir(), specs)
        if out.exists():
            for entry in list(hub.iterdir()):
                entry.replace(out / entry.name)
        else:
            hub.replace(out)


def _task_columns(
    settings: Mapping[str, Any], target: str | None, rename: Mapping[str, str]
) -> str:
    keys = settings["keys"]
    if unknown := [old for old in rename if old not in keys]:
        raise InputError(
            f"There is no key {unknown[0]!r} to rename. The keys: {listing(keys) or 'none'}."
        )
    named = [(rename.get(key, key), sql.name(key)) for key in keys]
    if target is not None or "target" not in dict(named):
        named.append(("target", sql.literal(target or settings["signal"] or "value")))
    taken = ["reference_date", "horizon", "target_end_date", "quantile", *OUTPUT]
    for name, _ in named:
        if name.lower() in taken:
            raise InputError(f"Two columns would be named {name}. Use --rename KEY=NAME.")
        taken.append(name.lower())
    return ", ".join(f"{value} AS {sql.name(name)}" for name, value in named)


def _model_ids(team: str, labels: Sequence[str]) -> dict[str, str]:
    """<team>-<model>, in the characters that hubs allow, which are also safe in a path."""
    team, *models = (re.sub(r"[^A-Za-z0-9_+]", "_", name) or "_" for name in (team, *labels))
    folded = [model.lower() for model in models]
    if alike := [label for label, m in zip(labels, folded, strict=True) if folded.count(m) > 1]:
        raise InputError(
            f"{listing(alike)} would share a name in a hub. Label them with letters and digits."
        )
    return {label: f"{team}-{model}" for label, model in zip(labels, models, strict=True)}


def _rounds(made: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """A version's round is the first day from it on that names a period. The newest one stands."""
    rounds = to_dates(calendar.label(calendar.index(to_days(made["version"]) - 1) + 1))
    newest = made.assign(round=rounds).drop_duplicates(["model", "round"], keep="last")
    if len(newest) < len(made):
        text = (
            f"A hub has one round a {calendar.period}: only the newest version of each is exported."
        )
        warnings.warn(text, DataWarning, stacklevel=4)
    return newest


def _model_output(rows: pd.DataFrame, day: pd.Timestamp, calendar: Calendar) -> pd.DataFrame:
    ends, values = to_days(rows["target_end_date"]), significant(rows["value"].to_numpy())
    return pd.DataFrame(
        {
            "reference_date": f"{day:%Y-%m-%d}",
            **rows.drop(columns=["target_end_date", "quantile", "value"]),
            "horizon": -calendar.lag(ends, to_days(day)),
            "target_end_date": np.datetime_as_string(ends.astype("datetime64[D]")),
            **dict(zip(OUTPUT, ("quantile", rows["quantile"], values), strict=True)),
        }
    )


def _write_config(hub: Path, team: str, seen: dict[str, set[Any]], calendar: Calendar) -> None:
    """The schema requires a contact and a repository. They get placeholders."""
    levels = {"required": sorted(seen.pop("output_type_id"))}
    task = {
        "task_ids": {name: {"required": None, "optional": sorted(v)} for name, v in seen.items()},
        "output_type": {
            "quantile": {"output_type_id": levels, "value": {"type": "double"}, "is_required": True}
        },
        "target_metadata": [
            {"target_id": name[:LONGEST_ID], "target_name": name[:LONGEST_NAME]}
            | {"target_keys": {"target": name}, "target_units": "as reported"}
            | {"target_type": "continuous", "is_step_ahead": True, "time_unit": calendar.period}
            for name in sorted(seen["target"])
        ],
    }
    rounds = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    rounds["submissions_due"] = {"relative_to": "reference_date", "start": 0, "end": 0}
    admin = {
        "name": f"Predictions of {team}",
        "maintainer": team,
        "contact": {"name": team, "email": "unknown@example.org"},
        "repository": {"host": "github", "owner": "unknown", "name": "unknown"},
        "file_format": ["csv"],
        "timezone": "UTC",
    }
    tasks = {"rounds": [rounds], "output_type_id_datatype": "double"}
    for name, content in (("admin", admin), ("tasks", tasks)):
        _write_json(
            hub / CONFIG / f"{name}.json", {"schema_version": SCHEMA.format(name)} | content
        )


def _write_metadata(hub: Path, models: Iterable[Path], specs: Mapping[str, str]) -> None:
    """A file for each model, and the schema of those files. JSON is a form of YAML."""
    fields = ("team_abbr", "model_abbr", "methods")
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "properties": {name: {"type": "string"} for name in fields},
        "required": fields,
    }
    _write_json(hub / CONFIG / "model-metadata-schema.json", schema)
    for model in (folder.name for folder in models):
        values = dict(zip(fields, (*model.split("-"), specs[model]), strict=True))
        _write_json(hub / "model-metadata" / f"{model}.yml", values)


def _write_json(file: Path, content: Mapping[str, Any]) -> None:
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _as_written(seen: Mapping[str, set[Any]]) -> dict[str, set[Any]]:
    """The task columns and their values as the CSV files hold them."""
    texts = {cell for name, values in seen.items() for cell in (name, *values)}
    if changed := sorted(text for text in texts if guarded(text) != text):
        warnings.warn(
            f"A spreadsheet would run {changed[0]} as a formula, so the export has "
            f"{guarded(changed[0])} for it, in its files and in tasks.json.",
            DataWarning,
            stacklevel=4,
        )
    return {guarded(name): set(map(guarded, values)) for name, values in seen.items()}
