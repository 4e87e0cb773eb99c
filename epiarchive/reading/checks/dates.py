"""Versions that look wrong: in the future, in the wrong year, off the schedule, or too early."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from epiarchive.core.calendar import WEEKDAYS, Calendar, Ints, iso, to_day, weekday
from epiarchive.core.changes import FIRST_DAY
from epiarchive.reading.layouts.rows import WRONG_YEAR
from epiarchive.reading.options import flag
from epiarchive.storage.store import Header

# A source has a weekday if this many of its newest releases, and at least 3, all fell on it.
SCHEDULE_RELEASES, LEAST_RELEASES = 12, 3
# A monthly source keeps its day of the month to within this many days, for weekends and holidays.
MONTHLY_SLACK = 5
# A release this many periods, and at least as many weeks, from where its rows belong is misdated.
OUT_OF_STEP = 3
MONTH = 365.25 / 12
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
    gaps = np.diff(recent)
    if times >= len(recent) - len(recent) // SCHEDULE_RELEASES and own not in weekdays:
        yield (
            f"{name}: {iso(version)} is a {WEEKDAYS[own].title()}, off the schedule: releases come "
            f"on {WEEKDAYS[usual].title()}s. {REDATE}"
        )
    elif gaps.min() >= 28 - MONTHLY_SLACK and _off_monthly(version - recent[-1], gaps):
        yield (
            f"{name}: {iso(version)} is off the schedule: releases come a month or more apart, "
            f"and the last was on {iso(recent[-1])}. {REDATE}"
        )


def _off_monthly(gap: int, gaps: Ints) -> bool:
    """Whether a gap is under two weeks, or no whole number of months where the others all were."""
    off = abs((np.append(gaps, gap) + MONTH / 2) % MONTH - MONTH / 2)
    return 0 < gap < 14 or (gap > 0 and off[:-1].max() <= MONTHLY_SLACK < off[-1] / 2)


def out_of_step(
    name: str, release: tuple[int, int], previous: tuple[int, int], calendar: Calendar
) -> Iterator[str]:
    """For a snapshot whose date has moved on much more, or much less, than its rows. Both it and
    the previous release are given as the version and the newest period.
    """
    (version, newest), gap = release, release[0] - previous[0]
    slip, limit = (
        gap - (newest - previous[1]),
        OUT_OF_STEP * (31 if calendar.period == "month" else 7),
    )
    is_late, is_early = slip >= limit and gap >= limit, slip <= -limit and newest > version
    if newest > previous[1] and (is_late or is_early) and abs(slip) <= WRONG_YEAR:
        yield (
            f"{name}: {iso(version)} is off the schedule: it comes {gap} days after the previous "
            f"release, but its newest period, {iso(newest)}, {gap - slip} days after that one's. "
            + REDATE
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
