"""A signal's incidents, and its history without them. Both rest on the archive's contents alone."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from epiarchive.core.calendar import to_dates
from epiarchive.core.changes import Changes, Track
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import counted, listing
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incident import Incident
from epiarchive.revisions.jumps import Finding, find_jumps
from epiarchive.revisions.restating import restate, without_clean_ups
from epiarchive.revisions.schedule import interruptions, release_gaps
from epiarchive.revisions.steps import Steps

__all__ = [
    "Incident",
    "Survey",
    "describe",
    "find_incidents",
    "incident_table",
    "without_incidents",
]


class Survey:
    """One pass over a signal's series, in batches, which gathers their incidents."""

    def __init__(self, arrays: Arrays, signal: str) -> None:
        self._arrays, self._signal = arrays, signal
        self._series: list[Track] = []
        self._newest: list[np.ndarray] = []
        self._jumps: list[Incident] = []

    def findings(self) -> Iterator[tuple[Steps, list[Finding]]]:
        """Each batch, with its re-basings, glitches and backlogs."""
        ends = [gap.after for gap in release_gaps(self._arrays) if gap.after is not None]
        for steps in Steps.batches(self._arrays, self._signal):
            self._series += [track[:-1] for track in steps.rows.tracks]
            self._newest.append(steps.newest_periods)
            findings = list(find_jumps(steps, ends))
            self._jumps += [finding.incident for finding in findings]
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
        return sorted([*self._jumps, *pauses], key=lambda i: (i.version, i.series, i.kind))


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


def incident_table(arrays: Arrays, signal: str) -> pd.DataFrame:
    """The frame that `EpiArchive.incidents` returns."""
    found = find_incidents(arrays, signal)
    until = pd.Series(to_dates([i.until or 0 for i in found]))
    columns = {
        "signal": pd.Series([signal] * len(found), dtype=str),
        "version": to_dates([i.version for i in found]),
        "kind": pd.Series([i.kind for i in found], dtype=str),
        "size": np.array([i.size for i in found], float),
        "first_period": to_dates([i.first for i in found]),
        "last_period": to_dates([i.last for i in found]),
        "until": until.where(np.array([i.until is not None for i in found], bool)),
        "description": pd.Series([i.sentence() for i in found], dtype=str),
    }
    keys = series_frame([i.series for i in found], arrays.keys)
    return pd.concat([keys, pd.DataFrame(columns)], axis=1)


def describe(incidents: Iterable[Incident], n_series: int) -> list[tuple[Incident, str]]:
    """A sentence for each event, oldest first: incidents of one kind and day are told together.

    Beside each sentence stands the incident whose figures it gives, the largest.
    """

    def event(incident: Incident) -> tuple[int, str, int]:
        return incident.version, incident.kind, incident.until or 0

    told = []
    for _, group in groupby(sorted(incidents, key=event), event):
        alike = list(group)
        largest = max(alike, key=lambda incident: incident.gravity)
        heading, details = largest.heading(_subject(alike, n_series)), largest.details()
        if len(alike) == 1 or largest.kind in ("gap", "stopped"):
            told.append((largest, f"{heading}: {details}."))
        else:
            told.append((largest, f"{heading}, largest in {', '.join(largest.series)}: {details}."))
    return told


def _subject(alike: Sequence[Incident], n_series: int) -> str:
    if len(alike) == n_series:
        return {1: "", 2: "both series"}.get(n_series, f"all {n_series:,} series")
    names = sorted(", ".join(incident.series) for incident in alike)
    if len(alike) == 1 or (len(alike) <= 3 and len(alike[0].series) == 1):
        return listing(names)
    count = counted(len(alike), "series")
    return f"{count}, among them {names[0]}," if alike[0].kind in ("gap", "stopped") else count
