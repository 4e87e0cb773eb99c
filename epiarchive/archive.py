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
from epiarchive.storage import history
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.manifest import read_or_empty
from epiarchive.storage.store import Draft, Header, MemoryStore, Query, Store
from epiarchive.storage.writes import remove_release

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart
    from epiarchive.reading.account import Account
    from epiarchive.revisions.overview import RevisionOverview

T = TypeVar("T")


class EpiArchive:
    """Every version of some series, in memory or on disk.

    Get one from a reader such as `read_versions`, or from `EpiArchive.open`. `append`,
    `remove_release` and `undo` change the archive, and its folder if it was opened from one.
    Every other method leaves its contents as they are. The examples use a simulated archive.

    >>> import epiarchive as ea
    >>> ea.simulate(regions=2, days=30)
    <EpiArchive of cases: 2 series, days, 30 releases to 2024-01-30>
    """

    def __init__(self, _store: Store, _folder: Path | None = None) -> None:
        self._store, self._folder = _store, _folder

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Self:
        """Open an archive folder.

        Args:
            path: The folder.

        Returns:
            The archive as it is now, whatever others write to the folder later.

        Raises:
            InputError: If the folder is no archive, or has a newer format.
            DamagedArchiveError: If its manifest is missing or damaged.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).save("outbreak.epi")
        >>> ea.EpiArchive.open("outbreak.epi").signals
        ('cases',)
        """
        store = FolderStore.open(Path(path))
        return cls(store, store.folder)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a copy to a folder. It remembers how the archive is fed, and starts a new log.

        Args:
            path: A new or empty folder.
            overwrite: Replace another archive, as a write that `undo` takes back. No other folder
                is ever replaced.

        Raises:
            InputError: If the path is taken.
            OSError: If the disk is full. Nothing has changed then.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).select(region="north").save("north.epi")
        """
        from epiarchive.storage.transaction import transact

        def copy(draft: Draft) -> None:
            if draft.header.releases:
                raise InputError(
                    f"{path} already holds an archive. Pass overwrite=True to replace it."
                )
            draft.header = self._store.header
            draft.copy_from(self._store)

        if Path(path).resolve() != self._folder:
            transact(Path(path), copy, "save", fresh=overwrite)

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
        """An archive in memory with the same keys, signals and calendar, but other contents.

        Args:
            changes: Its rows, sorted as in `arrays.changes`.
            releases: Its releases, as days from 1970-01-01. By default this archive's.
            end: Its last day, likewise.

        Returns:
            The new archive.

        >>> import epiarchive as ea
        >>> archive = ea.simulate(days=30)
        >>> len(archive.with_changes(archive.arrays.of(("north",), "cases")).series)
        1
        """
        header = self._store.header
        if releases is not None:
            header = replace(header, releases=tuple(releases), complete={})
        if end is not None:
            header = replace(header, versions_end=end)
        return EpiArchive(MemoryStore(header, changes))

    def as_of(self, version: DateLike | None = None) -> pd.DataFrame:
        """The snapshot of what was known on a day.

        Args:
            version: The day; by default `versions_end`.

        Returns:
            The keys, `time_value` and signals, sorted. No rows before the first release.

        Raises:
            InputError: If the day is past `versions_end`.

        >>> import epiarchive as ea
        >>> ea.simulate(regions=1, days=30).as_of("2024-01-02")[["region", "time_value"]]
          region time_value
        0   east 2024-01-01
        1   east 2024-01-02
        """
        return self.arrays._snapshot(self.arrays.day(version))

    def until(self, version: DateLike) -> "EpiArchive":
        """The archive as it stood on a day: no later value, release, series or signal.

        Args:
            version: The day.

        Returns:
            An archive that ends on that day.

        Raises:
            InputError: If the day is past `versions_end`.

        >>> import epiarchive as ea
        >>> len(ea.simulate(days=30).until("2024-01-10").releases)
        10
        """
        return self._cut(Query(until=self.arrays.day(version)))

    def select(
        self, where: Where | None = None, /, signals: str | Iterable[str] | None = None, **keys: Any
    ) -> "EpiArchive":
        """The archive of some series and signals.

        Args:
            where: Values by key, for key names that cannot be written as arguments.
            signals: The signals to keep; by default all.
            **keys: For each key, the value or values to keep.

        Returns:
            An archive with the same releases.

        Raises:
            InputError: If a key, a value or a signal is not in the archive.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).select(region=["north", "south"], signals="cases").series
          region
        0  north
        1  south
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
        """Add a release, new or late. A folder gets it in one write.

        It is read as the archive's earlier releases were, and checked against them. Each caution
        is a `DataWarning`.

        Args:
            release: A data frame, a file, or anything else that `ingest` takes.
            version: Its day. Without it the release must date its own rows, or its name must.
            **options: Those of `ingest`, such as `alias`, `dry_run` and `strict`.

        Returns:
            This archive.

        Raises:
            InputError: If the release cannot be read, contradicts a stored version, or draws a
                caution under `strict`. Nothing is stored then.

        >>> import epiarchive as ea
        >>> archive = ea.simulate(days=30)
        >>> release = archive.as_of().eval("cases = cases + 1")
        >>> archive.append(release, "2024-01-31").versions_end
        Timestamp('2024-01-31 00:00:00')
        """
        from epiarchive.reading.intake import add_sources

        def add(draft: Draft) -> "Account":
            return add_sources(draft, [release], version=version, **options)

        self._write(add, "append", trial=bool(options.get("dry_run"))).warn()
        return self

    def remove_release(self, version: DateLike, through: DateLike | None = None) -> Self:
        """Take out a release, or all in a range of days. Later releases keep what they listed.

        Args:
            version: The release's day, or the first day of the range.
            through: The last day of the range.

        Returns:
            This archive.

        Raises:
            InputError: If there is no such release, or none would be left.

        >>> import epiarchive as ea
        >>> len(ea.simulate(days=30).remove_release("2024-01-10", "2024-01-12").releases)
        27
        """
        first, last = to_day(version), to_day(version if through is None else through)

        def remove(draft: Draft) -> None:
            for day in [d for d in draft.header.releases[::-1] if first <= d <= last] or [first]:
                remove_release(draft, day)

        self._write(remove, "remove-release")
        return self

    def log(self) -> pd.DataFrame:
        """The writes to the archive's folder, newest first. An archive in memory has none.

        Returns:
            One row a write: its number `write`; `time`, in UTC; `action`; `what` it did; the files
            read and their checksums, `source` and `sha256`, with semicolons between several;
            whether it is `undoable`; and `undo_bytes`, the space that this takes.

        Raises:
            DamagedArchiveError: If a record of an earlier write is missing or damaged.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).save("outbreak.epi")
        >>> archive = ea.EpiArchive.open("outbreak.epi").remove_release("2024-01-10")
        >>> archive.log()[["action", "what"]]
                   action                                         what
        0  remove-release                removed 1 release, 2024-01-10
        1            save  added 30 releases, 2024-01-01 to 2024-01-30
        """
        return history.read_log(self._folder)

    def undo(self) -> Self:
        """Take back the newest write to the archive's folder, with what it made it remember.

        Repeat it to go further back. To redo a write, make it again. Taking back the first write
        leaves an empty archive, which can only be appended to.

        Returns:
            This archive.

        Raises:
            InputError: If the archive is in memory or empty, or the write is from before a `prune`
                or from before there was a log.
            DamagedArchiveError: If a file of the earlier state is damaged. Nothing changes then.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).save("outbreak.epi")
        >>> archive = ea.EpiArchive.open("outbreak.epi").remove_release("2024-01-02", "2024-01-30")
        >>> len(archive.releases), len(archive.undo().releases)
        (1, 30)
        """
        self._undo()
        return self

    def prune(self, keep: int) -> int:
        """Delete the files that are kept only for `undo`. Every release and the log stay.

        Args:
            keep: How many of the newest writes can still be undone afterwards.

        Returns:
            The bytes given back.

        Raises:
            InputError: If the archive is in memory, or `keep` is negative.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).save("outbreak.epi")
        >>> ea.EpiArchive.open("outbreak.epi").remove_release("2024-01-10").prune(keep=0) > 0
        True
        """
        from epiarchive.storage.transaction import prune

        if not isinstance(keep, int) or keep < 0:
            raise InputError(f"Cannot keep {keep!r} writes. Give a whole number, 0 or more.")
        return prune(self._own_folder(), keep)

    def merge(self, other: "EpiArchive") -> "EpiArchive":
        """The signals and series of two archives, each side's last value carried forward.

        Args:
            other: An archive with the same keys.

        Returns:
            A new archive in memory.

        Raises:
            InputError: If the keys differ, both hold one signal of one series, or their periods
                are different weeks or months.

        >>> import epiarchive as ea
        >>> archive = ea.simulate(days=30)
        >>> len(archive.select(region="north").merge(archive.select(region="west")).series)
        2
        """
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
        """The reporting triangle: each period's value at each lag.

        Args:
            signal: Needed if the archive has several.
            version: The day on which it is read; by default `versions_end`.
            max_delay: The last lag; by default the longest seen.
            window: How many of the newest periods it holds; by default all.
            min_lag: The first lag, 0 or less. It includes what came earlier.

        Returns:
            The triangle, with arrays by series, period and lag.

        Raises:
            InputError: If an argument is out of range, or nothing had been reported by then.

        >>> import epiarchive as ea
        >>> ea.simulate(regions=2, days=30).triangle(max_delay=3, window=7).values.shape
        (2, 7, 4)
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
        """Call a function on the snapshot at each version, and stack the results.

        Args:
            f: Called as `f(snapshot, version)`.
            versions: The days; by default each release.
            before: Keep only the version's period and this many earlier ones.
            all_versions: Give `f` the archive as it stood, in place of the snapshot.

        Returns:
            `version`, and the columns of the frames or mappings from `f`; any other result is
            the column `value`.

        Raises:
            InputError: If a version is past `versions_end`.

        >>> import epiarchive as ea
        >>> archive = ea.simulate(regions=1, days=30)
        >>> archive.slide(lambda snapshot, version: len(snapshot), archive.releases[:2])
             version  value
        0 2024-01-01      1
        1 2024-01-02      2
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
        """Run a query in DuckDB's SQL.

        Args:
            query: It may use the table `archive` (keys, `time_value`, `version` and signals; one
                row a change) and `as_of(date)`, a snapshot.
            parameters: The values of its question marks.

        Returns:
            The query's result.

        Raises:
            InputError: If DuckDB rejects the query.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).sql("SELECT count(*) AS n FROM as_of(?)", ["2024-01-10"])
            n
        0  40
        """
        return views.run(self._store, query, parameters)

    def revision_summary(
        self, signal: str | None = None, within_latest: float = 0.2, waiting_period: int = 60
    ) -> pd.DataFrame:
        """A table of how each value was revised.

        Args:
            signal: Needed if the archive has several.
            within_latest: How near its final value, as a share of it, a value counts as settled.
            waiting_period: Periods younger than this many days are left out.

        Returns:
            One row a series and period: `n_revisions`, `min_lag`, `max_lag`, `lag_near_latest`,
            `min_value`, `max_value`, `median_value`, `spread` and `rel_spread`.

        Raises:
            InputError: If the signal is unknown, or is needed and not given.

        >>> import epiarchive as ea
        >>> len(ea.simulate(regions=1, days=30).revision_summary(waiting_period=20))
        10
        """
        return summarise(self.arrays, self.arrays.signal(signal), within_latest, waiting_period)

    def revision_overview(
        self, signal: str | None = None, within_latest: float = 0.2, waiting_period: int = 60
    ) -> "RevisionOverview":
        """A description of the revisions: latency, size, completeness by lag and settling lag.

        Args:
            signal: Needed if the archive has several.
            within_latest: How near its final value, as a share of it, a value counts as settled.
            waiting_period: Periods younger than this many days are left out.

        Returns:
            The overview. It prints as words, and has tables, a chart and a report.

        Raises:
            InputError: If the signal is unknown, or is needed and not given.

        >>> import epiarchive as ea
        >>> len(ea.simulate(regions=2, days=120).revision_overview().by_series)
        2
        """
        from epiarchive.revisions.overview import survey

        return survey(
            self.arrays, self.arrays.signal(signal), within_latest, waiting_period, self.path
        )

    def profile(self, signal: str | None = None) -> pd.DataFrame:
        """How each series is reported, from what the archive holds, apart from its incidents.

        Args:
            signal: Needed if the archive has several.

        Returns:
            One row a series: the keys; `first_lag`, at which a period has lately had its first
            reports; `settling_lag`, from which nine in ten values stay within 5% of the final one;
            `first_share` and `completeness`, the share in at the first lag and at each lag from
            there to the settling lag; `schedule`; `days_between_periods`; `newest_period`;
            `borrows`, whether it is so sparse that it borrows from the others; and `n_incidents`.

        Raises:
            InputError: If the signal is unknown, or is needed and not given.

        >>> import epiarchive as ea
        >>> ea.simulate(regions=2, days=120).profile()[["region", "first_lag"]]
          region  first_lag
        0   east          0
        1  north          0
        """
        from epiarchive.revisions.profile import profile_of

        return profile_of(self.arrays, self.arrays.signal(signal)).to_frame()

    def incidents(self, signal: str | None = None) -> pd.DataFrame:
        """The releases that broke a series' usual pattern, oldest first.

        Args:
            signal: Needed if the archive has several.

        Returns:
            The keys, `signal`, `version`, `kind` (rebasing, glitch, backlog, gap or stopped),
            `size` (a ratio; days for a gap or a stop), `first_period`, `last_period`, `until`
            (when a glitch was corrected or a gap ended) and `description`.

        Raises:
            InputError: If the signal is unknown, or is needed and not given.

        >>> import epiarchive as ea
        >>> ea.simulate(regions=1, days=120).incidents().empty
        True
        """
        from epiarchive.revisions.incidents import incident_table

        return incident_table(self.arrays, self.arrays.signal(signal))

    def plot(
        self, signal: str | None = None, versions: Iterable[DateLike] | None = None
    ) -> "Chart":
        """A chart of the series as they looked at several versions.

        Args:
            signal: Needed if the archive has several.
            versions: The days to show; by default some, spread over the releases.

        Returns:
            The chart. It shows in a notebook, and `save` writes it to a file.

        Raises:
            InputError: If the signal is unknown, or a version is past `versions_end`.

        >>> import epiarchive as ea
        >>> chart = ea.simulate(days=30).plot(versions=["2024-01-10", "2024-01-20"])
        """
        from epiarchive.revisions.vintages import vintages_chart

        return vintages_chart(self.arrays, self.arrays.signal(signal), versions)

    def verify(self) -> list[str]:
        """Check each file of the folder against its checksum, those kept for `undo` too.

        Returns:
            A line for each damaged or missing file; empty if all is well.

        >>> import epiarchive as ea
        >>> ea.simulate(days=30).save("outbreak.epi")
        >>> ea.EpiArchive.open("outbreak.epi").verify()
        []
        """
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

    def _write(self, work: Callable[[Draft], T], action: str, *, trial: bool = False) -> T:
        from epiarchive.storage.transaction import rehearse, transact

        store: Store
        if self._folder is None:
            store = draft = MemoryStore(self._store.header)
            draft.copy_from(self._store)
            result = work(draft)
        else:
            read_or_empty(self._folder)  # a folder that has gone must not be started afresh
            if trial:
                return rehearse(self._folder, work)
            result, _ = transact(self._folder, work, action)
            store = FolderStore.open(self._folder)
        if not trial:
            self._become(store)
        return result

    def _undo(self) -> pd.DataFrame:
        """Take back the newest write, and give its row of the log."""
        from epiarchive.storage.transaction import undo

        undone = undo(folder := self._own_folder())
        self._become(FolderStore.open(folder) if undone.previous else MemoryStore(Header()))
        return history.log_frame([undone])

    def _own_folder(self) -> Path:
        if self._folder is None:
            raise InputError(
                "Only an archive in a folder keeps its writes. Save this one, and open the folder "
                "with EpiArchive.open before you change it."
            )
        return self._folder

    def _become(self, store: Store) -> None:
        self.__dict__ = {"_store": store, "_folder": self._folder}  # without what was cached


def checked(archive: Any) -> EpiArchive:
    """An argument that must be an archive."""
    if not isinstance(archive, EpiArchive):
        raise InputError(
            f"Expected an archive, not a {type(archive).__name__}. Make one with a reader such as "
            "epiarchive.read_versions, or open a folder with EpiArchive.open."
        )
    return archive
