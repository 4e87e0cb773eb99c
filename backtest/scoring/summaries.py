"""Means of the scores, and relative skill, by any grouping."""

from collections.abc import Sequence

import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.scoring import scores as scoring
from epiarchive.core import sql
from epiarchive.core.calendar import WEEKDAYS
from epiarchive.core.wording import listing
from epiarchive.errors import InputError

GROUPINGS = ("model", "series", "horizon", "version", "time_value", "weekday")


def grouping(by: str | Sequence[str], keys: Sequence[str]) -> list[str]:
    """The columns to group by, apart from the model."""
    names: list[str] = []
    for name in [by] if isinstance(by, str) else by:
        if name not in (*GROUPINGS, *keys):
            raise InputError(f"Cannot group by {name!r}. Use {listing([*GROUPINGS, *keys])}.")
        names += keys if name == "series" and name not in keys else [name]
    return [name for name in dict.fromkeys(names) if name != "model"]


def summarise(
    connection: DuckDBPyConnection,
    keys: Sequence[str],
    by: Sequence[str],
    baseline: str | None,
    shared: bool,
) -> pd.DataFrame:
    """A row for each model and group with scores. `n` is 0 where none of them is to be used."""
    present = connection.table("scores").columns
    averaged = {"wis": "wis", "mae": "ae", "mape": "ape", "bias": "bias"}
    averaged |= {part: part for part in scoring.PARTS}
    averaged |= {name: name for name in present if name.startswith(("log_", "coverage_"))}
    used = "shared" if shared else "true"
    means = (
        f"avg({sql.name(score)}) FILTER ({used}) AS {sql.name(name)}"
        for name, score in averaged.items()
        if name not in keys
    )
    group = sql.names(["model", *by])
    table = connection.execute(
        f"""
        WITH dated AS NOT MATERIALIZED (SELECT *, isodow(version) AS weekday FROM scores),
        means AS (
            SELECT {group}, {", ".join(means)}, count(*) FILTER ({used}) AS n
            FROM dated GROUP BY {group}),
        {_skill(keys, by)}
        SELECT means.* EXCLUDE (n), relative_skill, n
        FROM means JOIN skill USING ({group}) ORDER BY {group}""",
        {"baseline": baseline},
    ).df()
    if "weekday" in by:
        table["weekday"] = [WEEKDAYS[day - 1].title() for day in table["weekday"]]
    return table


def quantile_coverage(connection: DuckDBPyConnection, keys: Sequence[str]) -> pd.DataFrame:
    target = scoring.target(keys)
    return connection.sql(
        f"""
        SELECT model, quantile, avg((truth <= value)::INT) AS coverage, count(*) AS n
        FROM predictions JOIN (SELECT model, {target}, truth FROM scores WHERE shared)
            USING (model, {target})
        GROUP BY ALL ORDER BY model, quantile"""
    ).df()


def _skill(keys: Sequence[str], by: Sequence[str]) -> str:
    """The geometric mean of a model's ratios of mean WIS to each model, over the baseline's.

    Each pair is compared on all the targets that the two share. A pair has no ratio where the other
    model is perfect, unless both are.
    """
    target, group = scoring.target(keys), sql.names(["model", *by])
    partition = f"PARTITION BY {sql.names(by)}" if by else ""
    return f"""
        ratios AS (
            SELECT {group}, if(sum(wis) = sum(_wis), 1, sum(wis) / nullif(sum(_wis), 0)) AS _ratio
            FROM dated JOIN (SELECT {target}, model AS _other, wis AS _wis FROM scores)
                USING ({target})
            GROUP BY {group}, _other),
        unscaled AS (
            SELECT {group},
                if(min(_ratio) = 0, 0, exp(avg(ln(nullif(_ratio, 0))))) AS _skill
            FROM ratios GROUP BY {group}),
        skill AS (
            SELECT {group}, CASE WHEN $baseline::VARCHAR IS NULL THEN _skill
                WHEN model = $baseline THEN 1
                ELSE _skill / nullif(max(if(model = $baseline, _skill, NULL)) OVER ({partition}), 0)
                END AS relative_skill
            FROM unscaled)"""
