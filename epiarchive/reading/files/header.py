"""Finding the row that names the columns, below any titles and empty rows."""

import re
from collections.abc import Sequence
from statistics import median_low

HEAD_ROWS = 200
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")
_DATA = re.compile(r"^[-+]?\d|\d{4}$")
_NUMBER = re.compile(r"[-+]?[\d., ]+%?")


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
        is_wide = 2 * len(places) > usual and (header is None or len(places) > len(filled[header]))
        if is_wide and _heads_numbers(rows[number : number + 20]):
            return number
        if header is None:
            if 2 * len(places) > usual and not any(map(_DATE.match, cells)):
                header = number
        elif any(map(_DATA.search, cells)):
            break
        elif len(places) >= len(filled[header]):
            header = number
    return header


def _heads_numbers(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row's dates name columns: there are numbers below them, and no dates."""
    places = [place for place, cell in enumerate(rows[0]) if _DATE.match(cell.strip())]
    below = [row[place].strip() for row in rows[1:] for place in places if place < len(row)]
    first = [cell for cell in below if cell][: len(places)]
    numbers = any(_NUMBER.fullmatch(cell) and len(cell) != 8 for cell in first)
    return numbers and places != [0] and not any(map(_DATE.match, below))
