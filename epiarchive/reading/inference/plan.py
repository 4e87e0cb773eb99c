"""What each column of a table is for."""

import re
from dataclasses import dataclass, field

from epiarchive.errors import InputError
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.inference import names
from epiarchive.reading.options import Layout, Options, flag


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

    @property
    def table(self) -> Table:
        return self.cells.table

    @property
    def options(self) -> Options:
        return self.cells.options

    @property
    def columns(self) -> list[str]:
        single = [self.time, self.version, self.delay, self.signal_names, self.deletions]
        return [*filter(None, single), *self.keys.values(), *self.signals.values(), *self.delays]

    @property
    def count_name(self) -> str:
        """The signal of a line list or a wide triangle, which no column names."""
        return next(iter(self.options.signals or ()), "count")

    @property
    def is_delphi_v4(self) -> bool:
        return all(map(self.table.find, ("issue", "geo_value", "value")))

    def spare(self, *kinds: str) -> list[str]:
        """The columns of these kinds that have no use yet, and are not mere bookkeeping."""
        skipped = [names.ROW_NUMBER, names.BOOKKEEPING, *[names.DELPHI_DETAIL] * self.is_delphi_v4]
        return [
            column
            for column, kind in self.cells.kinds.items()
            if kind in kinds
            and column not in self.columns
            and not any(pattern.fullmatch(fold(column)) for pattern in skipped)
        ]

    def inferred(self) -> list[str]:
        options = self.options
        unused = [c for c in self.table.columns if not names.ROW_NUMBER.fullmatch(fold(c))]
        signals = f"named by {self.signal_names}" if self.signal_names else ", ".join(self.signals)
        lines = {
            "layout": not options.layout and self.layout,
            "time column": not options.time_col and self.time,
            "version column": not options.version_col and self.version,
            "delay column": not options.delay_col and self.delay,
            "versions": self.layout == "snapshots" and not options.version and "from file names",
            "keys": options.keys is None and (", ".join(self.keys) or "none"),
            "signals": not options.signals and (signals or self.count_name),
            "columns not used": ", ".join(c for c in unused if c not in self.columns),
        }
        return [f"{what}: {value}" for what, value in lines.items() if value] + self.cells.inferred


def required(table: Table, name: str, option: str) -> str:
    if found := table.find(name):
        return found
    raise InputError(
        f"{table.name} has no column {name!r} for {flag(option)}. "
        f"It has: {', '.join(table.columns)}."
    )
