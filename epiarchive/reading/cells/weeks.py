"""Telling ISO weeks, which start on Monday, from MMWR weeks, which start on Sunday."""

from collections.abc import Collection
from typing import Literal

WeekSystem = Literal["iso", "mmwr"]
SYSTEMS: dict[WeekSystem, str] = {"iso": "ISO, from Monday", "mmwr": "MMWR, from Sunday"}


def system_with_week_53(weeks: Collection[tuple[int, int]]) -> WeekSystem | None:
    """The system that a week 53 among these years and weeks proves, in a year where they differ."""
    return _only({_long_in(year) for year, week in weeks if week == 53})


def system_without_week_53(weeks: Collection[tuple[int, int]]) -> WeekSystem | None:
    """The system in which the weeks have no gap, if they go from 52 to 1 where the two differ."""
    turns = [y for y, week in weeks if week == 52 and (y + 1, 1) in weeks and (y, 53) not in weeks]
    ruled_out = _only(set(map(_long_in, turns)))
    return None if ruled_out is None else "mmwr" if ruled_out == "iso" else "iso"


def _long_in(year: int) -> WeekSystem | None:
    """The one system in which a year has 53 weeks."""
    from epiweeks import Year

    if not 1 < year < 9999:
        return None
    iso, mmwr = (Year(year, system).totalweeks() for system in ("iso", "cdc"))
    return None if iso == mmwr else "iso" if iso > mmwr else "mmwr"


def _only(systems: set[WeekSystem | None]) -> WeekSystem | None:
    found = systems - {None}
    return found.pop() if len(found) == 1 else None
