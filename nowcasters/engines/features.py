"""Predictors as they stood at past versions, so that training sees what predicting sees."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints
from epiarchive.core.changes import Track

# The length of a period in days, near enough to line up two calendars.
DAYS = {"day": 1, "week": 7, "month": 30}

# A source that has been silent for this many days is taken to have stopped, and a row dated
# further than this after its version is taken for a slip of the date.
REACH = {"day": 35, "week": 35, "month": 155}


@dataclass(frozen=True)
class Feature:
    """One track of an archive, `lag` of its periods before the version."""

    source: EpiArchive
    covariate: int  # the source's number among the covariates; 0 for the history itself
    track: Track
    lag: int

    @property
    def name(self) -> str:
        source = f"covariate {self.covariate}: " if self.covariate else ""
        return f"{source}{', '.join(self.track)} at lag {self.lag}"

    def at(self, versions: Ints) -> Floats:
        """The value at each version, as it stood on that day."""
        rows, calendar = self.source.arrays.changes, self.source.arrays.calendar
        times = calendar.label(calendar.index(versions) - self.lag)
        return rows.at(times, versions, rows.tracks.index(self.track))


def without_strays(history: EpiArchive) -> EpiArchive:
    """The history without the rows that are dated long after their version."""
    rows = history.arrays.changes
    stray = rows.time - rows.version > REACH[history.period]
    return history.with_changes(rows.take(~stray).trimmed()) if stray.any() else history


def newest_features(
    source: EpiArchive, covariate: int, day: int, count: int, period: str
) -> Iterator[Feature]:
    """For each track, its `count` newest periods with a value, for a target of this period.

    A source with shorter periods than the target gives its newest value and those whole target
    periods earlier.
    """
    rows, step = source.arrays.changes, DAYS[period] // DAYS[source.period]
    now = rows.take(rows.in_force(day))
    reach = max(REACH[period], REACH[source.period])
    now = now.take(~np.isnan(now.value) & (np.abs(now.time - day) <= reach))
    for number, track in enumerate(rows.tracks):
        lags = source.arrays.calendar.lag(now.time[now.track == number][::-1], day)
        if step > 1 and len(lags):
            lags = np.intersect1d(lags, lags[0] + step * np.arange(count))
        yield from (Feature(source, covariate, track, int(lag)) for lag in lags[:count])
