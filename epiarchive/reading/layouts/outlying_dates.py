"""Dates such as 1900-01-01 or 2202-03-01, which would stretch a triangle over centuries."""

from datetime import date

import numpy as np

from epiarchive.core.calendar import Bools, Calendar, Ints, to_day
from epiarchive.core.changes import FIRST_DAY, LAST_DAY

DAYS = LAST_DAY - FIRST_DAY + 1
GAP_DAYS = 5 * 365  # longer than any pause of a surveillance system that is still one series
MOST_DATES = 10  # a distant group with more dates than this is data, unless it has few rows
FUTURE_DAYS = 50 * 365
# By how much a report of today may be dated later: by a time zone, or by its period's last day.
DAYS_AHEAD = {"day": 1, "week": 7, "month": 31}


def plausible_range(keep_strays: bool) -> tuple[int, int]:
    """The first and last day that a row may have. Never wider than a data frame's dates can be."""
    latest = to_day(date(2250, 1, 1)) if keep_strays else to_day(date.today()) + FUTURE_DAYS
    return to_day(date(1700, 1, 1)), latest


def distant_days(rows_per_day: Ints) -> Bools:
    """Mark the few days that lie years away from those of most rows. Days start at FIRST_DAY."""
    distant, days = np.zeros(DAYS, bool), np.flatnonzero(rows_per_day)
    clusters = np.split(days, np.flatnonzero(np.diff(days) > GAP_DAYS) + 1)
    most = max(rows_per_day[cluster].sum() for cluster in clusters)
    for cluster in clusters:
        rows = rows_per_day[cluster].sum()
        distant[cluster] = rows < most / 100 or (rows < most and len(cluster) <= MOST_DATES)
    return distant


def future_days(reports_per_day: Ints, shift: int) -> Bools:
    """Mark the days of reports after today, unless they are most reports, as in a simulation."""
    days, today = np.flatnonzero(reports_per_day) + FIRST_DAY, to_day(date.today())
    period = Calendar.infer(days[days <= today]).period
    future = np.zeros(DAYS, bool)
    future[days[days > today + DAYS_AHEAD[period] + max(shift, 0)] - FIRST_DAY] = True
    return future & (reports_per_day[future].sum() <= reports_per_day.sum() / 2)
