"""The unit of work: one model on one group of series over some versions."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from backtest.replay.cache import SCHEMA, Tokens
from backtest.replay.fingerprint import is_built_in
from backtest.replay.inputs import watching
from epiarchive.core.calendar import Bools, Ints
from epiarchive.core.changes import Track
from epiarchive.errors import DataWarning, EpiArchiveError
from nowcasters.protocol import Model
from nowcasters.running.fitting import Outcome, answer, cut, one_thread
from nowcasters.running.groups import Group
from nowcasters.trend.calls import trend_of


@dataclass(frozen=True, eq=False)
class Batch:
    """One model on one group of series at consecutive versions.

    Attributes:
        days: The versions.
        horizons: For each version, a tuple of the horizons asked for.
        tokens: For each version, the key under which its result is kept.
    """

    label: str
    model: Model
    group: Group
    days: Ints
    horizons: NDArray[np.object_]
    tokens: Tokens

    def __len__(self) -> int:
        return len(self.days)

    @property
    def fits(self) -> int:
        """One for each version, and in a family for each series."""
        return len(self) * self.group.size

    def take(self, versions: slice | Bools) -> "Batch":
        columns = ("days", "horizons", "tokens")
        return replace(self, **{name: getattr(self, name)[versions] for name in columns})

    def run(self, memo: dict[Any, Any]) -> pa.Table:
        """Rows for a part. Versions go in order, so the memo never holds a later one's work."""
        rows = []
        with (
            one_thread(),
            warnings.catch_warnings(record=True) as caught,
            watching(self.label, not is_built_in(self.model)) as inputs,
        ):
            warnings.simplefilter("always", DataWarning)
            versions = zip(self.days.tolist(), self.horizons, self.tokens.tolist(), strict=True)
            for day, horizons, token in versions:
                started = time.perf_counter()
                outcomes = answer(self.model, self.group, day, memo, horizons)
                seconds = time.perf_counter() - started
                calls = self._calls(outcomes, day, horizons)
                found = [row for outcome in outcomes for row in _rows(outcome, calls)]
                shared = {
                    "token": token,
                    "version": day,
                    "horizons": horizons,
                    "inputs": inputs.listed(),
                    "warning": str(caught[0].message) if caught else None,
                    "seconds": seconds / max(len(found), 1),
                }
                rows += [shared | row for row in found or [{"retry": False}]]
                caught.clear()
        return pa.Table.from_pylist(rows, SCHEMA)

    def _calls(
        self, outcomes: list[Outcome], day: int, horizons: tuple[int, ...]
    ) -> dict[Track, dict[str, Any]]:
        """The trend of each series that has one. A single draw gives no probability to score."""
        drawn = [one for one in outcomes if one.draws is not None and len(one.draws) > 1]
        if not drawn or len(horizons) < 2:
            return {}
        known = cut(self.group.archive, day)
        question = replace(self.group.question, horizons=horizons)
        calls = (call for outcome in drawn for call in trend_of(outcome, known, question) if call)
        return {call.series: vars(call) for call in calls}


def _rows(outcome: Outcome, calls: dict[Track, dict[str, Any]]) -> list[dict[str, Any]]:
    if outcome.quantiles is None:
        retry = not isinstance(outcome.error, EpiArchiveError)
        reason = _storable(outcome.reason)
        return [{"series": series, "reason": reason, "retry": retry} for series in outcome.series]
    values = np.moveaxis(outcome.quantiles, 0, -1).reshape(len(outcome.series), -1)
    gaps: dict[Track, list[dict[str, Any]]] = {series: [] for series in outcome.series}
    for series, horizon, reason in outcome.gaps:
        gaps[series].append({"horizon": horizon, "reason": _storable(reason)})
    return [
        {"series": series, "values": own, "gaps": gaps[series], "call": calls.get(series)}
        | {"retry": False}
        for series, own in zip(outcome.series, values, strict=True)
    ]


def _storable(text: str) -> str:
    return str(text).encode(errors="backslashreplace").decode()
