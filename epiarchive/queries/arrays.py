"""`Arrays`: an archive as NumPy arrays, the interface for models, replays and reports."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from epiarchive.core.calendar import Calendar, DateLike, iso, to_day
from epiarchive.core.changes import Changes, Track
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.queries.snapshots import Snapshots
from epiarchive.storage.store import Header, MemoryStore, Query, Store

Where = Mapping[str, str | Iterable[str]]

# An archive up to this size is read from disk once and then answers from memory.
CACHED_ROWS = 2_000_000
SIGNAL = -1  # the place of the signal's name in a track


class Arrays:
    """An archive's contents as arrays. Get it from `archive.arrays`.

    A date is a day here: an integer counted from 1970-01-01. Nothing may be written to the arrays.

    >>> import epiarchive as ea
    >>> arrays = ea.simulate(regions=1, days=40).arrays
    >>> rows = arrays.of(("east",), "cases")
    >>> day = arrays.day("2024-01-10")
    >>> rows.at(day, [day, day + 7, arrays.end]).shape
    (3,)
    """

    def __init__(self, _store: Store) -> None:
        self._store = _store

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the columns that tell series apart."""
        return self._header.keys

    @property
    def calendar(self) -> Calendar:
        """The arithmetic of periods and lags."""
        return self._header.calendar

    @property
    def releases(self) -> tuple[int, ...]:
        """The days on which the source published, ascending."""
        return self._header.releases

    @property
    def end(self) -> int:
        """The last day that the archive knows about."""
        return self._header.versions_end

    @property
    def undated(self) -> Mapping[int, int]:
        """By release, the last lag that its triangle dated, if a column such as `>10w` followed.

        That release's changes at longer lags happened at an unknown time, so they are no delays.
        """
        return self._header.undated

    @cached_property
    def series(self) -> tuple[Track, ...]:
        """The keys' values for each series, sorted."""
        return tuple(dict.fromkeys(track[:-1] for track in self._store.tracks()))

    @cached_property
    def n_rows(self) -> int:
        """About how many changes the archive holds."""
        return sum(rows for _, _, rows in self._store.spans(Query()))

    @cached_property
    def changes(self) -> Changes:
        """All changes, in memory, sorted by series, signal, period and version."""
        return self._store.load(Query()).compacted()

    def of(self, series: Track, signal: str) -> Changes:
        """The changes of one signal of one series.

        Args:
            series: The keys' values, as in `series`.
            signal: The signal's name.

        Returns:
            The rows, as one track; none if it has not been reported.
        """
        tracks, track = self.changes.tracks, (*series, signal)
        if tracks == (track,):
            return self.changes
        return self.changes.of_tracks([tracks.index(track)] if track in tracks else [])

    def blocks(self, signal: str) -> Iterator[Changes]:
        """One signal's changes, a range of periods at a time, for archives larger than memory.

        Args:
            signal: The signal's name.

        Yields:
            All series' rows for some periods, the oldest periods first.
        """
        wanted = Query({SIGNAL: (signal,)})
        if self._fits_in_memory:
            yield MemoryStore(self._header, self.changes).load(wanted)
        else:
            yield from (self._store.load(wanted & block) for block in self._store.blocks())

    def matching(self, where: Where) -> Changes:
        """The changes of some series, read without the others.

        Args:
            where: For some keys, the value or values to keep.

        Returns:
            The rows of all their signals.
        """
        wanted = Query({self.keys.index(key): texts(values) for key, values in where.items()})
        return self._sliceable.load(wanted).compacted()

    def day(self, version: DateLike | None = None) -> int:
        """A version as a day.

        Args:
            version: A date; by default `end`.

        Returns:
            The days from 1970-01-01.

        Raises:
            InputError: If it is no date, or is past `end`.
        """
        if not (self._header.signals or self._header.releases):
            raise InputError("The archive is empty: `undo` took back its first write.")
        day = self.end if version is None else to_day(version)
        if day > self.end:
            start = iso(min(self.releases, default=self.end))
            raise InputError(
                f"{iso(day)} is past the end of the archive, whose versions run from {start} to "
                f"{iso(self.end)}. Ask for a day in that range, or add newer releases."
            )
        return day

    def signal(self, name: str | None = None) -> str:
        """The name of a signal, checked.

        Args:
            name: The signal; by default the only one.

        Returns:
            Its name.

        Raises:
            InputError: If the signal is unknown, or is needed and not given.
        """
        signals = self._header.signals
        if name is None and len(signals) == 1:
            return signals[0]
        if name is None or name not in signals:
            problem = "several signals" if name is None else f"no signal {name!r}"
            raise InputError(
                f"The archive has {problem}. Choose with --signal (signal= in Python) from: "
                f"{some(signals)}."
            )
        return name

    # The rest serves `EpiArchive` and `epiarchive.revisions`.

    _was_asked = False

    @property
    def _header(self) -> Header:
        return self._store.header

    @cached_property
    def _fits_in_memory(self) -> bool:
        return isinstance(self._store, MemoryStore) or self.n_rows <= CACHED_ROWS

    @cached_property
    def _sliceable(self) -> Store:
        """The store to cut again and again: in memory, if that is where it fits."""
        store = self._store
        if isinstance(store, MemoryStore) or not self._fits_in_memory:
            return store
        return MemoryStore(store.header, self.changes, store.load_scope(Query()))

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots(self.changes, self._header)

    def _snapshot(self, day: int) -> pd.DataFrame:
        # One snapshot is quicker to read by itself. A second suggests that more will follow.
        first, self._was_asked = not self._was_asked, True
        if isinstance(self._store, MemoryStore) or (self._fits_in_memory and not first):
            return self._snapshots.at(day)
        return Snapshots(self._store.load(Query(since=day, until=day)), self._header).at(day)

    def _only(self, signal: str, series: Track = ()) -> "Arrays":
        """One signal, of all series or of one."""
        where = {place: (value,) for place, value in [*enumerate(series), (SIGNAL, signal)]}
        return Arrays(self._store.narrowed(Query(where)))


def texts(values: Any) -> tuple[str, ...]:
    """One value or several, as distinct texts."""
    single = isinstance(values, str) or not isinstance(values, Iterable)
    return (str(values),) if single else tuple(dict.fromkeys(map(str, values)))
