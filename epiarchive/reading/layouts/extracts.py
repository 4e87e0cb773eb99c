"""Exports of a register that has no report date: each is counted into one snapshot."""

import numpy as np

from epiarchive.core.calendar import Calendar
from epiarchive.core.changes import Changes, all_tracks, pack
from epiarchive.reading.layouts.totals import check_grid
from epiarchive.storage.store import Query, Store


def count_cases(cases: Changes, store: Store, calendar: Calendar, whole: bool) -> Changes:
    """The cases of one export by series and period, with zeros up to the export's own period.

    With `whole`, the series and periods that are stored and that it lacks get zeros too.
    """
    version, signals = int(cases.version[0]), tuple({track[-1] for track in cases.tracks})
    covered = [cases]
    if whole and len(store.header.keys) == len(cases.tracks[0]) - 1:
        stored = store.load(Query({-1: signals}, since=version, until=version))
        covered.append(stored.take(stored.in_force(version)).trimmed())
    tracks = all_tracks(*covered)
    index = calendar.index(np.concatenate([[version], *(rows.time for rows in covered)]))
    first, periods = int(index.min()), int(np.ptp(index)) + 1
    check_grid(len(tracks), periods)
    cases = cases.on(tracks)
    place = cases.track.astype(np.int64) * periods + calendar.index(cases.time) - first
    counts = np.bincount(place, cases.value, len(tracks) * periods).astype(float)
    times = calendar.label(first + np.arange(periods))
    address = pack(np.arange(len(tracks))[:, None], times, version).ravel()
    return Changes(tracks, address, counts, np.zeros(len(counts), bool))
