"""What a release confirmed without changing it.

Only changes are stored, so a release that repeats a value leaves no row. Its scope remembers the
repeat, as runs of periods. That is what lets an older release be inserted, or taken out, without
disturbing the later ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Bools, Calendar, Ints
from epiarchive.core.changes import DAY_BITS, DAY_MASK, Addressed, Track, pack, run_starts


@dataclass(frozen=True, eq=False)
class Scope(Addressed):
    """Runs from the addressed period `through` a later one, confirmed at the addressed version.

    An `implied` run comes from a table of many versions, where an unlisted row means "unchanged".
    """

    through: Ints
    implied: Bools

    @classmethod
    def empty(cls, tracks: tuple[Track, ...] = ()) -> Self:
        return cls(tracks, np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, bool))

    @classmethod
    def listing(cls, rows: Addressed, calendar: Calendar) -> Self:
        """Exactly the given rows."""
        swapped = Addressed(rows.tracks, np.sort(_by_release(rows.address)))
        release, time = swapped.cell, swapped.version
        starts = run_starts(release) | run_starts(calendar.index(time) - np.arange(len(time)))
        first = _by_release(swapped.address[starts])
        return cls(rows.tracks, first, time[np.roll(starts, -1)], np.zeros(len(first), bool))

    @classmethod
    def implied_by(cls, rows: Addressed) -> Self:
        """For each version that lists a track, the whole span that the sorted rows give it."""
        listed = Addressed(rows.tracks, pd.unique(rows.address & ~(DAY_MASK << DAY_BITS)))
        first = rows.time[np.searchsorted(rows.track, listed.track)]
        through = rows.time[np.searchsorted(rows.track, listed.track, side="right") - 1]
        address = pack(listed.track, first, listed.version)
        return cls(rows.tracks, address, through, np.ones(len(listed), bool))

    @cached_property
    def explicit(self) -> Self:
        return self.take(~self.implied)

    def covers(self, address: Ints) -> Bools:
        """Whether each address's cell was confirmed at exactly its version."""
        if not len(self):
            return np.zeros(len(address), bool)
        starts, reach = self._intervals
        wanted = _by_release(address)
        run = np.searchsorted(starts, wanted, side="right") - 1
        return (run >= 0) & (wanted <= reach[run])

    def clipped(self, first: int, last: int) -> "Scope":
        """The part that concerns the periods from `first` to `last`."""
        runs = self.take((self.time <= last) & (self.through >= first))
        address = pack(runs.track, np.maximum(runs.time, first), runs.version)
        return Scope(runs.tracks, address, np.minimum(runs.through, last), runs.implied)

    @cached_property
    def _intervals(self) -> tuple[Ints, Ints]:
        starts = _by_release(self.address)
        order = np.argsort(starts)
        return starts[order], np.maximum.accumulate((starts + self.through - self.time)[order])


def _by_release(address: Ints) -> Ints:
    """Swap period and version, so that the periods of one release are neighbours."""
    difference = ((address >> DAY_BITS) ^ address) & DAY_MASK
    return address ^ difference ^ (difference << DAY_BITS)
