"""Versions that look wrong: in the future, in the wrong year, off the schedule, or too early."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

from epiarchive.core.calendar import WEEKDAYS, Calendar, iso, to_day, weekday
from epiarchive.core.changes import FIRST_DAY
from epiarchive.reading.layouts.rows import WRONG_YEAR
from epiarchive.reading.options import flag
from epiarchive.storage.store import Header

# A source has a weekday if this many of its newest releases, and at least 4, all fell on it.
SCHEDULE_RELEASES, LEAST_RELEASES = 12, 4
REDATE = "If the date is wrong, take it back with `epiarchive undo` and give the right --version."


def odd_versions(
    name: str, newest_period: int, versions: Sequence[int], stored: Header
) -> Iterator[str]:
    end, newest = stored.versions_end, versions[-1]
    earlier = [end] if FIRST_DAY < end < versions[0] else []
    jumps = [(a, b) for a, b in pairwise([*earlier, *versions][-3:]) if b - a > WRONG_YEAR]
    for before, after in jumps:
        yield (
            f"{name}: the version {iso(after)} comes {after - before:,} days after the one "
            "before. If its year is wrong, take it out with `epiarchive undo` or "
            f"remove-release {iso(before + 1)}:{iso(newest)}."
        )
    if newest > max(to_day(date.today()) + 1, end):  # it is already tomorrow in some time zones
        yield f"{name}: the version {iso(newest)} lies in the future. {REDATE}"
    if newest_period - newest > WRONG_YEAR:
        yield (
            f"{name} has values for {iso(newest_period)}, long after its version, {iso(newest)}. "
            "If that year is wrong, take it back with `epiarchive undo`."
        )


def off_schedule(name: str, version: int, releases: Sequence[int]) -> Iterator[str]:
    recent = releases[-SCHEDULE_RELEASES:]
    if len(recent) < LEAST_RELEASES or version in releases:
        return
    weekdays, own = Counter(weekday(recent).tolist()), int(weekday(version))
    (usual, times), *_ = weekdays.most_common()
    if times >= len(recent) - len(recent) // SCHEDULE_RELEASES and own not in weekdays:
        yield (
            f"{name}: {iso(version)} is a {WEEKDAYS[own].title()}, off the schedule: releases come "
            f"on {WEEKDAYS[usual].title()}s. {REDATE}"
        )
    elif 0 < version - recent[-1] < 14 and min(b - a for a, b in pairwise(recent)) >= 28:
        yield (
            f"{name}: {iso(version)} is off the schedule: releases come a month or more apart, "
            f"and the last was on {iso(recent[-1])}. {REDATE}"
        )


def named_by_period(version: int, newest_period: int, calendar: Calendar) -> Iterator[str]:
    """For a snapshot that is dated by its file's name. The line is the same for each such file."""
    if calendar.period != "day" and version == newest_period:
        yield (
            f"The date in a file's name is that of its newest {calendar.period}, so a whole "
            f"{calendar.period} would be known on the day that names it, and backtests would see "
            "the future. If the files come out later, take this back with `epiarchive undo` and "
            f"give the days with {flag('version_shift')}; if not, give 0."
        )
