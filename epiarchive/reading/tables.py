"""Any supported file or frame as a plain data frame, for truth tables and predictions."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.cells.dates import is_date
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.opening import open_table
from epiarchive.reading.files.table import Batch, Table
from epiarchive.reading.options import Options
from epiarchive.reading.sources import expand

FOOTER_ROWS = 10
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|insgesamt|source|notes?)\b", re.I)


def read_table(
    source: Any, *, dates: Iterable[str] = (), numbers: Iterable[str] = (), **options: Any
) -> pd.DataFrame:
    """A file or data frame, or all the files of a folder or pack, as one data frame.

    The named columns, where present, are parsed and take the spelling given here. All others are
    text, with "" for an empty cell. Missing dates are NaT and missing numbers NaN.
    """
    checked, dates, numbers = Options.checked(**options), list(dates), list(numbers)
    frames = [
        _parsed(open_table(one.content, checked, one.name), checked, dates, numbers)
        for one in expand(source, None)
    ]
    if any(set(frame) != set(frames[0]) for frame in frames):
        raise InputError(f"The files in {source} have different columns. Name one of them.")
    return pd.concat(frames, ignore_index=True)


def _parsed(table: Table, checked: Options, dates: list[str], numbers: list[str]) -> pd.DataFrame:
    date_names = {column: name for name in dates if (column := table.find(name))}
    number_names = {column: name for name in numbers if (column := table.find(name))}
    cells = Cells(table, checked, date_columns=list(date_names), number_columns=list(number_names))
    account = Account(cautions=table.cautions)
    frame = _frame(cells, account).rename(columns=date_names | number_names)
    account.warn()
    return frame


def inferred_frame(table: Table) -> pd.DataFrame:
    """Each column as what its cells suggest: dates, numbers, or text that may be missing."""
    cells = Cells(table, Options())
    cells.date_columns = [column for column, kind in cells.kinds.items() if kind == "date"]
    cells.number_columns = [column for column, kind in cells.kinds.items() if kind == "number"]
    frame = _frame(cells, Account())
    text = [name for name, column in frame.items() if pd.api.types.is_string_dtype(column.dtype)]
    frame[text] = frame[text].mask(frame[text] == "")
    return frame


def _frame(cells: Cells, account: Account) -> pd.DataFrame:
    table = cells.table
    if not (batches := list(table.batches(table.columns))):
        raise InputError(f"{table.name} has no rows.")
    account.read, last = sum(map(len, batches)), batches[-1]
    if table.typed_by_hand and (foot := _footer_rows(cells, last)):
        account._leave_out(table, "of totals or notes at the foot", last.rows[-foot:])
        batches[-1] = last.where(np.arange(len(last)) < len(last) - foot)
    parts = [
        pd.DataFrame({column: _column(cells, batch, column) for column in table.columns})
        for batch in batches
    ]
    return pd.concat(parts, ignore_index=True)


def _footer_rows(cells: Cells, batch: Batch) -> int:
    """How many of the last rows have no date, and are a total or a note on a line of its own."""
    count = 0
    for row in reversed(batch.cells.slice(max(1, len(batch) - FOOTER_ROWS)).to_pylist()):
        filled = [text for cell in row.values() if (text := (cell or "").strip())]
        is_note = len(filled) == 1 and len(row) > 2
        if not (is_note or _TOTAL.match(filled[0])) or any(map(is_date, filled)):
            break
        if not cells.date_columns and not is_note:  # a stratum may be called Total
            break
        count += 1
    return count


def _column(cells: Cells, batch: Batch, column: str) -> np.ndarray:
    if column in cells.number_columns:
        return cells.numbers(batch, column)
    if column not in cells.date_columns:
        codes, labels = cells.labels(batch, column)
        return np.array(labels, object)[codes]
    days = np.floor(cells.days(batch, column))
    if len(bad := np.flatnonzero(np.abs(days) > pd.Timedelta.max.days)):
        raise InputError(
            f"{cells.table.place(batch.rows[bad[0]])}: {str(batch[column][bad[0]])!r} in {column} "
            "is not a date. Write it as YYYY-MM-DD."
        )
    return days.astype("datetime64[D]").astype("datetime64[ns]")
