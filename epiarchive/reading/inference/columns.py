"""Choosing the keys and the signals among a table's columns, and the names that they get."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from shlex import quote

import numpy as np
import pandas as pd

from epiarchive.core.calendar import to_dates
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.reading.files.table import fold
from epiarchive.reading.inference import names
from epiarchive.reading.inference.false_keys import STRETCHES, UNSURE, false_keys
from epiarchive.reading.inference.mixed_periods import FEWEST_DATES
from epiarchive.reading.inference.plan import FEWEST_NUMBERS, Plan, required
from epiarchive.reading.inference.sample import Sample
from epiarchive.reading.options import flag
from epiarchive.storage.store import Header

MOST_SERIES_OF_ONE_CASE = 1000  # a key with more, and hardly any other, names cases
_YEAR_FIRST = re.compile(r"(19|20)\d\d(\d\d){0,2}")


def choose_columns(plan: Plan, sample: Sample, stored: Header) -> None:
    """Fill in the plan's keys and signals."""
    table, options = plan.table, plan.options
    if options.bins and plan.layout not in ("linelist", "extracts", "increments"):
        raise InputError(f"{flag('bins')} needs a line list or increments, not {plan.layout}.")
    if plan.layout in ("linelist", "extracts", "triangle"):
        if len(options.signals or ()) > 1 or table.find(*options.signals or ()):
            raise InputError(
                f"The layout {plan.layout} gives one signal, its count, so there is none to "
                f"choose. If a column of {table.name} holds new counts, give {flag('layout')} as "
                "increments."
            )
        likely = _likely_keys(plan, stored) if plan.layout == "triangle" else []
        plan.keys = _keys(plan, sample, stored, likely, None)
    else:
        _choose_values(plan, sample, stored)
    _check_names(plan)
    if plan.layout in ("linelist", "extracts"):
        _check_case_ids(plan, sample)
    binned = [required(table, name, "bins") for name in options.bins]
    numeric = [*plan.signals.values(), *plan.delays, *binned, plan.delay, plan.deletions]
    plan.cells.number_columns = list(filter(None, numeric))


def _choose_values(plan: Plan, sample: Sample, stored: Header) -> None:
    table, wanted = plan.table, plan.options.signals or ()
    if (column := table.find("signal")) and plan.cells.kinds[column] == "text":
        plan.signal_names = column
        wanted = [name for name in wanted if table.find(name)] or ["value"] * bool(
            table.find("value")
        )
    if plan.is_delphi_v4:
        plan.deletions = table.find("missing_value")
    plan.signals = _named(plan, wanted, stored.signals, "signals")
    likely = _likely_keys(plan, stored)
    found = [column for column in plan.spare("text", "number") if column not in likely]
    if plan.options.keys is None and not stored.releases:
        likely += _numbered_key(plan, sample, likely, found)
    values = [
        *plan.signals.values(),
        *sorted(found, key=lambda c: not names.VALUE.fullmatch(fold(c))),
    ]
    plan.keys = _keys(plan, sample, stored, likely, next(iter(values), None))
    if not plan.signals:
        plan.signals = _named(
            plan, _likely_signals(plan, sample, stored, likely), stored.signals, "signals"
        )
    if not plan.signals and table.nested:
        raise InputError(
            f"{table.name}: the values seem to be in nested lists or records, in "
            f"{', '.join(table.nested)}. Flatten them to one row a value, for example with "
            "pandas.json_normalize."
        )
    if not plan.signals or (plan.signal_names and len(plan.signals) > 1):
        raise InputError(
            f"{table.name}: cannot tell which column holds the values. Name it with "
            f"{flag('signals')} from: {', '.join(table.columns)}. If each row is a case, give "
            f"{flag('layout')} as {'linelist' if plan.version or plan.delay else 'extracts'}."
        )


def _likely_signals(plan: Plan, sample: Sample, stored: Header, keys: list[str]) -> list[str]:
    known, table = {*map(fold, stored.signals)}, plan.table
    found = [column for column in plan.spare("text", "number") if column not in keys]
    found = [column for column in found if not _is_bookkeeping(sample, column)] or found
    if table.value_column:
        found = [table.value_column]
    elif plan.layout == "increments":  # a population beside the counts must not be added up
        found = [column for column in found if names.VALUE.fullmatch(fold(column))] or found
    ids = [c for c in plan.row_numbers if c in found and fold(c) not in known]
    if len(found) == len(ids):  # a lone x or index is a signal
        ids = [c for c in ids if names.is_row_id(c) and _counts_rows(sample, c)]
    plan.reasons |= dict.fromkeys(ids, "numbers the rows")
    used, chosen = set(plan.columns), set(found) - set(ids)
    unused = [column for column in table.columns if column not in used]
    return _tidy(plan, [column for column in unused if column in chosen or fold(column) in known])


def _counts_rows(sample: Sample, column: str) -> bool:
    steps = np.diff(sample.numbers(column)[: len(sample.parts[0].time)])
    return len(steps) >= FEWEST_NUMBERS and bool((steps == 1).all())


def _is_bookkeeping(sample: Sample, column: str) -> bool:
    """Whether numbers only repeat something about the period or the version."""
    name = fold(column)
    if names.is_date_part(column):
        return sample.count([column], sample.time) == sample.periods and _fits_dates(sample, column)
    if names.FINALITY.fullmatch(name):
        return set(sample.coded(column)[1]) <= {"0", "1", ""}
    return bool(names.REVISION_NUMBER.fullmatch(name)) or _holds_years(sample, column)


def _fits_dates(sample: Sample, column: str) -> bool:
    """Whether a year, week, month or day is that of the period, unlike cases in `Current week`."""
    days = pd.DatetimeIndex(to_dates(sample.time))
    parts = days.year, days.isocalendar()["week"], days.month, days.day
    for pattern, own, cycle in zip(names.DATE_PARTS, parts, (np.inf, 52, 12, 31), strict=True):
        if pattern.fullmatch(fold(column)) and sample.parts[0].plan.cells.kinds[column] == "number":
            off = np.abs(sample.numbers(column) - own.to_numpy(float))
            # Systems of weeks differ by one, and a week lies in two months or years.
            return not (np.minimum(off, np.abs(cycle - off)) > 1).any()
    return True


def _holds_years(sample: Sample, column: str) -> bool:
    """Whether each cell starts with its period's year or season, as 2023 and 20232024 do."""
    cells = sample.parts[0].plan.cells
    first = str(cells.table.sample[column][0].as_py())
    if not _YEAR_FIRST.fullmatch(first) or names.VALUE.fullmatch(fold(column)):
        return False
    codes, labels = sample.coded(column)
    if sample.periods < FEWEST_DATES or not all(map(_YEAR_FIRST.fullmatch, labels)):
        return False
    years = sample.time.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    is_near = np.abs(np.array([int(label[:4]) for label in labels])[codes] - years) <= 1
    return bool(is_near.all()) and sample.count([column], sample.time) == sample.periods


def _likely_keys(plan: Plan, stored: Header) -> list[str]:
    def is_likely(column: str) -> bool:
        is_text = plan.cells.kinds[column] == "text" and not names.VALUE.fullmatch(fold(column))
        return is_text or column in stated or names.is_key(column)

    stated = {*plan.table.keys, *plan.table.folder_columns}
    signals = {*map(fold, stored.signals), fold(plan.table.value_column or "")}
    spare = plan.spare("text", "number", "empty")
    return [column for column in spare if fold(column) not in signals and is_likely(column)]


def _numbered_key(plan: Plan, sample: Sample, keys: list[str], numeric: list[str]) -> list[str]:
    """A column of whole numbers, such as districts' codes, without which rows would clash."""
    unnamed = [column for column in numeric if not names.VALUE.fullmatch(fold(column))][:5]
    if plan.layout == "increments" or plan.options.on_conflict != "error" or not unnamed:
        return []
    keys = [*keys, *filter(None, [plan.signal_names])]
    if len(numeric) + len(plan.signals) < 2 or sample.distinct_rows(keys) > 0.7 * len(sample):
        return []
    most = np.bincount(sample.groups(keys, sample.time, sample.version), minlength=1).max()
    for column in unnamed:
        labels = sample.coded(column)[1]
        is_code = all(map(str.isdecimal, labels)) and len(labels) <= min(2 * most, len(sample) / 2)
        if is_code and sample.distinct_rows([*keys, column]) == len(sample):
            return [column]
    return []


def _keys(
    plan: Plan, sample: Sample, stored: Header, likely: list[str], value: str | None
) -> dict[str, str]:
    wanted = plan.options.keys and [key for key in plan.options.keys if key]
    if wanted is None and stored.releases:
        wanted = stored.keys
        _check_stored_keys(plan, sample, stored, likely)
    if wanted is None:
        wanted = _tidy(plan, _true_keys(plan, sample, likely, value))
    wanted = [*wanted, *(name for name in plan.options.bins if fold(name) not in map(fold, wanted))]
    keys = _named(plan, wanted, stored.keys, "keys")
    return {key: keys[key] for key in stored.keys} if set(keys) == set(stored.keys) else keys


def _true_keys(plan: Plan, sample: Sample, likely: list[str], value: str | None) -> list[str]:
    fixed = [c for c in likely if c in plan.table.keys] + list(filter(None, [plan.signal_names]))
    doubtful = [column for column in likely if column not in fixed]
    found = false_keys(sample, doubtful, fixed, value, plan.layout == "increments")
    plan.reasons |= {column: reason for column, reason in found.items() if reason != UNSURE}
    for column in found.keys() - plan.reasons.keys():
        plan.table.cautions.append(
            f"{plan.table.name}: {column} is kept as a key, but it changes as values mature. If it "
            f"is a status, start again with {_keys_without(column, likely)}."
        )
    labels = {column: sample.coded(column)[1] for column in doubtful}
    for column in (c for c, reason in found.items() if reason == STRETCHES):
        is_dated = all(any(map(str.isdigit, label)) for label in labels[column])
        if not (is_dated or names.is_stage(column, labels[column]) or names.is_date_part(column)):
            plan.table.cautions.append(
                f"{plan.table.name}: {column} is no key, since {some(labels[column], 3)} follow "
                "one another in time, as seasons do. If they are different series, start again "
                f"with {_keys_without('', likely)}."
            )
    plan.constant_keys = [
        c for c in doubtful if len(labels[c]) == 1 and not names.is_sure_key(c, labels[c])
    ]
    return [column for column in likely if column not in plan.reasons]


def note_constant_stages(plan: Plan, labels: Mapping[str, set[str]]) -> None:
    """A season or status that has one value so far stays a key, but will cut the series one day."""
    for key, column in plan.keys.items():
        if column in plan.constant_keys and len(labels[key]) == 1 and names.is_stage(key, []):
            plan.table.cautions.append(
                f"{plan.table.name}: {column} has one value, and is kept as a key. If it will "
                "change with time, each new value would start a series without history. To "
                f"prevent that, start again with {_keys_without(key, plan.keys)}."
            )


def _keys_without(column: str, keys: Iterable[str]) -> str:
    others = [key for key in keys if key != column] or [""]
    return " ".join(f"--key {quote(key)}" for key in others) + " (keys= in Python)"


def _check_stored_keys(plan: Plan, sample: Sample, stored: Header, likely: list[str]) -> None:
    """The archive's keys must be there. Another is worth a word if it may name other series."""
    table = plan.table
    if lacking := [key for key in stored.keys if not table.find(key)]:
        raise InputError(
            f"{table.name} has no column for the archive's key {lacking[0]!r}. Add one."
        )
    keys = list(filter(None, [*map(table.find, stored.keys), plan.signal_names]))

    def may_name_series(column: str) -> bool:
        labels = sample.coded(column)[1]
        if len(labels) == 1:
            return not names.is_stage(column, labels)
        sparse = plan.layout == "increments"
        splits = sample.count([*keys, column]) > sample.count(keys)
        return splits and not false_keys(sample, [column], keys, None, sparse)

    if extra := [column for column in likely if column not in keys and may_name_series(column)]:
        table.cautions.append(
            f"{table.name}: not a key of the archive, so not used: {', '.join(extra)}."
        )


def _check_case_ids(plan: Plan, sample: Sample) -> None:
    for key, column in plan.keys.items():
        distinct = len(sample.coded(column)[1])
        if distinct > max(MOST_SERIES_OF_ONE_CASE, 0.99 * len(sample)):
            raise InputError(
                f"{plan.table.name}: {key} names cases, not series: it has {distinct:,} values in "
                f"the first {len(sample):,} rows. Leave it out of {flag('keys')}."
            )


def _named(plan: Plan, wanted: Iterable[str], stored: Sequence[str], option: str) -> dict[str, str]:
    """Columns by the name that they get in the archive, whose own spelling comes first."""
    spelling = {fold(name): name for name in stored}
    columns = {name: required(plan.table, name, option) for name in wanted}
    return {n if n in stored else spelling.get(fold(n), n): column for n, column in columns.items()}


def _tidy(plan: Plan, columns: list[str]) -> list[str]:
    """A header that has `Time Value` for `time_value` is taken to restyle its other names too."""
    known = [*names.TIME, *names.RELEASE, *names.REPORT]
    restyled = any(c not in known and fold(c) in map(fold, known) for c in plan.cells.date_columns)
    if not restyled or not plan.table.typed_by_hand:
        return columns
    return ["_".join(column.lower().split()) for column in columns]


def _check_names(plan: Plan) -> None:
    if twice := [column for column, uses in Counter(plan.columns).items() if uses > 1]:
        raise InputError(f"{plan.table.name}: {twice[0]} is given two uses. Choose one.")
    lowered = [key.casefold() for key in plan.keys]
    for key in plan.keys:
        if key.casefold() in names.RESERVED_KEYS or lowered.count(key.casefold()) > 1:
            raise InputError(
                f"{plan.table.name}: a key cannot be named {key!r}, since archives or predictions "
                f"have another column of that name. Rename it, or choose with {flag('keys')}."
            )
