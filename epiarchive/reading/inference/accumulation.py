"""Whether numbers are running totals or increments, told from how they move between versions.

A running total ends near its peak and levels off. Increments rise and fall and die away. A change
of unit also leaves totals far below their peak, but it does so in one release.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from epiarchive.core.changes import run_ends, run_starts
from epiarchive.reading.inference.sample import Sample

FEWEST_CELLS = 4  # with several different values; four in line with the wrong reading are rare
FALL = 0.7  # a value at most this share of the one before has fallen; corrections are smaller
FALLEN_CELLS = 0.5  # increments have such a fall in most cells, and totals in hardly any
FALLING_STEPS = 0.25  # and in about half of all their steps
LEVELLED_CELLS = 0.8


def judge_numbers(
    sample: Sample, keys: Sequence[str], column: str
) -> Literal["totals", "increments"] | None:
    """None where the numbers cannot tell."""
    cell, value = sample.groups(keys, sample.time), sample.numbers(column)
    order = np.lexsort([sample.version, cell])
    order = order[np.isfinite(value[order])]
    cell, version, value = cell[order], sample.version[order], value[order]
    if not len(value):
        return None
    step = (cell[1:] == cell[:-1]) & (version[1:] != version[:-1])
    changed = step & (value[1:] != value[:-1])
    fell = changed & (value[1:] <= FALL * value[:-1]) & (value[:-1] > 0)
    moving = np.unique(cell[1:][changed])
    if len(moving) < FEWEST_CELLS:
        return None
    starts, ends = np.flatnonzero(run_starts(cell)), np.flatnonzero(run_ends(cell))
    telling = np.isin(cell[starts], moving)
    peak, last = np.maximum.reduceat(value, starts)[telling], value[ends][telling]
    if fell.sum() >= FALLING_STEPS * changed.sum():
        counts = (value == np.round(value)).all() and np.mean(value < 0) < 0.25
        spread = np.bincount(version[1:][fell]).max() <= 0.5 * fell.sum() or _is_delay(sample)
        faded = np.mean(last <= FALL * peak) >= FALLEN_CELLS
        return "increments" if counts and spread and faded else None
    long = (ends - starts >= 2)[telling]
    levelled = (last >= 0.9 * peak) & (value[ends - 1][telling] >= FALL * last)
    if long.sum() >= FEWEST_CELLS and levelled[long].mean() >= LEVELLED_CELLS:
        return "totals" if np.mean(np.diff(value)[changed] > 0) >= LEVELLED_CELLS else None
    return None


def _is_delay(sample: Sample) -> bool:
    """Whether the sample's versions are delays, so that one of them is not one release."""
    return not sample.parts[0].plan.version
