"""CSV and TSV. Every cell is read as text, so that nothing is lost before its use is known."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from epiarchive.core.writing import unguarded
from epiarchive.errors import InputError
from epiarchive.reading.files.header import HEAD_ROWS, find_header
from epiarchive.reading.files.table import Table
from epiarchive.reading.files.unpacking import File, find_encoding, open_text
from epiarchive.reading.options import Options

BLOCK_CHARACTERS = 1 << 24
SEPARATORS = ",;\t|"


def open_delimited(file: File, options: Options) -> Table:
    encoding, caution = find_encoding(file, options)
    with open_text(file, encoding) as stream:
        head = stream.read(1 << 20)
    separator = max(SEPARATORS, key=lambda separator: _regularity(_head_rows(head, separator)))
    rows = _head_rows(head, separator)
    if (above := find_header(rows)) is None:
        raise InputError(
            f"{file} has no row of column names. It needs one, with the names separated by "
            "commas, semicolons, tabs or bars."
        )
    header = [unguarded(name.strip()) for name in rows[above]]
    body = _Body(file, encoding, separator, above + 1, len(header), [caution] if caution else [])
    return Table(
        str(file),
        header,
        body.read,
        first_row=above + 2,
        typed_by_hand=True,
        separator=separator,
        cautions=body.cautions,
    )


@dataclass
class _Body:
    file: File
    encoding: str
    separator: str
    rows_above: int
    width: int
    cautions: list[str] = field(default_factory=list)

    def read(self, _: list[int]) -> Iterator[pa.Table]:
        with open_text(self.file, self.encoding) as stream:
            lines = iter(stream.readline, "")
            row = 1 + len(
                list(islice(csv.reader(lines, delimiter=self.separator), self.rows_above))
            )
            size = BLOCK_CHARACTERS // 8  # often only the first rows are wanted
            while block := stream.read(size):
                parts = [block, stream.readline()]
                quotes = sum(part.count('"') for part in parts if '"' in part)
                while quotes % 2 and (line := stream.readline()):  # a cell with a line break
                    parts.append(line)
                    quotes += line.count('"')
                cells = self._parse("".join(parts), quotes, row)
                row, size = row + len(cells), BLOCK_CHARACTERS
                yield cells

    def _parse(self, block: str, quotes: int, first_row: int) -> pa.Table:
        names = [str(place) for place in range(self.width)]
        if not quotes or not (quotes % 2 or f'{self.separator} "' in block):
            with suppress(pa.ArrowInvalid):
                return pyarrow.csv.read_csv(
                    pa.BufferReader(block.encode()),
                    pyarrow.csv.ReadOptions(column_names=names),
                    pyarrow.csv.ParseOptions(
                        delimiter=self.separator,
                        newlines_in_values=quotes > 0,
                        ignore_empty_lines=False,
                    ),
                    pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
                )
        rows = self._parse_irregular(block, first_row, strict=bool(quotes % 2))
        return pa.table([pa.array(c, pa.string()) for c in zip(*rows, strict=True)], names=names)

    def _parse_irregular(self, block: str, first_row: int, strict: bool) -> list[list[str]]:
        rows: list[list[str]] = []
        short = []
        lines = io.StringIO(block, newline="")
        try:
            for row in csv.reader(
                lines, delimiter=self.separator, skipinitialspace=True, strict=strict
            ):
                if any(cell.strip() for cell in row[self.width :]):
                    raise InputError(
                        f"{self.file}, row {first_row + len(rows)} has {len(row)} cells, but the "
                        f"header has {self.width}. Put quotes around cells with {self.separator!r}."
                    )
                if 1 < len(row) < self.width:
                    short.append(first_row + len(rows))
                rows.append((row + [""] * self.width)[: self.width])
        except csv.Error as error:
            if "limit" in str(error) and not strict:
                raise InputError(
                    f"{self.file}, row {first_row + len(rows)}: the line is too long, with a cell "
                    f"of over {csv.field_size_limit():,} characters. Shorten or remove that cell."
                ) from None
            raise InputError(
                f"{self.file}, row {first_row + len(rows)} opens a quote that is not closed. "
                "Close or remove it."
            ) from None
        if short:
            self.cautions.append(
                f"{self.file}: {len(short):,} row(s) have fewer cells than the header, first row "
                f"{short[0]}. The rest is read as empty; check that the file is not cut short."
            )
        return rows


def _head_rows(head: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    lines = io.StringIO(head, newline="")
    with suppress(csv.Error):  # reported with its row when the body is read
        rows.extend(
            islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEAD_ROWS)
        )
    return rows


def _regularity(rows: list[list[str]]) -> tuple[bool, int, int]:
    """Whether there is a header, how many rows share a width of several cells, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    times, width = max(((times, width) for width, times in widths.items()), default=(0, 0))
    return find_header(rows) is not None, times, width
