"""A backtest's folder: whose it is, and how its files are read and replaced.

docs/scores.md describes the format.
"""

import json
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from backtest.scoring.scores import DIGITS
from epiarchive.core import sql
from epiarchive.errors import InputError

FORMAT = "epiarchive backtest"
FORMAT_VERSION = 1
RUN = "run.json"
PARTS = "parts"
STAGING = ".staging-"
PREDICTIONS = "predictions.parquet"
# What follows from the predictions, and goes out of date with them.
DERIVED = (
    "truth.parquet",
    "scores.parquet",
    "failures.parquet",
    "failures.csv",
    "leaderboard.parquet",
    "leaderboard.csv",
    "history.epi",
    "report.html",
)


def claim(folder: str | PathLike[str]) -> Path:
    """Make a folder ready for a backtest. It must be new, empty, or a backtest's already."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir() if not entry.name.startswith(STAGING)}
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}.") from None
    if is_finished(path):
        read_settings(path)
    elif names and not (names <= {PARTS, PREDICTIONS, *DERIVED} and _is_cache(path / PARTS)):
        raise InputError(f"{path} holds files that are not a backtest's. Choose another folder.")
    return path


def is_finished(folder: Path) -> bool:
    return _run_file(folder) is not None


def read_settings(folder: Path) -> dict[str, Any]:
    settings = _run_file(folder)
    if settings is None or not isinstance(settings.get("format_version"), int):
        raise InputError(
            f"{folder} is not a finished backtest: it has no readable {RUN}. "
            "Name the folder that was given to --out, or run the backtest again."
        )
    if settings["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {settings['format_version']}, and this epiarchive reads "
            f"up to {FORMAT_VERSION}. Upgrade epiarchive."
        )
    return settings


def write_settings(folder: Path, settings: Mapping[str, Any]) -> None:
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **settings}
    (folder / RUN).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A place to write a backtest's files. Once all are there they move in, `run.json` last."""
    with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as name:
        staging = Path(name)
        yield staging
        for entry in (PREDICTIONS, *DERIVED, RUN):
            old, new = folder / entry, staging / entry
            if old.is_dir() or (entry in DERIVED and old.exists() and not new.exists()):
                old.replace(staging / f"old-{entry}")
            if new.exists():
                new.replace(old)


def copy(source: Path, folder: Path) -> None:
    with replacing(claim(folder)) as staging:
        for entry in (PREDICTIONS, *DERIVED, RUN):
            if (source / entry).is_dir():
                shutil.copytree(source / entry, staging / entry)
            elif (source / entry).exists():
                shutil.copyfile(source / entry, staging / entry)


@contextmanager
def connect(folder: Path, *tables: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection with a view of each table. One thread adds up in the same order every time."""
    with sql.connect() as connection:
        connection.execute("SET threads = 1")
        for table in tables:
            attach(connection, table, folder / f"{table}.parquet")
        yield connection


def attach(connection: duckdb.DuckDBPyConnection, table: str, file: Path) -> None:
    """Make a view of a file, with dates as dates and levels rounded."""
    try:
        present = connection.sql(f"FROM {sql.parquet([file])}").columns
    except duckdb.Error:
        raise InputError(f"{file} is missing or damaged. Run the backtest again.") from None
    typed = {name: f"{name}::DATE" for name in ("version", "time_value", "known_at")}
    typed |= {"quantile": f"round(quantile::DOUBLE, {DIGITS})", "model": "model::VARCHAR"}
    selected = (f"{typed.get(name, sql.name(name))} AS {sql.name(name)}" for name in present)
    connection.execute(
        f"CREATE OR REPLACE VIEW {table} AS SELECT {', '.join(selected)} FROM {sql.parquet([file])}"
    )


def write(connection: duckdb.DuckDBPyConnection, query: str, file: Path, **values: Any) -> None:
    target = sql.literal(str(file.resolve()))
    connection.execute(f"COPY ({query}) TO {target} (FORMAT parquet, COMPRESSION zstd)", values)


def for_user(frame: pd.DataFrame) -> pd.DataFrame:
    dates = frame.select_dtypes("datetime").columns
    return frame.astype(dict.fromkeys(dates, "datetime64[ns]"))


def _is_cache(parts: Path) -> bool:
    """Whether a run left this folder. Its files are hidden, or have random names."""
    return parts.is_dir() and all(re.match(r"\.|[0-9a-f]{32}\.", f.name) for f in parts.iterdir())


def _run_file(folder: Path) -> dict[str, Any] | None:
    try:
        content = json.loads((folder / RUN).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("format") == FORMAT else None
