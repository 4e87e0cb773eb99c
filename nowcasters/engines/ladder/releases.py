"""One series as each of its recent releases showed it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Calendar, Floats, Ints


@dataclass(frozen=True, eq=False)
class Releases:
    """A series by release and lag. The last row is the newest release.

    Attributes:
        days: The snapshot that stands for each release. All lie equally far into their period.
        lags: Ascending without gaps. The negative ones reach as far ahead as is to be forecast.
        values: By release and lag; NaN where there was none. Frozen at the target delay.
        latest: Today's values of the periods from `lags[0]` on, newest first.
        offset: What was added to all values, to lift a signal that lives on both sides of 0.
    """

    calendar: Calendar
    days: Ints
    lags: Ints
    values: Floats
    latest: Floats
    offset: float = 0.0

    @property
    def daily(self) -> bool:
        return self.calendar.period == "day"

    @cached_property
    def periods(self) -> Ints:
        """The number of the period in which each release fell."""
        return self.calendar.index(self.days)

    @cached_property
    def ages(self) -> Ints:
        """Periods from each release to the newest."""
        return self.periods[-1] - self.periods

    @cached_property
    def gaps(self) -> Ints:
        """Periods from each release but the newest to the next."""
        return np.diff(self.periods)

    @cached_property
    def times(self) -> Ints:
        """The periods that `latest` holds."""
        return self.calendar.label(self.periods[-1] - self.lags[0] - np.arange(len(self.latest)))

    @cached_property
    def since_first(self) -> Ints:
        """Each lag, counted from the first at which a value has ever been there."""
        return self.lags - self.lags[np.isnan(self.values).all(axis=0).argmin()]

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """Each value before the next release, and its change in it; 0 where either is unknown."""
        before = self.values[:-1]
        change = lined_up(self.values[1:], self.gaps) - before
        known = ~np.isnan(change)
        return np.where(known, np.maximum(before, 0), 0), np.where(known, change, 0)

    @cached_property
    def counts(self) -> bool:
        """Whether all values are whole numbers."""
        return not (self.values % 1 > 0).any() and not (self.latest % 1 > 0).any()

    @cached_property
    def unit(self) -> float:
        """An amount too small to matter: one event, or a hundredth of a typical rate."""
        sizes = np.abs(self.latest[np.abs(self.latest) > 0])
        return 1.0 if self.counts or not len(sizes) else float(np.median(sizes)) / 100

    def line(self, newest: Floats, otherwise: Floats | float) -> Floats:
        """Figures about the newest release, by lag, filled up to the length of `latest`."""
        line = np.zeros(len(self.latest)) + otherwise
        line[: len(newest)] = newest
        return line

    def today(self, newest: Floats, otherwise: Floats | float = 0) -> Floats:
        """Such figures laid out by earlier release and lag, each at its own period."""
        return self.line(newest, otherwise)[self.ages[:, None] + np.arange(len(self.lags))]

    def recency(self, half_life: float) -> Floats:
        """A column of weights that halve every `half_life` releases back."""
        return 0.5 ** (np.arange(len(self.days))[::-1, None] / half_life)

    def neighbours(self, width: float) -> Floats:
        """Weights [from lag, to lag] that pool lags, the more widely the longer they are.

        A forecast lends nothing to a nearer horizon, which must not depend on how far we look.
        """
        lag = self.since_first
        place = np.sign(lag) * np.log1p(np.abs(lag) / 2)
        near = np.exp(-np.abs(place[:, None] - place) / width)
        near[(lag[:, None] < 0) & (lag[:, None] < lag)] = 0
        return near / near.sum(axis=0)

    def settling_lag(self, share: float) -> int:
        """The first lag from which all later steps together move a value by less than `share`."""
        before, change = self.steps
        moves = np.abs(change).sum(axis=0) / (before.sum(axis=0) + self.unit)
        settled = (np.cumsum(moves[::-1])[::-1] < share) & (self.since_first >= 0)
        return int(self.lags[settled.argmax() if settled.any() else -1])


def lined_up(later: Floats, gaps: Ints) -> Floats:
    """Each release moved so that its periods line up with those `gaps` periods before it."""
    columns = np.minimum(np.arange(later.shape[1]) + gaps[:, None], later.shape[1])
    padded = np.pad(later, ((0, 0), (0, 1)), constant_values=np.nan)
    return np.take_along_axis(padded, columns, axis=1)
