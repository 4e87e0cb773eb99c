"""Finding the row that names the columns, below any titles and empty rows."""

import re
from collections.abc import Sequence
from statistics import median_low

HEAD_ROWS = 200
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")
_DATA = re.compile(r"^[-+]?\d|\d{4}$")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The last row of words that is as wide as the data and comes before them."""
    filled = [[place for place, cell in enumerate(row) if cell.strip()] for row in rows]
    widths = [places[-1] + 1 for places in filled if len(places) > 1]
    if not widths:
        return None
    usual, header = median_low(widths), None
    for number, places in enumerate(filled):
        if len(places) < 2 or (header is None and places[-1] + 1 < usual):
            continue
        cells = [rows[number][place].strip() for place in places]
        if header is None:
            if 2 * len(places) > usual and not any(map(_DATE.match, cells)):
                header = number
        elif any(map(_DATA.search, cells)):
            break
        elif len(places) >= len(filled[header]):
            header = number
    return header
