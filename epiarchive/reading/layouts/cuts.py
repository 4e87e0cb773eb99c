"""Later cuts of a line list, or of increments, in which earlier reports have been cleaned.

A cut holds what its source now believes about the days that are already stored. Where that differs
from the stored totals, the difference is a revision dated at the cut:

    correction(series, period) = the cut's reports up to the stored end − the stored total.

A file may also hold only some series, or only a window of days. What lies outside it stays.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiarchive.core.calendar import Bools, Floats
from epiarchive.core.changes import DAY_BITS, FIRST_DAY, Changes, all_tracks
from epiarchive.reading.layouts.totals import increments_of
from epiarchive.storage.store import Query, Store

# A file that repeats less than this share of the stored reports is no cut of the same list.
LEAST_REPEATED = 0.5
# Up to this many cases, or this share of the list, are stray corrections rather than a window
# that moved or a series that joined.
FEW_CASES, FEW_SHARE = 3, 0.001
# Series that went count as renamed if new ones bring this share of their cases.
RENAMED_SHARE = 0.9


@dataclass(frozen=True)
class Cut:
    """What is known about a file apart from its reports."""

    signals: tuple[str, ...]
    end: int  # its newest report, or the version that was stated
    day: int  # when it was made: its end, or a later date in its name
    whole: bool  # the user says that what it lacks is gone
    last_correction: int | None  # the day of the archive's newest cut that corrected anything


@dataclass(frozen=True)
class Revision:
    reports: Changes | None = None  # to store in place of the cut's own, if they differ
    catches_up: bool = False  # with other series, so that its assumed zeros give way
    removed: float = 0
    added: float = 0
    kept: float = 0  # stored cases just outside the file's reach, which may have been removed
    beyond: float = 0  # more of them than that, which a window or a file of some series leaves
    dropped: float = 0  # cases from before a window, taken out because the cut is the whole list
    repeated: float = 0
    went: tuple[tuple[str, ...], ...] = ()  # series that have cases, and are not in the file


@dataclass(frozen=True)
class _Comparison:
    """Sums by cell, up to the day of the comparison."""

    cells: Changes
    stored: Floats
    earlier: Floats  # the part of `stored` from before the file's first report
    given: Floats
    in_file: Bools  # the cell's series
    in_reach: Bools  # its series and its period
    is_new: Bools  # its track
    same_days: bool  # whether, in reach, the file has exactly the stored reports of each day


def revise(reports: Changes, store: Store, cut: Cut) -> Revision:
    """The reports as they must be stored to leave all earlier snapshots as they are."""
    header, first = store.header, int(reports.version.min())
    signals = tuple(name for name in cut.signals if name in header.signals)
    if first > header.versions_end or not signals:
        return Revision()
    stored = increments_of(store.load(Query({-1: signals}, since=first - 1)))
    tracks = all_tracks(stored, reports)
    stored, reports = stored.on(tracks), replace(reports.on(tracks), origin=None)
    end = header.versions_end if cut.whole else _known_through(stored, reports, header.versions_end)
    if first > end:
        return Revision()
    # An old cut that comes again is compared with the archive as it left it.
    for until in sorted({min(day, end) for day in (cut.end, cut.day)}):
        found = _compare(stored, reports, until)
        change, backfilled, revision = _corrections(found, first, cut)
        if change is not None and not change.any():
            break
    if change is None or (found.same_days and not change.any() and end == header.versions_end):
        return revision
    if change.any() and cut.day <= end:
        return Revision()  # there is no later day to date them at, so they are conflicts
    if first == until > header.releases[0] and (change < 0).any():
        return Revision()  # it may be the rest of the newest stored day, and no correction of it
    as_stored = stored.take((stored.version >= first) & (stored.version <= until))
    dated = replace(found.cells, address=found.cells.address + cut.day - FIRST_DAY, value=change)
    own = (reports.version > until) | np.isin(reports.track, found.cells.track[backfilled])
    parts = [as_stored.take(as_stored.value != 0), dated.take(change != 0), reports.take(own)]
    removed, added = -change[change < 0].sum(), change[change > 0].sum()
    if end < header.versions_end:
        parts = [part.take(np.isin(part.track, reports.track)) for part in parts]
        revision = Revision(catches_up=True)
    return replace(revision, reports=Changes.concat(parts).sorted(), removed=removed, added=added)


def _known_through(stored: Changes, reports: Changes, end: int) -> int:
    """The archive's end, or that of the file's series if only other series' files came since."""
    stored, tracks = stored.take(stored.value != 0), np.unique(reports.track)
    own = _in_file(reports)[stored.track]
    if not np.isin(tracks, stored.track).all() or stored.value[~own].sum() <= FEW_CASES:
        return end
    newest = int(stored.version[own].max())
    return newest if stored.version[~own].max() > newest else end


def _in_file(reports: Changes) -> Bools:
    """Marks the tracks whose series has a report, of whichever signal."""
    series = {reports.tracks[track][:-1] for track in np.unique(reports.track)}
    return np.array([track[:-1] in series for track in reports.tracks])


def _compare(stored: Changes, reports: Changes, until: int) -> _Comparison:
    in_file = _in_file(reports)
    first, start, known = reports.version.min(), reports.time.min(), np.unique(stored.track)
    stored, given = (rows.take(rows.version <= until) for rows in (stored, reports))
    cell = np.union1d(stored.cell, given.cell)
    cells = Changes(stored.tracks, cell << DAY_BITS, np.zeros(len(cell)), np.zeros(len(cell), bool))

    def by_cell(rows: Changes) -> Floats:
        return np.bincount(np.searchsorted(cell, rows.cell), rows.value, len(cell)).astype(float)

    inside = stored.take(in_file[stored.track] & (stored.time >= start) & (stored.version >= first))
    _, address = np.unique(np.concatenate([given.address, inside.address]), return_inverse=True)
    by_day = np.bincount(address, np.concatenate([given.value, -inside.value]))
    return _Comparison(
        cells,
        stored=by_cell(stored),
        earlier=by_cell(stored.take(stored.version < first)),
        given=by_cell(given),
        in_file=in_file[cells.track],
        in_reach=in_file[cells.track] & (cells.time >= start),
        is_new=~np.isin(cells.track, known),
        same_days=np.allclose(by_day, 0),
    )


def _corrections(found: _Comparison, first: int, cut: Cut) -> tuple[Floats | None, Bools, Revision]:
    """Each cell's correction, or None if the file is no cut; and the cells that only join."""
    overlap = np.where(found.in_reach, found.stored - found.earlier, 0).clip(0)
    repeated = np.minimum(overlap, found.given.clip(0)).sum()
    change = np.where(np.isclose(found.given, found.stored, 1e-12), 0, found.given - found.stored)
    if not overlap.any() or repeated < LEAST_REPEATED * overlap.sum():
        return None, found.is_new, Revision()
    few = max(FEW_CASES, FEW_SHARE * found.given.sum())
    joining, leaving = found.given[found.is_new].sum(), found.stored[~found.in_file].sum()
    renamed = leaving > 0 and joining >= RENAMED_SHARE * leaving
    backfilled = found.is_new & (joining > few) & (not renamed)
    change[backfilled] = 0

    partial = found.in_reach & (found.earlier != 0)
    outside = (partial | ~found.in_reach) & (found.in_file | (not renamed))
    short = np.minimum(-change, np.where(partial, found.earlier, np.inf)).clip(0)
    lacking = short[outside].sum()
    gained = change[~outside].sum()  # cases whose onset was corrected turn up within the file
    stray = lacking == gained or lacking <= min(few, max(repeated / 2, gained))
    kept = beyond = 0
    if lacking and not cut.whole and not (stray and change[~outside].any()):
        # Corrections of reports from before a window would look like differences within it.
        certain = partial & (cut.last_correction is None or cut.last_correction < first)
        change = np.where(outside, np.where(certain, change + found.earlier, 0), change)
        kept, beyond = lacking * stray, lacking * (not stray)
    dropped = short[outside & found.in_file].sum() if cut.whole and not stray else 0
    gone = found.cells.track[~found.in_file & (found.stored > 0)]
    went = {found.cells.tracks[track][:-1] for track in np.unique(gone)} if leaving > few else ()
    revision = Revision(kept=kept, beyond=beyond, dropped=dropped, repeated=repeated)
    return change, backfilled, replace(revision, went=tuple(sorted(went)))
