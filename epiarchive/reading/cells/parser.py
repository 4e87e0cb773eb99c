"""A table's cells as dates, numbers and keys. What one cell leaves open, the whole file decides."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.core.calendar import Calendar, Floats, Ints
from epiarchive.core.writing import unguarded
from epiarchive.errors import InputError
from epiarchive.reading.cells import conventions, dates, numbers
from epiarchive.reading.cells.weeks import SYSTEMS, WeekSystem
from epiarchive.reading.files.table import Batch, Table, fold, is_text, to_text
from epiarchive.reading.options import DateOrder, Options, flag

Kind = Literal["date", "number", "text", "empty"]
_NUMBER_TYPES = (pa.types.is_floating, pa.types.is_decimal, pa.types.is_duration)
_DATE_NAME = re.compile(r"(?<![a-z])(?<!to.)(date|datum|dt|fecha)(?![a-z])", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,6})(\.\d+)?")  # neither a code nor a date


@dataclass
class Cells:
    table: Table
    options: Options
    stored: Calendar = field(default_factory=Calendar)  # the archive's
    date_columns: Sequence[str] = ()
    number_columns: Sequence[str] = ()
    inferred: list[str] = field(default_factory=list)
    settled: dict[str, str] = field(default_factory=dict)  # conventions, for the next file
    later: Callable[[], list["Cells"]] = list  # some of the tables that follow this one
    _decimal: str | None = None
    _systems: dict[str, WeekSystem] = field(default_factory=dict)

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """What most cells of each column are, in the first rows."""
        kinds = {column: self._kind(self.table.sample[column]) for column in self.table.columns}
        for column in (c for c, kind in kinds.items() if kind == "number" and _DATE_NAME.search(c)):
            texts = [text for text in coded(self.table.sample[column], 50)[1] if text]
            if sum(map(dates.is_serial, texts)) > 0.8 * len(texts):
                kinds[column] = "date"
        return kinds

    def days(self, batch: Batch, column: str, last_day: bool = False) -> Floats:
        """Days since 1970 with the hour as a fraction; NaN if missing, infinite if unreadable."""
        cells = batch[column]
        if pa.types.is_date(cells.type):
            return _floats(cells.cast(pa.date32(), safe=False).cast(pa.int32()))
        if pa.types.is_timestamp(cells.type):
            return (_seconds(cells) + _offset_seconds(cells)) / 86_400
        codes, labels = coded(cells)
        texts = numbers.tidied(pa.array(labels, pa.string()), self.options.missing).to_pylist()
        present = [text for text in texts if text is not None]
        order = self._order if any(map(dates.needs_order, present)) else None
        numbered = self._numbered if any(map(dates.period_number, present)) else None
        numbered = numbered or ("month" if conventions.MONTH_NAME.search(fold(column)) else None)
        weeks = self._weeks(column, present, numbered)
        style = dates.Style(order, numbered, weeks, last_day, self.table.counts_from_1904)
        return np.array([np.nan if t is None else dates.parse_date(t, style) for t in texts])[codes]

    def utc_offsets(self, batch: Batch, column: str) -> Floats:
        """In days, by how much the times of `days` are ahead of UTC. 0 where they do not say."""
        if pa.types.is_timestamp((cells := batch[column]).type):
            return _offset_seconds(cells) / 86_400
        codes, labels = coded(cells)
        return np.array(list(map(dates.utc_offset, labels)), float)[codes]

    def trial(self, column: str) -> "Cells":
        """For trying a column as numbers, on the sample alone and without leaving any note."""
        sample = self.table.sample.cells
        table = replace(self.table, read=lambda _: [sample], cautions=[])
        return Cells(table, self.options, number_columns=[column])

    def numbers(self, batch: Batch, column: str) -> Floats:
        """NaN where missing. Anything else that is not exactly a finite number is refused."""
        cells = batch[column]
        if pa.types.is_duration(cells.type):
            return cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
        if not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
            cells = self._plain_numbers(batch, column)
        values = _floats(cells)
        for row in np.flatnonzero(np.abs(values) >= 2**53):
            given = str(cells[row].as_py())
            if np.isinf(values[row]) or (
                given.lstrip("-").isdigit() and int(given) != int(values[row])
            ):
                raise InputError(
                    f"{self.table.place(batch.rows[row])}: {given} in {column} cannot be stored "
                    "exactly as a finite 64-bit float. Correct it, or make the column a key."
                )
        if self.options.missing:
            codes = [float(text) for text in self.options.missing if re.fullmatch(r"-?\d+", text)]
            values = np.where(np.isin(values, codes), np.nan, values)
        return values

    def labels(self, batch: Batch, column: str) -> tuple[Ints, list[str]]:
        """Each row's place in a list of texts. No text means missing, so Namibia keeps its NA."""
        codes, labels = coded(batch[column])
        if self.table.typed_by_hand:
            labels = [label.strip() for label in labels]
        return codes, list(map(unguarded, labels)) if self.table.separator else labels

    def distinct(self, columns: Iterable[str]) -> list[str]:
        """The texts that occur in these columns, anywhere in the file."""
        columns = list(columns)
        found: dict[str, None] = {}
        for batch in self.table.batches(columns):
            for column in columns:
                found |= dict.fromkeys(self.labels(batch, column)[1])
        return list(found)

    def _kind(self, cells: pa.Array) -> Kind:
        if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
            return "date"
        if any(test(cells.type) for test in _NUMBER_TYPES):
            return "number"
        if pa.types.is_nested(cells.type):
            return "empty"
        labels = coded(cells.slice(0, 20_000), most=500)[1]
        if labels and all(map(_PLAIN_NUMBER.fullmatch, labels)) and not self.options.missing:
            return "number"
        distinct = pa.array(labels, pa.string())
        texts = numbers.tidied(distinct, self.options.missing).drop_null()
        if not len(texts):
            return "number" if pa.types.is_integer(cells.type) else "empty"
        first = texts.to_pylist()[:50]
        # Words such as "pending" may stand for dates that are not known.
        if sum(map(dates.is_date, first)) > sum(not dates.is_word(text) for text in first) / 2:
            days = set(filter(dates.is_date, first))
            if len(days) > len(first) / 2 or len(days) >= 3:
                return "date"
        if pc.match_substring_regex(texts, r"^0\d+$").true_count:
            return "text"  # a code, such as 01001
        # A column of numbers with some "<5" is refused by row, instead of becoming a key.
        bare = pc.replace_substring_regex(texts, r"^[<>≤≥~$€£(]\s*|\s*[%*)]$", "")
        fits = pc.or_(numbers.is_number(bare, "."), numbers.is_number(bare, ","))
        return "number" if fits.true_count >= len(texts) / 2 else "text"

    def _plain_numbers(self, batch: Batch, column: str) -> pa.Array:
        texts = batch[column]
        if not (is_text(texts) or pa.types.is_decimal(texts.type)):
            texts = pa.array(map(to_text, texts.to_pylist()), pa.string())
        texts = texts.cast(pa.string())
        decimal = self.options.decimal or self._decimal
        if decimal is None and any(pc.match_substring(texts, mark).true_count for mark in ".,"):
            decimal = self._decimal = self._find_decimal()
        if decimal != ",":
            with suppress(pa.ArrowInvalid):
                texts.cast(pa.float64())
                return texts
        texts, decimal = numbers.tidied(texts, self.options.missing), decimal or "."
        if (row := pc.index(numbers.is_number(texts, decimal), False).as_py()) >= 0:
            raise InputError(
                f"{self.table.place(batch.rows[row])}: {texts[row].as_py()!r} in {column} is not a "
                f"number with the decimal mark {decimal!r}. Correct it, name it with "
                f"{flag('missing')}, or choose other columns with --signal and --key."
            )
        if pc.ends_with(texts, "%").true_count:
            self.inferred.append(f"percentages, with 4.5% as 4.5: {column}")
        return numbers.plain(texts, decimal)

    def _find_decimal(self) -> str:
        blocks = (
            [batch[column] for column in self.number_columns if is_text(batch[column])]
            for batch in self.table.batches(self.number_columns)
        )
        if mark := conventions.decimal_mark(self.table, blocks, self.options.usual("decimal")):
            self.settled["decimal"] = mark
        self.inferred += ["decimal mark: comma"] * (mark == ",")
        return mark or "."

    @cached_property
    def _order(self) -> DateOrder:
        if self.options.date_order:
            return self.options.date_order
        columns = [c for c, kind in self.kinds.items() if c in self.date_columns or kind == "date"]
        texts = list(filter(dates.needs_order, self.distinct(columns)))
        usual = self.options.usual("date_order")
        order = conventions.date_order(self.table, texts, usual, lambda: self._later_texts(columns))
        self.inferred.append(f"dates: {conventions.ORDERS[order]}")
        if len({dates.parse_date(t, dates.Style(o)) for t in texts for o in ("dmy", "mdy")}) > len(
            texts
        ):
            self.settled["date_order"] = order
        return order

    @cached_property
    def _numbered(self) -> Literal["week", "month"]:
        if (period := self.options.period or self.stored.period) != "day":
            return "week" if period == "week" else "month"
        columns = list(self.date_columns)
        texts = [*self.distinct(columns), *self._later_texts(columns)]
        return conventions.numbered_period(self.table, columns, texts)

    def _weeks(self, column: str, texts: list[str], numbered: str | None) -> WeekSystem | None:
        """The system of a column's weeks, decided when the first of them is met."""
        if column in self._systems:
            return self._systems[column]
        weeks = (t for t in texts if numbered == "week" or not dates.period_number(t))
        if not (first := next(filter(None, map(dates.year_and_week, weeks)), None)):
            return None

        def all_weeks() -> set[tuple[int, int]]:
            columns = list({column, *self.date_columns})
            found = texts if first[2] else self.distinct(columns)  # a marked one needs no pass
            found = [*found, *self._later_texts(columns)]
            return {week[:2] for week in map(dates.year_and_week, found) if week}

        system, reason = conventions.week_system(
            self.table, column, first[2], all_weeks, self.options, self.stored
        )
        self.inferred += [f"weeks: {SYSTEMS[system]}, {reason}"] if reason else []
        self._systems[column] = self.settled["weeks"] = system
        return system

    def _later_texts(self, columns: list[str]) -> list[str]:
        return [
            text
            for cells in self.later()
            for column in filter(None, map(cells.table.find, columns))
            for text in cells.labels(cells.table.sample, column)[1]
        ]


def coded(cells: pa.Array, most: int | None = None) -> tuple[Ints, list[str]]:
    """Each cell's place in a list of texts, where a missing cell is the empty text.

    With `most`, the list stops there.
    """
    coded = cells.dictionary_encode()
    values = coded.dictionary[:most].to_numpy(zero_copy_only=False) if is_text(cells) else None
    if values is None or coded.dictionary.null_count:
        labels = [to_text(value) or "" for value in coded.dictionary[:most].to_pylist()]
    else:
        labels = values.tolist()
    if not coded.null_count:
        return coded.indices.to_numpy(), labels
    return coded.indices.cast(pa.int32()).fill_null(len(labels)).to_numpy(), [*labels, ""]


def _seconds(times: pa.Array) -> Floats:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.type.unit]
    return _floats(pc.divide(times.cast(pa.int64()), per_second))


def _offset_seconds(times: pa.Array) -> Floats:
    """Older releases of Arrow know zones by name only, and not as +09:00."""
    if not times.type.tz or times.type.tz[0] in "+-":
        return np.full(len(times), round(86_400 * dates.utc_offset(f":00{times.type.tz or ''}")))
    try:
        return _seconds(pc.local_timestamp(times)) - _seconds(times)
    except pa.ArrowInvalid:
        raise InputError(f"The time zone {times.type.tz!r} is not known. Use dates.") from None


def _floats(cells: pa.Array) -> Floats:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
