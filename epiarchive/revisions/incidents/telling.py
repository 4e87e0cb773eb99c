"""Incidents as people get them: a table, or a sentence for each event."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from epiarchive.core.calendar import to_dates
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import counted, listing
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents.record import NAMES, Incident
from epiarchive.revisions.incidents.survey import find_incidents

# In choosing what to tell, a gap of this many days weighs as much as a doubling of the values,
_GRAVE_GAP = 60
# and no change weighs more than this many doublings.
_GRAVEST = 10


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
    aside = f", largest in {', '.join(largest.label)}" if len(event) > 1 else ""
    return largest.sentence(_subject(event, n_series), aside)


def _subject(alike: Sequence[Incident], n_series: int) -> str:
    if len(alike) == n_series:
        return {1: "", 2: "both series"}.get(n_series, f"all {n_series:,} series")
    names = sorted(", ".join(incident.label) for incident in alike)
    if len(alike) == 1 or (len(alike) <= 3 and len(alike[0].label) == 1):
        return listing(names)
    count = counted(len(alike), "series")
    places = min(map(set, zip(*(incident.label for incident in alike), strict=True)), key=len)
    if len(places) <= 3:
        return f"{count} of {listing(sorted(places))}"
    return f"{count}, among them {names[0]}" if alike[0].is_pause else count
