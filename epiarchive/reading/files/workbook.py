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

CELL_BYTES = 32
_FILLED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')


def open_workbook(file: File, sheet: str | None) -> Table:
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
    rows, above = choose(tables, sheet, file.name)
    header = [name.strip() for name in rows[above]]
    columns = [pa.array(cells[1:], pa.string()) for cells in zip(*rows[above:], strict=True)]
    return in_memory(str(file), header, columns, first_row=above + 2, typed_by_hand=True)


def _check_size(file: File) -> None:
    limit = "bytes in an unpacked workbook"
    with zipfile.ZipFile(file.path) as package:
        check_limit(limit, sum(m.file_size for m in package.infolist()), f"Save {file} as CSV.")
        # A sheet is held as a full rectangle, however little of it is filled.
        for name in (name for name in package.namelist() if name.startswith("xl/worksheets/")):
            if filled := _FILLED.findall(package.read(name)):
                letters = max(
                    {letters for letters, _ in filled}, key=lambda text: (len(text), text)
                )
                columns = sum((c - 64) * 26**power for power, c in enumerate(letters[::-1]))
                size = CELL_BYTES * columns * int(filled[-1][1])
                check_limit(limit, size, f"Clear the cells of {file} that lie far from its table.")


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    """One column may mix typed cells with text, so all become text that reads back exactly."""
    return [[to_text(cell) or "" for cell in row] for row in rows]
