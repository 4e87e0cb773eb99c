"""Releases that broke a series' usual pattern.

`screening` marks unusual releases, `jump` says what each is, and `search` runs both over a batch of
series. `pauses` finds gaps and stops. `survey` makes the pass over an archive, `restating` takes
the incidents out of a history, and `telling` puts them in tables and words.
"""

from epiarchive.revisions.incidents.record import NAMES, Incident
from epiarchive.revisions.incidents.survey import Survey, find_incidents, without_incidents
from epiarchive.revisions.incidents.telling import describe, event_table, incident_table, notable

__all__ = [
    "NAMES",
    "Incident",
    "Survey",
    "describe",
    "event_table",
    "find_incidents",
    "incident_table",
    "notable",
    "without_incidents",
]
