"""The rows on which guesses are tested: the first of a table, and of a few that come with it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Floats, Ints
from epiarchive.errors import InputError
from epiarchive.reading.files.table import Batch
from epiarchive.reading.inference.plan import Plan

MOST_ROWS = 1_000_000  # of a sample through whole tables
FEWEST_PERIODS = 16  # that such a sample keeps, however many rows they have


@dataclass(frozen=True)
class Part:
    plan: Plan
    batch: Batch
    time: Ints
    version: Floats  # or the delay, or the table's own version

    def where(self, wanted: np.ndarray) -> "Part":
        return Part(self.plan, self.batch.where(wanted), self.time[wanted], self.version[wanted])


@dataclass
class Sample:
    """Rows that have their dates. Columns go by their names in the first table."""

    parts: Sequence[Part]
    _coded: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict)

    @classmethod
    def first_rows(cls, plans: Iterable[Plan]) -> "Sample":
        return cls([_dated(plan, plan.table.sample) for plan in plans])

    @classmethod
    def throughout(cls, plans: Iterable[Plan]) -> "Sample":
        """From whole tables: all the rows of some periods, which are scattered over all of them."""
        parts: list[Part] = []
        spacing = 1
        for plan in plans:
            for batch in plan.table.batches(plan.table.columns):
                part = _dated(plan, batch)
                parts.append(part.where(_scattered(part.time) % spacing == 0))
                while len(sample := cls(parts)) > MOST_ROWS and sample.periods > 2 * FEWEST_PERIODS:
                    spacing *= 2
                    parts = [one.where(_scattered(one.time) % spacing == 0) for one in parts]
        return cls(parts)

    def __len__(self) -> int:
        return sum(len(part.time) for part in self.parts)

    @cached_property
    def time(self) -> Ints:
        return np.concatenate([part.time for part in self.parts])

    @cached_property
    def version(self) -> Ints:
        """The rank of each row's version."""
        return pd.factorize(np.concatenate([part.version for part in self.parts]), sort=True)[0]

    @cached_property
    def periods(self) -> int:
        return len(pd.unique(self.time))

    def coded(self, column: str) -> tuple[Ints, list[str]]:
        """Each row's place among the column's distinct texts, and those texts."""
        if column not in self._coded:
            places: dict[str, int] = {}
            codes = []
            for part in self.parts:
                own = part.plan.table.find(column)
                blank = np.zeros(len(part.time), int), [""]
                code, labels = part.plan.cells.labels(part.batch, own) if own else blank
                codes.append(
                    np.array([places.setdefault(t, len(places)) for t in labels], int)[code]
                )
            code, used = pd.factorize(np.concatenate(codes))
            self._coded[column] = code, np.array(list(places), object)[used].tolist()
        return self._coded[column]

    def numbers(self, column: str) -> Floats:
        """NaN where a table's column cannot be read, which the full pass reports with its row."""
        values = [np.full(len(part.time), np.nan) for part in self.parts]
        for number, part in enumerate(self.parts):
            if own := part.plan.table.find(column):
                with suppress(InputError):
                    values[number] = part.plan.cells.trial(own).numbers(part.batch, own)
        return np.concatenate(values)

    def groups(self, columns: Iterable[str], *more: Ints) -> Ints:
        """A number for each combination of these columns and arrays, from 0 without gaps."""
        group = np.zeros(len(self), np.int64)
        for codes in [*(self.coded(column)[0] for column in columns), *more] if len(self) else []:
            group = pd.factorize(group * (np.ptp(codes) + 1) + (codes - codes.min()))[0]
        return group

    def count(self, columns: Iterable[str], *more: Ints) -> int:
        """How many combinations there are."""
        return int(self.groups(columns, *more).max(initial=-1)) + 1

    def distinct_rows(self, columns: Iterable[str]) -> int:
        """How many rows these columns tell apart, together with the dates."""
        return self.count(columns, self.time, self.version)


def _dated(plan: Plan, batch: Batch) -> Part:
    time, version = plan.cells.days(batch, plan.time), np.full(len(batch), float(plan.dated or 0))
    if plan.version:
        version = plan.cells.days(batch, plan.version)
    elif plan.delay:
        known = np.isfinite(time)
        version[known] = plan.cells.numbers(batch.where(known), plan.delay)
    known = np.isfinite(time) & np.isfinite(version)
    return Part(plan, batch.where(known), np.floor(time[known]).astype(np.int64), version[known])


def _scattered(days: Ints) -> Ints:
    """Knuth's multiplicative hash, which falls in step with neither weeks nor months."""
    return (days * 2_654_435_761 % 2**32) >> 16
