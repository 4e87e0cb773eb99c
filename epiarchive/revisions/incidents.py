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
from epiarchive.revisions.incident import NAMES, Incident
from epiarchive.revisions.jump import Finding
from epiarchive.revisions.search import find_jumps
from epiarchive.revisions.restating import restate, without_clean_ups
from epiarchive.revisions.schedule import interruptions, release_gaps
from epiarchive.revisions.steps import Steps

__all__ = [
    "Incident",
    "Survey",
    "describe",
    "event_table",
    "find_incidents",
    "incident_table",
    "notable",
    "without_incidents",
]

# In choosing what to tell, a gap of this many days weighs as much as a doubling of the values,
_GRAVE_GAP = 60
# and no change weighs more than this many doublings.
_GRAVEST = 10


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
    columns = {
        "signal": pd.Series([signal] * len(found), dtype=str),
        "version": to_dates([i.version for i in found]),
        "kind": pd.Series([i.kind for i in found], dtype=str),
        "size": np.array([i.size for i in found], float),
        "first_period": to_dates([i.first for i in found]),
        "last_period": to_dates([i.last for i in found]),
        "until": _until(found),
        "description": pd.Series([i.sentence() for i in found], dtype=str),
    }
    keys = series_frame([i.series for i in found], arrays.keys)
    return pd.concat([keys, pd.DataFrame(columns)], axis=1)


def describe(incidents: Iterable[Incident], n_series: int) -> list[tuple[Incident, str]]:
    """A sentence for each event, oldest first: incidents of one kind and day are told together.

    Beside each sentence stands the incident whose figures it gives, the largest.
    """
    return [(_largest(event), _sentence(event, n_series)) for event in _events(incidents)]


def event_table(incidents: Iterable[Incident], n_series: int) -> pd.DataFrame:
    """The events that `describe` tells, as charts and pages take them."""
    told = describe(incidents, n_series)
    columns = {
        "version": to_dates([incident.version for incident, _ in told]),
        "until": _until([incident for incident, _ in told]),
        "kind": pd.Series([NAMES[incident.kind] for incident, _ in told], dtype=str),
        "description": pd.Series([sentence for _, sentence in told], dtype=str),
    }
    return pd.DataFrame(columns)


def _until(incidents: Sequence[Incident]) -> pd.Series:
    ended = np.array([incident.until is not None for incident in incidents], bool)
    return pd.Series(to_dates([incident.until or 0 for incident in incidents])).where(ended)


def notable(incidents: Iterable[Incident], n_series: int, most: int = 6) -> list[str]:
    """The sentences of the weightiest events, oldest first, and one that counts the rest."""

    def weight(event: list[Incident]) -> float:
        largest = _largest(event)
        doublings = np.log2(largest.gravity)
        severity = {
            "rebasing": 1 + min(doublings, _GRAVEST),
            "glitch": min(doublings, _GRAVEST),
            "backlog": min(doublings, 2),
            "gap": largest.size / _GRAVE_GAP,
            "stopped": 1,
        }[largest.kind]
        return severity * np.sqrt(len(event) / n_series)

    events = _events(incidents)
    chosen = sorted(sorted(range(len(events)), key=lambda i: -weight(events[i]))[:most])
    sentences = [_sentence(events[place], n_series) for place in chosen]
    if rest := len(events) - len(chosen):
        sentences.append(
            f"{counted(rest, 'smaller event')} besides: see revisions --incidents FILE."
        )
    return sentences


def _events(incidents: Iterable[Incident]) -> list[list[Incident]]:
    def event(incident: Incident) -> tuple[int, str, int]:
        return incident.version, incident.kind, incident.until or 0

    return [list(alike) for _, alike in groupby(sorted(incidents, key=event), event)]


def _largest(event: Sequence[Incident]) -> Incident:
    return max(event, key=lambda incident: incident.gravity)


def _sentence(event: Sequence[Incident], n_series: int) -> str:
    largest = _largest(event)
    heading = largest.heading(_subject(event, n_series))
    if len(event) > 1 and largest.kind not in ("gap", "stopped"):
        heading += f", largest in {', '.join(largest.series)}"
    return f"{heading}: {largest.details()}."


def _subject(alike: Sequence[Incident], n_series: int) -> str:
    if len(alike) == n_series:
        return {1: "", 2: "both series"}.get(n_series, f"all {n_series:,} series")
    names = sorted(", ".join(incident.series) for incident in alike)
    if len(alike) == 1 or (len(alike) <= 3 and len(alike[0].series) == 1):
        return listing(names)
    count = counted(len(alike), "series")
    if len(places := sorted({incident.series[0] for incident in alike})) <= 3:
        return f"{count} of {listing(places)}"
    return f"{count}, among them {names[0]}," if alike[0].kind in ("gap", "stopped") else count
