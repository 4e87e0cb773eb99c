"""The screen for jumps: releases that move a series far more than its others do.

For each release and each lag 0, 1, 2, 4, 8..., sum the sizes of the revisions at that lag and
beyond, and divide by the volume that the series was then reporting. A release is a jump if this is
`TIMES` the figure that one release in ten reaches. benchmarks/incidents.py measures false alarms.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarchive.core.calendar import Floats, Ints
from epiarchive.core.wording import significant
from epiarchive.revisions.steps import Steps

TIMES = 5
USUAL_SHARE = 0.1  # what this share of releases do is a habit,
USUAL_RANK = 3  # and so is what three do: an error and its correction make only two
# To move the distant past by this many releases' volume is no delay, however often it happens.
GROSS, DISTANT_LAG = 10, {"day": 64, "week": 32, "month": 8}
VOLUME_RELEASES = 7  # the volume is the median over a week of daily releases
LEAST_VOLUME = 0.5  # a jump moves half a release's volume at least,
LEAST_EVENTS = 20  # and more than a cluster of cases
FEWEST_RELEASES = 8  # with fewer, a backlog cannot be told from the usual
BAND_LAGS = np.array([0, 1, 2, 4, 8, 16, 32, 64])
_BAND_OF_LAG = np.searchsorted(BAND_LAGS, np.arange(BAND_LAGS[-1] + 1), side="right") - 1


def screen(steps: Steps) -> Iterator[tuple[int, list[list[int]], bool]]:
    """Each series that has jumps, its jumps, and whether it is young.

    A jump is a release's number, and the least and greatest of `BAND_LAGS` at which it stands out.
    """
    shape = steps.n_series, len(steps.arrays.releases)
    slot = steps.rows.track * shape[1] + steps.release
    band = _BAND_OF_LAG.take(steps.lag, mode="clip")
    size = shape[0] * shape[1]
    moved: Any = np.bincount(band * size + slot, np.abs(steps.change), (band.max() + 1) * size)
    moved = moved.reshape(-1, size)
    for younger in range(len(moved) - 2, -1, -1):
        moved[younger] += moved[younger + 1]
    total = moved[0] + np.bincount(slot[steps.starts], np.abs(steps.first.value), size)

    active = np.flatnonzero(total)
    if not len(active):
        return
    moved, total = moved.astype(np.float32).take(active, axis=1), total[active].astype(np.float32)
    series = active // shape[1]
    began = np.searchsorted(series, np.arange(shape[0]))
    count = np.diff(began, append=len(active))
    places = np.arange(len(active)) - began[series]
    volume = _recent_median(total, places)
    # What the same release brought at younger lags keeps the volume up with a growing outbreak.
    ratio = moved / (volume + np.maximum(total - moved, 0))

    dense = ratio
    if len(active) < size:
        dense = np.zeros((len(moved), size), np.float32)
        dense[:, active] = ratio
    rank = np.maximum(USUAL_RANK, np.ceil(USUAL_SHARE * count)).astype(int).clip(max=shape[1])
    usual = np.sort(dense.reshape(-1, *shape))[:, np.arange(shape[0]), -rank]
    least = np.maximum(LEAST_VOLUME * volume, LEAST_EVENTS * steps.are_counts[series])
    unusual = (ratio > np.repeat(TIMES * usual, count, axis=1)) & (moved >= least)
    distant = np.searchsorted(BAND_LAGS, DISTANT_LAG[steps.arrays.calendar.period])
    if distant < len(moved):
        gross = moved > GROSS * _recent_median(total - moved[distant], places)
        unusual |= gross & gross[distant] & (moved >= LEAST_EVENTS * steps.are_counts[series])
    jumps = np.flatnonzero(unusual.any(axis=0))
    for number in np.unique(series[jumps]).tolist():
        own = jumps[series[jumps] == number]
        unusual[:, own] &= moved[:, own] >= LEAST_EVENTS * one_event(steps, number)
        if not len(own := own[unusual[:, own].any(axis=0)]):
            continue
        youngest, oldest = unusual[:, own].argmax(axis=0), ~unusual[::-1, own].argmax(axis=0)
        lags = BAND_LAGS[: len(unusual)]
        found = np.column_stack([active[own] % shape[1], lags[youngest], lags[oldest]])
        yield number, found.tolist(), count[number] < FEWEST_RELEASES


def one_event(steps: Steps, number: int) -> float:
    """What one case adds to a series: for a rate, the least distance between two of its values."""
    if steps.are_counts[number]:
        return 1
    values = np.unique(significant(np.append(steps.rows.of_tracks([number]).value, 0)))
    return float(np.diff(values).min())


def _recent_median(values: Floats, places: Ints) -> Floats:
    """The median of the values before each, within its series. `places` count from its start."""
    windows = sliding_window_view(np.pad(values, (VOLUME_RELEASES, 0)), VOLUME_RELEASES)[:-1].copy()
    # Where a series has had fewer releases, those it has had stand in again.
    early = np.flatnonzero(places < VOLUME_RELEASES)[:, None]
    windows[early[:, 0]] = values[
        early - places[early] + np.arange(VOLUME_RELEASES) % np.maximum(places[early], 1)
    ]
    windows.sort()
    return windows[:, VOLUME_RELEASES // 2]
