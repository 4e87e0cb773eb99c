"""What became of a source's rows, and what was inferred on the way."""

import inspect
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Ints
from epiarchive.core.wording import counted
from epiarchive.errors import DataWarning
from epiarchive.reading.files.table import Table, to_text

RECALLED = "as before: "  # opens the line of `inferred` that gives the remembered options


@dataclass(frozen=True)
class LeftOut:
    table: Table
    reason: str
    rows: Ints


@dataclass(repr=False)
class Account:
    """Prints as the summary that `epiarchive ingest` ends with.

    Attributes:
        read: Rows read, not counting titles and empty rows.
        stored: Values stored. A row has a value for each signal; cases count towards totals.
        unchanged: Values that the archive already knew.
        withdrawn: Values that the previous release listed and this one does not. They stay.
        inferred: A line for each thing that no option stated.
        cautions: A line for each thing that deserves a look.
    """

    read: int = 0
    stored: int = 0
    unchanged: int = 0
    inferred: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    withdrawn: int = 0
    _left_out: list[LeftOut] = field(default_factory=list)
    _sources: list[Any] = field(default_factory=list)  # keeps the files of those rows on disk
    _unused: list[str] = field(default_factory=list)  # columns, in any of the tables
    _explained: list[str] = field(default_factory=list)  # those with a line of their own
    _written: bool = False

    @property
    def reasons(self) -> dict[str, int]:
        """How many rows were left out for each reason."""
        counts: Counter[str] = Counter()
        for part in self._left_out:
            counts[part.reason] += len(part.rows)
        return dict(counts)

    def left_out(self) -> pd.DataFrame:
        """The rows left out: `source`, `row`, `reason`, and their own cells as text.

        The sources are read again for this, so they must still be there.
        """
        parts = [pd.DataFrame(columns=["source", "row", "reason"])]
        for table in {id(part.table): part.table for part in self._left_out}.values():
            own = [part for part in self._left_out if part.table is table]
            reasons = {row: part.reason for part in own for row in part.rows.tolist()}
            for batch in table.batches(table.columns):
                batch = batch.where(np.isin(batch.rows, list(reasons)))
                about: dict[str, Any] = {"source": table.name, "row": batch.rows}
                about["reason"] = [reasons[row] for row in batch.rows.tolist()]
                for name, cells in batch.cells.to_pydict().items():
                    about[f"{name} (cell)" if name in about else name] = list(map(to_text, cells))
                parts.append(pd.DataFrame(about))
        return pd.concat(parts[1:] or parts, ignore_index=True)

    def warn(self) -> None:
        """Raise a `DataWarning`, with this as its `account`, for each thing worth a look."""
        lines = list(dict.fromkeys(self.cautions))
        if self._left_out:
            lines.append(f"Of {self.read:,} rows, left out: {'; '.join(self._reason_lines())}.")
        for line in lines:
            warning = DataWarning(line)
            warning.account = self  # type: ignore[attr-defined]
            warnings.warn(warning, stacklevel=_outside_frames())

    def __repr__(self) -> str:
        summary = (
            f"{self.read:,} rows read: {self.stored:,} values stored, "
            f"{self.unchanged:,} unchanged, {sum(self.reasons.values()):,} rows left out"
        )
        withdrawn = (
            f"{counted(self.withdrawn, 'value')} withdrawn by the source, and kept; "
            "--absent delete removes such values"
        )
        return "\n  ".join([summary, *self._reason_lines(), *[withdrawn] * bool(self.withdrawn)])

    def _leave_out(self, table: Table, reason: str, rows: Ints) -> None:
        if len(rows):
            self._left_out.append(LeftOut(table, reason, np.unique(rows)))

    def _add(self, other: "Account") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        self.inferred = list(dict.fromkeys(self.inferred))

    def _reason_lines(self) -> list[str]:
        lines = []
        for reason, count in self.reasons.items():
            first = next(part for part in self._left_out if part.reason == reason)
            shown = [*map(str, first.rows[:5]), *(["..."] if count > len(first.rows[:5]) else [])]
            place = f"{Path(first.table.name).name}, row {', '.join(shown)}"
            lines.append(f"{count:,} {reason} ({place})")
        return lines


def _outside_frames() -> int:
    """The stack level of the user's own call."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("epiarchive."):
        frame, level = frame.f_back, level + 1
    return level
