"""Excel and OpenDocument workbooks."""

import re
import zipfile
import zlib
from typing import Any

import pyarrow as pa

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.files.header import HEAD_ROWS, find_header
from epiarchive.reading.files.table import Table, choose, in_memory, to_text
from epiarchive.reading.files.unpacking import File
from epiarchive.reading.options import Options

CELL_BYTES = 32
_FILLED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)>")
_ODS_REPEATS = re.compile(rb"number-(?:rows|columns)-repeated=[\"'](\d+)")
_XML_1904 = re.compile(rb"date1904=[\"'](1|true)|null-date[^>]*1904-01-01")
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00"  # the record Date1904, set to true


def open_workbook(file: File, options: Options) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(file.path):
            _check_size(file)
        with file.path.open("rb") as raw:
            book = CalamineWorkbook.from_filelike(raw)
            sheets = {
                name: _texts(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
                for name in book.sheet_names
            }
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file} is not a readable workbook ({error}). Save it as CSV.") from None
    headers = {name: find_header(rows[:HEAD_ROWS]) for name, rows in sheets.items()}
    tables = {name: (sheets[name], above) for name, above in headers.items() if above is not None}
    rows, above = choose(tables, options, file.name)
    header = [name.strip() for name in rows[above]]
    columns = [pa.array(cells[1:], pa.string()) for cells in zip(*rows[above:], strict=True)]
    table = in_memory(str(file), header, columns, first_row=above + 2, typed_by_hand=True)
    table.counts_from_1904 = _counts_from_1904(file)
    return table


def _counts_from_1904(file: File) -> bool:
    """Calamine knows this for cells formatted as dates, but a date may be a bare number."""
    if not zipfile.is_zipfile(file.path):
        with file.path.open("rb") as raw:
            return _XLS_1904 in raw.read(1 << 14)
    with zipfile.ZipFile(file.path) as package:
        parts = {"xl/workbook.xml", "content.xml"}.intersection(package.namelist())
        return any(_XML_1904.search(package.open(part).read(1 << 20)) for part in parts)


def _check_size(file: File) -> None:
    limit = "bytes in an unpacked workbook"
    with zipfile.ZipFile(file.path) as package:
        check_limit(limit, sum(m.file_size for m in package.infolist()), f"Save {file} as CSV.")
        # A sheet is held as a full rectangle, however little of it is filled.
        for name in package.namelist():
            if name == "content.xml" or name.startswith("xl/worksheets/"):
                cells = (_ods_cells if name == "content.xml" else _xlsx_cells)(package.read(name))
                remedy = f"Clear the cells of {file} that lie far from its table."
                check_limit(limit, CELL_BYTES * cells, remedy)


def _xlsx_cells(sheet: bytes) -> int:
    """The cells of the rectangle from A1 that holds all filled cells."""
    if not (filled := _FILLED.findall(sheet)):
        return 0
    letters = max({letters for letters, _ in filled}, key=lambda text: (len(text), text))
    return sum((c - 64) * 26**power for power, c in enumerate(letters[::-1])) * int(filled[-1][1])


def _ods_cells(content: bytes) -> int:
    """The same for the largest sheet of OpenDocument, which gives equal rows and cells once."""
    most = row = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(tag[2])) else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value-type" in tag[2]:
                width = max(width, column)
                most = max(most, row * width)
    return most


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    """One column may mix typed cells with text, so all become text that reads back exactly."""
    return [[to_text(cell) or "" for cell in row] for row in rows]
