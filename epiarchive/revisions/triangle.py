"""The reporting triangle: each period's value at each lag, as far as one version reveals it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Bools, Floats, Ints, to_dates
from epiarchive.core.changes import Track, pack
from epiarchive.core.limits import check_limit
from epiarchive.queries.arrays import Arrays

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Read from the snapshots at the version, one period before it, two periods before it...

    A midweek triangle therefore compares a part week with earlier part weeks of the same length.

    Attributes:
        series: The keys' values for each series.
        time_values: The periods, oldest first and without gaps.
        lags: The lags, ending at `max_delay`.
        versions: By period and lag, the snapshot that the cell is read from.
        reportable: By period and lag, whether that snapshot exists yet.
        released: By period and lag, whether the source published since the snapshot before.
        values: By series, period and lag, the value as it stood; NaN where there was none.
        latest: By series and period, the value at the version, whatever its lag.
    """

    keys: tuple[str, ...]
    series: tuple[Track, ...]
    time_values: np.ndarray
    lags: Ints
    versions: np.ndarray
    reportable: Bools
    released: Bools
    values: Floats
    latest: Floats

    @cached_property
    def increments(self) -> Floats:
        """The change at each lag, with corrections negative; NaN where no release can have told.

        A release after a gap carries the whole change since the release before it.
        """
        known = (self.released & ~np.isnan(self.values)) * np.arange(1, len(self.lags) + 1)
        padded = np.concatenate([np.zeros_like(self.values[..., :1]), self.values], axis=-1)
        carried = np.take_along_axis(padded, np.maximum.accumulate(known, axis=-1), axis=-1)
        return np.where(self.released, np.diff(carried, prepend=0), np.nan)

    def to_frame(self) -> pd.DataFrame:
        """One row a cell. `status` is `reported`, `no release` or `not yet reportable`."""
        series, time, lag = np.indices(self.values.shape).reshape(3, -1)
        status = np.select(
            [self.released, self.reportable], ["reported", "no release"], "not yet reportable"
        )
        frame = pd.DataFrame(list(self.series), columns=list(self.keys)).iloc[series]
        return frame.reset_index(drop=True).assign(
            time_value=self.time_values[time],
            lag=self.lags[lag],
            version=self.versions[time, lag],
            value=self.values.ravel(),
            increment=self.increments.ravel(),
            status=status[time, lag],
        )

    def plot(self) -> "Chart":
        """A heat map of the increments, summed over the series."""
        from epiarchive.display.triangles import triangle_chart

        increments = np.nansum(self.increments, axis=0)
        cells = increments, self.reportable, self.released
        return triangle_chart(self.time_values, self.lags, *cells, len(self.series))

    def __repr__(self) -> str:
        first, last = np.datetime_as_string(self.time_values[[0, -1]], "D")
        lags = f"lags {self.lags[0]} to {self.lags[-1]}"
        return f"<Triangle of {len(self.series)} series, {first} to {last}, {lags}>"


def cut_triangle(
    arrays: Arrays, max_delay: int | None, window: int | None, min_lag: int | None
) -> Triangle:
    """The triangle at the end of an archive that holds one signal and is not empty."""
    changes, calendar, version = arrays.changes, arrays.calendar, arrays.end
    if min_lag is None or max_delay is None:
        seen = calendar.lag(changes.time, changes.version)
        min_lag = min(0, int(seen.min())) if min_lag is None else min_lag
        max_delay = max(0, int(seen.max())) if max_delay is None else max_delay
    now = int(calendar.index(version))
    first = min(now, int(calendar.index(changes.time.min())))
    first = first if window is None else max(first, now - window + 1)
    shape = len(changes.tracks), now - min_lag - first + 1, max_delay - min_lag + 1
    remedy = "Lower max_delay or window, or select fewer series."
    check_limit("periods", shape[1], remedy)
    check_limit("lags", shape[2], remedy)
    check_limit("triangle cells", shape[0] * shape[1] * shape[2], remedy)

    # Each diagonal is one snapshot. The extra one in front tells whether the first had a release.
    snapshots = calendar.shift(version, np.arange(-1, sum(shape[1:]) - 1) + first + min_lag - now)
    releases_so_far = np.searchsorted(arrays.releases, snapshots, side="right")
    diagonal = np.add.outer(np.arange(shape[1]), np.arange(shape[2]))
    versions = snapshots[1:][diagonal]
    reportable = versions <= version
    times = calendar.label(first + np.arange(shape[1]))
    track = np.arange(shape[0])[:, None]
    values = changes.value_at(pack(track[..., None], times[:, None], np.minimum(versions, version)))
    return Triangle(
        keys=arrays.keys,
        series=tuple(track[:-1] for track in changes.tracks),
        time_values=to_dates(times),
        lags=np.arange(min_lag, max_delay + 1),
        versions=to_dates(versions),
        reportable=reportable,
        released=reportable & (np.diff(releases_so_far) > 0)[diagonal],
        values=np.where(reportable, values, np.nan),
        latest=changes.value_at(pack(track, times, version)),
    )
