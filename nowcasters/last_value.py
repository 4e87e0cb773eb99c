"""The baseline: believe the data as they stand."""

from dataclasses import dataclass

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.calendar import to_days
from epiarchive.changes import pack
from nowcasters.protocol import Draws, ModelError, Task


@dataclass(frozen=True)
class LastValue:
    """The provisional value, or the newest earlier value where there is none yet."""

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        rows, times = history._changes, to_days(task.time_values)
        now = rows.in_force(history._store.header.versions_end)
        now = now[~np.isnan(rows.value[now])]
        values = np.full((len(history._series), len(times)), np.nan)
        for number, series in enumerate(history._series):
            if (*series, task.signal) not in rows.tracks:
                continue
            track = rows.tracks.index((*series, task.signal))
            own = now[rows.track[now] == track]
            newest = np.searchsorted(rows.time[own], times, side="right")
            values[number] = np.append(np.nan, rows.value[own])[newest]
            if task.target_delay is not None:
                then = history._calendar.end_of_lag(times, task.target_delay)
                at_lag = rows.value_at(pack(track, times, then))
                values[number] = np.where(np.isnan(at_lag), values[number], at_lag)
        if np.isnan(values).all():
            raise ModelError(f"No value of {task.signal} is known for or before the targets.")
        return Draws(values[None])
