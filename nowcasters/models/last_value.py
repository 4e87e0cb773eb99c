"""The baseline: believe the data as they stand."""

from dataclasses import dataclass

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import to_days
from nowcasters.protocol import Draws, ModelError, Task


@dataclass(frozen=True)
class LastValue:
    """The provisional value, or the newest earlier value where there is none yet.

    It is the baseline of relative scores, and its one draw is certain.

    >>> import epiarchive as ea, nowcasters as nc
    >>> table = nc.nowcast(ea.simulate(regions=1), LastValue()).table()
    >>> table["97.5%"].equals(table["reported"])
    True
    """

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        arrays, times = history.arrays, to_days(task.time_values)
        values = np.full((len(arrays.series), len(times)), np.nan)
        for number, series in enumerate(arrays.series):
            rows = arrays.of(series, task.signal)
            now = rows.in_force(arrays.end)
            now = now[~np.isnan(rows.value[now])]
            newest = np.searchsorted(rows.time[now], times, side="right")
            values[number] = np.append(np.nan, rows.value[now])[newest]
            if task.target_delay is not None:
                at_lag = rows.at(times, arrays.calendar.end_of_lag(times, task.target_delay))
                values[number] = np.where(np.isnan(at_lag), values[number], at_lag)
        if np.isnan(values).all():
            raise ModelError(f"No value of {task.signal} is known for or before the targets.")
        return Draws(values[None])
