"""One series of a history, and which of its releases really took place."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.core.changes import Changes, Track
from epiarchive.core.limits import check_limit
from nowcasters.engines.ladder.releases import Releases, lined_up

RELEASES = 100
# Revisions are followed for this many periods from a value's first appearance.
LONGEST_DELAY = {"day": 90, "week": 52, "month": 24}
# Even where nothing is revised, a trend needs some periods to show.
FEWEST_LAGS = 16
# A release that changes nothing, where this many reports were usual, did not take place.
USUAL_REPORTS = 12
# With fewer negative values than this, they are corrections in a signal that is not negative.
NEGATIVE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Source:
    """One signal of one series, with values frozen at the target delay."""

    archive: EpiArchive
    changes: Changes
    target_delay: int | None = None

    @classmethod
    def of(cls, archive: EpiArchive, track: Track, target_delay: int | None = None) -> Self | None:
        """None if the track has no value today."""
        own = archive.arrays.of(track[:-1], track[-1])
        empty = np.isnan(own.value[own.in_force(archive.arrays.end)]).all()
        return None if empty else cls(archive, own, target_delay)

    def at(self, times: Ints, versions: Ints | int) -> Floats:
        if self.target_delay is not None:
            due = self.archive.arrays.calendar.end_of_lag(times, self.target_delay)
            versions = np.minimum(versions, due)
        return self.changes.at(times, versions)

    def releases(
        self, count: int = RELEASES, horizon: int = 0, max_delay: int | None = None
    ) -> Releases:
        """The newest releases, at the lags that get revised and as far ahead as `horizon`."""
        calendar, today = self.archive.arrays.calendar, self.archive.arrays.end
        lags, days = self._lags(max_delay), self._snapshots()[-count:]
        check_limit("triangle cells", 100 * len(days) * len(lags), "Lower max_delay or window.")
        periods = calendar.index(days)
        values = self.at(calendar.label(periods[:, None] - lags), days[:, None])
        real = ~_missed(values, np.diff(periods))
        days, periods, values = days[real], periods[real], values[real]

        ahead = max(0, horizon + calendar.index(today) - periods[-1] + lags[0])
        lags = np.arange(lags[0] - ahead, lags[-1] + 1)
        values = np.pad(values, ((0, 0), (ahead, 0)), constant_values=np.nan)
        oldest = min(periods[0] - lags[-1], periods[-1] - count)
        times = calendar.label(np.arange(periods[-1] - lags[0], oldest - 1, -1))
        latest = self.at(times, today)
        largest = float(np.abs(np.nan_to_num(latest)).max())
        negative = latest < -1e-12 * largest  # running means leave such dust where they are 0
        signed = negative.sum() > NEGATIVE_SHARE * np.isfinite(latest).sum()
        # So far from 0, a ratio between two values says much the same as their difference.
        offset = 4 * largest if signed else 0.0
        return Releases(calendar, days, lags, values + offset, latest + offset, offset)

    def _lags(self, max_delay: int | None) -> Ints:
        calendar, rows = self.archive.arrays.calendar, self.changes
        longest, seen = LONGEST_DELAY[calendar.period], calendar.lag(rows.time, rows.version)
        first = max(int(seen[~np.isnan(rows.value)].min()), -longest)
        # A snapshot taken early in a period sees the rest of a lag's reports one lag later.
        limit = first + longest if self.target_delay is None else self.target_delay + 1
        last = max(min(int(seen.max()) + 1, limit), first + FEWEST_LAGS)
        if max_delay is not None:
            last = max(min(max_delay, int(seen.max()) + 1), first + 1)
        return np.arange(min(first, 0), max(last, 1) + 1)

    def _snapshots(self) -> Ints:
        """Today, a period ago, two periods ago..., where there was a release since the last."""
        arrays, calendar = self.archive.arrays, self.archive.arrays.calendar
        start = self.changes.version.min()
        back = np.arange(-int(calendar.lag(start, arrays.end)), 1)
        days = calendar.shift(arrays.end, back)
        days = days[days >= start]
        return days[np.diff(np.searchsorted(arrays.releases, days, side="right"), prepend=-1) > 0]


def _missed(values: Floats, gaps: Ints) -> Bools:
    """Releases in which nothing of this series moved, although much usually does.

    If such zeros have mostly stayed zero, as on weekends in some series, they are real.
    """
    filled, lag = np.nan_to_num(values), np.arange(values.shape[1])
    fresh = np.where(lag < gaps[:, None], np.abs(filled[1:]), 0).sum(axis=1)
    revised = np.nansum(np.abs(lined_up(filled[1:], gaps) - filled[:-1]), axis=1)
    moved = np.append(np.inf, fresh + revised)
    missed = moved == 0
    threshold = 0 if (filled % 1 > 0).any() else USUAL_REPORTS
    for release in np.flatnonzero(missed):
        before = moved[1:release][~missed[1:release]][-7:]
        missed[release] = len(before) > 0 and np.median(before) > threshold
    ends = np.flatnonzero(missed[:-1] & ~missed[1:])
    newest = np.isnan(values[ends]).argmin(axis=1)
    stayed = (values[ends, newest] == 0) & (revised[ends] == 0)
    return missed & (stayed.sum() <= len(ends) / 2)
