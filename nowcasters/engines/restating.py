"""A history as models should learn from it: without its re-basings, glitches and backlogs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.changes import Changes
from epiarchive.revisions.incidents import Incident, Survey


@dataclass(frozen=True, eq=False)
class Restated:
    """One signal on today's basis.

    Attributes:
        history: Its dated, non-missing values. The newest of each period is as published.
        incidents: What was stepped around, and the suspect values, oldest first.
    """

    history: EpiArchive
    incidents: list[Incident]

    @classmethod
    def of(cls, history: EpiArchive, signal: str) -> Self:
        survey = Survey(history.arrays, signal)
        parts = [steps.rows for steps in survey.restated()]
        if not survey.jumps and sum(map(len, parts)) == len(history.arrays.changes):
            return cls(history, [])
        rows = Changes.concat(parts).sorted() if parts else Changes.empty()
        return cls(history.with_changes(rows), sorted(survey.jumps, key=lambda i: i.version))

    @property
    def suspects(self) -> list[Incident]:
        """The values that look like glitches, but have not been corrected."""
        return [incident for incident in self.incidents if incident.suspected]

    def within(self, whole: EpiArchive) -> EpiArchive:
        """The archive that this came from, with the series that had incidents restated."""
        moved = {i.series for i in self.incidents if not i.suspected}
        if not moved:
            return whole
        old, new = whole.arrays.changes, self.history.arrays.changes
        new = new.of_tracks([n for n, track in enumerate(new.tracks) if track[:-1] in moved])
        swapped = np.array([track in new.tracks for track in old.tracks])[old.track]
        return whole.with_changes(Changes.overlay([old.take(~swapped | np.isnan(old.value)), new]))

    def without_suspects(self) -> EpiArchive:
        """The history as if the suspect periods had never been reported."""
        if not self.suspects:
            return self.history
        rows = self.history.arrays.changes
        kept, series = np.ones(len(rows), bool), [track[:-1] for track in rows.tracks]
        for suspect in self.suspects:
            own = rows.track == series.index(suspect.series)
            kept &= ~(own & (rows.time >= suspect.first) & (rows.time <= suspect.last))
        return self.history.with_changes(rows.take(kept).trimmed())
