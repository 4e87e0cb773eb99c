"""The unit of work: one model on one group of series over a stretch of versions."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from backtest.replay.cache import SCHEMA, Tokens
from epiarchive.core.calendar import Bools, Ints
from epiarchive.errors import DataWarning, EpiArchiveError
from nowcasters.protocol import Model
from nowcasters.running.fitting import Outcome, answer, one_thread
from nowcasters.running.groups import Group


@dataclass(frozen=True, eq=False)
class Stretch:
    label: str
    model: Model
    group: Group
    days: Ints
    tokens: Tokens

    def __len__(self) -> int:
        return len(self.days)

    def take(self, versions: slice | Bools) -> "Stretch":
        return replace(self, days=self.days[versions], tokens=self.tokens[versions])

    def run(self, memo: dict[Any, Any]) -> pa.Table:
        """Rows for a part. Versions go in order, so the memo never holds a later one's work."""
        rows = []
        with one_thread(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            for day, token in zip(self.days.tolist(), self.tokens.tolist(), strict=True):
                started = time.perf_counter()
                found = [r for o in answer(self.model, self.group, day, memo) for r in _rows(o)]
                shared = {
                    "token": token,
                    "version": day,
                    "warning": str(caught[0].message) if caught else None,
                    "seconds": (time.perf_counter() - started) / max(len(found), 1),
                }
                rows += [shared | row for row in found or [{"retry": False}]]
                caught.clear()
        return pa.Table.from_pylist(rows, SCHEMA)


def _rows(outcome: Outcome) -> list[dict[str, Any]]:
    if outcome.quantiles is None:
        retry = not isinstance(outcome.error, EpiArchiveError)
        reason = outcome.reason.encode(errors="backslashreplace").decode()
        return [{"series": series, "reason": reason, "retry": retry} for series in outcome.series]
    values = np.moveaxis(outcome.quantiles, 0, -1).reshape(len(outcome.series), -1)
    return [
        {"series": series, "values": own, "retry": False}
        for series, own in zip(outcome.series, values, strict=True)
    ]
