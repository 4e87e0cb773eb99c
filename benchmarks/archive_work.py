"""What benchmarks/archive.py measures: simulated input, our calls, and the peers' equivalents.

A measured function does its set-up and returns the work to time. That work returns a number or a
frame, by which the two sides are shown to agree.
"""

import os
import shutil
import subprocess
import tarfile
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

import epiarchive as ea
from epiarchive import datasets, readers
from epiarchive.core import sql
from epiarchive.reading import intake  # noqa: F401  (importing is not part of the work)
from epiarchive.storage import transaction  # noqa: F401

Work = Callable[[], Any]

START = date(2020, 1, 1)
REVISIONS = 30
COUNTY = "00123"
SIGNAL = "doctor_visits"  # the more revised of the two in covid_archive_dv.rds
KEYS = ["geo_value", "time_value"]


def day(number: int) -> date:
    return START + timedelta(number)


def connect(**config: Any) -> duckdb.DuckDBPyConnection:
    """With DuckDB's own defaults: all cores, and most of the memory."""
    return duckdb.connect(config=config).execute("SET enable_progress_bar = false")


def simulated(counties: int, first: int, last: int) -> str:
    """SQL for daily releases in the order they came out. Each revises its 30 newest days."""
    return f"""
        SELECT printf('%05d', county) AS geo_value,
               DATE '{START}' + (release - lag)::INT AS time_value,
               DATE '{START}' + release::INT AS version,
               (hash(county, release - lag) % 500 + 7 * lag
                + hash(county, release, lag) % 7)::DOUBLE AS cases
        FROM (
            SELECT i // {counties * REVISIONS} AS release, i // {REVISIONS} % {counties} AS county,
                   {REVISIONS} - i % {REVISIONS} AS lag
            FROM range({first * counties * REVISIONS}, {(last + 1) * counties * REVISIONS}) t(i))"""


def write_simulated(file: Path, counties: int, days: int) -> None:
    connect().sql(f"COPY ({simulated(counties, 1, days)}) TO {sql.literal(str(file))}")


def write_archive(folder: Path, source: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    readers.ingest(source, folder, layout="versions")


def write_by_appends(folder: Path, source: Path) -> None:
    (_, first), *others = pd.read_parquet(source).groupby("version")
    ea.read_versions(first, period="day").save(folder)
    archive = ea.EpiArchive.open(folder)
    for _, release in others:
        archive.append(release)


def write_sorted(copy: Path, source: Path) -> None:
    with connect(temp_directory=str(copy.parent / "spill")) as connection:
        rows = f"FROM {sql.literal(str(source))} ORDER BY geo_value, time_value, version"
        connection.sql(f"COPY ({rows}) TO {sql.literal(str(copy))}")


def ingest(source: Path, scratch: Path) -> Work:
    return lambda: write_archive(scratch / "archive", source)


def duckdb_copy(source: Path, scratch: Path) -> Work:
    return lambda: write_sorted(scratch / "sorted.parquet", source)


def snapshot(folder: Path, version: date, county: str | None = None) -> Work:
    def work() -> pd.DataFrame:
        archive = ea.EpiArchive.open(folder)
        return (archive.select(geo_value=county) if county else archive).as_of(version)

    return work


def duckdb_snapshot(source: Path, version: date, county: str | None = None) -> Work:
    connection = connect()
    query = f"""
        SELECT geo_value, time_value, arg_max(cases, version) AS cases
        FROM {sql.literal(str(source))}
        WHERE version <= DATE '{version}' {f"AND geo_value = '{county}'" if county else ""}
        GROUP BY ALL ORDER BY ALL"""
    return lambda: connection.sql(query).df()


def linked(folder: Path, scratch: Path) -> Path:
    """A copy made of links, which will do since a write never changes a file."""
    copy = scratch / "archive"
    shutil.copytree(folder, copy, copy_function=lambda old, new: Path(new).hardlink_to(old))
    return copy


def append(folder: Path, counties: int, days: int, scratch: Path, times: int = 1) -> Work:
    copy = linked(folder, scratch)
    numbers = range(days + 1, days + 1 + times)
    releases = [connect().sql(simulated(counties, number, number)).df() for number in numbers]
    return lambda: sum(len(ea.EpiArchive.open(copy).append(rows).keys) for rows in releases)


def write_appended(folder: Path, counties: int, days: int) -> None:
    """An archive that has had one write a release."""
    for number in range(1, days + 1):
        readers.ingest(
            connect().sql(simulated(counties, number, number)).df(), folder, period="day"
        )


def write_repository(folder: Path) -> None:
    """The RKI's 146 weekly releases as files, and as the commits of one file."""
    with tarfile.open(Path(os.environ["EPIARCHIVE_DATA"], "rki_are_snapshots.tar.xz")) as pack:
        pack.extractall(folder / "files", filter="data")
    git = [
        "git",
        "-C",
        str(folder / "clone"),
        "-c",
        "user.name=RKI",
        "-c",
        "user.email=a@example.org",
    ]
    (folder / "clone").mkdir()
    subprocess.run([*git, "init", "-q"], check=True)
    for file in sorted((folder / "files").rglob("*.tsv")):
        shutil.copyfile(file, folder / "clone" / "are.tsv")
        dates = dict.fromkeys(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"], f"{file.stem}T08:00:00Z")
        subprocess.run([*git, "add", "are.tsv"], check=True)
        subprocess.run([*git, "commit", "-qm", file.stem], check=True, env=os.environ | dates)
    subprocess.run([*git, "gc", "-q"], check=True)  # packed, as a clone is


def ingest_releases(source: Path, git: bool, scratch: Path) -> Work:
    return lambda: readers.ingest(source, scratch / "archive", git=git).stored


def undo(folder: Path, counties: int, days: int, write: str, scratch: Path) -> Work:
    if write == "append":
        append(folder, counties, days, scratch)()
    else:
        ea.EpiArchive.open(linked(folder, scratch)).remove_release(day(days // 2))
    return lambda: len(ea.EpiArchive.open(scratch / "archive").undo().releases)


def covid(copies: int) -> pd.DataFrame:
    """The rows of covid_archive_dv.rds, repeated under other place names."""
    rows = datasets.load("covid_us").sql("FROM archive ORDER BY ALL")
    renamed = [rows.assign(geo_value=f"{n}" + rows["geo_value"]) for n in range(copies)]
    return pd.concat(renamed, ignore_index=True)


def all_snapshots(copies: int) -> Work:
    archive = ea.read_versions(covid(copies))
    return lambda: sum(len(archive.as_of(version)) for version in archive.releases)


def pandas_snapshots(copies: int) -> Work:
    rows = covid(copies)
    return lambda: sum(
        len(rows[rows["version"] <= version].drop_duplicates(KEYS, keep="last"))
        for version in rows["version"].unique()
    )


def summary(copies: int) -> Work:
    archive = ea.read_versions(covid(copies))
    return lambda: archive.revision_summary(SIGNAL)


def pandas_summary(copies: int) -> Work:
    table, end = covid(copies), datasets.load("covid_us").versions_end

    def work() -> pd.DataFrame:
        rows = table[[*KEYS, "version", SIGNAL]].rename(columns={SIGNAL: "value"}).dropna()
        rows = rows[rows["time_value"] <= end - pd.Timedelta(days=60)]
        rows = rows[rows["value"] != rows.groupby(KEYS)["value"].shift()]
        cells = rows.groupby(KEYS)
        final, lag = (
            cells["value"].transform("last"),
            (rows["version"] - rows["time_value"]).dt.days,
        )
        far = (rows["value"] - final).abs() >= 0.2 * final.abs()
        rows = rows.assign(lag=lag, near=lag.groupby(cells.ngroup()).shift(-1).where(far))
        result = rows.groupby(KEYS, as_index=False).agg(
            n_revisions=("value", "size"),
            min_lag=("lag", "first"),
            max_lag=("lag", "last"),
            lag_near_latest=("near", "max"),
            min_value=("value", "min"),
            max_value=("value", "max"),
            median_value=("value", "median"),
        )
        spread = result["max_value"] - result["min_value"]
        return result.assign(
            n_revisions=result["n_revisions"] - 1,
            lag_near_latest=result["lag_near_latest"].fillna(result["min_lag"]),
            spread=spread,
            rel_spread=spread / result["max_value"],
        )

    return work
