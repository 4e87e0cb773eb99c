"""Lining up the releases of a source that publishes once a period, but not always on one day."""

from dataclasses import replace

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Ints
from epiarchive.core.changes import Changes, pack

# By this many days, a release may be later in its period than the newest one and still match it.
LEEWAY = {"day": 0, "week": 2, "month": 9}
# A source's rhythm is read from this many of its newest releases.
RECENT_RELEASES = 12


def on_schedule(history: EpiArchive) -> EpiArchive:
    """The history with such releases moved to the snapshot that they just miss.

    Models compare today with the snapshots whole periods ago. If today's release came a day early,
    each of those would be a release behind, and today's values would seem far less complete.
    """
    arrays, calendar, leeway = history.arrays, history.arrays.calendar, LEEWAY[history.period]
    recent, today = arrays.releases[-RECENT_RELEASES:], arrays.end
    slack = recent[-1] + leeway - today if len(recent) > 1 else 0
    if slack <= 0 or np.median(np.diff(recent)) <= 2 * leeway:
        return history
    releases = np.array(arrays.releases)
    snapshots = calendar.shift(today, np.arange(-int(calendar.lag(releases[0], today)) - 2, 1))

    def moved(days: Ints) -> Ints:
        before = snapshots[np.searchsorted(snapshots, days, side="right") - 1]
        return np.where(days - before <= slack, before, days)

    on_time = moved(releases)
    if (on_time == releases).all():
        return history
    rows = history.arrays.changes
    rows = replace(rows, address=pack(rows.track, rows.time, moved(rows.version)))
    return history.with_changes(Changes.overlay([rows]), releases=np.unique(on_time).tolist())
