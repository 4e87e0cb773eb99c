"""How much of the triangle a count model uses, where its options leave that open."""

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, to_day, to_days
from epiarchive.core.limits import LIMITS
from epiarchive.revisions.triangle import Triangle
from nowcasters.options import warn_of_unseen_lag
from nowcasters.protocol import Task

# Bounds on the defaults: a fit's cost grows with the square of the delay, and a trend needs four
# of each weekday, or about half a year, to show.
LONGEST_DELAY = {"day": 56, "week": 26, "month": 12}
SHORTEST_WINDOW = {"day": 28, "week": 26, "month": 12}
EARLIEST_LAG = -2  # a period named by its last day has reports at lag −1; earlier ones are slips
NEGLIGIBLE_SHARE = 0.005  # of the reports, which the default lags may leave out at either end
RECENT_RELEASES = 60  # that show on which days of a period the source publishes


def triangle(
    history: EpiArchive, task: Task, max_delay: int | None, window: int | None
) -> Triangle:
    """The triangle that the options ask for, with no lag beyond the target or the data."""
    changes, min_lag = history.arrays.changes, 0
    asked = min((d for d in (max_delay, task.target_delay) if d is not None), default=None)
    last_lag = asked or 0
    if asked is None or (changes.version < changes.time).any():
        min_lag, usual = _usual_lags(history, task.signal)
        last_lag = usual if asked is None else asked
    # As many complete periods as open ones, and enough of them to show a trend.
    window = window or max(2 * last_lag + 1, SHORTEST_WINDOW[history.period])
    age = int(history.arrays.calendar.lag(changes.time.min(), to_day(task.version)))
    longest = max(0, min(age, window - 1))
    if asked is not None and asked > longest:
        warn_of_unseen_lag(asked)
    if last_lag == task.target_delay and _ends_midperiod(history, task):
        last_lag += 1
    return history.triangle(
        task.signal, max_delay=min(last_lag, longest), window=window, min_lag=min_lag
    )


def running_totals(values: Floats) -> Floats:
    """Values by lag that never fall: a correction cancels the newest reports before it.

    A missing value stands for the one before it, or for 0 at the start.
    """
    place = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    carried = np.take_along_axis(values, np.maximum.accumulate(place, axis=-1), axis=-1)
    return np.minimum.accumulate(np.fmax(carried, 0)[..., ::-1], axis=-1)[..., ::-1]


def _usual_lags(history: EpiArchive, signal: str) -> tuple[int, int]:
    """The first and last lag between which all but a negligible share of recent reports came.

    Each lag's share comes from the periods old enough to show it, so that young ones do not
    make delays look short. After a quiet spell too few reports are recent, and all are used.
    """
    longest = LONGEST_DELAY[history.period]
    for window in 3 * longest, LIMITS["periods"] + EARLIEST_LAG:
        recent = history.triangle(signal, max_delay=longest, window=window, min_lag=EARLIEST_LAG)
        totals = running_totals(recent.values).sum(axis=0)
        if totals[:, -1].sum() >= 1 / NEGLIGIBLE_SHARE or len(totals) < window:
            break
    first_release = history.arrays.changes.version.min()
    seen = recent.reportable[:, 1:] & (to_days(recent.versions[:, :-1]) >= first_release)
    before, after = (totals[:, :-1] * seen).sum(axis=0), (totals[:, 1:] * seen).sum(axis=0)
    ratio = np.divide(before, after, out=np.ones(len(after)), where=after > 0)
    share = np.append(np.cumprod(ratio[::-1])[::-1], 1)
    first, last = recent.lags[np.searchsorted(share, [NEGLIGIBLE_SHARE, 1 - NEGLIGIBLE_SHARE])]
    has_early_reports = totals[:, recent.lags < 0].any()
    return min(int(first), 0) if has_early_reports else 0, max(int(last), 1)


def _ends_midperiod(history: EpiArchive, task: Task) -> bool:
    """Whether the source also publishes later in a period than the version is in its own.

    The triangle's snapshot at `target_delay` then misses the rest of that lag's reports.
    """
    calendar = history.arrays.calendar
    days = np.append(history.arrays.releases[-RECENT_RELEASES:], to_day(task.version))
    same_point = calendar.shift(days[-1], calendar.index(days) - calendar.index(days[-1]))
    return bool((days > same_point).any())
