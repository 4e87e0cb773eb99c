"""Tables with a column for each period or each release, rewritten with a row for each value."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from epiarchive.core.calendar import iso
from epiarchive.reading.cells import dates, numbers
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.table import BATCH_ROWS, fold, to_text
from epiarchive.reading.inference import names
from epiarchive.reading.inference.date_parts import with_joined_dates

# A name such as JOBS_20240202, or R's X2024.03.10.
_PREFIXED = re.compile(r"(?:[XVv]|(?P<prefix>.*?[^\W\d_].*?)[-_. ]+)(?P<day>\d[-\d/._W]{5,9})")
_SUFFIXED = re.compile(r"(?P<day>\d[-\d/._W]{5,9}?)[_ ]+(?P<prefix>[^\W\d_]\D*)")
_WEEK_COLUMN = re.compile(r"(w|wk|week|kw|se|s|semana|semaine|woche)\d\d?")
_YEAR_AND_NUMBER = re.compile(r"(19|20)\d\d[-_/]?(0[1-9]|[1-4]\d|5[0-3])")
MONTH_DAYS = {28, 29, 30, 31}
FEWEST_COLUMNS = 3  # of weeks or months without a year; fewer may be signals of such names


def reshaped(cells: Cells, stored_signals: Sequence[str]) -> Cells:
    """The same table with one column for the period, and one for the version if it has them."""
    cells = with_joined_dates(_with_parts_in_rows(cells, stored_signals))
    return _in_long_form(cells, stored_signals)


def _with_parts_in_rows(cells: Cells, stored_signals: Sequence[str]) -> Cells:
    """A row for each year and a column for each week or month: those columns become rows."""
    columns = cells.table.columns
    if not any(names.YEAR.fullmatch(fold(column)) for column in columns) or _has_period(cells):
        return cells
    weeks = [column for column in columns if _WEEK_COLUMN.fullmatch(fold(column))]
    bare = [column for column in columns if column.isdecimal() and 0 < int(column) <= 53]
    weeks = bare if len(bare) >= 52 else weeks
    months = [c for c in columns if dates.is_month_name(c) and cells.kinds[c] != "text"]
    unit, wide = ("week", weeks) if weeks else ("month", months)
    if len(wide) < FEWEST_COLUMNS:
        return cells
    cells.inferred.append(f"shape: a column for each {unit}")
    value = (*(cells.options.signals or stored_signals), "value")[0]
    # The rest of the current year is empty, and is no more than not yet known.
    return _long(cells, wide, {unit: wide}, value, skip_empty=True)


def _has_period(cells: Cells) -> bool:
    """Whether some column holds the periods, or their weeks or months."""
    return any(
        (kind == "date" and not names.is_version(column))
        or names.is_time(column)
        or any(pattern.fullmatch(fold(column)) for pattern in (names.WEEK, names.MONTH))
        for column, kind in cells.kinds.items()
    )


def _in_long_form(cells: Cells, stored_signals: Sequence[str]) -> Cells:
    """A column for each period or each release becomes a row for each of their cells."""
    table, options = cells.table, cells.options
    taken = {*map(fold, [*stored_signals, *(options.signals or ()), *(options.keys or ())])}
    wide = {
        column: found
        for column in table.columns
        if (found := _dated_name(column))
        and fold(column) not in taken
        and cells.kinds[column] != "date"
    }
    if not _has_period(cells):
        free = [column for column in table.columns if fold(column) not in taken]
        wide |= _numbered_columns(free) | _short_month_columns(free)
    if not any(cells.kinds[column] == "number" for column in wide):
        return cells
    kept = [column for column in table.columns if column not in wide]
    dated = [c for c in kept if cells.kinds[c] == "date" or c == options.time_col]
    versions = [c for c in dated if names.is_version(c) or c == options.version_col]
    by_release = len(dated) > len(versions)
    prefixes = list(dict.fromkeys(prefix for prefix, _ in wide.values()))
    if by_release and (versions or len(wide) == len(prefixes) or set(prefixes) & set(kept)):
        return cells  # signals whose names happen to hold a date
    if len(wide) > 1 and all(_is_season(day) for _, day in wide.values()):
        return cells
    if all(map(dates.is_serial, wide)) and not _evenly_spaced(list(map(int, wide))):
        return cells  # codes, such as those of districts
    if by_release and not options.time_col and _rows_are_releases(cells, dated[0], wide):
        by_release, options = False, replace(options, version_col=dated[0])
        cells = replace(cells, options=options)
        cells.inferred.append(f"version column: {dated[0]}, since its dates follow the columns'")
    signals = options.signals or stored_signals
    value = "value" if len(prefixes) > 1 else prefixes[0] or (*signals, "value")[0]
    labels = {"version" if by_release else "time_value": [day for _, day in wide.values()]}
    if len(prefixes) > 1:
        labels["signal"] = [prefix or "value" for prefix, _ in wide.values()]
    cells.inferred.append(f"shape: a column for each {'release' if by_release else 'period'}")
    return _long(cells, list(wide), labels, value, skip_empty=by_release or bool(dated))


def _rows_are_releases(cells: Cells, column: str, wide: dict[str, tuple[str, str]]) -> bool:
    """Whether the filled cells lie under dates before their row's. A release follows its period."""
    sample, order = cells.table.sample, cells.options.date_order
    texts = [day for _, day in wide.values()]
    if not order and any(map(dates.needs_order, texts)):
        fitting = [name for name, against in dates.possible_orders(texts).items() if not against]
        order = fitting[0] if len(fitting) == 1 else None
    heads = np.array([dates.parse_date(text, dates.Style(order)) for text in texts])
    filled = np.stack([_is_filled(sample[name]) for name in wide], axis=1)
    lags = (cells.days(sample, column)[:, None] - np.where(heads < np.inf, heads, np.nan))[filled]
    return not filled.all() and bool((lags > 0).any() and not (lags < 0).any())


def _is_filled(values: pa.Array) -> np.ndarray:
    known = numbers.tidied(values, ()) if values.type == pa.string() else values
    return np.logical_not(known.is_null(nan_is_null=True).to_numpy(zero_copy_only=False))


def _numbered_columns(columns: list[str]) -> dict[str, tuple[str, str]]:
    """Weeks or months such as 202410 or 2024-15, which count up by one, unlike codes or seasons."""
    found = [column for column in columns if _YEAR_AND_NUMBER.fullmatch(column)]
    steps = np.diff(sorted(int(column[:4] + column[-2:]) for column in found))
    counts_up = np.isin(steps, [1, 48, 49, 89]).all()  # at New Year, more
    return {column: ("", column) for column in found} if counts_up else {}


def _short_month_columns(columns: list[str]) -> dict[str, tuple[str, str]]:
    """Months as Excel writes them, such as Dec-23. Days of a month would not step by months."""
    style = dates.Style(numbered="month")
    found = [c for c in columns if c[:1].isalpha() and dates.is_loose_period(c)]
    days = {column: dates.parse_date(column, style) for column in found}
    steps = set(np.abs(np.diff(list(days.values()))).tolist())
    if not steps or not steps <= MONTH_DAYS:
        return {}
    return {column: ("", iso(int(day))) for column, day in days.items()}


def _long(
    cells: Cells, wide: list[str], labels: dict[str, list[str]], value: str, skip_empty: bool
) -> Cells:
    """`labels` holds the new columns, each with a text for each of the `wide` ones."""
    table, melted = cells.table, set(wide)
    kept = [column for column in table.columns if column not in melted]

    def read(_: list[int]) -> Iterator[pa.Table]:
        step = max(1, BATCH_ROWS // len(wide))
        for block in table.read(list(range(len(table.columns)))):
            block = block.rename_columns(table.columns)
            for part in (block.slice(start, step) for start in range(0, len(block), step)):
                yield _melted(part.select(kept), part.select(wide), labels, skip_empty)

    header = [*kept, *labels, value]
    long = replace(table, header=header, read=read, repeats=len(wide), value_column=value)
    return replace(cells, table=long)


def _is_season(text: str) -> bool:
    """Whether it is like 2010-11, which is also a month."""
    found = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text)
    return found is not None and int(found[2]) == int(found[1]) + 1


def _evenly_spaced(days: list[int]) -> bool:
    """Whether they step by weeks or by months."""
    steps = set(np.diff(days).tolist())
    return len(days) > 2 and (steps == {7} or steps <= MONTH_DAYS)


def _dated_name(column: str) -> tuple[str, str] | None:
    """The prefix and the date in a column's name."""
    if dates.is_serial(column):
        return "", column
    if not re.search(r"(19|20)\d\d|\d\W\w+\W\d\d", column):
        return None
    if dates.is_date(column):
        return "", column
    found = _PREFIXED.fullmatch(column) or _SUFFIXED.fullmatch(column)
    if found and dates.is_date(day := found["day"].replace("_", "-")):
        return found["prefix"] or "", day
    return None


def _melted(
    kept: pa.Table, wide: pa.Table, labels: dict[str, list[str]], skip_empty: bool
) -> pa.Table:
    """Row by row. Cells that say nothing become empty rows, so that the numbering holds."""
    columns = [column.combine_chunks() for column in wide.columns]
    if len({column.type for column in columns}) > 1:
        columns = [pa.array(map(to_text, column.to_pylist()), pa.string()) for column in columns]
    row, column = np.divmod(np.arange(len(wide) * len(columns)), len(columns))
    values = pa.concat_arrays(columns).take(column * len(wide) + row)
    empty = ~_is_filled(values)
    if not skip_empty:  # a missing value is news, unless the row has none, as a footnote has
        empty = np.asarray(empty.reshape(len(wide), -1).all(axis=1))[row]
    added = [pa.array(texts).take(pa.array(column, mask=empty)) for texts in labels.values()]
    values = values.take(pa.array(np.arange(len(row)), mask=empty))
    cells = [*(c.take(pa.array(row, mask=empty)) for c in kept.columns), *added, values]
    return pa.table(cells, names=list(map(str, range(len(cells)))))
