"""What each column of a table is for: as the options say, or else as its name and cells suggest."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epiarchive.errors import InputError
from epiarchive.reading import names
from epiarchive.reading.cells import Cells
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.options import Layout, Options, flag
from epiarchive.storage.store import Header

COUNT = "count"


@dataclass
class Plan:
    cells: Cells
    time: str
    version: str | None
    delay: str | None = None
    layout: Layout = "versions"
    keys: dict[str, str] = field(default_factory=dict)  # the column of each key
    signals: dict[str, str] = field(default_factory=dict)  # the column of each signal
    signal_names: str | None = None  # in long form, the column that names each row's signal
    deletions: str | None = None  # Delphi's code for why a value is missing
    delays: dict[str, re.Match[str]] = field(default_factory=dict)  # a wide triangle's columns

    @property
    def table(self) -> Table:
        return self.cells.table

    @property
    def options(self) -> Options:
        return self.cells.options

    @property
    def columns(self) -> list[str]:
        single = [self.time, self.version, self.delay, self.signal_names, self.deletions]
        return [*filter(None, single), *self.keys.values(), *self.signals.values(), *self.delays]

    def spare(self, *kinds: str) -> list[str]:
        """The columns of these kinds that have no use yet, and are not mere bookkeeping."""
        skipped = [names.ROW_NUMBER, names.DERIVED]
        if self.table.find("issue") and self.table.find("geo_value") and self.table.find("value"):
            skipped.append(names.DELPHI_DETAIL)
        return [
            column
            for column, kind in self.cells.kinds.items()
            if kind in kinds
            and column not in self.columns
            and not any(pattern.fullmatch(fold(column)) for pattern in skipped)
        ]


def make_plan(table: Table, options: Options, stored: Header, dated: bool) -> Plan:
    """`stored` describes the archive so far; `dated` is whether the source as a whole has a version."""
    if not options.period and (column := table.find("time_type")):  # Delphi's
        period = str(table.sample[column][0]).strip().lower()
        options = replace(options, period=period if period in ("day", "week") else None)  # type: ignore[arg-type]
    plan = _with_dates(Cells(table, options, stored.calendar.period), dated)
    plan.layout = _layout(plan, dated)
    if plan.layout == "linelist":
        plan.keys = _keys(plan, stored, [])
        if len(options.signals or ()) > 1 or table.find(*options.signals or ()):
            raise InputError(
                f"A line list has one case a row, and no signal to choose. If the rows of "
                f"{table.name} hold counts, give {flag('layout')} as increments."
            )
    else:
        _choose_values(plan, stored)
    if options.bins and plan.layout not in ("linelist", "increments"):
        raise InputError(f"{flag('bins')} needs a line list or increments, not {plan.layout}.")
    _check_names(plan)
    binned = [_column(table, name, "bins") for name in options.bins]
    plan.cells.number_columns = [*plan.signals.values(), *plan.delays, *binned]
    plan.cells.number_columns += filter(None, [plan.delay, plan.deletions])
    plan.cells.inferred[:0] = _describe(plan)
    return plan


def _with_dates(cells: Cells, dated: bool) -> Plan:
    table, options = cells.table, cells.options
    time = options.time_col and _column(table, options.time_col, "time_col")
    version = options.version_col and _column(table, options.version_col, "version_col")
    delay = options.delay_col and _column(table, options.delay_col, "delay_col")
    undated = options.layout == "triangle" or (options.layout == "snapshots" and dated) or delay
    if not version and not undated:
        version = _named(cells, [*names.RELEASE, *names.REPORT], time)
    time = time or _named(cells, names.TIME, version)
    others = [c for c, kind in cells.kinds.items() if kind == "date" and c not in (time, version)]
    if not time and len(others) == 1:
        time = others.pop()
    if not version and not undated and len(pair := [*filter(None, [time]), *others]) == 2:
        found = _event_and_report(cells, *pair) or (
            not time and _event_and_report(cells, *pair[::-1])
        )
        if found and (options.version is None or options.layout in ("linelist", "increments")):
            time, version = found
    if not time:
        raise _unknown(cells, "the period that a row describes", "time_col")
    if not version and not undated:
        delay = table.find(*names.DELAY)
    cells.date_columns = [time, *filter(None, [version])]
    return Plan(cells, time, version or None, delay or None)


def _named(cells: Cells, known: Sequence[str], taken: str | None) -> str | None:
    """The first column with a known name whose cells can be dates, unlike week numbers alone."""
    found = [column for name in known if (column := cells.table.find(name)) and column != taken]
    for column in found:
        labels = cells.labels(cells.table.sample, column)[1]
        if cells.kinds[column] == "date" or any(re.search(r"\d{5}|\d{4}\D", t) for t in labels):
            return column
    return None


def _event_and_report(cells: Cells, event: str, report: str) -> tuple[str, str] | None:
    """The pair, if one date follows the other as a report does: soon, and not at a fixed distance."""
    cells.date_columns = [event, report]
    first, second = (cells.days(cells.table.sample, column) for column in (event, report))
    known = np.isfinite(first) & np.isfinite(second)
    delays = second[known] - first[known]
    follows = len(delays) and np.mean(delays >= 0) > 0.9 and np.median(delays) < 1500
    return (event, report) if follows and np.ptp(delays) > 0 else None


def _layout(plan: Plan, dated: bool) -> Layout:
    given, table = plan.options.layout, plan.table
    if given in (None, "triangle"):
        found = {c: m for c in table.columns if (m := names.DELAY_COLUMN.fullmatch(fold(c)))}
        if given or (
            not plan.version
            and sum(bool(m["prefix"]) for m in found.values()) > 1
            and any(m["delay"] == "0" or m["unit"] for m in found.values())
        ):
            if not found:
                raise InputError(
                    f"{table.name} has no columns of delays, such as value_0d, value_1d."
                )
            plan.delays, plan.delay = found, None
            return "triangle"
    if plan.version or plan.delay:
        return "versions" if given == "snapshots" else given or _long_layout(plan)
    if (
        given in (None, "snapshots", "versions")
        and dated
        and (given != "versions" or plan.options.version)
    ):
        return "snapshots"
    raise _unknown(
        plan.cells,
        "the day a row became known",
        "version_col",
        f" If it is a snapshot, put its date in the file's name or give {flag('version')}.",
    )


def _long_layout(plan: Plan) -> Layout:
    """Whether rows with two dates are values, increments or single cases."""
    table, version = plan.table, fold(plan.version or "")
    if version in map(fold, names.RELEASE):
        return "versions"
    keys = list(map(fold, plan.options.keys or ()))
    numeric = [fold(column) for column in plan.spare("number") if fold(column) not in keys]
    values = list(map(fold, plan.options.signals or filter(names.VALUE.fullmatch, numeric)))
    if values:
        reports = plan.delay or table.find(*names.DELAY) or version in map(fold, names.REPORT)
        if any(value == "confirm" or value.startswith(("cum", "total")) for value in values):
            return "versions"
        added = (
            plan.delay or table.find(*names.DELAY) or all(map(names.INCREMENT.fullmatch, values))
        )
        return "increments" if reports and added else "versions"
    if not numeric or plan.options.bins or any(map(names.PERSONAL.fullmatch, numeric)):
        return "linelist"
    labels = [plan.time, plan.version or plan.delay, *plan.spare("text")]
    labels += [c for c in plan.spare("number") if fold(c) in keys or names.KEY.fullmatch(fold(c))]
    distinct = len(table.sample.cells.group_by(labels).aggregate([]))
    return "linelist" if distinct < 0.8 * len(table.sample) else "versions"


def _choose_values(plan: Plan, stored: Header) -> None:
    table, wanted = plan.table, plan.options.signals
    if plan.layout != "triangle":
        value = table.find("value")
        if (
            value
            and table.find("signal")
            and plan.cells.kinds[table.find("signal") or ""] == "text"
        ):
            plan.signal_names, plan.signals = table.find("signal"), {"value": value}
        elif wanted:
            plan.signals = _named_columns(plan, wanted, stored.signals, "signals")
        if value and table.find("issue"):
            plan.deletions = table.find("missing_value")
    known = {*map(fold, stored.signals)}
    likely = [
        column
        for column in plan.spare("text", "number", "empty")
        if fold(column) not in known
        and (
            column in table.keys
            or names.KEY.fullmatch(fold(column))
            or (plan.cells.kinds[column] == "text" and not names.VALUE.fullmatch(fold(column)))
        )
    ]
    plan.keys = _keys(plan, stored, likely)
    if not plan.signals and not plan.delays:
        columns = [
            column
            for column in plan.spare("text", "number", "empty")
            if fold(column) in known
            or (column not in likely and plan.cells.kinds[column] != "empty")
        ]
        plan.signals = _named_columns(
            plan, [_tidy(plan, c) for c in columns], stored.signals, "signals"
        )
        if not columns:
            raise InputError(
                f"{table.name} has no column of numbers among: {', '.join(table.columns)}. Name one "
                f"with {flag('signals')}, or give {flag('layout')} as linelist if a row is a case."
            )


def _keys(plan: Plan, stored: Header, likely: list[str]) -> dict[str, str]:
    wanted = plan.options.keys
    if wanted is None and stored.releases:
        wanted = stored.keys
        if extra := [c for c in likely if fold(c) not in map(fold, wanted)]:
            plan.table.cautions.append(
                f"{plan.table.name}: {', '.join(extra)} is not a key of the archive, and is not used."
            )
    if wanted is None:
        wanted = [_tidy(plan, column) for column in likely]
    wanted = [*wanted, *(c for c in plan.options.bins if fold(c) not in map(fold, wanted))]
    keys = _named_columns(plan, wanted, stored.keys, "keys")
    return {key: keys[key] for key in stored.keys} if set(keys) == set(stored.keys) else keys


def _named_columns(
    plan: Plan, wanted: Iterable[str], stored: Sequence[str], option: str
) -> dict[str, str]:
    """Columns by the name that they get in the archive, whose own spelling comes first."""
    spelling = {fold(name): name for name in stored}
    return {
        name if name in stored else spelling.get(fold(name), name): _column(
            plan.table, name, option
        )
        for name in wanted
    }


def _tidy(plan: Plan, column: str) -> str:
    """A header that writes `Time Value` for `time_value` is taken to restyle its other names too."""
    dates = plan.cells.date_columns
    known = [*names.TIME, *names.RELEASE, *names.REPORT]
    restyled = any(c not in known and fold(c) in map(fold, known) for c in dates)
    return "_".join(column.lower().split()) if restyled and plan.table.typed_by_hand else column


def _check_names(plan: Plan) -> None:
    reserved = [key for key in plan.keys if key.casefold() in names.RESERVED_KEYS]
    reserved += [signal for signal in plan.signals if signal.casefold() in names.RESERVED_SIGNALS]
    if reserved:
        raise InputError(
            f"{plan.table.name}: archives and predictions have their own column {reserved[0]!r}. "
            "Rename it in the source, or choose other columns with --key and --signal."
        )
    if twice := [column for column in plan.columns if plan.columns.count(column) > 1]:
        raise InputError(f"{plan.table.name}: {twice[0]} is given two uses. Choose one.")


def _describe(plan: Plan) -> list[str]:
    options = plan.options
    unused = [c for c in plan.table.columns if c not in plan.columns]
    signals = f"named by {plan.signal_names}" if plan.signal_names else ", ".join(plan.signals)
    lines = {
        "layout": not options.layout and plan.layout,
        "time column": not options.time_col and plan.time,
        "version column": not options.version_col and plan.version,
        "delay column": not options.delay_col and plan.delay,
        "keys": options.keys is None and (", ".join(plan.keys) or "none"),
        "signals": not options.signals and (signals or COUNT),
        "columns not used": ", ".join(c for c in unused if not names.ROW_NUMBER.fullmatch(fold(c))),
    }
    return [f"{what}: {value}" for what, value in lines.items() if value]


def _column(table: Table, name: str, option: str) -> str:
    if found := table.find(name):
        return found
    raise InputError(
        f"{table.name} has no column {name!r} for {flag(option)}. It has: {', '.join(table.columns)}."
    )


def _unknown(cells: Cells, meaning: str, option: str, more: str = "") -> InputError:
    dates = [column for column, kind in cells.kinds.items() if kind == "date"]
    return InputError(
        f"{cells.table.name}: cannot tell which column holds {meaning}. Name it with {flag(option)}"
        f" from: {', '.join(dates if len(dates) > 1 else cells.table.columns)}.{more}"
    )
