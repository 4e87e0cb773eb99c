"""Dates in the names of files and folders."""

import re
from collections.abc import Iterable
from pathlib import PurePath

from epiarchive.reading.cells.dates import UNREADABLE, Style, parse_date
from epiarchive.reading.options import DateOrder

_YEAR = r"(?:19|20)\d\d"
_YEAR_FIRST = re.compile(
    rf"(?<!\d)({_YEAR})([-_.]?)(\d\d)\2(\d\d)(?=\d{{6}}(?!\d)|\d{{4}}(?!\d)|(?!\d))"
)
_YEAR_LAST = re.compile(
    rf"(?<!\d)(?:(\d\d?)([-_. ])(\d\d?)\2|(\d\d)(\d\d))({_YEAR})(?!\d)",
)
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_IN_WORDS = re.compile(
    rf"(?:(?<!\d){_DAY}[-_. ]?(?:{_MONTH})[-_. ]?|(?<![a-z])(?:{_MONTH})[-_. ]?{_DAY}[-_., ]+)"
    rf"{_YEAR}(?!\d)"
)
_RELEASE_MARK = re.compile(  # which of several dates is the release's
    r"(?:as[-_ ]?of|stand|updated?|published|released?|extracted|version)[-_ =]?(\d[-\d_.]{7,9})",
    re.IGNORECASE,
)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


def days_in_name(name: str, order: DateOrder | None) -> set[int]:
    """The days that a name holds. Without an order, 01-03-2024 is none and 25-03-2024 is one."""
    if days := _certain_days(name):
        if len(days) > 1 and (marked := _RELEASE_MARK.search(name)):
            return _certain_days(marked[1]) or days
        return days
    if order and (days := _days(year_last_dates(name), order)):
        return days
    days = {day for one in _ORDERS for day in _days(year_last_dates(name), one)}
    return days if len(days) == 1 else set()


def order_of_names(paths: Iterable[str], given: DateOrder | None) -> DateOrder | None:
    """The one order of day and month that fits all names, or else the given one."""
    names = {name for path in paths for name in PurePath(path).parts[-2:]}
    texts = [text for name in names for text in year_last_dates(name)]
    fitting = [{order for order in _ORDERS if _days([text], order)} for text in texts]
    possible = set(_ORDERS).intersection(*filter(None, fitting))
    return possible.pop() if len(possible) == 1 else given if given in _ORDERS else None


def year_last_dates(name: str) -> list[str]:
    """Dates such as 01-03-2024, whose day may come first or second."""
    if _certain_days(name):
        return []
    return [f"{a or c}-{b or d}-{year}" for a, _, b, c, d, year in _YEAR_LAST.findall(name)]


def _certain_days(name: str) -> set[int]:
    texts = [f"{year}-{month}-{day}" for year, _, month, day in _YEAR_FIRST.findall(name)]
    in_words = [text.replace("_", " ") for text in _IN_WORDS.findall(name.lower())]
    return _days(texts, None) or _days(in_words, None)


def _days(texts: Iterable[str], order: DateOrder | None) -> set[int]:
    return {int(day) for text in texts if (day := parse_date(text, Style(order))) < UNREADABLE}
