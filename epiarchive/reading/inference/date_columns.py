"""Which column holds the period, and which the version or the delay."""

import re
from collections.abc import Sequence
from shlex import quote

import numpy as np

from epiarchive.errors import InputError
from epiarchive.reading.cells.dates import is_loose_period
from epiarchive.reading.cells.file_names import year_last_dates
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.table import fold
from epiarchive.reading.inference import names
from epiarchive.reading.inference.plan import Plan, required
from epiarchive.reading.options import flag

LONGEST_USUAL_DELAY = 1500  # days; keeps a date of birth from passing as the event
FOLLOWING_SHARE = 0.9  # of reports that must come on or after their event; the rest are typos


def choose_dates(cells: Cells, dated: bool) -> Plan:
    """A plan with only its dates. `dated` is whether the source as a whole has a version."""
    table, options = cells.table, cells.options
    time, version, delay = (
        name and required(table, name, option)
        for option in ("time_col", "version_col", "delay_col")
        for name in [getattr(options, option)]
    )
    by_name = options.layout in ("snapshots", "extracts") and dated
    needless = delay or options.layout == "triangle" or by_name
    if not version and not needless:
        version = _named(cells, [*names.RELEASE, *names.REPORT], time)
        if version and fold(version) == "issue" and _is_epiweek(cells, version):
            version = _named(cells, ["release_date"], time) or version
    time = time or table.time_column or _named(cells, names.TIME, version)
    others = [c for c, kind in cells.kinds.items() if kind == "date" and c not in (time, version)]
    others = [column for column in others if column not in table.folder_columns or not time]
    if not time and len(others) == 1:
        time = others.pop()
    if lacks_version := not version and not needless:
        if not options.version or options.layout:
            time, version = _event_and_report(cells, time, others, dated)
        delay = None if version else table.find(*names.DELAY)
    if not time and len(onsets := list(filter(names.is_onset, others))) == 1:
        time = onsets[0]
    time = time or _named(cells, names.PERIOD_BOUNDS, version)
    time = time or _named(cells, _week_or_month_columns(cells), version)
    if not time and dated and _name_one_period(cells, others):
        time = others[0]
    if not time and dated and not options.version_col and _is_only_date(cells, version):
        time, version = version, None
    if not time:
        also = f" Name the day a row became known with {flag('version_col')}." * lacks_version
        if any(names.WEEK.fullmatch(fold(column)) for column in table.columns):
            also += " Week numbers need the calendar year beside them, in a column named year."
        elif any(names.YEAR.fullmatch(fold(column)) for column in table.columns):
            also += " Yearly periods cannot be stored: a period is a day, a week or a month."
        raise _unknown(cells, "the period that a row describes", "time_col", also)
    cells.date_columns = [time, *filter(None, [version])]
    plan = Plan(cells, time, version, delay)
    if fold(version or "") == "releasedate":
        plan.issue = _named(cells, ["issue"], time)
        cells.date_columns += filter(None, [plan.issue])
    return plan


def no_version(plan: Plan) -> InputError:
    """The error for a table that has neither a version column nor a date as a whole."""
    more = f" If it is a snapshot, give {flag('version')}, or have one YYYY-MM-DD in its name."
    if plan.options.layout in ("linelist", "increments"):
        more = ""
    elif unclear := year_last_dates(plan.table.name):
        more = (
            f" If it is a snapshot of {unclear[-1]}, say whether that is day first or month first "
            f"with {flag('date_order')}, or give {flag('version')}."
        )
    return _unknown(plan.cells, "the day a row became known", "version_col", more)


def _named(cells: Cells, known: Sequence[str], taken: str | None) -> str | None:
    """The first column with a known name whose cells can be dates, unlike week numbers alone."""
    found = [column for name in known if (column := cells.table.find(name)) and column != taken]
    # A dated folder more likely names a release than a period.
    for column in sorted(found, key=lambda column: column in cells.table.folder_columns):
        if cells.kinds[column] == "date":
            return column
        texts = cells.labels(cells.table.sample, column)[1]
        if any(re.search(r"\d{5}|\d{4}\D", text) or is_loose_period(text) for text in texts):
            return column
    return None


def _is_epiweek(cells: Cells, issue: str) -> bool:
    """Whether an issue is only the week reported on, as FluView's is."""
    return cells.kinds[issue] != "date" or bool(cells.table.find("epiweek"))


def _week_or_month_columns(cells: Cells) -> list[str]:
    patterns = names.WEEK, names.MONTH, names.SHORT_WEEK
    found = [c for pattern in patterns for c in cells.table.columns if pattern.fullmatch(fold(c))]
    return [c for c in found if not any("." in t for t in cells.labels(cells.table.sample, c)[1])]


def _is_only_date(cells: Cells, column: str | None) -> bool:
    """Whether a release counts by the day of report, so that this is its period."""
    if not column or not names.is_report(column) or cells.options.layout not in (None, "snapshots"):
        return False
    return not any(
        kind == "date" or names.is_time(other) or names.is_onset(other) or names.is_date_part(other)
        for other, kind in cells.kinds.items()
        if other != column
    )


def _name_one_period(cells: Cells, columns: list[str]) -> bool:
    """Whether these columns give days of the same weeks, such as the first and the last."""
    if len(columns) < 2:
        return False
    cells.date_columns = columns
    days = np.stack([cells.days(cells.table.sample, column) for column in columns])
    days = days[:, np.isfinite(days).all(axis=0)]
    offsets = np.unique(days - days[0], axis=1)
    return offsets.shape[1] == 1 and np.ptp(offsets) < 7 and len(set(days[0] % 7)) == 1


def _event_and_report(
    cells: Cells, time: str | None, others: list[str], dated: bool
) -> tuple[str | None, str | None]:
    """Of two columns, the one whose dates follow the other's is the report. Of more, names help."""
    cells.date_columns = columns = [*filter(None, [time]), *others]
    if len(columns) == 2:
        pairs = [(columns[0], columns[1]), (columns[1], columns[0])][: 1 if time else 2]
        return next((pair for pair in pairs if _follows(cells, *pair)), (time, None))
    reports = [column for column in others if names.REPORT_LIKE.search(fold(column))]
    if dated:  # a date that all rows share says no more than the file's own
        reports = [c for c in reports if len(cells.labels(cells.table.sample, c)[1]) > 2]
    else:
        reports += [c for c in others if names.RELEASE_LIKE.search(fold(c)) and c not in reports]
    events = [time] if cells.options.time_col else [c for c in columns if c not in reports]
    pairs = [(e, r) for e in events for r in reports if e and _follows(cells, e, r)]
    # As dx_date goes with dx_report_date, or else the event that is best known.
    twins = [(e, r) for e, r in pairs if fold(e) == re.sub("report(ed)?", "", fold(r))]
    best = [time] if time else list(filter(names.is_onset, columns))
    best = best or [_named(cells, names.PERIOD_BOUNDS, None) or ""]
    pairs = twins or [(event, report) for event, report in pairs if event in best]
    if len(pairs) > 1 and not dated:
        choices = ", or ".join(f"--time-col {quote(e)} --version-col {quote(r)}" for e, r in pairs)
        raise InputError(
            f"{cells.table.name} has several pairs of an event and its report. Choose {choices} "
            "(time_col= and version_col= in Python)."
        )
    return pairs[0] if len(pairs) == 1 else (time, None)


def _follows(cells: Cells, event: str, report: str) -> bool:
    """Whether one date follows the other as a report does: soon, and not at a fixed distance."""
    first, second = (cells.days(cells.table.sample, column) for column in (event, report))
    known = np.isfinite(first) & np.isfinite(second)
    delays = second[known] - first[known]
    if not len(delays) or np.ptp(delays) == 0 or re.search("end(ing)?(date)?$", fold(report)):
        return False
    in_order = np.mean(delays > -1) > FOLLOWING_SHARE  # time zones may differ by under a day
    return bool(in_order and 0 <= np.median(delays) < LONGEST_USUAL_DELAY)


def _unknown(cells: Cells, meaning: str, option: str, more: str = "") -> InputError:
    dates = [column for column, kind in cells.kinds.items() if kind == "date"]
    return InputError(
        f"{cells.table.name}: cannot tell which column holds {meaning}. Name it with {flag(option)}"
        f" from: {', '.join(dates if len(dates) > 1 else cells.table.columns)}.{more}"
    )
