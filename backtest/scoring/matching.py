"""Which truth each target has, and why some have none.

The view `bases` holds `Truth.table`: a period has a row for each basis that it was published on.
"""

from collections.abc import Sequence
from typing import Any

from duckdb import DuckDBPyConnection

from backtest.scoring import scores as scoring
from backtest.scoring.settled import Truth
from epiarchive.core import sql
from epiarchive.core.changes import LAST_DAY

DAY = "(version - DATE '1970-01-01')"


def match(connection: DuckDBPyConnection, keys: Sequence[str], truth_keys: Sequence[str]) -> None:
    """Make the table `targets`: each version, series and period predicted, with its truth."""
    same = " AND ".join(f"t.{c} = bases.{c}" for c in map(sql.name, [*truth_keys, "time_value"]))
    connection.execute(
        f"""
        CREATE TEMP TABLE targets AS
        SELECT t.*, truth, known_at, truth_then, _until
        FROM (SELECT DISTINCT {scoring.target(keys)} FROM predictions) AS t
        LEFT JOIN bases ON {same} AND {DAY} >= _since AND {DAY} < _until"""
    )


def truth_query(truth_keys: Sequence[str]) -> str:
    """SQL for one row a period: on the basis that it was first scored on, if it had several."""
    cell = sql.names([*truth_keys, "time_value"])
    return f"""
        SELECT {cell}, truth, known_at, truth_then
        FROM bases LEFT JOIN (SELECT {cell}, min({DAY}) AS _first FROM targets GROUP BY ALL)
            USING ({cell})
        WHERE _until = {LAST_DAY}
            OR truth IS NOT NULL AND _until > coalesce(_first, (SELECT min({DAY}) FROM targets))
        QUALIFY _until = min(_until) OVER (PARTITION BY {cell})
        ORDER BY {cell}"""


def unscored(connection: DuckDBPyConnection) -> dict[str, int]:
    """How many targets have no truth, by the reason."""
    [(young, rebased, lacking)] = connection.sql(
        f"""
        SELECT count(*) FILTER (_until = {LAST_DAY} OR _until IS NULL AND time_value > (
                SELECT coalesce(max(time_value) FILTER (truth IS NOT NULL), min(time_value) - 1)
                FROM bases)),
            count(*) FILTER (_until < {LAST_DAY}), count(*)
        FROM targets WHERE truth IS NULL"""
    ).fetchall()
    return {"too_young": young, "rebased": rebased, "without_truth": lacking - young - rebased}


def unsettled_series(connection: DuckDBPyConnection, keys: Sequence[str]) -> list[str]:
    """The names of the series that have no scored target, but some that are too young."""
    rows = connection.sql(
        f"""
        SELECT {_name(keys)} FROM targets GROUP BY 1
        HAVING count(truth) = 0 AND bool_or(_until = {LAST_DAY}) ORDER BY 1"""
    ).fetchall()
    return [name for (name,) in rows]


def touched(
    connection: DuckDBPyConnection, truth: Truth, truth_keys: Sequence[str]
) -> list[dict[str, Any]]:
    """The incidents that bear on a target, each with the series and periods of those targets."""
    if truth.touched is None:
        return []
    connection.register("touched", truth.touched)
    kinds = [kind for kind, _ in truth.incidents]
    rows = connection.execute(
        f"""
        SELECT _incident, count(truth), count(*) - count(truth),
            list_sort(list(DISTINCT {_name(truth_keys)})),
            min(time_value)::DATE::VARCHAR, max(time_value)::DATE::VARCHAR
        FROM targets JOIN touched USING ({sql.names([*truth_keys, "time_value"])})
        WHERE if($kinds[_incident + 1] = 'rebasing', _until = _before, {DAY} < _before)
        GROUP BY 1 ORDER BY 1""",
        {"kinds": kinds},
    ).fetchall()
    names = "kind", "description", "scored", "unscored", "series", "first_period", "last_period"
    return [dict(zip(names, (*truth.incidents[row[0]], *row[1:]), strict=True)) for row in rows]


def _name(keys: Sequence[str]) -> str:
    """SQL for the name of a row's series."""
    return f"concat_ws(', ', {sql.names(keys)})" if keys else "''"
