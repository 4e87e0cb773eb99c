"""The leaderboard: which model leads, and whether its lead could be chance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.scoring import scores as scoring
from backtest.scoring import summaries
from backtest.scoring.comparison import Comparison
from backtest.scoring.difference import difference_interval

LEADING = ["model", "wis", "mae", "mape", "relative_skill", "verdict"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
COUNTS = ["n", "missing", "failures", "seconds"]


def with_shared(keys: Sequence[str]) -> str:
    """SQL for `scores`, with `shared` marking the rows of the models `$ranked`."""
    return f"""
        SELECT *, list_contains($ranked::VARCHAR[], model) AS shared
        FROM scores ORDER BY model, {scoring.target(keys)}"""


def leaderboard(
    connection: DuckDBPyConnection,
    settings: Mapping[str, Any],
    comparison: Comparison,
    failures: pd.DataFrame,
) -> pd.DataFrame:
    """Every model: first those that can lead, in order, then the unreliable, then the unranked."""
    reliable, unreliable = comparison.order()
    ranked = [*reliable, *unreliable]
    missing = {model: comparison.count() - comparison.count([model]) for model in comparison.models}
    unranked = sorted(set(missing) - set(ranked), key=lambda model: (missing[model], model))

    means = summaries.summarise(connection, settings["keys"], [], settings["baseline"], True)
    board = means.set_index("model").reindex(pd.Index(ranked + unranked, name="model", dtype=str))
    board["n"] = board["n"].fillna(0).astype("int64")
    board["missing"] = pd.Series(missing)
    board["failures"] = failures["model"].value_counts().reindex(board.index, fill_value=0)
    board["seconds"] = pd.Series(settings.get("seconds") or {}, dtype=float)
    board[DIFFERENCE] = np.nan
    board["verdict"] = "not ranked"
    if ranked:
        for model, difference in _differences(connection, settings["keys"], ranked).items():
            lower = difference[1]
            verdict = "undecided" if np.isnan(lower) else "worse" if lower > 0 else "tied"
            board.loc[model, DIFFERENCE] = difference
            board.loc[model, "verdict"] = "unreliable" if model in unreliable else verdict
        board.loc[ranked[0], DIFFERENCE] = 0.0
        board.loc[ranked[0], "verdict"] = "best"
    first = [*LEADING, *DIFFERENCE, *COUNTS]
    return board.reset_index()[[*first, *(name for name in means if name not in first)]]


def selection(
    connection: DuckDBPyConnection, keys: Sequence[str], leader: str | None
) -> pd.DataFrame:
    """At each version, the model with the lowest WIS against the truth as it was then known.

    All are scored on the leader's targets. A gap counts as the worst answer that another gave.
    """
    target = scoring.target(keys)
    filled = f"""
        SELECT version, known_at, model,
            coalesce(wis, _worst) AS wis, coalesce(wis_then, _worst_then) AS wis_then
        FROM (
            SELECT {target}, max(known_at) AS known_at,
                max(wis) AS _worst, max(wis_then) AS _worst_then
            FROM scores WHERE shared GROUP BY {target} HAVING bool_or(model = $leader))
        CROSS JOIN (SELECT DISTINCT model FROM scores WHERE shared)
        LEFT JOIN (SELECT model, {target}, wis, wis_then FROM scores) USING (model, {target})"""
    sums = connection.execute(
        f"""
        SELECT version, greatest(known_at, version + 1) AS day, model,
            sum(wis) AS wis, sum(wis_then) AS wis_then, count(*) AS n
        FROM ({filled}) GROUP BY ALL ORDER BY version, day, model""",
        {"leader": leader},
    ).df()
    so_far = sums.dropna().groupby(["day", "model"])["wis_then"].sum().unstack().cumsum()
    picks = so_far.idxmin(axis=1) if len(so_far) else pd.Series([], dtype=str)
    table = sums.groupby(["version", "model"], as_index=False)[["wis", "n"]].sum()
    table["wis"] /= table["n"]
    place = so_far.index.searchsorted(table["version"], side="right") - 1
    picked = table[(place >= 0) & (table["model"] == np.append(picks, "")[place])]
    hindsight = table.loc[table["model"] == leader, ["version", "wis"]]
    picked = picked.merge(hindsight.rename(columns={"wis": "leader_wis"}), on="version")
    return picked[["version", "model", "wis", "leader_wis", "n"]]


def _differences(
    connection: DuckDBPyConnection, keys: Sequence[str], ranked: Sequence[str]
) -> dict[str, list[float]]:
    """Each other model's mean WIS minus the first's, on the targets of both, and its interval.

    The leader is the best of several, so the intervals allow for the number of its rivals. Those
    found worse no longer count, and the rest are tested again (Holm's step-down procedure).
    """
    target = scoring.target(keys)
    sums = connection.execute(
        f"""
        SELECT model, version, sum(wis) AS ours, sum(_leader) AS theirs, count(*) AS n
        FROM scores JOIN (SELECT {target}, wis AS _leader FROM scores WHERE model = $leader)
            USING ({target})
        WHERE shared AND model <> $leader GROUP BY ALL ORDER BY model, version""",
        {"leader": ranked[0]},
    ).df()
    found = {model: [np.nan] * 3 for model in ranked[1:]}
    rivals = len(found)
    while True:
        for model, rows in sums.groupby("model"):
            ours, theirs = rows["ours"].to_numpy(), rows["theirs"].to_numpy()
            ends = difference_interval(ours, theirs, max(rivals, 1))
            found[model] = [total / rows["n"].sum() for total in ((ours - theirs).sum(), *ends)]
        if (left := sum(not lower > 0 for _, lower, _ in found.values())) == rivals:
            return found
        rivals = left
