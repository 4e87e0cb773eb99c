"""`EpiArchive`: every version of every series, and what was known on any day."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd

from epiarchive.core.calendar import Calendar, DateLike, Period, to_dates, to_day, to_timestamp
from epiarchive.core.changes import Changes
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.queries import sliding, views
from epiarchive.queries.arrays import SIGNAL, Arrays, Where, texts
from epiarchive.revisions.summary import summarise
from epiarchive.revisions.triangle import Triangle, cut_triangle
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.manifest import Manifest
from epiarchive.storage.store import Draft, MemoryStore, Query, Store
from epiarchive.storage.writes import remove_release

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart
    from epiarchive.revisions.overview import RevisionOverview

T = TypeVar("T")


class EpiArchive:
    """Every version of some series, in memory or on disk.

    Get one from a reader such as `read_versions`, or from `EpiArchive.open`. `append` and
    `remove_release` change the archive, and its folder if it was opened from one. Every other
    method leaves it as it is.
    """

    def __init__(self, _store: Store, _folder: Path | None = None) -> None:
        self._store, self._folder = _store, _folder

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Self:
        """Open an archive folder."""
        store = FolderStore.open(Path(path))
        return cls(store, store.folder)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a copy to a folder. `overwrite` may replace another archive, but nothing else."""
        from epiarchive.storage.transaction import transact

        def copy(draft: Draft) -> None:
            if draft.header.releases:
                raise InputError(
                    f"{path} already holds an archive. Pass overwrite=True to replace it."
                )
            draft.header = self._store.header
            draft.copy_from(self._store)

        if Path(path).resolve() != self._folder:
            transact(Path(path), copy, fresh=overwrite)

    @property
    def path(self) -> Path | None:
        """The folder that the archive was opened from, if any."""
        return self._folder

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the text columns that tell series apart."""
        return self._store.header.keys

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the numeric columns that get revised."""
        return self._store.header.signals

    @property
    def period(self) -> Period:
        """`day`, `week` or `month`."""
        return self.arrays.calendar.period

    @property
    def series(self) -> pd.DataFrame:
        """The keys' values, one row a series, sorted."""
        return series_frame(self.arrays.series, self.keys)

    @property
    def releases(self) -> pd.DatetimeIndex:
        """The days on which the source published."""
        return pd.DatetimeIndex(to_dates(self._store.header.releases), name="version")

    @property
    def versions_end(self) -> pd.Timestamp:
        """The last day that the archive knows about."""
        return to_timestamp(self._store.header.versions_end)

    @cached_property
    def arrays(self) -> Arrays:
        """The contents as NumPy arrays, for models and other code that must be fast."""
        return Arrays(self._store)

    def with_changes(
        self, changes: Changes, *, releases: Iterable[int] | None = None, end: int | None = None
    ) -> "EpiArchive":
        """An archive in memory with the same keys, signals and calendar, but other contents."""
        header = self._store.header
        if releases is not None:
            header = replace(header, releases=tuple(releases), complete={})
        if end is not None:
            header = replace(header, versions_end=end)
        return EpiArchive(MemoryStore(header, changes))

    def as_of(self, version: DateLike | None = None) -> pd.DataFrame:
        """What was known on a day (by default `versions_end`): keys, `time_value` and signals."""
        return self.arrays._snapshot(self.arrays.day(version))

    def until(self, version: DateLike) -> "EpiArchive":
        """The archive as it stood on a day: no later value, release, series or signal."""
        return self._cut(Query(until=self.arrays.day(version)))

    def select(
        self, where: Where | None = None, /, signals: str | Iterable[str] | None = None, **keys: Any
    ) -> "EpiArchive":
        """Some series and signals: `select(geo_value=["ca", "mn"], signals="deaths")`.

        The mapping `where` serves key names that cannot be written as arguments.
        """
        wanted = {}
        for key, values in {**(where or {}), **keys}.items():
            if key not in self.keys:
                raise InputError(f"The archive has no key {key!r}. Its keys: {some(self.keys)}.")
            wanted[self.keys.index(key)] = texts(values)
        if signals is not None:
            wanted[SIGNAL] = tuple(self.arrays.signal(name) for name in texts(signals))
        if not all(wanted.values()):
            raise InputError("Select at least one value of each key, and at least one signal.")
        selected = EpiArchive(self._store.narrowed(Query(wanted)))
        if lacking := selected._store.lacking({p: v for p, v in wanted.items() if p >= 0}):
            place, value = min(lacking)
            raise InputError(
                f"No series matches {self.keys[place]}={value} in this selection. "
                f"The archive has: {some(sorted({s[place] for s in self.arrays.series}))}."
            )
        return selected

    def append(self, release: Any, version: DateLike | None = None, **options: Any) -> Self:
        """Add a release, new or late, from a data frame or a file. Returns this archive.

        Without `version` the release must date its own rows. The options are the readers'.
        """
        from epiarchive.reading.intake import add_sources

        self._write(lambda draft: add_sources(draft, [release], version=version, **options)).warn()
        return self

    def remove_release(self, version: DateLike, through: DateLike | None = None) -> Self:
        """Take out a release that was added by mistake, or all from that day `through` another.

        Later releases keep what they listed.
        """
        first, last = to_day(version), to_day(version if through is None else through)

        def remove(draft: Draft) -> None:
            for day in [d for d in draft.header.releases[::-1] if first <= d <= last] or [first]:
                remove_release(draft, day)

        self._write(remove)
        return self

    def merge(self, other: "EpiArchive") -> "EpiArchive":
        """The signals and series of both archives, each side's last value carried forward."""
        if self.keys != checked(other).keys:
            raise InputError(f"Cannot merge the keys {list(self.keys)} with {list(other.keys)}.")
        if shared := set(self._store.tracks()) & set(other._store.tracks()):
            raise InputError(
                f"Both archives hold {', '.join(min(shared))}. Select it on one side only."
            )
        header = self._store.header.joined(other._store.header)
        if self.arrays.calendar != other.arrays.calendar:
            if "day" not in (self.period, other.period):
                raise InputError(
                    f"Cannot merge {self.arrays.calendar} with {other.arrays.calendar}. "
                    "To use one in the other's nowcast, pass it as a covariate."
                )
            header = replace(header, calendar=Calendar())
        merged = MemoryStore(header)
        merged.copy_from(self._store)
        merged.copy_from(other._store)
        return EpiArchive(merged)

    def triangle(
        self,
        signal: str | None = None,
        version: DateLike | None = None,
        *,
        max_delay: int | None = None,
        window: int | None = None,
        min_lag: int | None = None,
    ) -> Triangle:
        """The reporting triangle of the newest `window` periods, for lags `min_lag` to `max_delay`.

        By default it holds all periods and all lags seen. The first lag includes what came earlier.
        """
        if (max_delay or 0) < 0 or (window is not None and window < 1) or (min_lag or 0) > 0:
            raise InputError(
                "Need max_delay of 0 or more, window of 1 or more, min_lag of 0 or less."
            )
        signal = self.arrays.signal(signal)
        cut = self
        if version is not None or len(self.signals) > 1:
            query = Query({SIGNAL: (signal,)}, until=self.arrays.day(version))
            cut = EpiArchive(self.arrays._sliceable.narrowed(query))
        if not len(cut.arrays.changes):
            raise InputError(
                f"Nothing of {signal} had been reported by {cut.versions_end:%Y-%m-%d}."
            )
        return cut_triangle(cut.arrays, max_delay, window, min_lag)

    def slide(
        self,
        f: Callable[[Any, pd.Timestamp], Any],
        versions: Iterable[DateLike] | None = None,
        before: int | None = None,
        all_versions: bool = False,
    ) -> pd.DataFrame:
        """Call `f(snapshot, version)` at each version (by default each release); stack the results.

        `before` keeps the version's period and that many earlier ones. With `all_versions`, `f`
        gets the archive as it stood. A frame or mapping from `f` gives columns, all else `value`.
        """
        if isinstance(versions, DateLike):
            versions = [versions]
        days = (
            self._store.header.releases
            if versions is None
            else [self.arrays.day(v) for v in versions]
        )
        results = []
        for day in days:
            query = Query(until=day)
            if before is not None:
                first = self.arrays.calendar.label(self.arrays.calendar.index(day) - before)
                query = Query(first=int(first), until=day)
            if all_versions:
                known: Any = self._cut(query)
            elif self.arrays._fits_in_memory:
                known = self.arrays._snapshots.at(day, query.first)
            else:
                known = EpiArchive(self._store.narrowed(query)).as_of()
            results.append(f(known, to_timestamp(day)))
        return sliding.stack(results, to_dates(days))

    def sql(self, query: str, parameters: Sequence[Any] | None = None) -> pd.DataFrame:
        """Run DuckDB SQL on `archive` (keys, `time_value`, `version`, signals; one row a change)
        and `as_of(date)` (a snapshot).
        """
        return views.run(self._store, query, parameters)

    def revision_summary(
        self, signal: str | None = None, within_latest: float = 0.2, waiting_period: int = 60
    ) -> pd.DataFrame:
        """How each value was revised, for the periods at least `waiting_period` days old."""
        return summarise(self.arrays, self.arrays.signal(signal), within_latest, waiting_period)

    def revision_overview(
        self, signal: str | None = None, within_latest: float = 0.2, waiting_period: int = 60
    ) -> "RevisionOverview":
        """Latency, size of revisions, completeness by lag and the settling lag. Prints as words."""
        from epiarchive.revisions.overview import survey

        return survey(
            self.arrays, self.arrays.signal(signal), within_latest, waiting_period, self.path
        )

    def plot(
        self, signal: str | None = None, versions: Iterable[DateLike] | None = None
    ) -> "Chart":
        """The series as they looked at several versions."""
        from epiarchive.revisions.vintages import vintages_chart

        return vintages_chart(self.arrays, self.arrays.signal(signal), versions)

    def verify(self) -> list[str]:
        """A line for each damaged or missing file; empty if all is well."""
        return self._store.verify() if isinstance(self._store, FolderStore) else []

    def __repr__(self) -> str:
        releases = self._store.header.releases
        return (
            f"<EpiArchive of {', '.join(self.signals)}: {len(self.arrays.series):,} series, "
            f"{self.arrays.calendar}, {len(releases):,} releases to {self.versions_end:%Y-%m-%d}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"_store": self._store, "_folder": self._folder}

    def _cut(self, query: Query) -> "EpiArchive":
        """Narrowed, and without the names of signals that began later. An empty cut keeps them."""
        store = self.arrays._sliceable.narrowed(query)
        if len(self.signals) > 1:
            begun = {track[-1] for track in store.tracks()}
            if 0 < len(begun) < len(self.signals):
                store = store.narrowed(
                    Query({SIGNAL: tuple(s for s in self.signals if s in begun)})
                )
        return EpiArchive(store)

    def _write(self, work: Callable[[Draft], T]) -> T:
        from epiarchive.storage.transaction import transact

        store: Store
        if self._folder is None:
            store = draft = MemoryStore(self._store.header)
            draft.copy_from(self._store)
            result = work(draft)
        else:
            Manifest.read(self._folder)  # a folder that has gone must not be started afresh
            result, _ = transact(self._folder, work)
            store = FolderStore.open(self._folder)
        self.__dict__ = {"_store": store, "_folder": self._folder}
        return result


def checked(archive: Any) -> EpiArchive:
    """An argument that must be an archive."""
    if not isinstance(archive, EpiArchive):
        raise InputError(
            f"Expected an archive, not a {type(archive).__name__}. Make one with a reader such as "
            "epiarchive.read_versions, or open a folder with EpiArchive.open."
        )
    return archive
