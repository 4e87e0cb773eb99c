"""A source's named columns, read in batches, whatever kind of file they came from."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.core.calendar import Ints
from epiarchive.errors import InputError
from epiarchive.reading.options import Options, flag

T = TypeVar("T")

BATCH_ROWS = 1_000_000
SAMPLE_ROWS = 100_000


@dataclass(frozen=True)
class Batch:
    rows: Ints  # the rows' numbers, as a spreadsheet would show them
    cells: pa.Table

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> pa.Array:
        return self.cells[column].combine_chunks()

    def where(self, wanted: np.ndarray) -> "Batch":
        return self if wanted.all() else Batch(self.rows[wanted], self.cells.filter(wanted))


@dataclass
class Table:
    name: str
    header: Sequence[str]
    # Yields the rows in order, with at least the columns at the given places.
    read: Callable[[list[int]], Iterable[pa.Table]]
    first_row: int = 1
    typed_by_hand: bool = False  # the case of names, and spaces around cells, mean nothing
    separator: str | None = None
    keys: Sequence[str] = ()  # if the file itself names them
    versions_end: int | None = None
    cautions: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)  # of columns of time spans, as in R
    counts_from_1904: bool = False  # whether its day numbers do, as in old Excel for the Mac
    nested: Sequence[str] = ()  # columns whose cells are lists or records
    folder_columns: Sequence[str] = ()  # columns that come from the names of folders
    locate: Callable[[int], str] | None = None  # a row's file and line, if there are several files
    # Of a table that was reshaped:
    time_column: str | None = None
    value_column: str | None = None
    repeats: int = 1  # how many rows each row of the file became

    @cached_property
    def columns(self) -> list[str]:
        names = [name or f"Unnamed: {place}" for place, name in enumerate(self.header)]
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"{self.name} has several columns {repeated[0]!r}. Rename them.")
        return names

    @cached_property
    def sample(self) -> Batch:
        """The first rows."""
        for batch in self.batches(self.columns):
            return Batch(batch.rows[:SAMPLE_ROWS], batch.cells.slice(0, SAMPLE_ROWS))
        raise InputError(f"{self.name} has no rows.")

    @cached_property
    def is_all_sampled(self) -> bool:
        sizes = [len(batch) for batch in islice(self.batches(self.columns), 2)]
        return sizes == [len(self.sample)]

    def batches(self, columns: Iterable[str]) -> Iterator[Batch]:
        """All rows but the empty ones."""
        wanted, start = set(columns), self.first_row * self.repeats
        places = [place for place, name in enumerate(self.columns) if name in wanted]
        for cells in self.read(places):
            rows, start = np.arange(start, start + len(cells)), start + len(cells)
            rows = rows // self.repeats if self.repeats > 1 else rows
            if cells.num_columns == len(self.columns):
                batch = _without_empty_rows(Batch(rows, cells.rename_columns(self.columns)))
            else:
                batch = Batch(rows, cells.rename_columns([self.columns[p] for p in places]))
            if len(batch):
                yield batch

    def find(self, *names: str) -> str | None:
        """The column that has the first of these names, whatever its case and spacing."""
        for name in names:
            if name in (found := self._by_folded_name.get(fold(name), [])):
                return name
            if len(found) > 1:
                raise InputError(f"{self.name} has both {found[0]!r} and {found[1]!r}. Rename one.")
            if found:
                return found[0]
        return None

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for column in self.columns:
            found.setdefault(fold(column), []).append(column)
        return found

    def place(self, row: int) -> str:
        return self.locate(row) if self.locate else f"{self.name}, row {row}"


@lru_cache(1 << 16)
def fold(name: str) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\s_.]|(?<=[a-z])-(?=[a-z])", "", name.casefold())


def choose(tables: Mapping[str, T], options: Options, name: str) -> T:
    """One of the sheets of a workbook, or of the data frames of an R file."""
    if not tables:
        raise InputError(f"{name} holds no table with named columns.")
    wanted = options.sheet
    if wanted is None and len(tables) > 1:
        wanted = options.usual("sheet")
    if wanted is None and len(tables) == 1:
        return next(iter(tables.values()))
    if wanted is None or wanted not in tables:
        raise InputError(
            f"{name} holds the tables {', '.join(tables)}. Choose one with {flag('sheet')}."
        )
    return tables[wanted]


def in_memory(name: str, header: Sequence[str], columns: Sequence[Any], **details: Any) -> Table:
    cells = pa.table(list(columns), names=[str(place) for place in range(len(header))])
    starts = range(0, len(cells), BATCH_ROWS)
    return Table(name, header, lambda _: (cells.slice(s, BATCH_ROWS) for s in starts), **details)


def from_frame(name: str, frame: pd.DataFrame) -> Table:
    if any(level is not None and level not in frame for level in frame.index.names):
        frame = frame.reset_index()
    columns = [to_column(column) for _, column in frame.items()]
    nested = [
        str(label)
        for label, column in frame.items()
        if column.dtype == object and any(isinstance(v, list | dict) for v in column.iloc[:100])
    ]
    return in_memory(name, list(map(str, frame.columns)), columns, nested=nested)


def to_column(values: Any) -> pa.Array:
    """Typed if all values have one plain type, and text otherwise."""
    if isinstance(getattr(values, "dtype", None), pd.PeriodDtype):
        values = values.dt.start_time
    try:
        column = pa.array(values, from_pandas=True)
        if not pa.types.is_nested(column.type):
            return column
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return pa.array([to_text(value) for value in values], pa.string())


def to_text(value: Any) -> str | None:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, bytes):  # some writers of Parquet do not mark their text as such
        return value.decode(errors="backslashreplace")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def is_text(cells: pa.Array) -> bool:
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null())


def _without_empty_rows(batch: Batch) -> Batch:
    empty = Batch(np.arange(len(batch)), batch.cells)
    for column in batch.cells.column_names:
        cells = empty[column]
        blank = cells.is_null()
        if cells.type == pa.string():
            blank = pc.or_kleene(blank, pc.equal(pc.utf8_trim_whitespace(cells), ""))
        if not blank.true_count:
            return batch
        empty = empty.where(blank.to_numpy(zero_copy_only=False))
    return batch.where(~np.isin(np.arange(len(batch)), empty.rows))
