"""What sentences call a nowcast's signal and series."""

import re
from collections.abc import Sequence

from epiarchive.core.changes import Track
from nowcasters.running.job import Job

# Column names that say nothing of what was measured.
GENERIC = re.compile(r"(value|val|count|observation|number|total)s?|obs|num|[a-z]", re.IGNORECASE)


def is_generic(signal: str) -> bool:
    return bool(GENERIC.fullmatch(signal))


def varying_keys(job: Job) -> list[int]:
    """The places of the keys that tell the series apart; all of them, if there is one series."""
    keys, columns = job.known.keys, zip(*job.known.arrays.series, strict=True)
    places = [
        place
        for place, values in enumerate(columns)
        if len(set(values)) > 1 or keys[place] == job.question.total
    ]
    return places or list(range(len(keys)))


def own_keys(series: Track, places: Sequence[int]) -> Track:
    return tuple(series[place] for place in places)
