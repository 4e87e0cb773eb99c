"""Tables whose dates are not in one column, rewritten so that they are."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.reading.cells import dates, numbers
from epiarchive.reading.cells.parser import Cells, coded
from epiarchive.reading.files.table import BATCH_ROWS, fold, to_text
from epiarchive.reading.inference import names

# A name such as JOBS_20240202, or R's X2024.03.10.
_PREFIXED = re.compile(r"(?:X|(.*?[^\W\d_].*?)[-_. ]+)(\d[-\d/._W]{5,9})")
_SMALL = re.compile(r"(?:[a-z]{1,5}[-. ]*)?(\d\d?)(?:\.0?)?")  # 5, W05 or KW 5


def reshaped(cells: Cells, stored_signals: Sequence[str]) -> Cells:
    """The same table with one column for the period, and one for the version if it has them."""
    cells = _with_joined_period(cells)
    return _in_long_form(cells, stored_signals)


def _with_joined_period(cells: Cells) -> Cells:
    """Year and week, year and month, or year, month and day as one column."""
    table, wanted = cells.table, cells.options.time_col
    if wanted and (column := table.find(wanted)) and cells.kinds[column] == "date":
        return cells
    year, week, month, day = (_part(cells, pattern, wanted) for pattern in names.DATE_PARTS)
    if cells.options.period == "month" and month:
        week = None
    parts = [year, month, day] if month and day else [year, week or month]
    if not all(parts):
        return cells
    columns = list(filter(None, parts))
    name, is_week = "+".join(columns), columns[-1] == week
    if wanted and fold(wanted) not in map(fold, [name, *columns]):
        return cells
    if not wanted and _has_own_period(
        cells, len(table.sample.cells.group_by(columns).aggregate([]))
    ):
        return cells
    kept = [column for column in table.columns if column not in columns]

    def read(_: list[int]) -> Iterator[pa.Table]:
        for block in table.read(list(range(len(table.columns)))):
            block = block.rename_columns(table.columns)
            joined = _joined([block[column].combine_chunks() for column in columns], is_week)
            yield block.select(kept).append_column(name, joined)

    options = replace(cells.options, time_col=name) if wanted else cells.options
    joined_table = replace(table, header=[*kept, name], read=read, time_column=name)
    return replace(cells, table=joined_table, options=options)


def _part(cells: Cells, pattern: re.Pattern[str], wanted: str | None) -> str | None:
    """The column of years, weeks, months or days, if its cells are only that part of a date."""
    found = [column for column in cells.table.columns if pattern.fullmatch(fold(column))]
    for column in sorted(found, key=lambda column: fold(column) not in fold(wanted or "")):
        labels = cells.labels(cells.table.sample, column)[1][:50]
        texts = [label.lower() for label in labels if label]
        if pattern is names.YEAR:
            fits = [re.fullmatch(r"(19|20)\d\d(\.0)?", text) for text in texts]
        elif pattern is names.MONTH:
            fits = [_SMALL.fullmatch(text) or re.fullmatch(r"\D+", text) for text in texts]
        else:
            fits = [_SMALL.fullmatch(text) for text in texts]
        if sum(map(bool, fits)) >= len(texts) / 2 > 0:
            return column
    return None


def _has_own_period(cells: Cells, periods: int) -> bool:
    """Whether a column of dates already names the periods, of which there are so many."""
    others = [c for c, kind in cells.kinds.items() if kind == "date" and not names.is_version(c)]
    others = [column for column in others if column != cells.options.version_col]
    if len(others) != 1 or names.is_time(others[0]):
        return bool(others)
    column = others[0]
    is_report = names.REPORT_LIKE.search(fold(column))
    return not is_report and len(cells.labels(cells.table.sample, column)[1]) >= periods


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
    if not any(cells.kinds[column] == "number" for column in wide):
        return cells
    kept = [column for column in table.columns if column not in wide]
    dated = [c for c in kept if cells.kinds[c] == "date" or c == options.time_col]
    versions = [c for c in dated if names.is_version(c) or c == options.version_col]
    by_release = len(dated) > len(versions)
    prefixes = list(dict.fromkeys(prefix for prefix, _ in wide.values()))
    if by_release and (versions or len(wide) == len(prefixes)):
        return cells  # signals whose names happen to hold a date
    if all(map(dates.is_serial, wide)) and not _evenly_spaced(list(map(int, wide))):
        return cells  # codes, such as those of districts
    signals = options.signals or stored_signals
    value = "value" if len(prefixes) > 1 else prefixes[0] or (*signals, "value")[0]
    labels = {"version" if by_release else "time_value": [day for _, day in wide.values()]}
    if len(prefixes) > 1:
        labels["signal"] = [prefix or "value" for prefix, _ in wide.values()]

    def read(_: list[int]) -> Iterator[pa.Table]:
        step = max(1, BATCH_ROWS // len(wide))
        for block in table.read(list(range(len(table.columns)))):
            block = block.rename_columns(table.columns)
            for part in (block.slice(start, step) for start in range(0, len(block), step)):
                yield _melted(part.select(kept), part.select(list(wide)), labels, by_release)

    cells.inferred.append(f"shape: a column for each {'release' if by_release else 'period'}")
    header = [*kept, *labels, value]
    long = replace(table, header=header, read=read, repeats=len(wide), value_column=value)
    return replace(cells, table=long)


def _evenly_spaced(days: list[int]) -> bool:
    """Whether they step by weeks or by months."""
    steps = set(np.diff(days).tolist())
    return len(days) > 2 and (steps == {7} or steps <= {28, 29, 30, 31})


def _dated_name(column: str) -> tuple[str, str] | None:
    """The prefix and the date in a column's name."""
    if dates.is_serial(column):
        return "", column
    if not re.search(r"(19|20)\d\d|\d\W\w+\W\d\d", column):
        return None
    if dates.is_date(column):
        return "", column
    if (found := _PREFIXED.fullmatch(column)) and dates.is_date(day := found[2].replace("_", "-")):
        return found[1] or "", day
    return None


def _melted(
    kept: pa.Table, wide: pa.Table, labels: dict[str, list[str]], by_release: bool
) -> pa.Table:
    """Row by row. Cells that say nothing become empty rows, so that the numbering holds."""
    columns = [column.combine_chunks() for column in wide.columns]
    if len({column.type for column in columns}) > 1:
        columns = [pa.array(map(to_text, column.to_pylist()), pa.string()) for column in columns]
    row, column = np.divmod(np.arange(len(wide) * len(columns)), len(columns))
    values = pa.concat_arrays(columns).take(column * len(wide) + row)
    known = numbers.tidied(values, ()) if values.type == pa.string() else values
    empty = known.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if not by_release:  # a missing value is news, unless the row has none, as a footnote has
        empty = empty.reshape(len(wide), -1).all(axis=1)[row]
    added = [pa.array(texts).take(pa.array(column, mask=empty)) for texts in labels.values()]
    values = values.take(pa.array(np.arange(len(row)), mask=empty))
    cells = [*(c.take(pa.array(row, mask=empty)) for c in kept.columns), *added, values]
    return pa.table(cells, names=list(map(str, range(len(cells)))))
