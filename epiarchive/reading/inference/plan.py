"""What each column of a table is for."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Ints, Period
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.inference import names
from epiarchive.reading.options import Layout, Options, flag
from epiarchive.storage.store import Header

FEWEST_NUMBERS = 10  # a column that counts 1, 2, 3 this far is no signal, whatever its name
FOOTER_ROWS = 3  # of totals and notes, which have no number


@dataclass
class Plan:
    cells: Cells
    time: str
    version: str | None
    delay: str | None = None
    layout: Layout = "versions"
    keys: dict[str, str] = field(default_factory=dict)  # the column of each key
    signals: dict[str, str] = field(default_factory=dict)  # the column of each signal
    signal_names: str | None = None  # in long form, the column that names each row's signal
    deletions: str | None = None  # Delphi's code for why a value is missing
    delays: dict[str, re.Match[str]] = field(default_factory=dict)  # a wide triangle's columns
    issue: str | None = None  # FluView's, which orders the rows of one release date
    other_periods: dict[tuple[str, ...], Period] = field(default_factory=dict)  # series left out
    dated: int | None = None  # its version as a whole; 0 for the first source, which is earliest
    stored: Header = field(default_factory=Header)
    reasons: dict[str, str] = field(default_factory=dict)  # why a column is no key or signal
    # What the full pass has to check, if the sample was not all rows:
    provisional: bool = False
    doubts: list[str] = field(default_factory=list)  # the cautions that rest on the sample
    constant_keys: list[str] = field(default_factory=list)
    sampled_days: Ints = field(default_factory=lambda: np.empty(0, int))

    @property
    def table(self) -> Table:
        return self.cells.table

    @property
    def options(self) -> Options:
        return self.cells.options

    @property
    def columns(self) -> list[str]:
        single = [
            self.time,
            self.version,
            self.delay,
            self.signal_names,
            self.deletions,
            self.issue,
        ]
        return [*filter(None, single), *self.keys.values(), *self.signals.values(), *self.delays]

    @property
    def series_columns(self) -> list[str]:
        """The columns that tell one series of values from another."""
        return [*self.keys.values(), *filter(None, [self.signal_names])]

    @property
    def counts_cases(self) -> bool:
        """Whether its rows are cases, or new cases in one column."""
        one_count = len(self.signals) == 1 and not self.signal_names
        return self.layout == "linelist" or (self.layout == "increments" and one_count)

    @property
    def count_name(self) -> str:
        """The signal of a line list or a wide triangle, which no column names."""
        return next(iter(self.options.signals or ()), "count")

    @cached_property
    def is_delphi_v4(self) -> bool:
        return all(map(self.table.find, ("issue", "geo_value", "value")))

    @cached_property
    def row_numbers(self) -> list[str]:
        """The columns of whole numbers that only number or name the rows."""
        table, found = self.table, []
        for column in table.columns:
            name, is_first = fold(column), column == table.columns[0]
            is_named = names.is_row_id(column)
            if self.cells.kinds[column] != "number" or not (is_named or is_first):
                continue
            texts = self.cells.labels(table.sample, column)[1]
            numbers = [int(text) for text in texts if text.isdecimal()]
            if len(numbers) < max(1, len(table.sample) - FOOTER_ROWS * (len(numbers) < len(texts))):
                continue
            rising = numbers == sorted(numbers)
            counting = rising and _is_range(numbers)
            by_chance = len(numbers) < FEWEST_NUMBERS or names.VALUE.fullmatch(name)
            if names.COUNT_OR_ID.fullmatch(name):
                is_named = (is_first and rising) or (len(numbers) > 2 and _is_range(numbers))
            if (
                is_named
                or (rising and names.FIRST_COLUMN.fullmatch(name))
                or (counting and not by_chance)
            ):
                found.append(column)
        return found

    def spare(self, *kinds: str) -> list[str]:
        """The columns of these kinds that have no use yet, and are not mere bookkeeping."""
        skipped = [names.ROW_NUMBER, names.BOOKKEEPING, *[names.DELPHI_DETAIL] * self.is_delphi_v4]
        used = {*self.columns, *self.table.nested}
        used |= {
            c
            for c in self.table.folder_columns
            if names.is_date_part(c) and self.cells.kinds[c] == "number"
        }
        return [
            column
            for column, kind in self.cells.kinds.items()
            if kind in kinds
            and column not in used
            and not any(pattern.fullmatch(fold(column)) for pattern in skipped)
        ]

    @property
    def unused(self) -> list[str]:
        """The columns that have no role."""
        used = set(self.columns)
        spare = [column for column in self.table.columns if column not in used]
        return [column for column in spare if not names.ROW_NUMBER.fullmatch(fold(column))]

    def inferred(self) -> list[str]:
        """The account's lines on what each column was taken for, or why it was not."""
        options = self.options
        signals = (
            f"named by {self.signal_names}"
            if self.signal_names
            else some(list(self.signals or [self.count_name]), 30)
        )
        by_name = self.layout in ("snapshots", "extracts") and not options.version
        lines = {
            "layout": not options.layout and self.layout,
            "time column": not options.time_col and self.time,
            "version column": not options.version_col and self.version,
            "delay column": not options.delay_col and self.delay,
            "versions": by_name and "from file names",
            "keys": options.keys is None and (", ".join(self.keys) or "none"),
            "signals": not options.signals and signals,
        }
        return [
            *(f"{what}: {value}" for what, value in lines.items() if value),
            *(f"column not used: {column}, which {why}" for column, why in self.reasons.items()),
            *self.cells.inferred,
        ]


def _is_range(numbers: list[int]) -> bool:
    """Whether distinct numbers are all those from 0 or 1 up, in any order."""
    return min(numbers) < 2 and max(numbers) - min(numbers) < len(numbers)


def required(table: Table, name: str, option: str) -> str:
    if found := table.find(name):
        return found
    raise InputError(
        f"{table.name} has no column {name!r} for {flag(option)}. "
        f"It has: {', '.join(table.columns)}."
    )
