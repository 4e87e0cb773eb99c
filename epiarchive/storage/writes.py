"""The two things that can happen to an archive: rows are added, or a release is taken out."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epiarchive.core.calendar import Calendar, Ints, Period, iso
from epiarchive.core.changes import FIRST_DAY, Changes, all_tracks, pack, run_ends, run_starts
from epiarchive.errors import InputError
from epiarchive.storage.reconcile import Stored, tidied
from epiarchive.storage.scope import Scope
from epiarchive.storage.spool import Spool
from epiarchive.storage.store import Draft, Header, Query, Store, time_blocks

OnConflict = Literal["error", "first", "last"]
CHOOSE = "Correct the source, or choose with --on-conflict first or last (on_conflict= in Python)."
DUPLICATE = "conflicts with another row"


@dataclass(frozen=True)
class Delivery:
    """One source's rows, checked and ready to store."""

    name: str
    keys: tuple[str, ...]
    signals: tuple[str, ...]
    rows: Spool
    releases: tuple[int, ...]
    versions_end: int
    locate: Callable[[int], str]  # from a row's origin to its file and line
    overruled: Callable[[Ints, str], None]  # told of rows that lose a conflict, and why
    period: Period | None = None
    complete: bool = False
    on_conflict: OnConflict = "error"
    on_duplicate: OnConflict = "error"  # the same, for two rows of the source itself
    remedy: str = CHOOSE  # for a conflict with stored values
    undated: Mapping[int, int] = field(default_factory=dict)  # as in the header


def deliver(draft: Draft, delivery: Delivery) -> Counter[str]:
    """Add the rows to the draft. Counts the values stored and those found unchanged."""
    draft.header = header = draft.header.joined(_header(draft, delivery))
    times, versions = delivery.rows.times, delivery.rows.versions
    needed = Query(since=min([*versions[:1].tolist(), *delivery.releases[:1]]) - 1)
    if not delivery.complete and len(times):
        needed &= Query(first=int(times[0]), last=int(times[-1]))
    tally: Counter[str] = Counter()
    for block in time_blocks(delivery.rows.spans() + draft.spans(needed)):
        new = _without_duplicates(delivery.rows.read(block), delivery)
        stored, new = _load(draft, needed & block, new)
        new = _without_conflicts(new, stored, delivery)
        offered = new
        if delivery.complete:
            offered = Changes.overlay(
                [stored.absent(new, delivery.signals, delivery.releases), new]
            )
        written = stored.additions(offered, implied=len(versions) <= 1)
        scopes = [Scope.listing(stored.confirmations(new, written), header.calendar)]
        if len(versions) > 1:
            scopes.append(_unrecorded(Scope.implied_by(new), stored.scope))
        draft.add(written, Scope.concat(scopes))
        kept = len(new) if written is new else int(written.has(new.address).sum())
        replaced = int(stored.changes.has(written.address).sum())
        tally.update(stored=kept, unchanged=len(new) - kept, replaced=replaced)
    if tally["replaced"]:
        draft.rewrite(lambda changes, scope: tidied(changes, scope, header.calendar))
    draft.seal()
    return tally


def remove_release(draft: Draft, version: int) -> None:
    header = draft.header
    if version not in header.releases:
        raise InputError(f"{iso(version)} is not one of this archive's releases.")
    releases = tuple(day for day in header.releases if day != version)
    if not releases:
        raise InputError(
            f"{iso(version)} would be the only release left. To take back a wrong ingest, use "
            "`epiarchive undo`; to start again, delete the archive's folder."
        )
    complete = {s: tuple(v for v in days if v != version) for s, days in header.complete.items()}

    def edit(changes: Changes, scope: Scope) -> tuple[Changes, Scope]:
        tracks = all_tracks(changes, scope)
        stored = Stored(changes.on(tracks), scope.on(tracks), complete)
        return tidied(*stored.without(version), header.calendar)

    draft.rewrite(edit)
    draft.seal()
    present = {track[-1] for track in draft.tracks()}
    draft.header = replace(
        header,
        signals=tuple(signal for signal in header.signals if signal in present),
        releases=releases,
        versions_end=releases[-1] if version == header.releases[-1] else header.versions_end,
        complete={signal: days for signal, days in complete.items() if days and signal in present},
        undated={day: lag for day, lag in header.undated.items() if day != version},
    )


def _header(store: Store, delivery: Delivery) -> Header:
    """The delivery's own header, once it is clear that it fits the store."""
    header, times = store.header, delivery.rows.times
    if header.versions_end > FIRST_DAY and delivery.keys != header.keys:
        raise InputError(
            f"{delivery.name} has the keys {list(delivery.keys)}, but the archive has "
            f"{list(header.keys)}. Give the source the same key columns."
        )
    calendar = header.calendar
    known = {day for span in store.spans(Query()) for day in span[:2]}
    if len(known) < 2 and calendar.period == "day":  # one date does not reveal a calendar
        calendar = Calendar.infer([*known, *times], delivery.period)
    if delivery.period not in (None, calendar.period):
        raise InputError(
            f"The archive holds {calendar}, so the period cannot be {delivery.period}."
        )
    if len(strays := times[~calendar.names(times)]):
        day = int(strays[0])
        origin = delivery.rows.read(Query(first=day, last=day)).origin
        place = delivery.name if origin is None else delivery.locate(int(origin[0]))
        raise InputError(
            f"{place}: {iso(day)} does not name one of the archive's periods, which are "
            f"{calendar}. Correct the date, or keep this source in an archive of its own."
        )
    complete = dict.fromkeys(delivery.signals if delivery.complete else (), delivery.releases)
    return Header(
        delivery.keys,
        delivery.signals,
        calendar,
        delivery.releases,
        delivery.versions_end,
        complete,
        delivery.undated,
    )


def _load(draft: Draft, query: Query, new: Changes) -> tuple[Stored, Changes]:
    changes, scope = draft.load(query), draft.load_scope(query)
    tracks = all_tracks(changes, scope, new)
    return Stored(changes.on(tracks), scope.on(tracks), draft.header.complete), new.on(tracks)


def _unrecorded(runs: Scope, known: Scope) -> Scope:
    ends = pack(runs.track, runs.through, runs.version)
    return runs.take(~(known.covers(runs.address) & known.covers(ends)))


def _without_duplicates(rows: Changes, delivery: Delivery) -> Changes:
    """One row per address, by the delivery's rule for rows that disagree."""
    first = run_starts(rows.address)
    if first.all():
        return rows
    rule = delivery.on_duplicate if delivery.on_conflict == "error" else delivery.on_conflict
    kept = run_ends(rows.address) if rule == "last" else first
    winner = np.flatnonzero(kept)[np.cumsum(first) - 1]
    losers = np.flatnonzero(~rows.same_as(rows.take(winner)))
    if len(losers) and rule == "error":
        examples = [
            f"{_cell(rows, row)}: {_said(rows, winner[row], delivery)} but "
            f"{_said(rows, row, delivery)}"
            for row in losers[:5]
        ]
        count = len(np.unique(winner[losers]))
        raise _conflict(f"{delivery.name} has conflicting values for {count:,} key(s)", examples)
    if rows.origin is not None:
        delivery.overruled(rows.origin[losers], DUPLICATE)
    return rows.take(kept)


def _without_conflicts(new: Changes, stored: Stored, delivery: Delivery) -> Changes:
    conflicts = stored.conflicts(new)
    if delivery.on_conflict == "last" or not conflicts.any():
        return new
    losers = new.take(conflicts)
    if delivery.on_conflict == "error":
        old = stored.changes.state_at(losers.address)
        examples = [
            f"{_cell(losers, row)}: {_said(old, row, delivery)} is stored but "
            f"{_said(losers, row, delivery)} is given"
            for row in range(min(5, len(losers)))
        ]
        summary = f"{delivery.name} conflicts with {len(losers):,} value(s) of a stored version"
        raise _conflict(summary, examples, delivery.remedy)
    if losers.origin is not None:
        delivery.overruled(losers.origin, "conflicts with a stored value")
    return new.take(~conflicts)


def _conflict(summary: str, examples: list[str], remedy: str = CHOOSE) -> InputError:
    return InputError("\n  ".join([f"{summary}:", *examples]) + f"\n{remedy}")


def _cell(rows: Changes, row: int) -> str:
    track = ", ".join(rows.tracks[rows.track[row]])
    return f"{track} for {iso(rows.time[row])} at version {iso(rows.version[row])}"


def _said(rows: Changes, row: int, delivery: Delivery) -> str:
    state = "deleted" if rows.deleted[row] else repr(float(rows.value[row])).removesuffix(".0")
    return state if rows.origin is None else f"{state} ({delivery.locate(int(rows.origin[row]))})"
