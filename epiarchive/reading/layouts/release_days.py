"""Telling a quiet day from a day without a release, using only what came before it."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from epiarchive.core.calendar import Ints

MEMORY_DAYS = 56
# A weekday that brings this many reports on average is hardly ever silent by chance.
BUSY = 10
# If reports fell evenly on all weekdays, this many would miss a given one 1 time in 100.
TELLING = 30


def possible_releases(days: range, listed: Collection[int], with_zeros: Ints) -> list[int]:
    """The days that may have been releases, given the days of a table's rows and of its zeros.

    A table that has lately listed zeros lists every day on which it could have had reports.
    """
    zeros, listed = np.unique(with_zeros), set(listed)
    lately = np.searchsorted(zeros, days) > np.searchsorted(zeros, np.array(days) - MEMORY_DAYS)
    return [day for day, known in zip(days, lately, strict=True) if day in listed or not known]


def find_releases(
    candidates: Iterable[int], reports: Mapping[int, float], known: Collection[int] = ()
) -> list[int]:
    """The candidate days, in order, on which the source published, if only to say nothing.

    `reports` is the size of each day's changes, and `known` are earlier releases.
    """
    releases, found = set(known), []
    for day in candidates:
        if reports.get(day, 0) > 0 or _is_quiet(day, reports, releases):
            releases.add(day)
            found.append(day)
    return found


def _is_quiet(day: int, reports: Mapping[int, float], releases: set[int]) -> bool:
    same_weekday = range(day - MEMORY_DAYS, day, 7)
    usual = [reports.get(earlier, 0) for earlier in same_weekday if earlier in releases]
    if any(usual):
        # The mean of eight weeks is still high for a while after an outbreak has ended.
        newest = [reports.get(d, 0) for d in range(day - MEMORY_DAYS, day) if d in releases][-7:]
        has_ebbed = min(usual[-1], sum(newest) / len(newest)) < BUSY / 2
        return has_ebbed or sum(usual) / len(usual) < BUSY
    active = [earlier for earlier in range(day - MEMORY_DAYS, day) if reports.get(earlier, 0) > 0]
    weekly = len(active) >= 3 and len({earlier % 7 for earlier in active}) == 1
    return not weekly and sum(reports[earlier] for earlier in active) < TELLING
