"""Dates such as 1900-01-01 or 2202-03-01, which would stretch a triangle over centuries."""

from datetime import date

import numpy as np

from epiarchive.core.calendar import Bools, Ints, to_day
from epiarchive.core.changes import FIRST_DAY, LAST_DAY

DAYS = LAST_DAY - FIRST_DAY + 1
GAP_DAYS = 5 * 365
MOST_DATES = 10
FUTURE_DAYS = 50 * 365


def plausible_range(keep_strays: bool) -> tuple[int, int]:
    """Never wider than a data frame's dates can be."""
    latest = to_day(date(2250, 1, 1)) if keep_strays else to_day(date.today()) + FUTURE_DAYS
    return to_day(date(1700, 1, 1)), latest


def find_strays(rows_per_day: Ints) -> Bools:
    """Marks the few dates that lie years away from those of most rows. Days start at FIRST_DAY."""
    strays, days = np.zeros(DAYS, bool), np.flatnonzero(rows_per_day)
    clusters = np.split(days, np.flatnonzero(np.diff(days) > GAP_DAYS) + 1)
    most = max(rows_per_day[cluster].sum() for cluster in clusters)
    for cluster in clusters:
        rows = rows_per_day[cluster].sum()
        strays[cluster] = rows < most / 100 or (rows < most and len(cluster) <= MOST_DATES)
    return strays
