"""Weekdays and holidays: which type each day is, and the types' effects as priors and results."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import WEEKDAYS, DateLike, Floats, Ints, iso, to_day, to_days, weekday
from epiarchive.errors import InputError
from nowcasters.engines.counts.parameters import with_interval
from nowcasters.options import is_number

WEEK = [day.title() for day in WEEKDAYS]
*AGAINST_SUNDAY, SUNDAY = WEEK
HOLIDAY = "Holiday"
PRIOR_COLUMNS = ["weekday", "log_mean", "log_sd"]

Holidays = str | tuple[str, ...]
Prior = tuple[tuple[str, float, float], ...]


def design(days: Ints, names: list[str], holidays: Holidays | None) -> Floats:
    """By day and name, 1 if the day is of that type. A holiday is not also a weekday."""
    types = np.array(WEEK)[weekday(days)]
    years = range(int(iso(days[0])[:4]), int(iso(days[-1])[:4]) + 1)
    dates = _public_holidays(holidays, years) if isinstance(holidays, str) else holidays or ()
    types[np.isin(days, to_days(np.array(dates)))] = HOLIDAY
    return 1.0 * (types[:, None] == np.array(names, str))


def read_holidays(source: Any) -> Holidays:
    """A checked country code (`US`, `DE-BY`), or the ISO dates in a list or in text."""
    if isinstance(source, str) and source[:1].isalpha():
        _public_holidays(source, range(0))
        return source
    return read_dates(source, "holidays")


def read_dates(source: Any, option: str) -> tuple[str, ...]:
    """One date, a list of them, or text with `;` or `|` between them, as ISO dates."""
    if isinstance(source, str):
        source = re.split(r"\s*[;|,]\s*", source)
    single = isinstance(source, DateLike) or not isinstance(source, Iterable)
    try:
        return tuple(iso(to_day(day)) for day in ([source] if single else source))
    except InputError as error:
        raise InputError(f"Cannot read {option}: {error}") from None


def _public_holidays(code: str, years: range) -> list[date]:
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        found = holidays.country_holidays(country, region or None, years)
    except (NotImplementedError, TypeError):
        raise InputError(
            f"No holidays are known for {code!r}. Give an ISO country code such as US, "
            "one with a region such as DE-BY, or a list of dates."
        ) from None
    # Older releases of the library list every Swedish Sunday.
    return [day for day, name in found.items() if name not in ("Sunday", "Söndag")]


def read_prior(source: Any) -> Prior:
    """Rows of (weekday, log_mean, log_sd) from a fit's parameters, their frame, or a file of it.

    A model's specification writes the rows as `Monday|0.9|0.1|Tuesday|...`.
    """
    if isinstance(source, Mapping) and "weekday_effects" in source:
        source = source["weekday_effects"]
    if isinstance(source, str) and re.fullmatch(r"[A-Za-z]+([|;][^|;]+){2,}", source):
        words = np.array(re.split("[|;]", source), object)
        numbers = pd.to_numeric(words, errors="coerce")
        source = zip(words[::3], numbers[1::3], numbers[2::3], strict=True)
    elif isinstance(source, str | PathLike):
        from epiarchive.reading.tables import read_table

        source = read_table(source, numbers=PRIOR_COLUMNS[1:])
    try:
        if isinstance(source, pd.DataFrame):
            source = source[PRIOR_COLUMNS].drop_duplicates().itertuples(index=False)
        rows = [(name.title(), mean, sd) for name, mean, sd in source if name.title() != SUNDAY]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "weekday_prior must be the parameters of a NobBS fit with weekday=True, or rows of "
            "weekday, log_mean and log_sd."
        ) from None
    for name, mean, sd in rows:
        if not (
            name in (*AGAINST_SUNDAY, HOLIDAY) and is_number(mean) and is_number(sd) and sd > 0
        ):
            raise InputError(
                f"weekday_prior has the row {name}, {mean}, {sd}. Each needs a weekday's full "
                "name or Holiday, a number, and a number above 0."
            )
    if len({name for name, *_ in rows}) < len(rows):
        raise InputError("weekday_prior gives a day several priors. Keep the rows of one series.")
    return tuple((name, float(mean), float(sd)) for name, mean, sd in rows)


def effects_frame(names: list[str], draws: Floats) -> pd.DataFrame:
    """The effects as factors with 95% intervals, and on the log scale for use as a prior."""
    if AGAINST_SUNDAY[0] in names:
        names, draws = [*names[:6], SUNDAY, *names[6:]], np.insert(draws, 6, 0, axis=1)
    factors = np.exp(draws)
    return pd.DataFrame(
        {
            "weekday": names,
            **with_interval("mean", factors.mean(axis=0), factors),
            "log_mean": draws.mean(axis=0),
            "log_sd": draws.std(axis=0),
        }
    )
