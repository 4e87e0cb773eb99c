"""What one cell leaves open and its whole file decides: date order, weeks and the decimal mark."""

import re
from collections.abc import Callable, Iterable
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from epiarchive.core.calendar import WEEKDAYS, Calendar
from epiarchive.errors import InputError
from epiarchive.reading.cells import dates, numbers, weeks
from epiarchive.reading.cells.weeks import SYSTEMS, WeekSystem
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.options import DateOrder, Options, flag

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Weeks are ISO where these languages are spoken. Spanish and Portuguese leave it open.
_EUROPEAN_WEEK = re.compile(
    "woche|^kw|kw$|semaine|settimana|jaar|vecka|viikko|(^|[+])(uge|uke)|t[yý]den|tydzie"
)
_WEEK_NAME = re.compile(f"week|semana|^se$|^sem(not|pri|epi)$|{_EUROPEAN_WEEK.pattern}")
MONTH_NAME = re.compile("month|monat|maand|^(mois|m[eê]s|mese)$")
_STARTS: dict[str | None, WeekSystem] = {"monday": "iso", "sunday": "mmwr"}


def date_order(
    table: Table, texts: list[str], usual: DateOrder | None, more: Callable[[], list[str]]
) -> DateOrder:
    """The order that all texts fit. Where several do: the usual one, or else what `more` fit."""
    orders = dates.possible_orders(texts)
    possible = [order for order, against in orders.items() if against is None]
    if len(possible) > 1 and usual in possible:
        return usual
    if len(possible) > 1:
        wider = dates.possible_orders([*texts, *filter(dates.needs_order, more())])
        possible = [order for order in possible if wider.get(order, "") is None] or possible
    if len(possible) == 1:
        return possible[0]
    problem = f"dates such as {texts[0]} may be {' or '.join(ORDERS[o] for o in possible)}"
    if not possible:
        problem = f"{orders['mdy']} is not month first, but {orders['dmy']} is not day first"
    raise InputError(
        f"{table.name}: {problem}. Give {flag('date_order')} as {' or '.join(orders)}."
    )


def numbered_period(table: Table, columns: list[str], texts: list[str]) -> Literal["week", "month"]:
    """Whether 202103 is a week or a month."""
    names, texts = list(map(fold, columns)), list(filter(dates.period_number, texts))
    if any(map(_WEEK_NAME.search, names)) or any((dates.period_number(t) or 0) > 12 for t in texts):
        return "week"
    if any(map(MONTH_NAME.search, names)):
        return "month"
    if all(re.search(r"(?<!\d)[1-4](?!\d)", text) for text in texts):
        raise InputError(
            f"{table.name}: {texts[0]} may be a week, a month or a quarter. Give {flag('period')}. "
            "Quarterly periods cannot be stored."
        )
    if not texts[0].isdigit():
        return "month"
    raise InputError(f"{table.name}: {texts[0]} may be a week or a month. Give {flag('period')}.")


def week_system(
    table: Table,
    column: str,
    marked: WeekSystem | None,
    numbered: Callable[[], set[tuple[int, int]]],
    options: Options,
    stored: Calendar,
) -> tuple[WeekSystem, str | None]:
    """The system of a column of weeks, and the reason if the column does not state it.

    `marked` is what the cells say, as 2024-W10 does. `numbered` gives the file's years and weeks.
    """
    if given := _STARTS.get(options.week_start):
        return given, None
    name = fold(column)
    if re.search("(?<!ep)iso", name):
        return "iso", None
    anchor = WEEKDAYS[stored.anchor] if stored.period == "week" else None
    usual: WeekSystem | None = _STARTS.get(anchor) or options.usual("weeks")
    is_delphi = table.find("time_type") is not None
    stated = "mmwr" if re.search("mmwr|epi(demiological)?week", name) or is_delphi else marked
    if stated and (stated == usual or is_delphi):
        return stated, None
    found = numbered()
    proved = weeks.system_with_week_53(found)
    if stated and proved in (None, stated):
        return stated, None
    likely = proved or weeks.system_without_week_53(found)
    if usual:
        if likely not in (None, usual):
            table.cautions.append(
                f"{table.name}: its weeks are read like the archive's, as {SYSTEMS[usual]}, but "
                f"their numbers at New Year fit only {SYSTEMS[likely]}. To change that, build the "
                f"archive again with {flag('week_start')}."
            )
        return usual, None
    if likely:
        return likely, "as their numbers at New Year show"
    assumed: WeekSystem = "iso" if _EUROPEAN_WEEK.search(name) else "mmwr"
    other = "sunday" if assumed == "iso" else "monday"
    return assumed, f"assumed, since the file cannot tell; otherwise give --week-start {other}"


def decimal_mark(table: Table, blocks: Iterable[list[pa.Array]], usual: str | None) -> str | None:
    """The mark that the columns of text need, read block by block. None if a point is assumed."""
    found: dict[str, str] = {}
    hundreds = False  # whether whole numbers occur, beside which 1.234 may well be a thousand
    for columns in blocks:
        cells = pa.chunked_array([c.unique().cast(pa.string()) for c in columns], pa.string())
        texts = numbers.tidied(cells.combine_chunks(), ())
        found = numbers.evidence(texts) | found
        hundreds |= bool(pc.match_substring_regex(texts, r"^\d{2,3}$").true_count)
        if found.keys() & {".", ","}:
            return "." if "." in found else ","
    if usual:
        return usual
    plain = table.separator in (",", None) and not hundreds
    if (example := found.get("either")) and ("," in example or not plain):
        remedy = f"give the decimal mark with {flag('decimal')}"
        if table.separator == ";" or ("," in example and table.separator != ","):
            raise InputError(
                f"{table.name}: the mark in {example} may set off decimals or thousands, "
                f"and no other number tells. Please {remedy}."
            )
        table.cautions.append(
            f"{table.name}: {example} is read as {example.replace(',', '')}, with a point "
            f"as the decimal mark. If that is wrong, {remedy}."
        )
    return None
