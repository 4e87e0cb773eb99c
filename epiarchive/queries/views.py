"""The tables that `EpiArchive.sql` offers."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from epiarchive.core import sql
from epiarchive.core.calendar import iso
from epiarchive.core.changes import FIRST_DAY
from epiarchive.errors import InputError
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.store import Header, Query, Store


def run(store: Store, query: str, parameters: Sequence[Any] | None) -> pd.DataFrame:
    with sql.connect() as connection:
        if isinstance(store, FolderStore) and (paths := store.checked_paths()):
            try:
                rows = f"{sql.parquet(paths)} WHERE {_conditions(store)}"
                return _ask(connection, _definitions(rows, store.header), query, parameters)
            except duckdb.IOException:
                if all(path.exists() for path in paths):
                    raise
                # A writer has replaced some files, which only the store itself can still read.
        connection.register("held", _table(store))
        return _ask(connection, _definitions("held", store.header), query, parameters)


def _ask(
    connection: duckdb.DuckDBPyConnection,
    definitions: str,
    query: str,
    parameters: Sequence[Any] | None,
) -> pd.DataFrame:
    connection.execute(definitions)
    try:
        frame = connection.execute(query, parameters).df()
    except (duckdb.ProgrammingError, duckdb.DataError) as error:
        raise InputError(f"{error}\nQuery the table archive, or as_of(date).") from None
    for place, dtype in enumerate(frame.dtypes):
        if dtype == "datetime64[us]":
            with suppress(pd.errors.OutOfBoundsDatetime):
                frame.isetitem(place, frame.iloc[:, place].dt.as_unit("ns"))
    return frame


def _table(store: Store) -> pa.Table:
    rows = store.load(Query())
    labels = {
        name: pa.array([track[place] for track in rows.tracks], pa.string()).take(rows.track)
        for place, name in enumerate([*store.header.keys, "signal"])
    }
    dates = {"time_value": rows.time, "version": rows.version}
    return pa.table(
        {
            **labels,
            **{name: pa.array(days, pa.date32()) for name, days in dates.items()},
            "value": pa.array(rows.value, from_pandas=True),
            "deleted": rows.deleted,
        }
    )


def _conditions(store: FolderStore) -> str:
    labels = [*store.header.keys, "signal"]
    tests = [f"version <= DATE '{iso(store.header.versions_end)}'"]
    if store.view.first > FIRST_DAY:
        tests.append(f"time_value >= DATE '{iso(store.view.first)}'")
    for place, values in store.view.where.items():
        listed = ", ".join(map(sql.literal, values)) or "NULL"
        tests.append(f"{sql.name(labels[place])} IN ({listed})")
    return " AND ".join(tests)


def _definitions(rows: str, header: Header) -> str:
    cell = sql.names([*header.keys, "time_value"])
    signals = [(sql.name(name), f"changes.signal = {sql.literal(name)}") for name in header.signals]
    archive = f"SELECT {cell}, version, value AS {signals[0][0]} FROM changes"
    if len(signals) > 1:
        # A list around the value keeps "became missing" apart from "this signal did not change".
        carried = ", ".join(
            f"(last_value(any_value([changes.value]) FILTER ({test}) IGNORE NULLS) OVER so_far)[1]"
            f" AS {name}"
            for name, test in signals
        )
        archive = f"""
            SELECT {cell}, version, {carried} FROM changes GROUP BY {cell}, version
            WINDOW so_far AS (PARTITION BY {cell} ORDER BY version)"""
    newest = ", ".join(
        f"any_value(changes.value) FILTER ({test}) AS {name}" for name, test in signals
    )
    return f"""
        CREATE OR REPLACE VIEW changes AS
            SELECT {cell}, signal, version, value, deleted FROM {rows};
        CREATE OR REPLACE VIEW archive AS {archive};
        CREATE OR REPLACE MACRO as_of(__day) AS TABLE
            SELECT {cell}, {newest} FROM (
                FROM changes WHERE version <= __day::DATE
                QUALIFY row_number() OVER (PARTITION BY {cell}, signal ORDER BY version DESC) = 1
            ) AS changes WHERE NOT changes.deleted GROUP BY {cell} ORDER BY {cell}"""
