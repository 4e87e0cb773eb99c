"""Recognising a table's dates and layout, where the options do not state them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.inference import names
from epiarchive.reading.inference.columns import choose_columns
from epiarchive.reading.inference.plan import Plan, required
from epiarchive.reading.options import Layout, Options, flag
from epiarchive.storage.store import Header

LONGEST_USUAL_DELAY = 1500  # days; keeps a date of birth from passing as the event


def make_plan(table: Table, options: Options, stored: Header, dated: bool) -> Plan:
    """`stored` describes the archive so far; `dated` is whether the whole source has a version."""
    if table.find("output_type_id") and not options.layout:
        raise InputError(f"{table.name} holds predictions. Pass it to `epiarchive score`.")
    if not options.period and (column := table.find("time_type")):  # Delphi's
        period: Any = str(table.sample[column][0]).strip().lower()
        options = replace(options, period=period if period in ("day", "week") else None)
    plan = _with_dates(Cells(table, options, stored.calendar.period), dated)
    plan.delays = _delay_columns(plan)
    plan.layout = "triangle" if plan.delays else _layout(plan, dated)
    choose_columns(plan, stored)
    return plan


def _with_dates(cells: Cells, dated: bool) -> Plan:
    table, options = cells.table, cells.options
    time, version, delay = (
        name and required(table, name, option)
        for option in ("time_col", "version_col", "delay_col")
        for name in [getattr(options, option)]
    )
    needless = delay or options.layout == "triangle" or (options.layout == "snapshots" and dated)
    if not version and not needless:
        version = _named(cells, [*names.RELEASE, *names.REPORT], time)
    time = time or _named(cells, names.TIME, version)
    others = [c for c, kind in cells.kinds.items() if kind == "date" and c not in (time, version)]
    if not time and len(others) == 1:
        time = others.pop()
    if lacks_version := not version and not needless:
        pair = [*filter(None, [time]), *others]
        if len(pair) == 2 and (not options.version or options.layout):
            cells.date_columns = pair
            orders = [pair] if time else [pair, pair[::-1]]
            time, version = next((p for p in orders if _follows(cells, *p)), (time, None))
        delay = None if version else table.find(*names.DELAY)
    if not time:
        also = f" Name the day a row became known with {flag('version_col')}."
        raise _unknown(cells, "the period that a row describes", "time_col", also * lacks_version)
    cells.date_columns = [time, *filter(None, [version])]
    return Plan(cells, time, version, delay)


def _named(cells: Cells, known: Sequence[str], taken: str | None) -> str | None:
    """The first column with a known name whose cells can be dates, unlike week numbers alone."""
    found = [column for name in known if (column := cells.table.find(name)) and column != taken]
    # A dated folder more likely names a release than a period.
    for column in sorted(found, key=lambda column: column in cells.table.folder_columns):
        if cells.kinds[column] == "date":
            return column
        if any(re.search(r"\d{5}|\d{4}\D", t) for t in cells.labels(cells.table.sample, column)[1]):
            return column
    return None


def _follows(cells: Cells, event: str, report: str) -> bool:
    """Whether one date follows the other as a report does: soon, and not at a fixed distance."""
    first, second = (cells.days(cells.table.sample, column) for column in (event, report))
    known = np.isfinite(first) & np.isfinite(second)
    delays = second[known] - first[known]
    if not len(delays) or np.ptp(delays) == 0 or re.search("end$|ending$", fold(report)):
        return False
    return bool(np.mean(delays >= 0) > 0.9 and np.median(delays) < LONGEST_USUAL_DELAY)


def _delay_columns(plan: Plan) -> dict[str, re.Match[str]]:
    """A wide triangle's columns. Bare numbers as names count only if the layout is stated."""
    table, layout = plan.table, plan.options.layout
    found = {c: match for c in table.columns if (match := names.DELAY_COLUMN.fullmatch(fold(c)))}
    if layout is None and not plan.version and not plan.delay:
        found = {column: match for column, match in found.items() if match["prefix"]}
        if len(found) < 2 or not any(m["delay"] == "0" or m["unit"] for m in found.values()):
            return {}
    elif layout != "triangle":
        return {}
    if not found:
        raise InputError(f"{table.name} has no columns of delays, such as value_0d and value_1d.")
    longest = max(abs(int(match["delay"])) for match in found.values())
    check_limit("lags", longest, f"Check the names of the columns of {table.name}.")
    return found


def _layout(plan: Plan, dated: bool) -> Layout:
    given = plan.options.layout
    if plan.version or plan.delay:
        return "versions" if given == "snapshots" else given or _long_layout(plan)
    if (dated and given in (None, "snapshots")) or (plan.options.version and given == "versions"):
        return "snapshots"
    more = f" If it is a snapshot, give {flag('version')}, or have one YYYY-MM-DD in its name."
    counted = given in ("linelist", "increments")
    raise _unknown(plan.cells, "the day a row became known", "version_col", "" if counted else more)


def _long_layout(plan: Plan) -> Layout:
    """Whether rows with two dates are values, increments or single cases."""
    table, options, version = plan.table, plan.options, fold(plan.version or "")
    keys = list(map(fold, options.keys or ()))
    numeric = [fold(column) for column in plan.spare("number") if fold(column) not in keys]
    values = list(map(fold, options.signals or filter(names.VALUE.fullmatch, numeric)))
    if version in map(fold, names.RELEASE):
        return "versions"
    if values:
        named = version in map(fold, names.REPORT) and all(map(names.INCREMENT.fullmatch, values))
        totals = any(map(names.TOTAL.fullmatch, values))
        added = named or plan.delay or table.find(*names.DELAY)
        return "increments" if added and not totals else "versions"
    if not numeric or options.bins or any(map(names.PERSONAL.fullmatch, numeric)):
        return "linelist"
    labels = [plan.time, plan.version or plan.delay, *plan.spare("text")]
    labels += [c for c in plan.spare("number") if fold(c) in keys or names.is_key(c)]
    distinct = len(table.sample.cells.group_by(labels).aggregate([]))
    return "linelist" if distinct < 0.8 * len(table.sample) else "versions"


def _unknown(cells: Cells, meaning: str, option: str, more: str = "") -> InputError:
    dates = [column for column, kind in cells.kinds.items() if kind == "date"]
    return InputError(
        f"{cells.table.name}: cannot tell which column holds {meaning}. Name it with {flag(option)}"
        f" from: {', '.join(dates if len(dates) > 1 else cells.table.columns)}.{more}"
    )
