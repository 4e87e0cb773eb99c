"""Other signals, lined up with the target as they stood at each of its releases."""

from collections.abc import Iterator, Sequence

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats
from nowcasters.engines.features import REACH
from nowcasters.engines.ladder.releases import Releases
from nowcasters.engines.ladder.source import Source

LEADS = (0, 1, 2)  # in the target's periods, or in weeks if those are days


def line_up(covariates: Sequence[EpiArchive], target: Source, r: Releases) -> dict[str, Floats]:
    """By name, curves that the target may follow, as factors by release and lag."""
    series = target.changes.tracks[target.changes.track[0]]
    own = dict(zip(target.archive.keys, series, strict=False))
    curves = {}
    for number, covariate in enumerate(covariates, 1):
        for track in covariate.arrays.changes.tracks:
            keys = dict(zip(covariate.keys, track, strict=False))
            matches = all(own.get(key, value) == value for key, value in keys.items())
            if matches and (source := Source.of(covariate, track)):
                name = ", ".join([track[-1], *(v for key, v in keys.items() if key not in own)])
                for lead, curve in zip(LEADS, _curves(source, r), strict=False):
                    curves[f"covariate {number} ({name}) leading by {lead}"] = curve
    return curves


def _curves(source: Source, r: Releases) -> Iterator[Floats]:
    """One for each lead; none if the source has stopped, or is not a positive signal."""
    rows, calendar, today = source.changes, source.archive.arrays.calendar, r.days[-1]
    present = rows.time[(rows.value > 0) & (rows.version <= today)]
    if not len(present) or today - present.max() > REACH[calendar.period]:
        return
    latency, step = max(today - present.max(), 0), 7 if r.daily else 1
    lags = np.arange(len(r.lags) + step * (LEADS[-1] + 1) - 1) + r.lags[0]
    versions = r.days[:, None]
    times = calendar.label(calendar.index(r.calendar.shift(versions, -lags) - latency))
    values = source.at(times, versions)
    if not (values > 0).any():
        return
    logs = np.log(np.maximum(values, 0) + np.median(values[values > 0]) / 50)
    # A gap takes the next older value, or else the oldest that there is.
    known, place = ~np.isnan(logs), np.arange(len(lags))
    older = np.minimum.accumulate(np.where(known, place, place[-1])[:, ::-1], axis=1)[:, ::-1]
    oldest = np.where(known, place, 0).max(axis=1, keepdims=True)
    logs = np.nan_to_num(np.take_along_axis(logs, np.minimum(older, oldest), axis=1))
    logs = np.lib.stride_tricks.sliding_window_view(logs, step, axis=1).mean(axis=-1)
    for lead in LEADS:
        yield np.exp(logs - logs[:, -1:])[:, step * lead :][:, : len(r.lags)]
