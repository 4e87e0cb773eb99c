"""Dates such as 1900-01-01 or 2202-03-01, which would stretch a triangle over centuries."""

from datetime import date

import numpy as np

from epiarchive.calendar import Bools, to_day
from epiarchive.changes import FIRST_DAY, LAST_DAY

DAYS = LAST_DAY - FIRST_DAY + 1
# What a data frame can hold.
EARLIEST, LATEST = to_day(date(1700, 1, 1)), to_day(date(2250, 1, 1))
GAP_DAYS = 5 * 365
MOST_DATES = 10
FUTURE_DAYS = 50 * 365


def find_strays(rows_per_day: np.ndarray) -> Bools:
    """Marks the few dates that lie years away from those of most rows, or in the far future.

    Both arrays start at `FIRST_DAY`.
    """
    strays = np.zeros(DAYS, bool)
    future = to_day(date.today()) + FUTURE_DAYS - FIRST_DAY
    strays[future:] = rows_per_day[future:] > 0
    days = np.flatnonzero(rows_per_day[:future])
    clusters = np.split(days, np.flatnonzero(np.diff(days) > GAP_DAYS) + 1)
    most = max(rows_per_day[cluster].sum() for cluster in clusters)
    for cluster in clusters:
        rows = rows_per_day[cluster].sum()
        strays[cluster] = rows < most / 100 or (rows < most and len(cluster) <= MOST_DATES)
    return strays
