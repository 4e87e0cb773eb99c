"""Which periods a nowcast covers when the user does not say."""

import numpy as np

from epiarchive.archive import EpiArchive

# How many periods back the default horizons reach, when values first appear promptly.
RECENT = {"day": 14, "week": 4, "month": 3}


def default_horizons(archive: EpiArchive, signal: str) -> range:
    """Up to the version's own period, and far enough back to include some that are reported."""
    rows = (
        archive.arrays.matching(dict(zip(archive.keys, archive.arrays.series[0], strict=True)))
        if archive.arrays.series
        else archive.arrays.changes
    )
    rows = rows.of_tracks([i for i, track in enumerate(rows.tracks) if track[-1] == signal])
    rows = rows.take(~np.isnan(rows.value))
    span = RECENT[archive.period]
    if not len(rows):
        return range(-span, 1)
    order = np.argsort(rows.version, kind="stable")
    versions, counts = np.unique(rows.version, return_counts=True)
    newest = np.maximum.accumulate(rows.time[order])[np.cumsum(counts) - 1]
    latency = int(np.median(archive.arrays.calendar.lag(newest, versions)))
    return range(-max(span, min(latency, 10 * span) + span // 2), 1)
