"""Which models are compared on which targets, which one leads, and whether that is luck."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.scoring import scores as scoring
from backtest.scoring import summaries
from backtest.scoring.bootstrap import difference_interval
from epiarchive.core.calendar import Bools, Floats, Ints

# The ranked models share at least this part of the targets of the most complete one.
LEAST_SHARED = 0.5
# A model cannot lead if its gaps exceed the most complete model's by this part of the targets, or
# by this part of their difficulty. That limit is wider, since a few targets often hold much of it.
MOST_SKIPPED, MOST_DIFFICULTY_SKIPPED = 1 / 5, 1 / 3

LEADING = ["model", "wis", "mae", "mape", "relative_skill", "verdict"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
COUNTS = ["n", "missing", "failures", "seconds"]


@dataclass(frozen=True)
class Answers:
    """Who answered what. Targets that the same models answered form one group.

    A target's difficulty is the WIS of the best of the most complete models. One yardstick serves
    all targets, or those that a good model skipped would look hard for that reason alone.
    """

    models: list[str]
    answered: Bools  # by group and model
    targets: Ints
    difficulty: Floats

    @classmethod
    def of(cls, connection: DuckDBPyConnection, keys: Sequence[str], models: list[str]) -> Self:
        groups = connection.execute(
            f"""
            WITH yardstick AS (
                SELECT model FROM scores GROUP BY 1 ORDER BY count(*) DESC, sum(wis), 1 LIMIT 1)
            SELECT _who::VARCHAR, count(*), sum(_difficulty) FROM (
                SELECT bitstring_agg(list_position($models, model), 1, {max(len(models), 1)})
                    AS _who,
                    coalesce(min(wis) FILTER (model = (FROM yardstick)), min(wis)) AS _difficulty
                FROM scores GROUP BY {scoring.target(keys)})
            GROUP BY 1 ORDER BY 1""",
            {"models": models},
        ).fetchall()
        answered = np.array([[bit == "1" for bit in group[0]] for group in groups], bool)
        targets, difficulty = (np.array([group[i] for group in groups]) for i in (1, 2))
        return cls(models, answered.reshape(len(groups), len(models)), targets, difficulty)

    def count(self, models: Sequence[str]) -> int:
        """The number of targets that all of the models answered."""
        places = [self.models.index(model) for model in models]
        return int(self.targets[self.answered[:, places].all(axis=1)].sum())

    def ranked(self) -> list[str]:
        """From the most complete model down, each one that leaves enough targets shared."""
        own = {model: self.count([model]) for model in self.models}
        enough = max(1, LEAST_SHARED * max(own.values(), default=0))
        kept: list[str] = []
        for model in sorted(own, key=lambda model: (-own[model], model)):
            if self.count([*kept, model]) >= enough:
                kept.append(model)
        return kept

    def unreliable(self, ranked: Sequence[str]) -> set[str]:
        """The models that skip too much, by the number of targets or by their difficulty."""
        skipped = ~self.answered[:, [self.models.index(model) for model in ranked]]
        over = np.zeros(len(ranked), bool)
        for weight, most in (
            (self.difficulty, MOST_DIFFICULTY_SKIPPED),
            (self.targets, MOST_SKIPPED),
        ):
            gaps = weight @ skipped
            over |= gaps > gaps[~over].min(initial=weight.sum()) + most * weight.sum()
        return {model for model, is_over in zip(ranked, over, strict=True) if is_over}


def with_shared(keys: Sequence[str]) -> str:
    """`scores`, marking the rows of the models `$ranked` on the targets that they all answered."""
    target, is_ranked = scoring.target(keys), "list_contains($ranked::VARCHAR[], model)"
    return f"""
        SELECT scores.*, {is_ranked} AND _answers = len($ranked::VARCHAR[]) AS shared
        FROM scores JOIN (
            SELECT {target}, count_if({is_ranked}) AS _answers FROM scores GROUP BY {target}
        ) USING ({target})
        ORDER BY model, {target}"""


def leaderboard(
    connection: DuckDBPyConnection, settings: Mapping[str, Any], answers: Answers, failures: Any
) -> pd.DataFrame:
    """Every model: first those that can lead, by WIS, then the unreliable, then the unranked."""
    means = summaries.summarise(connection, settings["keys"], [], settings["baseline"], True)
    board = means.set_index("model").reindex(pd.Index(answers.models, name="model", dtype=str))
    board["n"] = board["n"].fillna(0).astype("int64")
    board["missing"] = [answers.count([]) - answers.count([model]) for model in board.index]
    board["failures"] = failures["model"].value_counts().reindex(board.index, fill_value=0)
    board["seconds"] = pd.Series(settings.get("seconds") or {}, dtype=float)
    board[DIFFERENCE] = np.nan
    board["verdict"] = "not ranked"

    unreliable = answers.unreliable(list(board.index[board["n"] > 0]))
    board["tier"] = np.where(board["n"] > 0, board.index.isin(unreliable), 2)
    # Between models with equal scores the baseline wins: the others add nothing to it.
    board["extra"] = board.index != settings["baseline"]
    board = board.sort_values(["tier", "wis", "missing", "extra", "model"])
    sums = _by_version(connection).pivot(index="version", columns="model", values="wis")
    for model in board.index[board["n"] > 0]:
        ours, leader = sums[model].to_numpy(), sums[board.index[0]].to_numpy()
        ends = (0, 0) if model == board.index[0] else difference_interval(ours, leader)
        board.loc[model, DIFFERENCE] = np.array([(ours - leader).sum(), *ends]) / board["n"].iloc[0]
        verdict = "undecided" if np.isnan(ends[0]) else "worse" if ends[0] > 0 else "tied"
        board.loc[model, "verdict"] = (
            "best" if model == board.index[0] else "unreliable" if model in unreliable else verdict
        )
    first = [*LEADING, *DIFFERENCE, *COUNTS]
    return board.reset_index()[[*first, *(name for name in means if name not in first)]]


def selection(connection: DuckDBPyConnection, leader: str | None) -> pd.DataFrame:
    """At each version, the model with the lowest WIS against the truth as it was then known."""
    known = connection.sql(
        """
        SELECT greatest(known_at, version + 1) AS day, model, sum(wis_then) AS wis
        FROM scores WHERE shared AND wis_then IS NOT NULL GROUP BY ALL"""
    ).df()
    so_far = known.pivot(index="day", columns="model", values="wis").cumsum()
    picks = so_far.idxmin(axis=1) if len(so_far) else pd.Series([], dtype=str)
    table = _by_version(connection)
    table["wis"] /= table["n"]
    place = so_far.index.searchsorted(table["version"], side="right") - 1
    picked = table[(place >= 0) & (table["model"] == np.append(picks, "")[place])]
    hindsight = table.loc[table["model"] == leader, ["version", "wis"]]
    picked = picked.merge(hindsight.rename(columns={"wis": "leader_wis"}), on="version")
    return picked[["version", "model", "wis", "leader_wis", "n"]]


def _by_version(connection: DuckDBPyConnection) -> pd.DataFrame:
    return connection.sql(
        """
        SELECT version, model, sum(wis) AS wis, count(*) AS n
        FROM scores WHERE shared GROUP BY ALL ORDER BY version, model"""
    ).df()
