"""What must be stored so that incoming rows join the stored ones.

The result is what the releases would have given had they arrived in order.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Bools, Calendar, Ints
from epiarchive.core.changes import FIRST_DAY, LAST_DAY, Changes, pack
from epiarchive.storage.scope import Scope


@dataclass(frozen=True)
class Stored:
    """The stored history of one block of periods. Incoming rows share its list of tracks."""

    changes: Changes
    scope: Scope
    complete: Mapping[str, tuple[int, ...]]

    def conflicts(self, new: Changes) -> Bools:
        """Marks the rows that contradict what their own version is known to have said."""
        if not len(self.changes):
            return np.zeros(len(new), bool)
        old = self.changes.state_at(new.address)
        # A deletion that only followed from absence gives way: the series came in another file.
        by_absence = self._next_complete(new, new.version - 1) == new.version
        listed = self._lists(new.address) & ~(old.deleted & by_absence)
        return ~old.same_as(new) & (listed | (self.scope.covers(new.address) & ~old.deleted))

    def absent(self, new: Changes, signals: tuple[str, ...], versions: tuple[int, ...]) -> Changes:
        """Deletions for the stored cells that these complete releases do not list."""
        old = self.changes
        concerned = np.array([track[-1] in signals for track in old.tracks], bool)[old.track]
        found: list[Ints] = [np.empty(0, np.int64)]
        for version in versions:
            rows = old.in_force(version)
            rows = rows[concerned[rows]]
            address = pack(old.track[rows], old.time[rows], version)
            found.append(address[~new.has(address) & ~self._lists(address)])
        return Changes.empty(old.tracks).state_at(np.concatenate(found))

    def additions(self, new: Changes, *, implied: bool) -> Changes:
        """The rows to write: the new ones that change something, and restorations after them.

        With `implied`, later releases keep even the values that they left unlisted.
        """
        if not (len(self.changes) or len(self.scope) or self.complete):
            return new.compacted()
        differing = new.take(~self.changes.state_at(new.address).same_as(new))
        offered = Changes.overlay([self._restorations(differing, implied=implied), new])
        merged = Changes.overlay([self.changes, offered])
        changes_state = merged.is_change()[merged.find(offered.address)]
        repeats = self.changes.state_at(offered.address).same_as(offered)
        return offered.take(np.where(self.changes.has(offered.address), ~repeats, changes_state))

    def confirmations(self, new: Changes, written: Changes) -> Changes:
        """The new rows of which nothing else will keep a trace."""
        if len(written) == len(new) and np.array_equal(written.address, new.address):
            return new.take(slice(0))
        unwritten = new.take(~written.has(new.address))
        return unwritten.take(~self._lists(unwritten.address))

    def without(self, version: int) -> tuple[Changes, Scope]:
        """The history as if this release had never come."""
        gone = self.changes.version == version
        restored = self._restorations(self.changes.take(gone), implied=False)
        changes = Changes.overlay([restored, self.changes.take(~gone)])
        return changes, self.scope.take(self.scope.version != version)

    def _lists(self, address: Ints) -> Bools:
        return self.changes.has(address) | self.scope.explicit.covers(address)

    def _restorations(self, rows: Changes, *, implied: bool) -> Changes:
        """Each row's cell as stored at the next release that vouched for it."""
        due = self._next_complete(rows, rows.version)
        scope = self.scope if implied else self.scope.explicit
        pending = np.flatnonzero(np.isin(rows.track, scope.track))
        for version in np.unique(scope.version[scope.version > rows.version.min(initial=LAST_DAY)]):
            asked = pending[(rows.version[pending] < version) & (version < due[pending])]
            address = pack(rows.track[asked], rows.time[asked], version)
            vouched = scope.covers(address) & (self.changes.find(address) >= 0)
            due[asked[vouched | scope.explicit.covers(address)]] = version
            pending = pending[due[pending] > version]
        return self.changes.state_at(pack(rows.track, rows.time, due)[due < LAST_DAY])

    def _next_complete(self, rows: Changes, after: Ints) -> Ints:
        found = np.full(len(rows), LAST_DAY)
        for signal, versions in self.complete.items():
            own = np.array([track[-1] == signal for track in rows.tracks], bool)[rows.track]
            later = np.searchsorted([FIRST_DAY, *versions], after[own], side="right")
            found[own] = np.array([FIRST_DAY, *versions, LAST_DAY])[later]
        return found


def tidied(changes: Changes, scope: Scope, calendar: Calendar) -> tuple[Changes, Scope]:
    """Rows that no longer change anything become confirmations."""
    changed = changes.is_change()
    repeats = Scope.listing(changes.take(~changed), calendar)
    return changes.take(changed), Scope.concat([scope, repeats])
