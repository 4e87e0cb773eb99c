"""The truth from an archive: each series' settled values, on every basis that they have had.

A re-basing splits a period's history in two. Predictions made before it are scored against the last
value before it, if that had settled, and later ones against the new basis.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Bools, Ints, to_dates, to_days, to_timestamp
from epiarchive.core.changes import FIRST_DAY, LAST_DAY, Changes, Track, pack, run_starts
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents import Incident, describe
from epiarchive.revisions.profile import profile_of
from nowcasters.engines.schedule import RECENT_RELEASES
from nowcasters.running.sums import TOTAL, target_series

# A release that re-bases this share of the series, and this many, changed the source's definition.
# The other series changed with it, though by too little to be noticed on their own.
WIDESPREAD_SHARE, WIDESPREAD_SERIES = 1 / 3, 3


@dataclass(frozen=True)
class Truth:
    """What predictions are scored against.

    Attributes:
        table: Keys, `time_value`, `truth` (NaN if not settled), `known_at`, `truth_then` (the value
            on that day), and the versions that a row serves: from `_since` to before `_until`.
        touched: For each of the `incidents`, numbered in `_incident`, the keys, periods and
            versions of the targets whose truth it bears on.
        incidents: The kind and the description of each re-basing and glitch.
        settling_lags: The least and the greatest of the series' settling lags, if they were used.
        young: Whether the archive is too young to have seen values well past those lags.
    """

    table: pd.DataFrame
    touched: pd.DataFrame | None = None
    incidents: Sequence[tuple[str, str]] = ()
    settling_lags: tuple[int, int] | None = None
    young: bool = False

    @classmethod
    def for_all_versions(cls, table: pd.DataFrame) -> "Truth":
        return cls(table.assign(_since=FIRST_DAY, _until=LAST_DAY))

    def without(self, keys: Sequence[str]) -> "Truth":
        """Without the columns of keys that have a single value."""
        table = self.table.drop(columns=keys, errors="ignore")
        touched = None if self.touched is None else self.touched.drop(columns=keys, errors="ignore")
        return replace(self, table=table, touched=touched)


@dataclass(frozen=True)
class Target:
    """What is predicted of an archive: a signal, its sums over periods, and totals over a key."""

    archive: EpiArchive
    signal: str
    rolling_sum: int = 1
    total: str | None = None
    lags: Mapping[Track, int] = field(default_factory=dict)  # by series, when a value counts

    def at_lag(self, lag: int) -> Truth:
        """Each period's value at this lag, whatever became of it later."""
        table = replace(self, lags=dict.fromkeys(self.archive.arrays.series, lag))._values(False)
        return Truth.for_all_versions(table)

    def settled(self) -> Truth:
        """Each period's last value on each basis, once it is past its series' settling lag."""
        profile = profile_of(self.archive.arrays, self.signal)
        lags = np.maximum(profile.settling_lag, 0).tolist()
        target = replace(self, lags=dict(zip(profile.series, lags, strict=True)))
        incidents = [i for i in profile.incidents if i.kind in ("rebasing", "glitch", "stopped")]
        newest = target._trusted(incidents).assign(_until=LAST_DAY)

        bases, touched, told = [newest], [], list[tuple[str, str]]()
        cell = [*self.archive.keys, "time_value"]
        for event, description in _events(incidents, len(profile.series)):
            first = event[0]
            if first.kind == "rebasing":
                rows = newest.loc[target._rebased(newest, event), cell]
                earlier = target._before(first.version)._trusted(incidents)
                bases.append(rows.merge(earlier, "left", cell).assign(_until=first.version))
                until = first.version
            else:
                rows, until = (
                    newest.loc[target._among(newest, event), cell],
                    first.until or LAST_DAY,
                )
            touched.append(rows.assign(_incident=len(told), _before=until))
            told.append((first.kind, description))

        table = pd.concat(bases).sort_values([*cell, "_until"], ignore_index=True)
        table["_since"] = table.groupby(cell)["_until"].shift(fill_value=FIRST_DAY)
        # What was known before a re-basing says nothing about predictions made after it.
        table.loc[to_days(table["known_at"]) < table["_since"], "truth_then"] = np.nan
        span = (min(lags), max(lags)) if lags else None
        arrays = self.archive.arrays
        young = arrays.calendar.lag(arrays.releases[0], arrays.end) <= 2 * np.median(lags or [0])
        return Truth(table, pd.concat(touched) if touched else None, told, span, bool(young))

    def _values(self, newest: bool) -> pd.DataFrame:
        """The target for each period: its newest value, or else the one at its series' lag."""
        archive, arrays = self.archive, self.archive.arrays
        at_lag, at_end = [], []
        for rows in arrays.blocks(self.signal):
            cells = rows.take(run_starts(rows.cell))
            lags = np.array([self.lags.get(track[:-1], 0) for track in rows.tracks], int)
            day = np.minimum(arrays.calendar.end_of_lag(cells.time, lags[cells.track]), arrays.end)
            end = pack(cells.track, cells.time, arrays.end)
            at_lag.append(replace(rows.state_at(pack(cells.track, cells.time, day)), address=end))
            at_end.append(rows.state_at(end))

        def summed(states: list[Changes], name: str) -> pd.DataFrame:
            snapshot = archive.with_changes(Changes.overlay(states).compacted())
            target = target_series(snapshot, self.signal, None, self.rolling_sum, self.total)
            return target.as_of().rename(columns={self.signal: name})

        table = summed(at_end if newest else at_lag, "truth")
        table = table.merge(summed(at_lag, "truth_then"), "left", [*archive.keys, "time_value"])
        known_at = mature_on(arrays, to_days(table["time_value"]), self._lag_of_rows(table))
        young = known_at > arrays.end
        table["known_at"] = to_dates(known_at)
        table.loc[young, ["truth", "truth_then"]] = np.nan
        return table[young | table["truth"].notna()].reset_index(drop=True)

    def _trusted(self, incidents: Sequence[Incident]) -> pd.DataFrame:
        """The newest values, without uncorrected glitches and a stopped series' last periods."""
        table, arrays = self._values(newest=True), self.archive.arrays
        kept = np.ones(len(table), bool)
        for incident in incidents:
            if not incident.version <= arrays.end < (incident.until or LAST_DAY):
                continue
            if incident.kind == "glitch":
                table.loc[self._among(table, [incident]), ["truth", "truth_then"]] = np.nan
            elif incident.kind == "stopped":
                rows = arrays.matching(dict(zip(arrays.keys, incident.series, strict=True)))
                own = rows.of_tracks([rows.tracks.index((*incident.series, self.signal))])
                late = to_days(table["known_at"]) > arrays.calendar.end_of_lag(own.version.max(), 0)
                own_rows = _rows_by_series(table, arrays.keys).get(incident.series, slice(0))
                kept[own_rows] = ~late[own_rows]
        return table[kept].reset_index(drop=True)

    def _before(self, release: int) -> "Target":
        """As the archive stood before a release. A gap before it gave no value time to settle."""
        arrays = self.archive.arrays
        previous = max(day for day in arrays.releases if day < release)
        day = min(release - 1, int(arrays.calendar.end_of_lag(previous, 0)))
        return replace(self, archive=self.archive.until(to_timestamp(day)))

    def _rebased(self, table: pd.DataFrame, event: Sequence[Incident]) -> Bools:
        """Marks the rows that a re-basing puts on a new basis: from its first period on.

        It is found in the settled periods only, but a new basis holds for the later ones too.
        """
        if len(event) >= max(WIDESPREAD_SERIES, WIDESPREAD_SHARE * len(self.lags)):
            first = min(incident.first for incident in event)
            event = [replace(event[0], series=series, first=first) for series in self.lags]
        return self._among(table, (replace(incident, last=LAST_DAY) for incident in event))

    def _among(self, table: pd.DataFrame, incidents: Iterable[Incident]) -> Bools:
        """Marks the rows whose value includes one of the incidents' periods."""
        last = to_days(table["time_value"])
        first = self.archive.arrays.calendar.shift(last, 1 - self.rolling_sum)
        places = _rows_by_series(table, self.archive.keys)
        marked = np.zeros(len(table), bool)
        for incident in incidents:
            for series in self._with_total(incident.series):
                rows = places.get(series, np.empty(0, int))
                marked[rows] |= (last[rows] >= incident.first) & (first[rows] <= incident.last)
        return marked

    def _lag_of_rows(self, table: pd.DataFrame) -> Ints:
        """A total has settled when its slowest part has."""
        slowest: dict[Track, int] = {}
        for part, lag in self.lags.items():
            for series in self._with_total(part):
                slowest[series] = max(lag, slowest.get(series, 0))
        lags = np.zeros(len(table), int)
        for series, rows in _rows_by_series(table, self.archive.keys).items():
            lags[rows] = slowest.get(series, 0)
        return lags

    def _with_total(self, series: Track) -> set[Track]:
        named = zip(self.archive.keys, series, strict=True)
        return {series, tuple(TOTAL if key == self.total else value for key, value in named)}


def mature_on(arrays: Arrays, time: Ints, lag: Ints) -> Ints:
    """The day from which each period's value at its lag can no longer change.

    That is the last day with the lag or, for a source that publishes once a period, its release.
    """
    calendar, releases = arrays.calendar, np.array(arrays.releases)
    last = calendar.end_of_lag(time, lag)
    if not np.diff(calendar.index(releases[-RECENT_RELEASES:])).all():
        return last
    release = releases[np.maximum(np.searchsorted(releases, last, side="right") - 1, 0)]
    return np.where(calendar.lag(time, release) == lag, release, last)


def _events(incidents: Sequence[Incident], n_series: int) -> Iterator[tuple[list[Incident], str]]:
    """The re-basings and glitches, those of one kind and day together, with their description."""
    events: dict[tuple[int, str, int | None], list[Incident]] = {}
    for incident in incidents:
        if incident.kind != "stopped":
            events.setdefault((incident.version, incident.kind, incident.until), []).append(
                incident
            )
    for event in events.values():
        yield event, describe(event, n_series)[0][1]


def _rows_by_series(table: pd.DataFrame, keys: Sequence[str]) -> dict[Track, Ints]:
    if not keys:
        return {(): np.arange(len(table))}
    found = table.groupby(list(keys)).indices
    return {series if len(keys) > 1 else (series,): rows for series, rows in found.items()}
