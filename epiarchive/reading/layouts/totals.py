"""Running totals from cases or increments, continuing those that an archive already holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, Ints
from epiarchive.core.changes import LAST_DAY, Changes, all_tracks, pack, run_starts
from epiarchive.core.limits import check_limit, check_memory
from epiarchive.reading.layouts.release_days import MEMORY_DAYS, find_releases, possible_releases
from epiarchive.storage.store import Query, Store

CELL_BYTES = 100  # the peak for each series and period, as measured on 12 million of them


@dataclass(frozen=True)
class Totals:
    changes: Changes
    releases: list[int]
    only_new: bool  # whether these series had no reports yet on these days, only assumed zeros


def running_totals(
    reports: Changes,
    store: Store,
    calendar: Calendar,
    end: int,
    cases: bool,
    together: Sequence[str] = (),
) -> Totals:
    """The reports are all that their series had in their span of versions, from their first period.

    Other stored reports carry on in the totals. So a file of new reports, a whole updated line
    list and the same file again all come out right. A series that has one of the signals in
    `together` has all of them, with zeros where they have no report.
    """
    header, first, last = store.header, int(reports.version.min()), int(reports.version.max())
    resumed = header.versions_end + 1 if header.releases else first
    since = min(first, resumed) - MEMORY_DAYS - 1
    signals = tuple({*together, *(track[-1] for track in reports.tracks)})
    stored = increments_of(store.load(Query({-1: signals}, since=since)))
    tracks = all_tracks(stored, reports)
    tracks = tuple(sorted({*tracks, *((*t[:-1], name) for t in tracks for name in together)}))
    stored, reports = stored.on(tracks), replace(reports.on(tracks), origin=None)
    own = np.isin(stored.track, reports.track)
    overlap = own & (stored.version >= first) & (stored.time >= reports.time.min())
    only_new = not stored.value[overlap].any()
    stored = replace(stored, value=np.where(overlap & (stored.version <= last), 0, stored.value))
    releases = _releases(stored, reports, header.releases, range(resumed, end + 1))
    rows = Changes.concat([stored, reports.take(np.isin(reports.version, releases))])

    appeared = _earliest(rows.track, rows.version, len(tracks))
    if together:
        of_series = appeared.reshape(-1, len(together)).min(axis=1).repeat(len(together))
        appeared = np.minimum(appeared, np.maximum(of_series, first))
    zeros = _zeros(rows, appeared, calendar, max(end, header.versions_end))
    zeros = zeros.take(~np.isin(zeros.cell, stored.cell))
    if not cases:  # whereas a line list is complete on any day, a table tells only at its releases
        zeros = _at_next_release(zeros, np.union1d(header.releases, releases).astype(int))
    totals = _summed(Changes.concat([rows, zeros]))
    untouched = stored.address[~own | (stored.version < first)]
    return Totals(totals.take(~np.isin(totals.address, untouched)), releases, only_new)


def check_grid(tracks: int, periods: int) -> None:
    """Refuse a count for every series and period that would not fit."""
    remedy = "Check the dates, or use fewer keys or a longer period."
    check_limit("periods", periods, remedy)
    check_limit("triangle cells", tracks * periods, remedy)
    what = f"Counting {tracks:,} series over {periods:,} periods"
    check_memory(tracks * periods * CELL_BYTES, what, remedy)


def _releases(stored: Changes, reports: Changes, known: Sequence[int], new: range) -> list[int]:
    rows, listed = Changes.concat([stored, reports]), np.unique(reports.version).tolist()
    sizes = pd.Series(np.abs(rows.value)).groupby(rows.version).sum().to_dict()
    late = [day for day in listed if day < new.start and (sizes[day] or day in known)]
    candidates = possible_releases(new, listed, reports.version[reports.value == 0])
    return late + find_releases(candidates, sizes, [*known, *late])


def increments_of(totals: Changes) -> Changes:
    """Each row's change from the one before it in its cell."""
    value = np.nan_to_num(totals.value)
    change = np.where(run_starts(totals.cell), value, value - np.roll(value, 1))
    return replace(totals, value=change, deleted=np.zeros(len(totals), bool))


def _summed(increments: Changes) -> Changes:
    sums = pd.Series(increments.value).groupby(increments.address).sum()
    rows = Changes(
        increments.tracks, sums.index.to_numpy(), sums.to_numpy(), np.zeros(len(sums), bool)
    )
    return replace(rows, value=sums.groupby(rows.cell).cumsum().to_numpy())


def _zeros(rows: Changes, appeared: Ints, calendar: Calendar, end: int) -> Changes:
    """A zero for each series and period, dated so that it gives nothing away.

    It waits for its period to start, for its series to appear, and for a report of some event in
    or before its period.
    """
    if not len(rows):
        return rows
    index = calendar.index(rows.time)
    first, last = int(index.min()), max(int(index.max()), int(calendar.index(end)))
    check_grid(len(rows.tracks), last - first + 1)
    times = calendar.label(np.arange(first, last + 1))
    reached = np.minimum.accumulate(_earliest(index - first, rows.version, len(times)))
    version = np.maximum(np.maximum(times, reached), appeared[:, None])
    address = pack(np.arange(len(rows.tracks))[:, None], times, version)[version <= end]
    return Changes(rows.tracks, address, np.zeros(len(address)), np.zeros(len(address), bool))


def _earliest(group: Ints, version: Ints, groups: int) -> Ints:
    earliest = np.full(groups, LAST_DAY, version.dtype)
    np.minimum.at(earliest, group, version)
    return earliest


def _at_next_release(rows: Changes, releases: Ints) -> Changes:
    version = np.append(releases, LAST_DAY)[np.searchsorted(releases, rows.version)]
    return replace(rows, address=pack(rows.track, rows.time, version)).take(version < LAST_DAY)
