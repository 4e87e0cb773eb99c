"""Checks of predictions made elsewhere, on the view `submitted`."""

import warnings
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.scoring import columns
from backtest.scoring import scores as scoring
from epiarchive.core import sql
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError


def distinct(connection: DuckDBPyConnection, column: str, table: str = "submitted") -> list[Any]:
    """A column's values, sorted."""
    rows = connection.sql(f"SELECT DISTINCT {sql.name(column)} FROM {table} ORDER BY 1").fetchall()
    return [value for (value,) in rows]


def check_keys_filled(connection: DuckDBPyConnection, keys: list[str]) -> None:
    """Refuse a file that lacks a key which others have."""
    for key in keys:
        empty = f"SELECT _row, _source FROM submitted WHERE {sql.name(key)} IS NULL"
        for row, source in connection.sql(f"{empty} ORDER BY ALL LIMIT 1").fetchall():
            raise InputError(f"Row {row} of {source} has no {key}. Fill it in or remove the row.")


def check_quantiles(connection: DuckDBPyConnection, keys: list[str], strays: list[str]) -> None:
    """Refuse repeated predictions, and warn of crossing quantiles and of ignored columns.

    `strays` are the columns that are no keys. The sorted view `predictions` tells in one pass
    whether anything is wrong, and only then are the rows looked up.
    """
    one = f"model, {scoring.target(keys)}"
    identity = map(sql.name, ["model", "version", *keys, "time_value"])
    same = " AND ".join(f"lag({column}) OVER () = {column}" for column in identity)
    [(repeats, crossings)] = connection.sql(
        f"""
        SELECT count(*) FILTER (_level = quantile), count(*) FILTER (value < _value)
        FROM (
            SELECT quantile, value, lag(quantile) OVER () AS _level, lag(value) OVER () AS _value,
                {same} AS _same
            FROM predictions)
        WHERE _same"""
    ).fetchall()
    if repeats:
        twice = connection.sql(
            f"""
            FROM submitted SEMI JOIN (
                SELECT {one}, quantile FROM submitted GROUP BY ALL HAVING count(*) > 1
                ORDER BY ALL LIMIT 1) USING ({one}, quantile)
            ORDER BY _source, _row LIMIT 2"""
        ).df()
        raise _repeated(twice, keys, strays)
    # A hub's files name their target even when there is only one.
    if ignored := [c for c in strays if c != "target" or len(distinct(connection, c)) > 1]:
        _warn(f"Ignored {listing(ignored)} in the predictions: the truth has no such key.")
    if crossings:
        [(row, source)] = connection.sql(
            f"""
            SELECT _row, _source FROM submitted
            QUALIFY value < lag(value) OVER (PARTITION BY {one} ORDER BY quantile)
            ORDER BY _source, _row LIMIT 1"""
        ).fetchall()
        _warn(
            f"Row {row} of {source} has a quantile below the one of a lower level "
            f"({crossings:,} in all). Crossing quantiles are scored as they are."
        )


def _repeated(pair: pd.DataFrame, keys: list[str], strays: list[str]) -> InputError:
    places = [f"row {row} of {source}" for row, source in pair[["_row", "_source"]].to_numpy()]
    what = columns.describe(pair.iloc[0][["model", "version", *keys, "time_value", "quantile"]])
    remedy = "Remove one, or give the models different names."
    if differing := [name for name in strays if pair[name].nunique() > 1]:
        remedy = (
            f"They differ in {listing(differing)}, which the truth lacks. Match its keys "
            "with --rename OLD=NEW, or keep one value with --where KEY=VALUE."
        )
    return InputError(f"Both {listing(places)} predict {what}. {remedy}")


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=4)
