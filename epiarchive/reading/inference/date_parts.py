"""Dates that come in several columns, such as year and week, joined into one."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.reading.cells.parser import Cells, coded
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.inference import names

_SMALL = re.compile(r"(?:[a-z]{1,9}[-. ]*)?(\d\d?)(?:\.0?)?")  # 5, W05 or KW 5


def with_joined_dates(cells: Cells) -> Cells:
    """The same table with one column for each date that it gives in parts."""
    return _with_joined_pairs(_with_joined_period(cells))


def _with_joined_period(cells: Cells) -> Cells:
    """Year and week, year and month, or year, month and day as one column."""
    table, wanted = cells.table, cells.options.time_col
    if wanted and (column := table.find(wanted)) and cells.kinds[column] == "date":
        return cells
    year, week, month, day = (_part(cells, pattern, wanted) for pattern in names.DATE_PARTS)
    week = week or (None if month else _part(cells, names.SHORT_WEEK, wanted))
    if cells.options.period == "month" and month:
        week = None
    parts = [year, month, day] if month and day else [year, week or month]
    if not all(parts):
        return cells
    columns = list(filter(None, parts))
    name, is_week = "+".join(columns), columns[-1] == week
    if wanted and fold(wanted) not in map(fold, [name, *columns]):
        return cells
    if not wanted and _has_own_period(cells, columns):
        return cells
    if len(columns) == 2 and _wraps_within_year(cells, *columns):
        table.cautions.append(
            f"{table.name}: {columns[1]} starts again at 1 while {columns[0]} stays the same. It "
            "is read as the calendar year. If it is a season's first year, correct it in the file."
        )
    options = replace(cells.options, time_col=name) if wanted else cells.options
    joined = replace(_with_joined(table, columns, name, is_week), time_column=name)
    return replace(cells, table=joined, options=options)


def _wraps_within_year(cells: Cells, year: str, part: str) -> bool:
    """Whether the rows begin in mid-year, and run on through New Year under the same year."""
    years = cells.labels(cells.table.sample, year)[0]
    codes, labels = cells.labels(cells.table.sample, part)
    found = (_SMALL.fullmatch(label.lower()) for label in labels)
    numbers = np.array([int(match[1]) if match else 0 for match in found])[codes]
    falls = np.flatnonzero(np.diff(numbers) < 0)
    if not len(falls) or numbers[0] == 1 or years[falls[0] + 1] != years[0]:
        return False
    return numbers[falls[0]] in (12, 52, 53) and numbers[falls[0] + 1] == 1


def _with_joined_pairs(cells: Cells) -> Cells:
    """`onset_year` and `onset_week` as one column, and likewise those of the report."""
    table, given = cells.table, [cells.options.time_col, cells.options.version_col]
    dates = [column for column, kind in cells.kinds.items() if kind == "date"]
    has_period = not all(map(names.is_version, dates))
    for year in (column for column in table.columns if "year" in fold(column)):
        parts = [cells.table.find(fold(year).replace("year", unit)) for unit in ("week", "month")]
        for part in (part for part in parts if part and part in table.columns):
            is_given = fold(part) in (fold(name) for name in given if name)
            is_wanted = is_given or (not has_period and names.EVENT_OR_REPORT.search(fold(part)))
            if is_wanted and _holds(cells, year, names.YEAR) and _holds(cells, part, names.WEEK):
                table = _with_joined(table, [year, part], part, part == parts[0])
                break
    return cells if table is cells.table else replace(cells, table=table)


def _with_joined(table: Table, columns: list[str], name: str, is_week: bool) -> Table:
    kept = [column for column in table.columns if column not in columns]

    def read(_: list[int]) -> Iterator[pa.Table]:
        for block in table.read(list(range(len(table.columns)))):
            block = block.rename_columns(table.columns)
            joined = _joined([block[column].combine_chunks() for column in columns], is_week)
            yield block.select(kept).append_column(name, joined)

    folders = [column for column in table.folder_columns if column in kept]
    return replace(table, header=[*kept, name], read=read, folder_columns=folders)


def _part(cells: Cells, pattern: re.Pattern[str], wanted: str | None) -> str | None:
    """The column of years, weeks, months or days, if its cells are only that part of a date."""
    found = [column for column in cells.table.columns if pattern.fullmatch(fold(column))]
    found.sort(key=lambda column: fold(column) not in fold(wanted or ""))
    return next((column for column in found if _holds(cells, column, pattern)), None)


def _holds(cells: Cells, column: str, part: re.Pattern[str]) -> bool:
    texts = [label.lower() for label in cells.labels(cells.table.sample, column)[1][:50] if label]
    if part is names.YEAR:
        fits = [re.fullmatch(r"(19|20)\d\d(\.0)?", text) for text in texts]
    elif part is names.MONTH:
        fits = [_SMALL.fullmatch(text) or re.fullmatch(r"\D+", text) for text in texts]
    else:
        fits = [_SMALL.fullmatch(text) for text in texts]
    return sum(map(bool, fits)) >= len(texts) / 2 > 0


def _has_own_period(cells: Cells, parts: list[str]) -> bool:
    """Whether a column of dates already names the periods that these columns would."""
    others = [c for c, kind in cells.kinds.items() if kind == "date" and not names.is_version(c)]
    others = [column for column in others if column != cells.options.version_col]
    if others and all(column in cells.table.folder_columns for column in parts):
        return True
    if len(others) != 1 or names.is_time(others[0]):
        return bool(others)
    column, sample = others[0], cells.table.sample
    periods = np.unique([cells.labels(sample, part)[0] for part in parts], axis=1).shape[1]
    is_report = names.REPORT_LIKE.search(fold(column))
    return not is_report and len(cells.labels(sample, column)[1]) >= periods


def _joined(parts: list[pa.Array], is_week: bool) -> pa.Array:
    texts = []
    for part in parts:
        codes, labels = coded(part)
        labels = [label.strip().lower().removesuffix(".0") for label in labels]
        labels = [m[1] if (m := _SMALL.fullmatch(label)) else label for label in labels]
        texts.append(pa.array([label or None for label in labels], pa.string()).take(codes))
    if is_week:
        return pc.binary_join_element_wise(*texts, " wk ")
    return pc.binary_join_element_wise(*texts, *["1"][: 3 - len(texts)], " ")
