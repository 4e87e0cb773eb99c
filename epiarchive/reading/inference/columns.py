"""Choosing the keys and the signals among a table's columns, and the names that they get."""

from collections.abc import Iterable, Sequence

from epiarchive.errors import InputError
from epiarchive.reading.files.table import fold
from epiarchive.reading.inference import names
from epiarchive.reading.inference.plan import Plan, required
from epiarchive.reading.options import flag
from epiarchive.storage.store import Header


def choose_columns(plan: Plan, stored: Header) -> None:
    table, options = plan.table, plan.options
    if options.bins and plan.layout not in ("linelist", "increments"):
        raise InputError(f"{flag('bins')} needs a line list or increments, not {plan.layout}.")
    if plan.layout in ("linelist", "triangle"):
        if len(options.signals or ()) > 1 or table.find(*options.signals or ()):
            raise InputError(
                f"A {plan.layout} gives one signal, its count, so there is none to choose. If a "
                f"column of {table.name} holds new counts, give {flag('layout')} as increments."
            )
        likely = [] if plan.layout == "linelist" else _likely_keys(plan, stored)
        plan.keys = _keys(plan, stored, likely)
    else:
        _choose_values(plan, stored)
    _check_names(plan)
    binned = [required(table, name, "bins") for name in options.bins]
    numeric = [*plan.signals.values(), *plan.delays, *binned, plan.delay, plan.deletions]
    plan.cells.number_columns = list(filter(None, numeric))


def _choose_values(plan: Plan, stored: Header) -> None:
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
    plan.keys = _keys(plan, stored, likely)
    if not plan.signals:
        known = {*map(fold, stored.signals)}
        found = [column for column in plan.spare("text", "number") if column not in likely]
        if plan.layout == "increments":  # a population beside the counts must not be added up
            found = [column for column in found if names.VALUE.fullmatch(fold(column))] or found
        unused = [column for column in table.columns if column not in plan.columns]
        found = [
            _tidy(plan, column) for column in unused if column in found or fold(column) in known
        ]
        plan.signals = _named(plan, found, stored.signals, "signals")
    if not plan.signals or (plan.signal_names and len(plan.signals) > 1):
        raise InputError(
            f"{table.name}: cannot tell which column holds the values. Name it with "
            f"{flag('signals')} from: {', '.join(table.columns)}. If each row is a case, give "
            f"{flag('layout')} as linelist."
        )


def _likely_keys(plan: Plan, stored: Header) -> list[str]:
    def is_likely(column: str) -> bool:
        is_text = plan.cells.kinds[column] == "text" and not names.VALUE.fullmatch(fold(column))
        return is_text or column in plan.table.keys or names.is_key(column)

    signals = {*map(fold, stored.signals)}
    spare = plan.spare("text", "number", "empty")
    return [column for column in spare if fold(column) not in signals and is_likely(column)]


def _keys(plan: Plan, stored: Header, likely: list[str]) -> dict[str, str]:
    wanted = plan.options.keys
    if wanted is None and stored.releases:
        wanted = stored.keys
        if lacking := [key for key in wanted if not plan.table.find(key)]:
            raise InputError(
                f"{plan.table.name} has no column for the archive's key {lacking[0]!r}. Add one."
            )
        if extra := [column for column in likely if fold(column) not in map(fold, wanted)]:
            plan.table.cautions.append(
                f"{plan.table.name}: not a key of the archive, so not used: {', '.join(extra)}."
            )
    if wanted is None:
        wanted = [_tidy(plan, column) for column in likely]
    wanted = [*wanted, *(name for name in plan.options.bins if fold(name) not in map(fold, wanted))]
    keys = _named(plan, wanted, stored.keys, "keys")
    return {key: keys[key] for key in stored.keys} if set(keys) == set(stored.keys) else keys


def _named(plan: Plan, wanted: Iterable[str], stored: Sequence[str], option: str) -> dict[str, str]:
    """Columns by the name that they get in the archive, whose own spelling comes first."""
    spelling = {fold(name): name for name in stored}
    columns = {name: required(plan.table, name, option) for name in wanted}
    return {n if n in stored else spelling.get(fold(n), n): column for n, column in columns.items()}


def _tidy(plan: Plan, column: str) -> str:
    """A header that has `Time Value` for `time_value` is taken to restyle its other names too."""
    known = [*names.TIME, *names.RELEASE, *names.REPORT]
    restyled = any(c not in known and fold(c) in map(fold, known) for c in plan.cells.date_columns)
    return "_".join(column.lower().split()) if restyled and plan.table.typed_by_hand else column


def _check_names(plan: Plan) -> None:
    if twice := [column for column in plan.columns if plan.columns.count(column) > 1]:
        raise InputError(f"{plan.table.name}: {twice[0]} is given two uses. Choose one.")
    lowered = [key.casefold() for key in plan.keys]
    for key in plan.keys:
        if key.casefold() in names.RESERVED_KEYS or lowered.count(key.casefold()) > 1:
            raise InputError(
                f"{plan.table.name}: a key cannot be named {key!r}, since archives or predictions "
                f"have another column of that name. Rename it, or choose with {flag('keys')}."
            )
