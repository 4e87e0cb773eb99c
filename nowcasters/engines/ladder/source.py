"""The series of a history, and which of their releases really took place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Self

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.core.changes import Changes, Track
from epiarchive.core.limits import check_limit
from epiarchive.queries.arrays import Arrays
from nowcasters.engines.ladder.releases import Releases, lined_up

# Today's values are kept for this many periods at least, for the trend and the weekday effects.
PERIODS = 100
# Revisions are followed for this many periods from a value's first appearance.
LONGEST_DELAY = {"day": 90, "week": 52, "month": 24}
# Even where nothing is revised, a trend needs some periods to show.
FEWEST_LAGS = 16
# Until a series is this many times as old as its longest delay so far, longer ones are expected.
YOUNG = 3
# A period reported this many periods earlier than any other is misdated, not a forecast.
MISDATED = 8
# A release that changes nothing, where this many reports were usual, did not take place.
USUAL_REPORTS = 12
# With fewer negative values than this, they are corrections in a signal that is not negative.
NEGATIVE_SHARE = 0.1
# A rate has no natural unit. It counts as this many events at its median, so as a large count.
RATE_EVENTS = 100
# Values with more decimals than this are taken to be unrounded.
DECIMALS = 4
# A series that missed this many of the newest releases, or half of all, has a schedule of its own.
OUT_OF_STEP = 8


@dataclass(frozen=True, eq=False)
class Source:
    """One signal of one series, with values frozen at the target delay.

    Attributes:
        resolution: The step in which values are published: 1 for counts, 0.1 for rates with one
            decimal, and 0 where there is none.
    """

    arrays: Arrays
    changes: Changes
    target_delay: int | None
    resolution: float

    @classmethod
    def of(cls, arrays: Arrays, track: Track, target_delay: int | None = None) -> Self | None:
        """None if the track has no value today."""
        own = arrays.of(track[:-1], track[-1])
        newest = own.value[np.append(own.cell[1:] != own.cell[:-1], True)[: len(own)]]
        if not len(newest := newest[~np.isnan(newest)]):
            return None
        steps = (10.0**-d for d in range(DECIMALS + 1) if (newest.round(d) == newest).all())
        return cls(arrays, own, target_delay, next(steps, 0.0))

    @property
    def series(self) -> Track:
        return self.changes.tracks[0][:-1]

    @cached_property
    def start(self) -> int:
        """The day of the first release."""
        return int(self.changes.version.min())

    def at(self, times: Ints, versions: Ints | int) -> Floats:
        """A period already past the target delay in the first release keeps its value there."""
        if self.target_delay is not None:
            due = self.arrays.calendar.end_of_lag(times, self.target_delay)
            versions = np.minimum(versions, np.maximum(due, self.start))
        return self.changes.at(times, versions)

    def settled(self, times: Ints) -> Bools:
        """Whether each period is past the target delay."""
        if self.target_delay is None:
            return np.zeros(len(times), bool)
        return self.arrays.calendar.end_of_lag(times, self.target_delay) <= self.arrays.end

    def lags(self, max_delay: int | None, unseen: bool) -> tuple[int, int]:
        """The first lag and the last that matter. `unseen` leaves room for longer delays."""
        calendar, rows = self.arrays.calendar, self.changes
        longest, seen = LONGEST_DELAY[calendar.period], calendar.lag(rows.time, rows.version)
        latest, seen = int(seen.max()), seen[~np.isnan(rows.value)]
        if (first := int(seen.min())) < 0:
            early = np.unique(seen)
            jumps = np.flatnonzero((np.diff(early) >= MISDATED) & (early[:-1] < 0))
            first = max(int(early[jumps[-1] + 1]) if len(jumps) else first, -longest)
        if max_delay is not None:
            return min(first, 0), max(min(max_delay, latest + 1), first + 1, 1)
        if unseen and calendar.lag(rows.time[0], self.arrays.end) < YOUNG * latest:
            latest *= YOUNG
        # A snapshot taken early in a period sees the rest of a lag's reports one lag later.
        limit = first + longest if self.target_delay is None else self.target_delay + 1
        return min(first, 0), max(min(latest + 1, limit), first + FEWEST_LAGS, 1)


def read_releases(
    sources: Sequence[Source],
    horizon: int,
    count: int,
    max_delay: int | None = None,
    unseen: bool = False,
) -> Iterator[tuple[list[int], Releases]]:
    """The newest releases, at the lags that get revised and as far ahead as `horizon`.

    Series on one schedule come together, with their places in `sources`, and the others alone.
    """
    calendar = sources[0].arrays.calendar
    firsts, lasts = zip(*(source.lags(max_delay, unseen) for source in sources), strict=True)
    lags = np.arange(min(firsts), max(lasts) + 1)
    days = _snapshots(sources[0].arrays, min(source.start for source in sources))[-count:]
    check_limit("triangle cells", 100 * len(days) * len(lags), "Lower max_delay or window.")
    periods = calendar.index(days)
    times = calendar.label(periods[:, None] - lags)
    values = np.stack([source.at(times, days[:, None]) for source in sources])
    begun = days >= np.array([source.start for source in sources])[:, None]
    usual = [USUAL_REPORTS * source.resolution for source in sources]
    missed = _missed(values, np.diff(periods), begun, usual)
    real = begun & ~missed
    missed &= real.any(axis=0)
    apart = (missed.sum(axis=1) > real.sum(axis=1)) | ~real[:, -OUT_OF_STEP:].any(axis=1)
    for members in [np.flatnonzero(~apart), *np.flatnonzero(apart)[:, None]]:
        if len(members):
            kept = real[members].any(axis=0)
            cells, own = np.ix_(members, kept), [sources[member] for member in members.tolist()]
            stacked = _stacked(own, days[kept], lags, values[cells], real[cells], horizon)
            yield members.tolist(), stacked


def _stacked(
    sources: Sequence[Source],
    days: Ints,
    lags: Ints,
    values: Floats,
    real: Bools,
    horizon: int,
) -> Releases:
    calendar, today = sources[0].arrays.calendar, sources[0].arrays.end
    shown = np.maximum.accumulate(np.where(real, np.arange(len(days)), 0), axis=1)
    periods = calendar.index(days)
    newest = periods[shown[:, -1]]
    ahead = max(0, horizon + calendar.index(today) - newest.min() + lags[0])
    lags = np.arange(lags[0] - ahead, lags[-1] + 1)
    padded = np.full((*shown.shape, len(lags)), np.nan)
    padded[..., ahead:] = values[np.arange(len(shown))[:, None], shown]

    back = np.arange(lags[0], max(periods[-1] - periods[0] + lags[-1], PERIODS) + 1)
    times = calendar.label(newest[:, None] - back)
    latest = np.stack([source.at(own, today) for source, own in zip(sources, times, strict=True)])
    largest = np.fmax.reduce(np.abs(latest), axis=1, initial=0)
    negative = latest < -1e-12 * largest[:, None]  # running means leave such dust where they are 0
    signed = negative.sum(axis=1) > NEGATIVE_SHARE * np.isfinite(latest).sum(axis=1)
    # So far from 0, a ratio between two values says much the same as their difference.
    offset = 4 * largest * signed
    resolution = np.array([source.resolution for source in sources])
    latest += offset[:, None]
    unit = np.where(resolution > 0, resolution, 1)
    for number in np.flatnonzero(resolution < 1):
        sizes = np.abs(latest[number])
        if len(sizes := sizes[sizes > 1e-12 * largest[number]]):
            unit[number] = max(np.median(sizes) / RATE_EVENTS, resolution[number])
    padded = (padded + offset[:, None, None]) / unit[:, None, None]
    latest /= unit[:, None]
    return Releases(calendar, days, shown, lags, padded, latest, unit, offset, resolution)


def _snapshots(arrays: Arrays, start: int) -> Ints:
    """Today, a period ago, two periods ago..., where there was a release since the last."""
    back = np.arange(-int(arrays.calendar.lag(start, arrays.end)), 1)
    days = arrays.calendar.shift(arrays.end, back)
    days = days[days >= start]
    return days[np.diff(np.searchsorted(arrays.releases, days, side="right"), prepend=-1) > 0]


def _missed(values: Floats, gaps: Ints, begun: Bools, much: list[float]) -> Bools:
    """By series, the releases in which nothing of it moved, although `much` usually does.

    If such zeros have mostly stayed zero, as on weekends in some series, they are real.
    """
    filled = np.where(np.isnan(values), 0, values)
    fresh = (np.abs(filled[:, 1:]) * (np.arange(values.shape[2]) < gaps[:, None])).sum(axis=2)
    change = lined_up(filled, np.arange(1, len(gaps) + 1), gaps) - filled[:, :-1]
    revised = np.fmax(np.abs(change), 0).sum(axis=2)
    idle = (fresh + revised == 0) & begun[:, :-1]
    missed = np.zeros(begun.shape, bool)
    for number in np.flatnonzero(idle.any(axis=1)):
        own, usual = missed[number], list[float]()
        moved = (fresh[number] + revised[number]).tolist()
        for step in np.flatnonzero(begun[number, :-1]).tolist():
            if not moved[step] and usual and median(usual[-7:]) > much[number]:
                own[step + 1] = True
            else:
                usual.append(moved[step])
        ends = np.flatnonzero(own[:-1] & ~own[1:])
        newest = np.isnan(values[number, ends]).argmin(axis=1)
        stayed = (values[number, ends, newest] == 0) & (revised[number, ends] == 0)
        own &= stayed.sum() <= len(ends) / 2
    return missed
