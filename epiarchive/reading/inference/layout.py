"""Which layout a table has."""

import re

import numpy as np

from epiarchive.core.limits import check_limit
from epiarchive.core.wording import listing
from epiarchive.errors import InputError
from epiarchive.reading.files.table import fold
from epiarchive.reading.inference import names
from epiarchive.reading.inference.accumulation import judge_numbers
from epiarchive.reading.inference.date_columns import no_version
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.sample import Sample
from epiarchive.reading.options import Layout, flag
from epiarchive.storage.store import Header

DISTINCT_SHARE = 0.8  # with fewer distinct rows than this, rows are cases and not values
FEWEST_ROWS = 30  # among fewer, cases may well all have different dates
MOST_CODES = 20  # a column with no more whole numbers than this may code an answer


def choose_layout(plan: Plan, sample: Sample, stored: Header) -> None:
    """By the columns. Between totals and increments, `judge_layout` has the last word."""
    given = plan.options.layout
    plan.delays = _delay_columns(plan)
    if plan.delays:
        plan.layout = "triangle"
    elif plan.version or plan.delay:
        plan.layout = "versions" if given == "snapshots" else given or _long_layout(plan, sample)
    elif plan.dated is not None and given is None:
        plan.layout = "extracts" if _lists_cases(plan, sample, stored) else "snapshots"
    elif plan.dated is not None and given in ("snapshots", "extracts"):
        plan.layout = given
    elif plan.options.version and given == "versions":
        plan.layout = "snapshots"
    else:
        raise no_version(plan)


def judge_layout(plan: Plan, sample: Sample) -> Layout | None:
    """Totals or increments, as the numbers have it. None where they cannot tell."""
    columns = list(plan.signals.values())[:10]
    verdicts = {judge_numbers(sample, plan.series_columns, column) for column in columns}
    if len(verdicts) != 1 or not (verdict := verdicts.pop()):
        return None
    if verdict.layout == plan.layout:
        return plan.layout
    if verdict.layout == "increments":
        against = [c for c in columns if names.TOTAL.fullmatch(fold(c))]
        if plan.version and names.is_release(plan.version) and not plan.table.value_column:
            against.append(plan.version)
        motion = "rise and fall from one version to the next, as increments do"
    else:
        against = [c for c in columns if names.SURE_INCREMENT.fullmatch(fold(c))]
        motion = "keep growing from one version to the next, as running totals do"
    remedy = f"Give {flag('layout')} as increments to add them up, or as versions to keep them."
    # Where an archive does not say how its signal was read, that must not change in silence.
    is_stored = bool(plan.stored.releases and set(plan.signals) & set(plan.stored.signals))
    if not verdict.is_sure or is_stored:
        doubt = f"{plan.table.name} is read as {plan.layout}, but its numbers {motion}. {remedy}"
        plan.table.cautions += [] if against else [doubt]
        return None
    if against:
        raise InputError(
            f"{plan.table.name}: the numbers {motion}, but the name {against[0]!r} says "
            f"otherwise. {remedy}"
        )
    is_named = any(names.VALUE.fullmatch(fold(column)) for column in columns)
    if not is_named and names.is_onset(plan.time) and _repeats(plan, sample):
        raise InputError(
            f"{plan.table.name}: several rows have the same dates. Give {flag('layout')} as "
            f"linelist if each row is a case, or as increments to add up {listing(columns)}."
        )
    plan.cells.inferred.append(f"from the numbers: they {motion}")
    return verdict.layout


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


def _long_layout(plan: Plan, sample: Sample) -> Layout:
    """Whether rows with two dates are values, increments or single cases."""
    table, options, version = plan.table, plan.options, plan.version or ""
    if names.is_release(version):
        return "versions"
    keys = set(map(fold, options.keys or ()))
    numeric = [column for column in plan.spare("number") if fold(column) not in keys]
    named = [c for c in numeric if names.VALUE.fullmatch(fold(c)) and c not in plan.row_numbers]
    if named and plan.row_numbers and names.is_onset(plan.time) and _repeats(plan, sample):
        # Fractions beside repeated onsets, such as a test's Ct value, are measured on cases.
        named = [c for c in named if not (np.nan_to_num(sample.numbers(c)) % 1).any()]
    if names.is_onset(plan.time) and named and _repeats(plan, sample):
        named = [c for c in named if not _is_outcome(sample, c)]
    # Counts that are empty or spoilt must not turn each row into one case.
    named += [c for c in plan.spare("empty", "text") if fold(c) in ("n", "count")]
    if values := list(map(fold, options.signals or named)):
        new = names.is_report(version) and all(map(names.INCREMENT.fullmatch, values))
        new |= values == ["n"] and bool(names.REPORT_LIKE.search(fold(version)))
        totals = any(map(names.TOTAL.fullmatch, values))
        added = new or plan.delay or table.find(*names.DELAY)
        return "increments" if added and not totals else "versions"
    has_age = any(names.AGE.fullmatch(fold(column)) for column in numeric)
    if options.bins or has_age or all(map(names.is_key, numeric)):
        return "linelist"
    labels = plan.spare("text") + [
        c for c in plan.spare("number") if fold(c) in keys or names.is_key(c)
    ]
    ids = [column for column in [*numeric, *labels] if _names_cases(sample, column)]
    distinct = sample.distinct_rows(column for column in labels if column not in ids)
    if ids and (set(numeric) <= set(ids) or not _is_revised(plan, sample, labels, ids)):
        return "linelist"
    return "linelist" if distinct < DISTINCT_SHARE * len(sample) else "versions"


def _is_revised(plan: Plan, sample: Sample, labels: list[str], ids: list[str]) -> bool:
    """Whether rows with an id are values all the same: periods recur, each once a version."""
    keys = [column for column in labels if column not in ids]
    if names.is_onset(plan.time) or any(map(_is_case_name, ids)):
        return False
    is_unique = sample.distinct_rows(keys) == len(sample) >= FEWEST_ROWS
    return is_unique and sample.count(keys, sample.time) <= len(sample) / 2


def _is_case_name(column: str) -> bool:
    return fold(column).startswith(("case", "patient"))


def _is_outcome(sample: Sample, column: str) -> bool:
    """Whether a column says yes or no of each case, as `death` does with 1 and 0."""
    is_count = names.INCREMENT.fullmatch(fold(column)) or fold(column).endswith("s")
    return not is_count and set(sample.coded(column)[1]) - {""} == {"0", "1"}


def _names_cases(sample: Sample, column: str) -> bool:
    """Whether a column is called an id, and has about one value a row."""
    return names.is_case_id(column) and len(sample.coded(column)[1]) > len(sample) / 2


def _repeats(plan: Plan, sample: Sample) -> bool:
    keys = [*plan.spare("text"), *filter(names.is_key, plan.spare("number"))]
    return sample.distinct_rows(c for c in keys if c not in plan.row_numbers) < len(sample)


def _lists_cases(plan: Plan, sample: Sample, stored: Header) -> bool:
    """Whether the rows of a dated table with one date are cases, not the values of a snapshot."""
    table, spare = plan.table, plan.spare("text", "number", "empty")
    if plan.options.bins:
        return True
    if plan.options.signals or table.value_column or table.nested:
        return False
    if stored.signals and ("count" not in stored.signals or table.find(*stored.signals)):
        return False
    if any(names.VALUE.fullmatch(fold(c)) and c not in plan.row_numbers for c in spare):
        return False
    ids = [column for column in spare if _names_cases(sample, column)]
    ids = [c for c in ids if plan.cells.kinds[c] == "text" or not _may_count(c)] + plan.row_numbers
    ages = [column for column in plan.spare("number") if names.AGE.fullmatch(fold(column))]
    other = [c for c in plan.spare("number") if c not in ids + ages and not names.is_key(c)]
    if other and not (ids or ages):
        return False
    labels = [column for column in spare if column not in ids + other]
    repeats = sample.distinct_rows(labels) < len(sample)
    if not other:
        return repeats or bool(ages) or any(names.is_case_id(c) and not _may_count(c) for c in ids)
    named_as_case = any(map(_is_case_name, ids))
    repeats |= named_as_case and names.is_onset(plan.time)
    return repeats and (named_as_case or all(_is_code(sample, column) for column in other))


def _may_count(column: str) -> bool:
    return bool(names.COUNT_OR_ID.fullmatch(fold(column)))


def _is_code(sample: Sample, column: str) -> bool:
    values = np.unique(np.nan_to_num(sample.numbers(column)))
    return len(values) <= min(MOST_CODES, len(sample) / 3) and bool((values % 1 == 0).all())
