"""The history of values as sorted arrays: the form in which all revision logic works.

A track is one signal of one series, a cell is one period of a track, and a change is a cell's
state from one version on. The three pack into one integer, the address, so that sorting and
looking up are single NumPy calls.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epiarchive.core.calendar import Bools, Floats, Ints

Track = tuple[str, ...]  # the keys' values, then the signal's name

DAY_BITS = 18
DAY_MASK = (1 << DAY_BITS) - 1
FIRST_DAY = -(1 << (DAY_BITS - 1))
LAST_DAY = FIRST_DAY + DAY_MASK


def pack(track: ArrayLike, time: ArrayLike, version: ArrayLike) -> Ints:
    cell = (np.asarray(track, np.int64) << DAY_BITS) + (np.asarray(time) - FIRST_DAY)
    return (cell << DAY_BITS) + (np.asarray(version) - FIRST_DAY)


def run_starts(values: NDArray[Any]) -> Bools:
    """Marks each element that differs from the one before."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def run_ends(values: NDArray[Any]) -> Bools:
    """Marks each element that differs from the one after."""
    return np.roll(run_starts(values), -1)


@dataclass(frozen=True, eq=False)
class Addressed:
    """Rows addressed by track, period and version. Subclasses add one array per column."""

    tracks: tuple[Track, ...]
    address: Ints

    def __len__(self) -> int:
        return len(self.address)

    @cached_property
    def cell(self) -> Ints:
        return self.address >> DAY_BITS

    @cached_property
    def track(self) -> Ints:
        return (self.address >> 2 * DAY_BITS).astype(np.int32)

    @cached_property
    def time(self) -> Ints:
        return (self.cell & DAY_MASK).astype(np.int32) + FIRST_DAY

    @cached_property
    def version(self) -> Ints:
        return (self.address & DAY_MASK).astype(np.int32) + FIRST_DAY

    def columns(self) -> dict[str, NDArray[Any]]:
        arrays = {column.name: getattr(self, column.name) for column in fields(self)[1:]}
        return {name: array for name, array in arrays.items() if array is not None}

    def take(self, rows: Ints | Bools | slice) -> Self:
        taken: dict[str, Any] = {name: array[rows] for name, array in self.columns().items()}
        return replace(self, **taken)

    def on(self, tracks: tuple[Track, ...]) -> Self:
        """The same rows, numbered by another sorted list that holds every track in use."""
        if tracks == self.tracks:
            return self
        number = {track: i for i, track in enumerate(tracks)}
        moves = np.array([number.get(t, i) - i for i, t in enumerate(self.tracks)], np.int64)
        return replace(
            self, tracks=tracks, address=self.address + (moves << 2 * DAY_BITS)[self.track]
        )

    def trimmed(self) -> Self:
        """Forget the tracks that have no rows."""
        used = np.bincount(self.track, minlength=len(self.tracks))
        return self.on(tuple(track for track, rows in zip(self.tracks, used, strict=True) if rows))

    def sorted(self) -> Self:
        """Sort by address. Rows with the same address keep their order."""
        if (self.address[1:] >= self.address[:-1]).all():
            return self
        return self.take(np.argsort(self.address, kind="stable"))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        tracks = all_tracks(*parts)
        columns = [part.on(tracks).columns() for part in parts]
        shared = [name for name in columns[0] if all(name in other for other in columns)]
        return cls(tracks, **{name: np.concatenate([c[name] for c in columns]) for name in shared})

    def __getstate__(self) -> dict[str, Any]:
        # Cached columns are cheaper to derive again than to send to a worker.
        return {column.name: getattr(self, column.name) for column in fields(self)}


def all_tracks(*parts: Addressed) -> tuple[Track, ...]:
    return tuple(sorted(set().union(*(part.tracks for part in parts))))


@dataclass(frozen=True, eq=False)
class Changes(Addressed):
    """States of cells: a number, missing (NaN), or deleted. Lookups need sorted, unique rows."""

    value: Floats
    deleted: Bools
    origin: Ints | None = field(default=None)  # rows' numbers in their source, for messages

    @classmethod
    def empty(cls, tracks: tuple[Track, ...] = ()) -> Self:
        return cls(tracks, np.empty(0, np.int64), np.empty(0), np.empty(0, bool))

    @classmethod
    def overlay(cls, parts: Sequence[Self]) -> Self:
        """Sorted, unique rows. Where two share an address, the later part's stands."""
        rows = cls.concat(parts).sorted()
        last = run_ends(rows.address)
        return rows if last.all() else rows.take(last)

    @cached_property
    def superseded(self) -> Ints:
        """The version of each row's successor; `LAST_DAY` for a cell's newest row."""
        return np.where(run_ends(self.cell), LAST_DAY, np.roll(self.version, -1)).astype(np.int32)

    def of_tracks(self, numbers: ArrayLike) -> Self:
        """The rows of these tracks, in rising order, at a cost that does not depend on the rest."""
        kept = np.asarray(numbers, np.int64)
        if len(kept) == 1:
            return self._of_track(int(kept[0]))
        starts, ends = np.searchsorted(self.address, np.stack([kept, kept + 1]) << 2 * DAY_BITS)
        kept, starts, ends = np.stack([kept, starts, ends])[:, ends > starts]
        spans = [slice(0), *map(slice, starts, ends)]
        taken: dict[str, Any] = {
            name: np.concatenate([array[span] for span in spans])
            for name, array in self.columns().items()
        }
        taken["address"] -= np.repeat((kept - np.arange(len(kept))) << 2 * DAY_BITS, ends - starts)
        return replace(self, tracks=tuple(self.tracks[number] for number in kept), **taken)

    def _of_track(self, number: int) -> Self:
        """The same for one track, which models ask for often: only the addresses are copied."""
        first = number << 2 * DAY_BITS
        span = slice(*self.address.searchsorted([first, first + (1 << 2 * DAY_BITS)]))
        taken: dict[str, Any] = {name: array[span] for name, array in self.columns().items()}
        taken["address"] = taken["address"] - first
        tracks = self.tracks[number : number + 1] if span.stop > span.start else ()
        return replace(self, tracks=tracks, **taken)

    def in_force(self, version: int) -> Ints:
        """The rows of the snapshot at `version`."""
        return np.flatnonzero(
            (self.version <= version) & (self.superseded > version) & ~self.deleted
        )

    def find(self, address: Ints) -> Ints:
        """The row in force for each address's cell at its version, or -1."""
        if not len(self):
            return np.full(np.shape(address), -1)
        rows = np.searchsorted(self.address, address, side="right") - 1
        return np.where(self.address[rows] >> DAY_BITS == address >> DAY_BITS, rows, -1)

    def has(self, address: Ints) -> Bools:
        """Whether a row has exactly each address."""
        return np.append(self.address, -1)[self.find(address)] == address

    def at(self, time: ArrayLike, version: ArrayLike, track: ArrayLike = 0) -> Floats:
        """The values of these periods as they stood on these days; NaN where there was none.

        The arguments broadcast against each other. `track` is a place in `tracks`.
        """
        return self.value_at(pack(track, time, version))

    def value_at(self, address: Ints) -> Floats:
        """The value in force at each address; NaN where there is none."""
        rows = self.find(address)
        return np.where(rows >= 0, self.value[rows] if len(self) else np.nan, np.nan)

    def state_at(self, address: Ints) -> "Changes":
        """The state in force at each address. A cell not yet known counts as deleted."""
        rows = self.find(address)
        value, deleted = np.append(self.value, np.nan)[rows], np.append(self.deleted, True)[rows]
        return Changes(self.tracks, address, value, deleted)

    def same_as(self, other: "Changes") -> Bools:
        """Row by row, exactly: no tolerance may swallow a revision of a tiny rate."""
        equal = (self.value == other.value) | (np.isnan(self.value) & np.isnan(other.value))
        return equal & (self.deleted == other.deleted)

    def is_change(self) -> Bools:
        """Whether each row differs from its cell's state before it."""
        repeats = np.zeros(len(self), bool)
        repeats[1:] = self.take(slice(1, None)).same_as(self.take(slice(None, -1)))
        return np.where(run_starts(self.cell), ~self.deleted, ~repeats)

    def compacted(self) -> Self:
        changed = self.is_change()
        return self if changed.all() else self.take(changed)

    def digests(self, versions: ArrayLike) -> NDArray[np.uint64]:
        """A fingerprint of all rows up to each version. Those of disjoint parts add up."""
        named = [hashlib.blake2b(repr(t).encode(), digest_size=8).digest() for t in self.tracks]
        place = (self.address & ((1 << 2 * DAY_BITS) - 1)).astype(np.uint64)
        state = np.where(np.isnan(self.value), np.nan, self.value).view(np.uint64) + self.deleted
        rows = scramble(
            scramble(np.frombuffer(b"".join(named), np.uint64)[self.track] + place) + state
        )
        order = np.argsort(self.version, kind="stable")
        totals = np.concatenate([np.zeros(1, np.uint64), np.cumsum(rows[order])])
        return totals[np.searchsorted(self.version[order], versions, side="right")]


def scramble(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 bijection: each input bit flips about half of the output bits."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
