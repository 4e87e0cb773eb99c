"""A signal's incidents, and its history without them. Both rest on the archive's contents alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epiarchive.core.changes import Changes, Track
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents.jump import Finding
from epiarchive.revisions.incidents.pauses import interruptions
from epiarchive.revisions.incidents.record import Incident
from epiarchive.revisions.incidents.restating import restate, without_clean_ups
from epiarchive.revisions.incidents.search import find_jumps
from epiarchive.revisions.schedule import release_gaps
from epiarchive.revisions.steps import Steps


class Survey:
    """One pass over a signal's series, in batches, which gathers their incidents.

    Attributes:
        jumps: The re-basings, glitches and backlogs of the batches so far.
    """

    def __init__(self, arrays: Arrays, signal: str) -> None:
        self._arrays, self._signal = arrays, signal
        self._series: list[Track] = []
        self._newest: list[np.ndarray] = []
        self.jumps: list[Incident] = []

    def findings(self) -> Iterator[tuple[Steps, list[Finding]]]:
        """Each batch, with its re-basings, glitches and backlogs."""
        ends = [gap.after for gap in release_gaps(self._arrays) if gap.after is not None]
        for steps in Steps.batches(self._arrays, self._signal):
            self._series += [track[:-1] for track in steps.rows.tracks]
            self._newest.append(steps.newest_periods)
            findings = list(find_jumps(steps, ends))
            self.jumps += [finding.incident for finding in findings]
            yield steps, findings

    def restated(self) -> Iterator[Steps]:
        """Each batch as it would be without those."""
        return (restate(steps, findings) for steps, findings in self.findings())

    def ordinary(self) -> Iterator[Steps]:
        """Each batch with its ordinary revisions alone."""
        return map(without_clean_ups, self.restated())

    def incidents(self) -> list[Incident]:
        """All incidents, oldest first, once the pass is over."""
        if not self._series:
            return []
        pauses = list(interruptions(self._arrays, self._series, np.vstack(self._newest)))
        keys = zip(*self._series, strict=True)
        naming = tuple(place for place, values in enumerate(keys) if len(set(values)) > 1)
        found = [*self.jumps, *pauses]
        if 0 < len(naming) < len(self._arrays.keys):
            found = [replace(incident, naming=naming) for incident in found]
        return sorted(found, key=lambda i: (i.version, i.series, i.kind))


def find_incidents(arrays: Arrays, signal: str) -> list[Incident]:
    """The signal's incidents, oldest first. A gap of the whole source is one for each series."""
    survey = Survey(arrays, signal)
    for _ in survey.findings():
        pass
    return survey.incidents()


def without_incidents(arrays: Arrays, signal: str) -> Changes:
    """The signal's dated, non-missing values, restated as `restating` describes."""
    parts = [steps.rows for steps in Survey(arrays, signal).restated()]
    return Changes.concat(parts).sorted() if parts else Changes.empty()
