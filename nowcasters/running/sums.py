"""Archives of sums, over periods or over series, with every version of each sum."""

from dataclasses import replace

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Calendar
from epiarchive.core.changes import Changes, pack

TOTAL = "total"


def target_series(
    archive: EpiArchive,
    signal: str,
    target_delay: int | None = None,
    rolling_sum: int = 1,
    total: str | None = None,
) -> EpiArchive:
    """What is predicted, as it stood at each version. With `total`, the sums join the series."""
    target = over_periods(archive.select(signals=signal), target_delay, rolling_sum)
    return target if total is None else target.merge(over_series(target, total))


def over_periods(archive: EpiArchive, target_delay: int | None, periods: int) -> EpiArchive:
    """Trailing sums of values that stop changing after lag `target_delay`.

    A sum exists once all of its periods do.
    """
    rows, calendar = archive.arrays.changes, archive.arrays.calendar
    if target_delay is not None:
        rows = rows.take(calendar.lag(rows.time, rows.version) <= target_delay)
    if periods > 1:
        rows = _trailing(rows, calendar, periods)
    return archive.with_changes(rows.trimmed())


def over_series(archive: EpiArchive, key: str) -> EpiArchive:
    """Totals over a key. A series without a row for a period has reported nothing for it yet."""
    rows, place = archive.arrays.changes, archive.keys.index(key)
    renamed = [(*track[:place], TOTAL, *track[place + 1 :]) for track in rows.tracks]
    number = {track: i for i, track in enumerate(sorted(set(renamed)))}
    goes_to = np.array([number[track] for track in renamed], np.int64)
    address = np.unique(pack(goes_to[rows.track], rows.time, rows.version))
    sums = Changes(tuple(number), address, np.zeros(len(address)), np.ones(len(address), bool))
    values, absent = sums.value.copy(), sums.deleted.copy()
    for track, into in enumerate(goes_to):
        span = slice(*np.searchsorted(sums.track, [into, into + 1]))
        own = rows.take(slice(*np.searchsorted(rows.track, [track, track + 1])))
        part = own.state_at(pack(track, sums.time[span], sums.version[span]))
        values[span] += np.where(part.deleted, 0, part.value)
        absent[span] &= part.deleted
    sums = replace(sums, value=np.where(absent, np.nan, values), deleted=absent)
    return archive.with_changes(sums.compacted())


def _trailing(rows: Changes, calendar: Calendar, periods: int) -> Changes:
    ends = (pack(rows.track, calendar.shift(rows.time, i), rows.version) for i in range(periods))
    address = np.unique(np.concatenate(list(ends)))
    sums = Changes(rows.tracks, address, np.zeros(len(address)), np.zeros(len(address), bool))
    values, absent = sums.value.copy(), sums.deleted.copy()
    for back in range(periods):
        part = rows.state_at(pack(sums.track, calendar.shift(sums.time, -back), sums.version))
        values += part.value
        absent |= part.deleted
    return replace(sums, value=values, deleted=absent).compacted()
