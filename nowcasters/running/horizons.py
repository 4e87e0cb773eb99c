"""The periods that a nowcast covers when the user does not say: all that are still incomplete."""

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.revisions.profile import Profile, profile_of

# A period is incomplete while its expected correction is larger than this.
CORRECTION = 0.1
# The horizons reach back this many periods at least,
FEWEST = {"day": 14, "week": 4, "month": 3}
# far enough past the newest reported period for the two windows of a trend,
TREND = {"day": 13, "week": 2, "month": 2}
# and otherwise at most this many beyond the first lag.
MOST = {"day": 90, "week": 26, "month": 12}
# They serve the series that hold this share of the volume, and this share of all series.
SERVED_VOLUME, SERVED_SERIES = 0.9, 0.8


def default_horizons(history: EpiArchive, signal: str, profile: Profile | None = None) -> range:
    """From the oldest period that is still incomplete to the version's own.

    A period named by its last day is included while it is in progress, if it usually has reports
    by then. `profile` is the history's, if it is at hand.
    """
    profile = profile or profile_of(history.arrays, signal)
    calendar, day, fewest = history.arrays.calendar, history.arrays.end, FEWEST[history.period]
    # A series that stopped says nothing about today's periods.
    stopped = {incident.series for incident in profile.incidents if incident.kind == "stopped"}
    live = np.array([series not in stopped for series in profile.series], bool)
    if not live.any():
        return range(-fewest, 1)

    def served(lags: np.ndarray) -> int:
        """The lag that reaches far enough for most series, and for most of the volume."""
        order = np.argsort(lags[live])
        volume = profile.volume[live][order].cumsum()
        by_volume = np.searchsorted(volume, SERVED_VOLUME * volume[-1])
        return int(lags[live][order][max(by_volume, int(np.ceil(SERVED_SERIES * len(order))) - 1)])

    first_lag = served(profile.first_lag)
    reported = int(calendar.lag(profile.newest_period[live].max(), day))
    oldest = min(served(profile.lag_within(CORRECTION)), first_lag + MOST[history.period])
    oldest = max(oldest, fewest, min(max(first_lag, reported), 10 * fewest) + TREND[history.period])
    in_progress = reported < 0 and (profile.first_lag[live] < 0).any()
    return range(-oldest, 1 + int(in_progress))
