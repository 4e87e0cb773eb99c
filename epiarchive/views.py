"""The tables that `EpiArchive.sql` offers."""

from collections.abc import Sequence
from typing import Any

import duckdb
import pandas as pd

from epiarchive import sql
from epiarchive.errors import InputError
from epiarchive.storage.arrow import changes_to_table
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.store import Header, Query, Store


def run(store: Store, query: str, parameters: Sequence[Any] | None) -> pd.DataFrame:
    def ask(rows: str | None) -> pd.DataFrame:
        with sql.connect() as connection:
            if rows is None:
                connection.register(
                    "held", changes_to_table(store.load(Query()), store.header.keys)
                )
            connection.execute(_definitions(rows or "SELECT * FROM held", store.header))
            try:
                return connection.execute(query, parameters).df()
            except duckdb.ProgrammingError as error:
                raise InputError(f"{error}\nQuery the table archive, or as_of(date).") from None

    return store.with_rows("changes", Query(), ask) if isinstance(store, FolderStore) else ask(None)


def _definitions(rows: str, header: Header) -> str:
    keys = "".join(f"{sql.name(key)}::VARCHAR AS {sql.name(key)}, " for key in header.keys)
    cell = sql.names([*header.keys, "time_value"])
    signals = [(sql.name(name), f"signal = {sql.literal(name)}") for name in header.signals]
    archive = f"SELECT {cell}, version, value AS {signals[0][0]} FROM changes"
    if len(signals) > 1:
        # Wrapping a value in a list keeps "became missing" apart from "this signal did not change".
        carried = ", ".join(
            f"(last_value(any_value([value]) FILTER ({test}) IGNORE NULLS) OVER so_far)[1] AS {name}"
            for name, test in signals
        )
        archive = f"""
            SELECT {cell}, version, {carried} FROM changes GROUP BY {cell}, version
            WINDOW so_far AS (PARTITION BY {cell} ORDER BY version)"""
    newest = ", ".join(f"any_value(value) FILTER ({test}) AS {name}" for name, test in signals)
    return f"""
        CREATE VIEW changes AS
            SELECT {keys} signal::VARCHAR AS signal, time_value, version, value, deleted FROM ({rows});
        CREATE VIEW archive AS {archive};
        CREATE MACRO as_of(__day) AS TABLE
            SELECT {cell}, {newest} FROM (
                FROM changes WHERE version <= __day::DATE
                QUALIFY row_number() OVER (PARTITION BY {cell}, signal ORDER BY version DESC) = 1
            ) WHERE NOT deleted GROUP BY {cell} ORDER BY {cell}"""
