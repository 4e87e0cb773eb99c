"""Dates as people write them. A date is read as days since 1970, with the hour as a fraction."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from epiarchive.reading.cells.weeks import WeekSystem
from epiarchive.reading.options import DateOrder

UNREADABLE = math.inf

# The starts of the months' names in English, German, Dutch, French, Spanish, Portuguese, Italian.
_MONTHS = [
    re.compile(starts)
    for starts in (
        *("jan|ene|gen", "fe[bv]", "mar|maa|mae|mr[tz]", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
        *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "d[ei][cz]"),
    )
]
_CLOCK = re.compile(
    r"(?:t|,?\s+(?:at )?)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_WEEK_OF = re.compile(r"^(week (ending|ended|beginning|starting|commencing|of)|w/[ec]):? ")
_RANGE = re.compile(r"(\S*\d{4}\S*) (?:[-–]|to|bis) (\S*\d{4}\S*)")  # a period's first and last day
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年년]+(\d\d?)[-/. 月월]+(\d\d?)[.日일]?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t\d{4,6}z?)?")
_UNORDERED = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)\.?")
_WEEK = re.compile(r"(\d{4})[-_ ]?(w|kw|ew|se|[sv](?=\d\d)|week|wk)[- ]?(\d\d?)(?:-([1-7]))?")
_NUMBERED = re.compile(r"((?:19|20)\d\d)([-/m]?)(\d\d)")
# Spellings that are a week or a month only in a column that is named so: 3/2021, 2021_3, Mar-21.
_YEAR_LAST = re.compile(r"(w|kw|ew|se|[sv](?=\d\d)|week|wk)?[-. ]?(\d\d?)[-/., ]+((?:19|20)\d\d)")
_LOOSE = re.compile(r"((?:19|20)\d\d)[-/_ ](\d\d?)")
_SHORT_MONTH = re.compile(r"([^\W\d]{3,})[- ](\d\d)")
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25_569
_remembered = lru_cache(1 << 15)  # each release repeats the dates of the one before
_DAYS_TO_1904 = 1462
# Which system the letters in 2021-W03 stand for. Any others mean ISO.
_MARKED: dict[str, WeekSystem | None] = {"ew": "mmwr", "se": "mmwr", "s": None, "wk": None}
_OFFSET = re.compile(r":\d\d(?:\.\d+)?\s*(?:z|(?:utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?)$")


@dataclass(frozen=True)
class Style:
    """What a date's own text leaves open."""

    order: DateOrder | None = None
    numbered: Literal["week", "month"] | None = None  # what 202103 counts
    weeks: WeekSystem | None = None  # if not given, 2021-W03 is ISO and 202103 MMWR
    last_day: bool = False  # whether a week or month stands for its last day instead of its first
    from_1904: bool = False  # whether Excel's serials count from then


@_remembered
def parse_date(text: str, style: Style) -> float:
    """Days since 1970, with the hour as a fraction; `UNREADABLE` if the text is no date."""
    day, hour = _split(text, style.last_day)
    try:
        return _day(day, style) + hour / 24
    except (ValueError, OverflowError):
        return UNREADABLE


@_remembered
def needs_order(text: str) -> bool:
    """Whether the day may come first or second, as in 01/03/2024."""
    return bool(_UNORDERED.fullmatch(_split(text)[0]))


def period_number(text: str) -> int | None:
    """The 3 of 202103 or 2021-03, which may be a week or a month."""
    found = _NUMBERED.fullmatch(_year_first(text))
    return int(found[3]) if found else None


def year_and_week(text: str) -> tuple[int, int, WeekSystem | None] | None:
    """Of 2021-W03, or of 202103 taken as a week; with the system, if the text marks it."""
    if found := _WEEK.fullmatch(text := _year_first(text)):
        return int(found[1]), int(found[3]), _MARKED.get(found[2], "iso")
    return (int(found[1]), int(found[3]), None) if (found := _NUMBERED.fullmatch(text)) else None


def utc_offset(text: str) -> float:
    """In days. 0 if the text gives none."""
    if not (found := _OFFSET.search(text.strip().lower())) or not found[1]:
        return 0
    return (-1 if found[1] == "-" else 1) * (int(found[2]) + int(found[3] or 0) / 60) / 24


@_remembered
def is_date(text: str) -> bool:
    """Whether a cell is a date under any style, and could hardly be a number."""
    plain = _split(text)[0]
    if not _COMPACT.fullmatch(plain) and re.fullmatch(r"[\d ]*[.,]?\d*", plain):
        return False
    if is_loose_period(plain) or _RANGE.fullmatch(text):
        return False
    styles = Style("dmy", "month"), Style("mdy", "month")
    return any(-100_000 < parse_date(text, style) < 100_000 for style in styles)


def is_loose_period(text: str) -> bool:
    """Whether a cell may be a week or a month, but just as well a label, as 03/2021 may."""
    text = text.strip().lower()
    if found := _YEAR_LAST.fullmatch(text):
        return not found[1]
    if found := _SHORT_MONTH.fullmatch(text):
        return _month_number(found[1]) is not None
    return bool(_LOOSE.fullmatch(text)) and not _NUMBERED.fullmatch(text)


def is_month_name(text: str) -> bool:
    return text.isalpha() and len(text) < 10 and _month_number(text.lower()) is not None


def is_serial(text: str) -> bool:
    """Whether a cell may be a day of 1995 to 2050 as Excel numbers it."""
    return bool(re.fullmatch(r"\d{5}(\.0+)?", text)) and 34_700 <= float(text) < 55_154


def is_word(text: str) -> bool:
    """Whether a cell holds letters and no digit, as "Pending" does."""
    return any(map(str.isalpha, text)) and not any(map(str.isdigit, text))


def possible_orders(texts: Iterable[str]) -> dict[DateOrder, str | None]:
    """For each order that may be meant, a date that rules it out, or None."""
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    days = {text: {order: parse_date(text, Style(order)) for order in orders} for text in texts}
    days = {text: read for text, read in days.items() if min(read.values()) < UNREADABLE}
    read = {order: [day[order] for day in days.values()] for order in orders}
    span = {order: max(read[order], default=0) - min(read[order], default=0) for order in orders}
    # 21/03/01 can nearly always be read year first; that counts only if it brings the dates closer.
    if span["ymd"] < min(span["dmy"], span["mdy"]):
        return {order: _ruled_out(days, order) for order in orders}
    if read["dmy"] == read["mdy"]:
        return {"dmy": None}
    days = {text: day for text, day in days.items() if min(day["dmy"], day["mdy"]) < UNREADABLE}
    return {order: _ruled_out(days, order) for order in orders[:2]}


def _ruled_out(days: dict[str, dict[DateOrder, float]], order: DateOrder) -> str | None:
    return next((text for text, day in days.items() if day[order] == UNREADABLE), None)


def _split(text: str, last_day: bool = False) -> tuple[str, float]:
    """The date and the hour. The date is the one written, whatever the time zone."""
    text = _WEEKDAY.sub("", _WEEK_OF.sub("", " ".join(text.lower().lstrip("'").split())))
    if bounds := _RANGE.fullmatch(text):
        text = bounds[2 if last_day else 1]
    if not (clock := _CLOCK.search(text)):
        return text, 0
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    return text[: clock.start()], min(
        hour + int(clock[2]) / 60 + float(clock[3] or 0) / 3600, 23.9999
    )


def _year_first(text: str) -> str:
    """A week or month in its usual spelling: 2021-03 for 3/2021, and 2021kw3 for KW 3/2021."""
    if found := _YEAR_LAST.fullmatch(text := text.strip().lower()):
        mark = "wk" if found[1] == "week" else found[1] or "-"  # "Week 3" names no system
        return f"{found[3]}{mark}{found[2]:0>2}"
    return f"{found[1]}-{found[2]:0>2}" if (found := _LOOSE.fullmatch(text)) else text


def _day(text: str, style: Style) -> float:
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return _from_parts(*found.groups())
    if found := _UNORDERED.fullmatch(text):
        parts = dict(zip(style.order or "", found.groups(), strict=True))
        return _from_parts(parts["y"], parts["m"], parts["d"])
    if found := _WEEK.fullmatch(text := _year_first(text)):
        system = style.weeks or _MARKED.get(found[2], "iso") or "mmwr"
        start = _week_start(int(found[1]), int(found[3]), system)
        return start + (int(found[4]) - 1 if found[4] else 6 * style.last_day)
    if found := _NUMBERED.fullmatch(text):
        if style.numbered == "week":
            start = _week_start(int(found[1]), int(found[3]), style.weeks or "mmwr")
            return start + 6 * style.last_day
        return _month(int(found[1]), int(found[3]), style)
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return _from_number(float(text.replace(",", ".")), style)
    return _with_month_name(text, style)


def _full_year(year: str) -> int:
    return int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)


def _from_parts(year: str, month: str | int, day: str) -> int:
    return date(_full_year(year), int(month), int(day)).toordinal() - _EPOCH


def _from_number(number: float, style: Style) -> float:
    """An Excel serial, or Unix time. Serials before 1970 are refused: R's day counts lie there."""
    if _EXCEL_EPOCH <= (serial := number + _DAYS_TO_1904 * style.from_1904) < 100_000:
        return serial - _EXCEL_EPOCH
    for per_second in (1, 1000):
        if 3e8 <= number / per_second < 5e9:
            return number / per_second / 86_400
    raise ValueError


def _week_start(year: int, week: int, system: str) -> int:
    from epiweeks import Week

    return Week(year, week, "iso" if system == "iso" else "cdc").startdate().toordinal() - _EPOCH


def _month(year: int, month: int, style: Style) -> int:
    first = date(year, month, 1)
    if style.last_day:
        return date(year + month // 12, month % 12 + 1, 1).toordinal() - _EPOCH - 1
    return first.toordinal() - _EPOCH


def _without_accents(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def _month_number(word: str) -> int | None:
    word = _without_accents(word)
    return next((number for number, starts in enumerate(_MONTHS, 1) if starts.match(word)), None)


def _with_month_name(text: str, style: Style) -> int:
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", " ", _without_accents(text))
    (word,), numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if (month := _month_number(word)) is None:
        raise ValueError
    if style.numbered == "month" and _SHORT_MONTH.fullmatch(text):
        numbers = [str(_full_year(numbers[0]))]
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _month(int(numbers[0]), month, style)
    day, year = numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers
    if len(year) not in (2, 4):
        raise ValueError
    return _from_parts(year, month, day)
