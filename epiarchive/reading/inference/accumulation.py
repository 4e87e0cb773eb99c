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
FEWEST_STEPS = 20  # where counts are small, or cells have only two values
SMALL = 5  # a count below this can halve by a correction
NEAR = 0.7  # a value above this share of another is near it; corrections are smaller than that
FADED_CELLS = 0.5  # increments end far below their peak in most cells, and totals in hardly any
FALLING_STEPS = 0.3  # and they fall in about half of their steps
LEVELLED_CELLS = 0.8
RISING_STEPS = 0.97  # of totals that have not levelled off; chance does not keep counts so in order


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
    before, after = value[:-1], value[1:]
    changed = (cell[1:] == cell[:-1]) & (version[1:] != version[:-1]) & (after != before)
    fell, steps = changed & (after < before), changed.sum()
    starts, ends = np.flatnonzero(run_starts(cell)), np.flatnonzero(run_ends(cell))
    moving = np.isin(cell[starts], cell[1:][changed])
    if moving.sum() < FEWEST_CELLS:
        return None
    peak, last = np.maximum.reduceat(value, starts)[moving], value[ends][moving]
    length, is_small = (ends - starts + 1)[moving], np.median(peak) < SMALL
    if fell.sum() >= FALLING_STEPS * steps:
        are_counts = (value == np.round(value)).all() and np.mean(value < 0) < 0.25
        depth = ((before - after) / np.maximum(np.abs(before), 1))[fell].clip(max=1)
        in_one_release = np.bincount(version[1:][fell], depth).max() > depth.sum() / 2
        faded = np.mean(last <= NEAR * peak) >= FADED_CELLS
        enough = steps >= FEWEST_STEPS or not is_small
        is_spread = _is_delay(sample) or not in_one_release
        return "increments" if are_counts and faded and is_spread and enough else None
    rising, long = 1 - fell.sum() / steps, length >= 3
    levelled = (last >= 0.9 * peak) & (value[ends - 1][moving] >= NEAR * last)
    if long.sum() >= FEWEST_CELLS and min(levelled[long].mean(), rising) >= LEVELLED_CELLS:
        return "totals"
    # Increments too can rise for the first two or three delays.
    beyond_doubt = np.sum(length >= (3 if is_small else 5)) >= FEWEST_CELLS
    beyond_doubt |= levelled.mean() >= LEVELLED_CELLS
    return "totals" if steps >= FEWEST_STEPS and rising >= RISING_STEPS and beyond_doubt else None


def _is_delay(sample: Sample) -> bool:
    """Whether the sample's versions are delays, so that one of them is not one release."""
    return not sample.parts[0].plan.version
