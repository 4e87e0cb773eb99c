"""Other signals, lined up with the target as they stood at each of its releases.

A covariate x with a lead of k periods offers the trend the shape x[t − k], on the log scale.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints
from nowcasters.engines.features import REACH
from nowcasters.engines.ladder.releases import Releases, windows
from nowcasters.engines.ladder.source import Source

LEADS = (0, 1, 2)  # k: in the target's periods, or in weeks if those are days
# Added before taking logarithms, as a share of the median, so that a 0 is a low value like others.
FLOOR = 0.02


def line_up(
    covariates: Sequence[EpiArchive], targets: Sequence[Source], r: Releases
) -> dict[str, Floats]:
    """By name, shapes that the targets may follow, as factors by series, release and lag.

    They are NaN for a series that lacks the covariate, and in releases before it began.
    """
    shapes: dict[str, Floats] = {}
    keys = targets[0].arrays.keys
    for number, covariate in enumerate(covariates, 1):
        for track in covariate.arrays.changes.tracks:
            theirs = dict(zip(covariate.keys, track, strict=False))
            if (source := Source.of(covariate.arrays, track)) is None:
                continue
            name = ", ".join([track[-1], *(v for key, v in theirs.items() if key not in keys)])
            for place, target in enumerate(targets):
                if any(theirs.get(k, v) != v for k, v in zip(keys, target.series, strict=True)):
                    continue
                found = _shapes(source, r, r.days[r.shown[place]])
                for lead, shape in zip(LEADS, found, strict=False):
                    label = f"covariate {number} ({name}) leading by {lead}"
                    shapes.setdefault(label, np.full_like(r.values, np.nan))[place] = shape
    return shapes


def _shapes(source: Source, r: Releases, days: Ints) -> Iterator[Floats]:
    """One for each lead; none if the source has stopped, or is not a positive signal."""
    rows, calendar, today = source.changes, source.arrays.calendar, days[-1]
    present = rows.time[(rows.value > 0) & (rows.version <= today)]
    if not len(present) or today - present.max() > REACH[calendar.period]:
        return
    latency, step = max(today - present.max(), 0), 7 if r.daily else 1
    lags = np.arange(len(r.lags) + step * (LEADS[-1] + 1) - 1) + r.lags[0]
    versions = days[:, None]
    times = calendar.label(calendar.index(r.calendar.shift(versions, -lags) - latency))
    values = source.at(times, versions)
    if not (values > 0).any():
        return
    logs = np.log(np.maximum(values, 0) + FLOOR * np.median(values[values > 0]))
    # A gap takes the next older value, or else the oldest that there is.
    known, place = ~np.isnan(logs), np.arange(len(lags))
    older = np.minimum.accumulate(np.where(known, place, place[-1])[:, ::-1], axis=1)[:, ::-1]
    oldest = np.where(known, place, 0).max(axis=1, keepdims=True)
    logs = np.take_along_axis(logs, np.minimum(older, oldest), axis=1)
    logs = windows(logs, step).mean(axis=-1)
    for lead in LEADS:
        yield np.exp(logs - logs[:, -1:])[:, step * lead :][:, : len(r.lags)]
