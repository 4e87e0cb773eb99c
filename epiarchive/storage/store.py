"""What every store offers, and the store that lives in memory."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epiarchive.core.calendar import Calendar
from epiarchive.core.changes import FIRST_DAY, LAST_DAY, Changes, Track
from epiarchive.errors import InputError
from epiarchive.storage.scope import Scope

# Large work is done for this many rows at a time, which bounds its memory.
BLOCK_ROWS = 4_000_000

Span = tuple[int, int, int]  # first period, last period, rows
Edit = Callable[[Changes, Scope], tuple[Changes, Scope]]


@dataclass(frozen=True)
class Header:
    """All that is known about an archive apart from its values."""

    keys: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    calendar: Calendar = field(default_factory=Calendar)
    releases: tuple[int, ...] = ()
    versions_end: int = FIRST_DAY
    # By signal, the releases at which an absent row meant a deletion.
    complete: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    # By release, the last lag that its triangle dated. Its changes at longer lags have no date.
    undated: Mapping[int, int] = field(default_factory=dict)
    # How the archive is fed, as JSON. `epiarchive.reading.feeds` gives it its meaning.
    feeding: Mapping[str, Any] = field(default_factory=dict)
    # For each file that is read from git, the newest commit that has been looked at.
    commits: tuple[str, ...] = ()

    def joined(self, other: "Header") -> "Header":
        signals = tuple(dict.fromkeys(self.signals + other.signals))
        folded: dict[str, str] = {}
        for name in signals:  # SQL could not tell them apart
            if (twin := folded.setdefault(name.casefold(), name)) != name:
                raise InputError(f"The signals {twin} and {name} differ only in case. Rename one.")
        complete = {
            signal: tuple(sorted({*self.complete.get(signal, ()), *other.complete.get(signal, ())}))
            for signal in {**self.complete, **other.complete}
        }
        return replace(
            other,
            signals=signals,
            releases=tuple(sorted({*self.releases, *other.releases})),
            versions_end=max(self.versions_end, other.versions_end),
            complete=complete,
            undated={**self.undated, **other.undated},
            feeding=self.feeding or other.feeding,
            commits=self.commits,
        )

    def narrowed(self, query: "Query") -> "Header":
        end = min(self.versions_end, query.until)
        signals = query.where.get(-1, self.signals)
        complete = {s: v[: bisect_right(v, end)] for s, v in self.complete.items() if s in signals}
        releases = self.releases[: bisect_right(self.releases, end)]
        undated = {day: lag for day, lag in self.undated.items() if day <= end}
        return Header(
            self.keys, signals, self.calendar, releases, end, complete, undated, self.feeding
        )


@dataclass(frozen=True)
class Query:
    """Which changes to load: at least those in force on some day from `since` to `until`."""

    where: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # by place in a track
    first: int = FIRST_DAY
    last: int = LAST_DAY
    since: int = FIRST_DAY
    until: int = LAST_DAY

    def __and__(self, other: "Query") -> "Query":
        where = {**self.where, **other.where}
        for place in self.where.keys() & other.where.keys():
            where[place] = tuple(v for v in other.where[place] if v in self.where[place])
        times = max(self.first, other.first), min(self.last, other.last)
        return Query(where, *times, max(self.since, other.since), min(self.until, other.until))

    def wants(self, tracks: Iterable[Track]) -> list[bool]:
        where = [(place, set(values)) for place, values in self.where.items()]
        return [all(track[place] in values for place, values in where) for track in tracks]


class Store(ABC):
    """Changes and scopes that can be loaded in parts."""

    header: Header

    @abstractmethod
    def load(self, query: Query) -> Changes: ...

    @abstractmethod
    def load_scope(self, query: Query) -> Scope: ...

    @abstractmethod
    def spans(self, query: Query) -> list[Span]:
        """Roughly where the rows that the query would load lie in time."""

    @abstractmethod
    def tracks(self) -> tuple[Track, ...]: ...

    def tracks_in_parts(self) -> Iterator[tuple[Track, ...]]:
        """All tracks, some perhaps repeated, for a search that may end early."""
        yield self.tracks()

    @abstractmethod
    def narrowed(self, query: Query) -> "Store":
        """The part that the query describes, as a store of its own."""

    def lacking(self, where: Mapping[int, tuple[str, ...]]) -> set[tuple[int, str]]:
        """The values, each with its place in a track, that no track has."""
        lacking = {(place, value) for place, values in where.items() for value in values}
        parts = self.tracks_in_parts()
        while lacking and (tracks := next(parts, None)) is not None:
            lacking -= {(place, track[place]) for place in where for track in tracks}
        return lacking

    def blocks(self) -> list[Query]:
        return time_blocks(self.spans(Query()))


class Draft(Store):
    """A store in the course of a write, which nobody else sees until it is complete."""

    sources: tuple[tuple[str, str], ...] = ()  # for the log: each file's name and checksum

    @abstractmethod
    def add(self, changes: Changes, scope: Scope) -> None:
        """Add rows. One that has a stored row's address needs a `rewrite` afterwards."""

    @abstractmethod
    def rewrite(self, edit: Edit) -> None:
        """Pass all contents through `edit`, a block of periods at a time."""

    @abstractmethod
    def seal(self) -> None:
        """Mark the end of one source's rows: a moment to compact."""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A step that leaves the draft as it was if it fails. No attribute changes in place."""
        state = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = state
            raise

    def copy_from(self, source: Store) -> None:
        for block in source.blocks():
            self.add(source.load(block), source.load_scope(block))
        self.seal()


def time_blocks(spans: list[Span]) -> list[Query]:
    """Cut all of time into stretches that hold about `BLOCK_ROWS` rows each."""
    if sum(rows for _, _, rows in spans) <= BLOCK_ROWS:
        return [Query()]
    per_day = np.zeros(LAST_DAY - FIRST_DAY + 1)
    for first, last, rows in spans:
        per_day[first - FIRST_DAY : last - FIRST_DAY + 1] += rows / (last - first + 1)
    cuts = np.flatnonzero(np.diff((np.cumsum(per_day) - per_day) // BLOCK_ROWS)) + FIRST_DAY
    firsts, lasts = [FIRST_DAY, *(cuts + 1).tolist()], [*cuts.tolist(), LAST_DAY]
    return [Query(first=first, last=last) for first, last in zip(firsts, lasts, strict=True)]


class MemoryStore(Draft):
    def __init__(
        self, header: Header, changes: Changes | None = None, scope: Scope | None = None
    ) -> None:
        self.header = header
        self._changes = [Changes.empty() if changes is None else changes]
        self._scope = Scope.empty() if scope is None else scope

    def load(self, query: Query) -> Changes:
        rows = self._all
        if query.where:
            rows = rows.of_tracks(np.flatnonzero(query.wants(rows.tracks)))
        if query == Query(query.where):
            return rows
        wanted = rows.version <= query.until
        if (query.first, query.last) != (FIRST_DAY, LAST_DAY):
            wanted &= (rows.time >= query.first) & (rows.time <= query.last)
        if query.since > FIRST_DAY:
            wanted &= rows.superseded > query.since
        return rows.take(wanted).trimmed()

    def load_scope(self, query: Query) -> Scope:
        runs = self._scope
        if not len(runs):
            return Scope.empty()
        wanted = (runs.version > query.since) & (runs.version <= query.until)
        wanted &= np.array(query.wants(runs.tracks), bool)[runs.track]
        return runs.take(wanted).clipped(query.first, query.last).trimmed()

    def spans(self, query: Query) -> list[Span]:
        time = self._all.time
        return [(int(time.min()), int(time.max()), len(time))] if len(time) else []

    def tracks(self) -> tuple[Track, ...]:
        return self._all.tracks

    def narrowed(self, query: Query) -> "MemoryStore":
        return MemoryStore(self.header.narrowed(query), self.load(query), self.load_scope(query))

    def add(self, changes: Changes, scope: Scope) -> None:
        self._changes = [*self._changes, replace(changes, origin=None).trimmed()]
        self._scope = Scope.concat([self._scope, scope])

    def seal(self) -> None:
        self._changes = [Changes.overlay(self._changes)]

    def rewrite(self, edit: Edit) -> None:
        changes, self._scope = edit(Changes.overlay(self._changes), self._scope)
        self._changes = [changes.trimmed()]
        self.seal()

    @property
    def _all(self) -> Changes:
        return self._changes[0]
