"""Head-to-head comparison of models that answered different targets.

Two models are always compared on the targets that both answered, so the gaps of a third never
change their order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from duckdb import DuckDBPyConnection

from backtest.scoring import scores as scoring
from epiarchive.core import sql
from epiarchive.core.calendar import Bools, Floats, Ints

# The three limits are conventions. A model is ranked if it answered half as many targets as its
# most complete rival.
LEAST_ANSWERED = 1 / 2
# A model covers a rival unless it skips this part of the rival's targets, or this part of their
# difficulty. The second limit is wider, since a few targets often hold much of the difficulty.
MOST_SKIPPED, MOST_DIFFICULTY_SKIPPED = 1 / 5, 1 / 3


@dataclass(frozen=True)
class Comparison:
    """Summed scores by pattern: the targets that the same models answered share a pattern.

    Attributes:
        models: The models' labels.
        baseline: The baseline's label, if there is one.
        wis: By pattern and model, the summed WIS; NaN where the model gave no answer.
        targets: By pattern, the number of targets.
    """

    models: list[str]
    baseline: str | None
    wis: Floats
    targets: Ints

    @classmethod
    def of(
        cls,
        connection: DuckDBPyConnection,
        keys: Sequence[str],
        models: list[str],
        baseline: str | None,
    ) -> Self:
        """From the view `scores`."""
        columns = {f"_wis{i}": sql.literal(model) for i, model in enumerate(models)}
        wide = (f"min(if(model = {label}, wis, NULL)) AS {c}" for c, label in columns.items())
        patterns = connection.sql(
            f"""
            SELECT count(*), {", ".join(f"sum({column})" for column in columns)}
            FROM (SELECT {", ".join(wide)} FROM scores GROUP BY {scoring.target(keys)})
            GROUP BY {", ".join(f"{column} IS NULL" for column in columns)} ORDER BY ALL"""
        ).fetchall()
        table = np.array(patterns, float).reshape(-1, 1 + len(models))
        return cls(models, baseline, table[:, 1:], table[:, 0].astype(int))

    def count(self, models: Sequence[str] = ()) -> int:
        """The number of targets that all of the models answered."""
        return int(self.targets[self._answered(*models)].sum())

    def ranked(self) -> list[str]:
        """The models that answered enough targets to be ranked, the most complete first."""
        own = {model: self.count([model]) for model in self.models}
        scored = [model for model in self.models if own[model]]

        def enough(model: str) -> float:
            return LEAST_ANSWERED * max(
                map(own.__getitem__, self._rivals(model, scored)), default=0
            )

        # Between models with equal scores the baseline comes first: the others add nothing to it.
        return sorted(
            (model for model in scored if own[model] >= enough(model)),
            key=lambda model: (-own[model], model != self.baseline, self._total(model), model),
        )

    def order(self) -> tuple[list[str], list[str]]:
        """The ranked models, best first: those that can lead, and those that skip too much.

        From the most complete model down, each takes its place before the first that it beats.
        """
        ranked = self.ranked()
        reliable: list[str] = []
        unreliable: list[str] = []
        for model in ranked:
            covered = [self._covers(model, rival) for rival in self._rivals(model, ranked)]
            can_lead = not reliable or self._covers(model, reliable[0]) or np.mean(covered) >= 0.5
            tier = reliable if can_lead else unreliable
            beaten = (place for place, other in enumerate(tier) if self._beats(model, other))
            tier.insert(next(beaten, len(tier)), model)
        return reliable, unreliable

    def _rivals(self, model: str, among: Sequence[str]) -> list[str]:
        """The other models. A baseline answers everything, so it counts only if it is alone."""
        others = [other for other in among if other != model]
        return [other for other in others if other != self.baseline] or others

    def _beats(self, model: str, rival: str) -> bool:
        both = self._answered(model, rival)
        return bool(self._scores(model)[both].sum() < self._scores(rival)[both].sum())

    def _covers(self, model: str, rival: str) -> bool:
        """Whether the model answered most of the rival's targets.

        Their difficulty is the rival's WIS. With the best score on each target instead, those that
        a good model skipped would look hard for that reason alone.
        """
        theirs = self._answered(rival)
        skipped = theirs & ~self._answered(model)
        limits = (self.targets, MOST_SKIPPED), (self._scores(rival), MOST_DIFFICULTY_SKIPPED)
        return all(weight[skipped].sum() <= most * weight[theirs].sum() for weight, most in limits)

    def _scores(self, model: str) -> Floats:
        return self.wis[:, self.models.index(model)]

    def _total(self, model: str) -> float:
        return float(np.nansum(self._scores(model)))

    def _answered(self, *models: str) -> Bools:
        """Marks the patterns in which all of the models answered."""
        places = [self.models.index(model) for model in models]
        return np.isnan(self.wis[:, places]).sum(axis=1) == 0
