"""A backtest's folder: whose it is, and how its files are checked, read and replaced.

docs/scores.md describes the format.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from backtest.scoring.scores import DIGITS
from epiarchive.archive import EpiArchive
from epiarchive.core import sql
from epiarchive.core.wording import significant
from epiarchive.core.writing import naming_write_errors
from epiarchive.errors import DamagedArchiveError, InputError

FORMAT = "epiarchive backtest"
FORMAT_VERSION = 1
RUN = "run.json"
PARTS = "parts"
STAGING = ".staging-"
PREDICTIONS = "predictions.parquet"
HISTORY = "history.epi"
# What follows from the predictions, and goes out of date with them.
DERIVED = (
    "truth.parquet",
    "scores.parquet",
    "failures.parquet",
    "failures.csv",
    "leaderboard.parquet",
    "leaderboard.csv",
    "trend_calls.parquet",
    "trend_scores.csv",
    HISTORY,
    "report.html",
)
# A file above this size is hashed again only after it has been written to.
LARGE_BYTES = 10_000_000


class DamagedBacktestError(DamagedArchiveError, InputError):
    """A backtest's file is missing, or differs from what `run.json` records."""

    @classmethod
    def of(cls, file: Path) -> "DamagedBacktestError":
        return cls(f"{file} is missing or damaged. Restore it, or run the backtest again.")


def claim(folder: str | PathLike[str]) -> Path:
    """Make a folder ready for a backtest. It must be new, empty, or a backtest's already."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir() if not entry.name.startswith(STAGING)}
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}.") from None
    if (content := _run_file(path)) is not None:
        _check_format(path, content)
    elif names and not (names <= {PARTS, PREDICTIONS, RUN, *DERIVED} and _is_cache(path / PARTS)):
        raise InputError(f"{path} holds files that are not a backtest's. Choose another folder.")
    return path


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a backtest's results, sound or not."""
    return _run_file(folder) is not None or all(
        (folder / name).exists() for name in (RUN, PREDICTIONS, "leaderboard.parquet")
    )


def read_settings(folder: Path) -> dict[str, Any]:
    """The contents of `run.json`, checked, without the checksums."""
    return _read(folder)[0]


def write_settings(folder: Path, settings: Mapping[str, Any]) -> None:
    """Write `run.json`, with the checksums of the settings and of the tables beside it."""
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **settings}
    checksums = {file.name: sha256(file) for file in sorted(folder.glob("*.parquet"))}
    checksums |= {HISTORY: ""} if (folder / HISTORY).exists() else {}  # an archive has its own
    checksums[RUN] = _digest(content, checksums)
    text = json.dumps(content | {"checksums": checksums}, indent=2)
    (folder / RUN).write_text(text + "\n", encoding="utf-8")


def verify(folder: Path, *names: str) -> None:
    """Raise `DamagedBacktestError` unless these tables are as they were written."""
    checksums = _read(folder)[1]
    for file in (folder / name for name in names):
        try:
            # The first release kept no checksums, so all that can be asked is that its files read.
            intact = _checksum(file) == checksums.get(file.name) if checksums else _reads(file)
        except (OSError, ValueError, pa.ArrowException):
            intact = False
        if not intact:
            raise DamagedBacktestError.of(file)


def has(folder: Path, name: str) -> bool:
    """Whether the backtest wrote a file that not every backtest has."""
    return name in _read(folder)[1]


def open_history(folder: Path) -> EpiArchive | None:
    """The archive of the target's versions, if the backtest has one."""
    if (folder / HISTORY).is_dir():
        return EpiArchive.open(folder / HISTORY)
    if has(folder, HISTORY):
        raise DamagedBacktestError.of(folder / HISTORY)
    return None


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A place to write a backtest's files. Once all are there they move in, `run.json` last."""
    with naming_write_errors(folder), tempfile.TemporaryDirectory("", STAGING, folder) as name:
        staging = Path(name)
        yield staging
        for file in filter(Path.is_file, staging.iterdir()):
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        for entry in (PREDICTIONS, *DERIVED, RUN):
            old, new = folder / entry, staging / entry
            if old.is_dir() or (old.exists() and not new.exists()):
                old.replace(staging / f"old-{entry}")
            if new.exists():
                new.replace(old)


def copy(source: Path, folder: Path) -> None:
    """Copy a backtest's results, which must be intact, without its finished fits."""
    present = [entry for entry in (PREDICTIONS, *DERIVED, RUN) if (source / entry).exists()]
    verify(source, *(name for name in _read(source)[1] or present if name.endswith(".parquet")))
    with replacing(claim(folder)) as staging:
        for entry in present:
            if (source / entry).is_dir():
                shutil.copytree(source / entry, staging / entry)
            else:
                shutil.copyfile(source / entry, staging / entry)


@contextmanager
def connect(folder: Path, *tables: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection with a view of each table. One thread adds up in the same order every time."""
    verify(folder, *(f"{table}.parquet" for table in tables))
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
        raise DamagedBacktestError.of(file) from None
    typed = {name: f"{name}::DATE" for name in ("version", "time_value", "known_at")}
    typed |= {"quantile": f"round(quantile::DOUBLE, {DIGITS})", "model": "model::VARCHAR"}
    selected = (f"{typed.get(name, sql.name(name))} AS {sql.name(name)}" for name in present)
    connection.execute(
        f"CREATE OR REPLACE VIEW {table} AS SELECT {', '.join(selected)} FROM {sql.parquet([file])}"
    )


def write(connection: duckdb.DuckDBPyConnection, query: str, file: Path, **values: Any) -> None:
    """Write a query's result as Parquet. `values` are its parameters."""
    target = sql.literal(str(file.resolve()))
    connection.execute(f"COPY ({query}) TO {target} (FORMAT parquet, COMPRESSION zstd)", values)


def for_user(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its dates in the unit that all of the library's frames have."""
    dates = frame.select_dtypes("datetime").columns
    return frame.astype(dict.fromkeys(dates, "datetime64[ns]"))


def readable(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame for a CSV file: without the rounding noise in its numbers' last digits."""
    numbers = frame.select_dtypes("float").items()
    return frame.assign(**{name: significant(column.to_numpy()) for name, column in numbers})


def sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _checksum(file: Path) -> str:
    status = file.stat()
    if status.st_size < LARGE_BYTES:
        return sha256(file)
    return _remembered(file.resolve(), (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=32)
def _remembered(file: Path, _state: tuple[int, ...]) -> str:
    return sha256(file)


def _reads(file: Path) -> bool:
    with pq.ParquetFile(file) as table:
        return sum(len(batch) for batch in table.iter_batches()) == table.metadata.num_rows


def _digest(settings: Mapping[str, Any], checksums: Mapping[str, str]) -> str:
    others = {name: checksum for name, checksum in checksums.items() if name != RUN}
    return hashlib.sha256(json.dumps([settings, others], sort_keys=True).encode()).hexdigest()


def _read(folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The settings and the checksums."""
    if not is_finished(folder):
        raise InputError(
            f"{folder} is not a finished backtest: it has no readable {RUN}. "
            "Name the folder that was given to --out, or run the backtest again."
        )
    settings = _run_file(folder) or {}
    _check_format(folder, settings)
    checksums = settings.pop("checksums", {})
    if not isinstance(settings.get("format_version"), int) or (
        checksums and checksums.get(RUN) != _digest(settings, checksums)
    ):
        raise DamagedBacktestError.of(folder / RUN)
    return settings, checksums


def _check_format(folder: Path, content: Mapping[str, Any]) -> None:
    if isinstance(version := content.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder / RUN} has format version {version}, and this epiarchive reads "
            f"up to {FORMAT_VERSION}. Upgrade epiarchive."
        )


def _is_cache(parts: Path) -> bool:
    """Whether a run left this folder. Its files are hidden, or named by hexadecimal digits."""
    ours = re.compile(r"\.|[0-9a-f]{32,64}\.")
    return parts.is_dir() and all(ours.match(file.name) for file in parts.iterdir())


def _run_file(folder: Path) -> dict[str, Any] | None:
    try:
        content = json.loads((folder / RUN).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return content if isinstance(content, dict) and content.get("format") == FORMAT else None
