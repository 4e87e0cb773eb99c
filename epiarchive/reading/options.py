"""What a user can say about a source. Whatever is left unsaid is inferred."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, get_args

from epiarchive.core.calendar import WEEKDAYS, DateLike, Period
from epiarchive.errors import InputError
from epiarchive.storage.writes import OnConflict

Layout = Literal["versions", "snapshots", "linelist", "increments", "triangle", "extracts"]
Absent = Literal["keep", "delete"]
DateOrder = Literal["dmy", "mdy", "ymd"]

CHOICES = {
    "layout": get_args(Layout),
    "period": get_args(Period),
    "week_start": WEEKDAYS,
    "on_conflict": get_args(OnConflict),
    "absent": get_args(Absent),
    "date_order": get_args(DateOrder),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Options:
    layout: Layout | None = None
    time_col: str | None = None
    version_col: str | None = None
    delay_col: str | None = None
    keys: Sequence[str] | None = None
    signals: Sequence[str] | None = None
    period: Period | None = None
    week_start: str | None = None
    version: DateLike | None = None
    version_shift: int = 0
    on_conflict: OnConflict = "error"
    absent: Absent = "keep"
    bins: Mapping[str, int | str | Sequence[int]] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    keep_strays: bool = False
    keep_undated: bool = False
    alias: Sequence[str] = ()
    git: bool = False
    dry_run: bool = False
    strict: bool = False
    _given: frozenset[str] = frozenset()  # the options that the call itself stated
    _usual: Mapping[str, str] = field(default_factory=dict)

    def usual(self, name: str) -> Any:
        """How the archive's earlier files were written: a fallback where this one cannot tell."""
        return self._usual.get(name)

    @classmethod
    def checked(cls, **given: Any) -> Self:
        known = [option.name for option in fields(cls) if option.name[0] != "_"]
        if "signal" in given:  # the flag's spelling
            given["signals"] = given.pop("signal")
        if unknown := given.keys() - set(known):
            raise InputError(f"There is no option {min(unknown)}. There are: {', '.join(known)}.")
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & CHOICES.keys():
            given[name] = str(given[name]).lower()
            if given[name] not in CHOICES[name]:
                choices = ", ".join(map(repr, CHOICES[name]))
                raise InputError(f"{flag(name)} must be one of {choices}, not {given[name]!r}.")
        for name in given.keys() & {"keys", "signals", "missing", "alias"}:
            texts = [given[name]] if isinstance(given[name], str) else given[name]
            given[name] = tuple(dict.fromkeys(map(str, texts)))
        if given.get("version_shift", 0) not in range(-3660, 3661):
            raise InputError(f"{flag('version_shift')} must be whole days, ten years at most.")
        if "version_shift" in given:
            given["version_shift"] = int(given["version_shift"])
        if not given.get("bins"):
            given.pop("bins", None)
        return cls(**given, _given=frozenset(given))


def flag(option: str) -> str:
    """How a message names an option to users of both the command and the library."""
    name = {"keys": "key", "signals": "signal"}.get(option, option)
    return f"--{name.replace('_', '-')} ({option}= in Python)"
