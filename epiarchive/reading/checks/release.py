"""Checking a delivery against its archive before it is stored. Each finding names its remedy."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epiarchive.core.calendar import Calendar, iso
from epiarchive.core.changes import FIRST_DAY, LAST_DAY, Track
from epiarchive.core.wording import counted, listing, number
from epiarchive.reading.checks import dates, series
from epiarchive.reading.checks.values import SMALL_COUNT, Comparison, changes_of_scale, same_values
from epiarchive.reading.feeds import MOST_VALUES, VALUES, Feed
from epiarchive.reading.layouts.cuts import FEW_CASES, Revision
from epiarchive.reading.layouts.deliveries import DATED_WHOLE
from epiarchive.reading.layouts.rows import OTHER_SIGNALS, Rows
from epiarchive.reading.options import flag
from epiarchive.reading.sources import Source
from epiarchive.storage.store import Header, Store
from epiarchive.storage.writes import Delivery

# In a table with holes, reporters come and go and withdraw a few rows most months. There, rows
# withdrawn and new series below these shares are only mentioned. In a full table each one matters.
MANY_WITHDRAWN, MANY_NEW = 0.01, 0.25
# Cleaning takes a few cases out of a list; a lost part of the file takes more than this share.
MANY_REMOVED = 0.05
# After this many releases that changed nothing, the source is known to repeat itself.
USUAL_REPEATS = 3
UNDO = "take it back with `epiarchive undo`"


@dataclass(frozen=True)
class Release:
    """A delivery with all that the checks need to know about it."""

    delivery: Delivery
    rows: Rows
    source: Source  # the last of its tables
    feed: Feed
    stored_labels: series.Labels
    revision: Revision

    @property
    def layout(self) -> str:
        return self.feed.layout

    @property
    def chose_signals(self) -> bool:
        return "signals" in self.rows.plans[0].options._given


def check(release: Release, store: Store) -> Feed:
    """Add the findings to the rows' account, or refuse. Returns the feed with what it learnt."""
    delivery, header, account = release.delivery, store.header, release.rows.account
    summed = release.layout in ("linelist", "increments")
    found = None if summed else Comparison.of(delivery, store)
    feed, ends_line = release.feed, _ends_line(release)
    # A table of versions may list only what changed, and then a missing row means nothing.
    lists_all = found is not None and len(delivery.releases) == 1
    lists_all &= release.layout != "versions" or bool(found and found.unchanged.any())
    stored = set(header.signals)
    added = [name for name in delivery.signals if name not in stored]
    if header.releases and added:
        account.inferred.append(f"new signal, beside {listing(header.signals)}: {listing(added)}")
    account.cautions += _dates(release, store, found)
    if summed or not set(delivery.releases) <= set(header.releases):
        account.cautions += _cut_short(release, ends_line, found)
    went = release.revision.went
    if found and lists_all:
        went = _emptied(found) if release.layout == "extracts" else tuple(found.went())
    account.cautions += _series(release, went, found)
    window = list(_moved_window(release, found))
    account.cautions += [*window, *_cleaning(release)]
    if found:
        account.cautions += changes_of_scale(delivery.name, found, release.layout == "extracts")
    if found and lists_all:
        withdrawn = [] if window else list(_withdrawn(release, found, went))
        account.cautions += withdrawn or _last_series_behind(release, found)
    if release.layout in VALUES and len(delivery.releases) == 1:
        account.cautions += _signals(release, store, added)
    account.cautions += _passed_over(release, stored)
    if (repeated := _repeated(release, found if lists_all else None, header)) is not None:
        feed = replace(feed, repeats=feed.repeats + 1)
        account.cautions += [
            f"{delivery.name} has the same content as the release of {iso(repeated)}. If the old "
            f"file was fetched again, {UNDO}."
        ] * (feed.repeats <= USUAL_REPEATS)
    if (day := release.source.version) is not None:
        feed = replace(feed, exported=max(day, feed.exported or day))
    feed = replace(feed, signals=list(delivery.signals[:MOST_VALUES]))
    return feed if ends_line is None else replace(feed, ends_line=ends_line)


def _dates(release: Release, store: Store, found: Comparison | None) -> Iterator[str]:
    delivery, header, times = release.delivery, store.header, release.rows.spool.times
    versions, newest = release.rows.versions, int(times[-1])
    if delivery.versions_end > versions[-1]:
        versions = [*versions, delivery.versions_end]
    yield from dates.odd_versions(delivery.name, newest, versions, header)
    new = [day for day in delivery.releases if day not in header.releases]
    if len(new) == 1 and release.layout in DATED_WHOLE:
        odd = list(dates.off_schedule(delivery.name, new[0], header.releases))
        yield from odd
        if found and len(found.old) and release.layout == "snapshots" and not odd:
            before = found.previous, int(found.old.time.max())
            yield from dates.out_of_step(delivery.name, (new[0], newest), before, header.calendar)
    named = release.layout == "snapshots" and release.source.stated is None
    if named and new and "version_shift" not in release.feed.options:
        calendar = header.calendar if header.releases else Calendar.infer(times, delivery.period)
        yield from dates.named_by_period(new[0], newest, calendar)


def _series(release: Release, went: tuple[Track, ...], found: Comparison | None) -> Iterator[str]:
    rows, name = release.rows, release.delivery.name
    given = {key: rows.labels[key] for key in release.delivery.keys}
    for key, labels in given.items():
        stored = release.stored_labels.get(key, set())
        if release.layout in ("linelist", "extracts") or rows.plans[0].options.bins:
            series.check_ages(name, key, labels - stored, stored)
        if release.stored_labels:
            yield from series.odd_labels(name, key, labels, stored)
    if release.layout == "versions" and not release.delivery.complete:
        # Such tables often cover only some series, so those that went matter only if others came.
        went *= any(given[key] - stored for key, stored in release.stored_labels.items())
    fate = f"Their values stay; if they were withdrawn, give {flag('absent')} as delete."
    if rows.plans[0].options.absent == "delete":
        fate = "Their values are deleted." if release.delivery.complete else "They now count 0."
    shares = [len(given[key] - old) / len(old) for key, old in release.stored_labels.items() if old]
    is_news = (found.new_share() if found else max(shares, default=0)) >= MANY_NEW
    if found and release.layout != "extracts":  # among cases, a place's first one is no news
        is_news |= found.was_full
    cautions, remarks = series.changed_series(
        name, given, release.stored_labels, went, is_news, fate
    )
    rows.account.inferred += remarks
    yield from cautions


def _signals(release: Release, store: Store, came: list[str]) -> Iterator[str]:
    """Signals of the last such table that this one lacks, or has under another name."""
    delivery, header = release.delivery, store.header
    went = [s for s in release.feed.signals if s in header.signals and s not in delivery.signals]
    if not went or delivery.releases[0] <= header.releases[-1] or delivery.keys != header.keys:
        return
    if renamed := next(same_values(delivery, store, went, came), None):
        yield (
            f"{delivery.name}: the signal {renamed[0]} went, and {renamed[1]} came with the same "
            f"values. It starts without history: {UNDO}, and rename it in the file."
        )
    elif {*delivery.signals} & {*release.feed.signals} and not release.chose_signals:
        yield (
            f"{delivery.name} lacks {listing(went)}, which the previous release had. The stored "
            f"values stay. If the file is cut short or incomplete, {UNDO}."
        )


def _passed_over(release: Release, stored: set[str]) -> Iterator[str]:
    """Columns of numbers, or rows in long form, that a remembered choice of signals leaves out."""
    plan, account = release.rows.plans[-1], release.rows.account
    if release.chose_signals or not (plan.options.signals and plan.signals):
        return
    if plan.signal_names:
        if OTHER_SIGNALS in account.reasons:
            account.inferred.append(
                f"rows {OTHER_SIGNALS} are left out by the remembered --signal; to take them, name "
                f"each signal with {flag('signals')}"
            )
        return
    if not (left := [name for name in plan.spare("number") if name not in plan.row_numbers]):
        return
    flags = shlex.join(word for name in [*plan.signals, *left] for word in ("--signal", name))
    remedy = f"give {flags} (signals= in Python)"
    if stale := [name for name in left if name in stored]:
        yield (
            f"{release.delivery.name} has {listing(stale)}, which the archive holds, but the "
            f"remembered --signal leaves out. To take every column, {remedy}."
        )
    else:
        account.inferred.append(
            f"columns left out by the remembered --signal: {listing(left)}; to take all, {remedy}"
        )


def _moved_window(release: Release, found: Comparison | None) -> Iterator[str]:
    """Early periods that a file lacks, and that are deleted although this call did not say so."""
    options = release.rows.plans[0].options
    if options.absent != "delete" or "absent" in options._given:
        return
    if found is None:
        count, noun = release.revision.dropped, "stored case"
    elif release.layout == "extracts":  # its zeros stand for the periods that it lacks
        start = found.new.time[found.new.value > 0].min(initial=LAST_DAY)
        cases = float(np.nansum(found.before[found.new.time < start]))
        count, noun = cases * (cases > FEW_CASES), "stored case"
    else:
        count, noun = found.before_window(), "stored value"
    if count:
        yield (
            f"{release.delivery.name} lacks {counted(count, noun)} from before its first dates, "
            "which the archive's --absent delete takes out of this version. If the file holds only "
            f"recent periods, {UNDO}, and give --absent keep."
        )


def _last_series_behind(release: Release, found: Comparison) -> Iterator[str]:
    """A file that broke off between two lines may lack only its last series' newest period."""
    new, stored_end = found.new, found.old.time.max(initial=FIRST_DAY)
    if new.origin is None or not found.was_full or new.time.max() <= stored_end:
        return
    tracks, first = np.unique(new.track, return_index=True)
    rows = np.minimum.reduceat(new.origin, first)
    behind = ~np.isin(tracks, new.track[new.time == new.time.max()])
    if behind.mean() > 0.5 and new.time[np.isin(new.track, tracks[behind])].max() > stored_end:
        return  # the others have their new periods, and a few are ahead
    if behind.any() and rows[behind].min() > rows[~behind].max():
        yield (
            f"{release.delivery.name} may be cut short: it ends without the row of "
            f"{', '.join(new.tracks[tracks[behind][0]])} for {iso(new.time.max())}, which the "
            f"series before it have. Fetch it again; if this one was stored, {UNDO}."
        )


def _emptied(found: Comparison) -> tuple[Track, ...]:
    """In an extract, the series that had more than a few cases and now have none."""
    old, new = (np.bincount(r.track, r.value, len(r.tracks)) for r in (found.old, found.new))
    return tuple(
        found.old.tracks[t][:-1] for t in np.flatnonzero((old >= SMALL_COUNT) & (new == 0))
    )


def _cleaning(release: Release) -> Iterator[str]:
    name, revision = release.delivery.name, release.revision
    if revision.removed or revision.added:
        release.rows.account.inferred.append(
            f"corrections of earlier reports, dated {iso(release.delivery.versions_end)}: "
            f"{revision.removed:,.0f} taken out, {revision.added:,.0f} added"
        )
    if revision.beyond:
        release.rows.account.inferred.append(
            f"a partial list: {counted(revision.beyond, 'stored case')} from before its first "
            "dates or of other series stay; if it is the whole list, give --absent delete"
        )
    net = revision.added - revision.removed
    if -net > max(MANY_REMOVED * revision.repeated, SMALL_COUNT):
        yield (
            f"{name} lacks {counted(-net, 'case')} reported before, which are taken out as of this "
            f"cut. If the file is cut short or filtered, {UNDO}."
        )
    if net > max(revision.repeated / 2, SMALL_COUNT):
        yield (
            f"{name} has {counted(net, 'more case')} for the days already stored, beside "
            f"{revision.repeated:,.0f} known ones. If its rows are doubled, {UNDO}."
        )
    if revision.kept:
        yield (
            f"{name} lacks {counted(revision.kept, 'stored case')} from before its first dates or "
            f"of other series. They stay; if the file is the whole list, give {flag('absent')} as "
            "delete."
        )


def _withdrawn(release: Release, found: Comparison, went: tuple[Track, ...]) -> Iterator[str]:
    name, deleted = release.delivery.name, release.delivery.complete
    if release.layout == "extracts":
        fall = float(np.nansum(found.before - found.new.value))
        if fall > max(MANY_REMOVED * float(np.nansum(found.before)), SMALL_COUNT) and not went:
            yield (
                f"{name} has {counted(fall, 'case')} fewer for the periods already stored. If it "
                f"is cut short, {UNDO}; if it holds only recent cases, give --absent keep."
            )
        return
    rows = found.missing
    if not deleted:  # periods before the first are outside the file, as in a moving window
        rows = rows.take(rows.time >= found.new.time.min())
        release.rows.account.withdrawn += len(rows)
    gone = set(went)
    rows = rows.take(np.array([track[:-1] not in gone for track in rows.tracks])[rows.track])
    if not len(rows):
        return
    example = f"{', '.join(rows.tracks[rows.track[0]])} for {iso(rows.time[0])}"
    lacks = f"{name} lacks {counted(len(rows), 'value')} of the previous release, such as {example}"
    last = found.new.track[np.argmax(found.new.origin)] if found.new.origin is not None else None
    tail = rows.time[rows.track == last] > found.new.time[found.new.track == last].max(initial=0)
    # Rows before a series' first may be its own window that moved.
    before = found.new.track[np.searchsorted(found.new.cell, rows.cell) - 1]
    is_hole = found.was_full and ((before == rows.track) & (rows.cell > found.new.cell[0])).any()
    if rows.time.max() > found.new.time.max() or tail.any():
        fate = "deleted" if deleted else f"kept, unless {flag('absent')} is delete"
        yield f"{lacks}. They are {fate}. If the file is cut short, or is an older one, {UNDO}."
    elif deleted and len(rows) >= max(MANY_REMOVED * found.listed.sum(), SMALL_COUNT):
        yield f"{lacks}. They are deleted. If the file is incomplete, {UNDO}."
    elif not deleted and (is_hole or len(rows) >= MANY_WITHDRAWN * found.listed.sum()):
        yield f"{lacks}. They stay; if they were withdrawn, ingest it again with --absent delete."


def _repeated(release: Release, found: Comparison | None, stored: Header) -> int | None:
    """The earlier release whose content this one has under a new date, if there is one."""
    if found:
        # An extract gets a zero for each day that has passed.
        padding = np.isnan(found.before) & (found.new.value == 0) & (release.layout == "extracts")
        return (
            found.previous if (found.unchanged | padding).all() and not len(found.missing) else None
        )
    revision, day, newest = release.revision, release.source.version, release.rows.versions[-1]
    if not revision.repeated or revision.removed or revision.added or revision.catches_up:
        return None
    is_later = day is not None and day > max(stored.versions_end, release.feed.exported or 0)
    return newest if is_later and newest <= stored.versions_end else None


def _ends_line(release: Release) -> bool | None:
    """Whether a plain text table ends with a line break; None for any other source."""
    paths = release.source.paths
    if not paths or not release.rows.plans[-1].table.separator:
        return None
    with paths[-1].open("rb") as file:
        if re.match(rb"\x1f\x8b|BZh|\xfd7zXZ|PK\x03\x04", file.read(6)):
            return None  # a packed file has its own check of its length
        file.seek(max(paths[-1].stat().st_size - 4, 0))
        return file.read().rstrip(b"\0\x1a ").endswith((b"\n", b"\r"))


def _cut_short(release: Release, ends_line: bool | None, found: Comparison | None) -> Iterator[str]:
    """A download that broke off ends without a line break, often in the middle of a number."""
    if ends_line is not False:
        return
    sign = "unlike the files before it" if release.feed.ends_line else None
    if found and found.new.origin is not None:
        row = int(np.argmax(found.new.origin))
        value, stored = found.new.value[row], found.before[row]
        if np.isnan(stored) and release.feed.ends_line is None:  # compare with the period before
            stored = np.append(np.nan, found.old.value[found.old.track == found.new.track[row]])[-1]
        if abs(value) * 5 <= abs(stored) >= SMALL_COUNT:
            sign = f"and its last value is {value:g} where the archive has {number(stored)}"
    if sign:
        yield (
            f"{release.source.name} may be cut short: it ends without a line break, {sign}. Fetch "
            f"it again; if this one was stored, {UNDO}."
        )
