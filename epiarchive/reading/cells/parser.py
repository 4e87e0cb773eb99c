"""A table's cells as dates, numbers and keys. What one cell leaves open, the whole file decides."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.core.calendar import Floats, Ints, Period
from epiarchive.core.writing import unguarded
from epiarchive.errors import InputError
from epiarchive.reading.cells import dates, numbers
from epiarchive.reading.files.table import Batch, Table, fold, is_text, to_text
from epiarchive.reading.options import DateOrder, Options, flag

Kind = Literal["date", "number", "text", "empty"]
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class Cells:
    table: Table
    options: Options
    stored_period: Period = "day"
    date_columns: Sequence[str] = ()
    number_columns: Sequence[str] = ()
    inferred: list[str] = field(default_factory=list)
    _decimal: str | None = None

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """What most cells of each column are, in the first rows."""
        return {column: self._kind(self.table.sample[column]) for column in self.table.columns}

    def days(self, batch: Batch, column: str, last_day: bool = False) -> Floats:
        """Days since 1970 with the hour as a fraction; NaN if missing, infinite if unreadable."""
        cells = batch[column]
        if pa.types.is_date(cells.type):
            return _floats(cells.cast(pa.date32(), safe=False).cast(pa.int32()))
        if pa.types.is_timestamp(cells.type):
            local = pc.local_timestamp(cells) if cells.type.tz else cells
            return _floats(local.cast(pa.timestamp("s"), safe=False).cast(pa.int64())) / 86_400
        codes, labels = _coded(cells)
        texts = numbers.tidied(pa.array(labels, pa.string()), self.options.missing).to_pylist()
        present = [text for text in texts if text is not None]
        style = dates.Style(
            self._order if any(map(dates.needs_order, present)) else None,
            self._numbered if any(map(dates.period_number, present)) else None,
            self._weeks(column),
            last_day,
        )
        return np.array([np.nan if t is None else dates.parse_date(t, style) for t in texts])[codes]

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
        codes, labels = _coded(batch[column])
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
        if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
            return "number"
        if pa.types.is_nested(cells.type):
            return "empty"
        distinct = pa.array(_coded(cells.slice(0, 20_000))[1][:500], pa.string())
        texts = numbers.tidied(distinct, self.options.missing).drop_null()
        if not len(texts):
            return "number" if pa.types.is_integer(cells.type) else "empty"
        first = texts.to_pylist()[:50]
        if sum(map(dates.is_date, first)) > len(first) / 2:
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
        return numbers.plain(texts, decimal)

    def _find_decimal(self) -> str:
        found: dict[str, str] = {}
        hundreds = False  # whether whole numbers occur, beside which 1.234 may well be a thousand
        for batch in self.table.batches(self.number_columns):
            for cells in (batch[column] for column in self.number_columns):
                if is_text(cells):
                    texts = numbers.tidied(cells.unique(), ())
                    found = numbers.evidence(texts) | found
                    hundreds |= bool(pc.match_substring_regex(texts, r"^\d{2,3}$").true_count)
            if found.keys() & {".", ","}:
                break
        if "," in found and "." not in found:
            self.inferred.append("decimal mark: comma")
            return ","
        usual = self.table.separator in (",", None) and not hundreds
        if "." not in found and (example := found.get("either")) and ("," in example or not usual):
            remedy = f"give the decimal mark with {flag('decimal')}"
            if self.table.separator == ";" or ("," in example and self.table.separator != ","):
                raise InputError(
                    f"{self.table.name}: the mark in {example} may set off decimals or thousands, "
                    f"and no other number tells. Please {remedy}."
                )
            self.table.cautions.append(
                f"{self.table.name}: {example} is read as {example.replace(',', '')}, with a point "
                f"as the decimal mark. If that is wrong, {remedy}."
            )
        return "."

    @cached_property
    def _order(self) -> DateOrder:
        if self.options.date_order:
            return self.options.date_order
        columns = [
            c for c in self.table.columns if c in self.date_columns or self.kinds[c] == "date"
        ]
        texts = list(filter(dates.needs_order, self.distinct(columns)))
        orders = dates.possible_orders(texts)
        possible = [order for order, against in orders.items() if against is None]
        if len(possible) == 1:
            self.inferred.append(f"dates: {ORDERS[possible[0]]}")
            return possible[0]
        problem = f"dates such as {texts[0]} may be {' or '.join(ORDERS[o] for o in possible)}"
        if not possible:
            problem = f"{orders['mdy']} is not month first, but {orders['dmy']} is not day first"
        raise InputError(
            f"{self.table.name}: {problem}. Give {flag('date_order')} as {' or '.join(orders)}."
        )

    @cached_property
    def _numbered(self) -> Literal["week", "month"]:
        """Whether 202103 is a week or a month."""
        if (period := self.options.period or self.stored_period) != "day":
            return "week" if period == "week" else "month"
        names = " ".join(map(fold, self.date_columns))
        texts = list(filter(dates.period_number, self.distinct(self.date_columns)))
        if "week" in names or any((dates.period_number(text) or 0) > 12 for text in texts):
            return "week"
        if "month" in names or not texts[0].isdigit():
            return "month"
        raise InputError(
            f"{self.table.name}: {texts[0]} may be a week or a month. Give {flag('period')}."
        )

    def _weeks(self, column: str) -> Literal["iso", "mmwr"] | None:
        if self.options.week_start == "monday" or "iso" in fold(column):
            return "iso"
        if self.options.week_start == "sunday" or re.search("mmwr|epiweek", fold(column)):
            return "mmwr"
        return None


def _coded(cells: pa.Array) -> tuple[Ints, list[str]]:
    coded = cells.dictionary_encode()
    labels = [to_text(value) or "" for value in coded.dictionary.to_pylist()]
    if not coded.null_count:
        return coded.indices.to_numpy(), labels
    return coded.indices.cast(pa.int32()).fill_null(len(labels)).to_numpy(), [*labels, ""]


def _floats(cells: pa.Array) -> Floats:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
