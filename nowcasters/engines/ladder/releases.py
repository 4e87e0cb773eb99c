"""Sibling series as each of their recent releases showed them.

    C[s, r, d]    the value of series s in release r for the period of lag d, in the series' units
    ΔC[s, r, d]   its change by the next release of that series

Everything keeps the floating-point type of C, so weights are made in single precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Bools, Calendar, Floats, Ints

# A step across a gap this many times the usual one holds the revisions of many steps.
LONG_GAP = 5


@dataclass(frozen=True, eq=False)
class Releases:
    """Values by series, release and lag. The last release is the newest.

    Attributes:
        days: The snapshot that stands for each release. All lie equally far into their period.
        shown: By series and release, the release whose values stand there: itself, or the one
            before if the series missed it.
        lags: Ascending without gaps. The negative ones reach as far ahead as is to be forecast.
        values: C; NaN where there was none. Frozen at the target delay.
        latest: By series, today's values of the periods from `lags[0]` on, newest first.
        unit: By series, an amount too small to matter: one event, or a small part of a usual rate.
        offset: By series, what was added to lift a signal that lives on both sides of 0.
        resolution: By series, the step in which values are published; 0 where there is none.
    """

    calendar: Calendar
    days: Ints
    shown: Ints
    lags: Ints
    values: Floats
    latest: Floats
    unit: Floats
    offset: Floats
    resolution: Floats

    @property
    def daily(self) -> bool:
        return self.calendar.period == "day"

    @cached_property
    def present(self) -> Bools:
        """Where there was a value."""
        return ~np.isnan(self.values)

    @cached_property
    def filled(self) -> Floats:
        """The values, with 0 where there was none."""
        return np.where(self.present, self.values, 0)

    @cached_property
    def published(self) -> Bools:
        """By series and release, whether the series took part in it."""
        return (self.shown == np.arange(len(self.days))) & self.present.any(axis=-1)

    @cached_property
    def periods(self) -> Ints:
        """By series and release, the number of the period in which it fell."""
        return self.calendar.index(self.days)[self.shown]

    @cached_property
    def ages(self) -> Ints:
        """By series and release, the periods from it to the series' newest."""
        return self.periods[:, -1:] - self.periods

    @cached_property
    def following(self) -> Ints:
        """By series and release but the last, the series' next release; itself if there is none."""
        count = len(self.days)
        later = np.where(self.published, np.arange(count), count)[:, :0:-1]
        later = np.minimum.accumulate(later, axis=1)[:, ::-1]
        return np.where(self.published[:, :-1] & (later < count), later, np.arange(count - 1))

    @cached_property
    def gaps(self) -> Ints:
        """The periods to `following`; 0 where there is no step."""
        return np.take_along_axis(self.periods, self.following, 1) - self.periods[:, :-1]

    @cached_property
    def usual_gap(self) -> int:
        """The median number of periods between releases."""
        gaps = np.sort(self.gaps[self.gaps > 0])
        return int(gaps[(len(gaps) - 1) // 2]) if len(gaps) else 1

    @cached_property
    def times(self) -> Ints:
        """The periods that `latest` holds."""
        back = self.lags[0] + np.arange(self.latest.shape[1])
        return self.calendar.label(self.periods[:, -1:] - back)

    @cached_property
    def first(self) -> int:
        """The place in `lags` of the first at which any series has had a value."""
        return int(self.present.any(axis=(0, 1)).argmax())

    @cached_property
    def since_first(self) -> Ints:
        """Each lag, counted from that one."""
        return self.lags - self.lags[self.first]

    @cached_property
    def weeks(self) -> Floats:
        """`since_first`, at least 0, and in weeks if the periods are days."""
        return np.maximum(self.since_first, 0) / (7 if self.daily else 1)

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """C and ΔC for each release but the last; both 0 where either is unknown."""
        before = self.values[:, :-1]
        change = lined_up(self.values, self.following, self.gaps) - before
        usable = (self.gaps > 0) & (self.gaps <= LONG_GAP * self.usual_gap)
        known = ~np.isnan(change) & usable[..., None]
        return np.where(known, np.maximum(before, 0), 0), np.where(known, change, 0)

    @cached_property
    def now(self) -> Floats:
        """Today's value for each cell of `values`."""
        return self.by_release(self.latest)

    def extended(self, newest: Floats, otherwise: Floats | float) -> Floats:
        """Figures by series and lag of the newest release, filled up to the shape of `latest`."""
        line = np.empty_like(self.latest)
        line[:] = otherwise
        line[:, : newest.shape[1]] = newest
        return line

    def by_release(self, line: Floats) -> Floats:
        """Figures in the shape of `latest`, laid out as `values` are, each at its own period."""
        return windows(line, len(self.lags))[np.arange(len(line))[:, None], self.ages]

    def recency(self, half_life: float) -> Floats:
        """Weights by release that halve every `half_life` releases back."""
        return 0.5 ** (np.arange(len(self.days), dtype=np.float32)[::-1] / half_life)

    def neighbours(self, width: float) -> Floats:
        """Weights [from lag, to lag] that pool lags, the more widely the longer they are.

        A forecast lends nothing to a nearer horizon, which must not depend on how far we look.
        """
        lag = self.since_first
        place = np.sign(lag) * np.log1p(np.abs(lag) / 2)
        near = np.exp(-np.abs(place[:, None] - place) / width).astype(np.float32)
        near[(lag[:, None] < 0) & (lag[:, None] < lag)] = 0
        return near / near.sum(axis=0)


def lined_up(values: Floats, releases: Ints, gaps: Ints) -> Floats:
    """These releases of each series, moved to line up with those `gaps` periods before them."""
    n_series, n_releases, n_lags = values.shape
    padded = np.full((n_series, n_releases, 2 * n_lags), np.nan, values.dtype)
    padded[..., :n_lags] = values
    return windows(padded, n_lags)[np.arange(n_series)[:, None], releases, gaps.clip(max=n_lags)]


def windows(array: Floats, width: int) -> Floats:
    """A view of each run of `width` along the last axis, made without NumPy's slower checks."""
    array, count = np.ascontiguousarray(array), array.shape[-1] - width + 1
    shape, strides = (*array.shape[:-1], count, width), (*array.strides, array.itemsize)
    return np.ndarray(shape, array.dtype, array, 0, strides)
