"""Whether numbers are running totals or increments, told from how they move between versions.

A running total ends near its peak and levels off. Increments rise and fall and die away. Totals can
fall too: all in one release if their unit changes, or a few of them once if duplicates go.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epiarchive.core.changes import run_ends, run_starts
from epiarchive.reading.inference import names
from epiarchive.reading.inference.sample import Sample

FEWEST_CELLS = 4  # whose value changes; four in line with the wrong reading are rare
FEWEST_CHANGES = 20  # where counts are small, or cells have only two values
SMALL = 5  # a count below this can halve by a correction
NEAR = 0.7  # a value above this share of another is near it; corrections are smaller than that
USUAL_CORRECTION = 0.1  # of a total
FALLING_CHANGES = 0.3  # increments fall in about half of their changes
RISING_CHANGES = 0.97  # chance does not keep increments so well in order
MOST = 0.8
STICKY = 0.5  # half of what chance gives
FEWEST_REPEATS = 5  # of a value in a table that skips versions; one or two may be slips


class Movement:
    """One column's values, sorted by cell and version. A cell is a series and a period."""

    def __init__(self, sample: Sample, keys: Sequence[str], column: str) -> None:
        cell, value = sample.groups(keys, sample.time), sample.numbers(column)
        order = np.lexsort([sample.version, cell])
        order = order[np.isfinite(value[order])]
        self.cell, self.version, self.value = cell[order], sample.version[order], value[order]
        # From each row to the next:
        self.before, self.after = self.value[:-1], self.value[1:]
        self.step = (np.diff(self.cell) == 0) & (np.diff(self.version) != 0)
        self.changed = self.step & (self.after != self.before)
        self.fell = self.changed & (self.after < self.before)
        # By cell, for those that change:
        starts, ends = np.flatnonzero(run_starts(self.cell)), np.flatnonzero(run_ends(self.cell))
        changes = np.bincount(self.cell[1:][self.changed], minlength=len(cell))[self.cell[starts]]
        self.moves = changes > 0
        self.unchanged = self.value[starts][~self.moves & (ends > starts)]
        self.changes, self.ends = changes[self.moves], ends[self.moves]
        self.length = (ends - starts + 1)[self.moves]
        self.peak = np.maximum.reduceat(self.value, starts)[self.moves] if len(order) else value[:0]


@dataclass(frozen=True)
class Verdict:
    """The layout that the numbers point to, and whether they rule the other one out."""

    layout: Literal["versions", "increments"]
    is_sure: bool


def judge_numbers(sample: Sample, keys: Sequence[str], column: str) -> Verdict | None:
    """None where the numbers point nowhere."""
    plan, m = sample.parts[0].plan, Movement(sample, keys, column)
    version_column, is_release = plan.version, names.is_release(plan.version or "")
    if len(plan.signals) == 1 and not is_release and _are_single_reports(m):
        return Verdict("increments", True)
    if m.moves.sum() < FEWEST_CELLS:
        return None
    falling, is_many = m.fell.sum() / m.changed.sum(), m.changed.sum() >= FEWEST_CHANGES
    if falling < FALLING_CHANGES:
        is_sure = _are_totals(m)
        is_orderly = is_many and 1 - falling >= RISING_CHANGES
        return Verdict("versions", is_sure) if is_sure or is_orderly else None
    are_counts = not (m.value % 1).any() and np.mean(m.value < 0) < 1 - MOST
    depth = ((m.before - m.after) / np.maximum(np.abs(m.before), 1))[m.fell].clip(max=1)
    in_one_release = np.bincount(m.version[1:][m.fell], depth).max() > depth.sum() / 2
    if not are_counts or (version_column and in_one_release) or _are_sticky(m):
        return None
    plunges = np.sum(depth >= 1 - NEAR) / m.changed.sum()
    plunging = is_many and plunges >= FALLING_CHANGES
    is_enough = bool(is_many or np.median(m.peak) >= SMALL)
    is_gentle = is_release and np.median(depth) < 1 - NEAR
    is_sure = is_enough and not is_gentle and _are_increments(m, plunging, is_release)
    is_restless = is_many and np.median(depth) > USUAL_CORRECTION
    return Verdict("increments", is_sure) if is_sure or is_restless else None


def _are_sticky(m: Movement) -> bool:
    """Whether values stay closer to the one before than separate counts could.

    For two independent counts a and b, (a − b)² / (a + b) is 1 on average, or more.
    """
    last, before = m.value[m.ends], m.value[m.ends - 1]
    if np.mean((last == before) & (last >= SMALL)) >= 0.5:
        return True
    pairs = m.step & (m.before + m.after > 0)
    # Without their zeros, small increments are mostly 1, and look sticky too.
    if pairs.sum() < FEWEST_CHANGES or (m.value.all() and np.median(m.value) < SMALL / 2):
        return False
    return bool(np.mean((m.after - m.before)[pairs] ** 2 / (m.after + m.before)[pairs]) < STICKY)


def _are_single_reports(m: Movement) -> bool:
    """Whether small counts come back unchanged now and then, as totals would always or never."""
    repeats, skips = ~m.changed[m.step], np.diff(m.version)[m.step] > 1
    if repeats.sum() < FEWEST_REPEATS or (m.value % 1).any() or m.value.min() <= 0:
        return False
    is_patchy = min(repeats.mean(), skips.mean()) > 1 - MOST
    grows = m.fell.sum() < FALLING_CHANGES * m.changed.sum()
    return bool(is_patchy and np.median(m.value) == 1 and not grows)


def _are_increments(m: Movement, plunging: bool, is_release: bool) -> bool:
    emptied = np.sum(m.value[m.ends] == 0) / (len(m.ends) + np.count_nonzero(m.unchanged))
    if emptied >= MOST and m.changed.sum() >= FEWEST_CHANGES:
        return True
    faded = np.mean(m.value[m.ends] <= NEAR * m.peak) >= 0.5
    plunging = plunging and bool(m.value.all())  # without their zeros, small increments cannot fade
    restless = np.mean(m.changes > 1) >= 0.5 or m.moves.mean() >= MOST
    # A table of totals lists every version or only changes. This one does neither.
    repeats, skips = ~m.changed[m.step], np.diff(m.version)[m.step] > 1
    is_patchy = not is_release and min(repeats.mean(), skips.mean()) > 1 - MOST
    return bool((faded or plunging) and (restless or is_patchy))


def _are_totals(m: Movement) -> bool:
    rising, last, long = 1 - m.fell.sum() / m.changed.sum(), m.value[m.ends], m.length >= 3
    levelled = (last >= 0.9 * m.peak) & (m.value[m.ends - 1] >= NEAR * last)
    last_step, step_before = (m.value[m.ends - k] - m.value[m.ends - k - 1] for k in (0, 1))
    levelled &= ~long | (last_step < step_before) | (last_step <= USUAL_CORRECTION * last)
    if long.sum() >= FEWEST_CELLS and min(levelled[long].mean(), rising) >= MOST:
        return True
    # Large increments too can rise steadily, but only over the first few delays.
    steady = np.sum(m.length >= (3 if np.median(m.peak) < SMALL else 5)) >= FEWEST_CELLS
    is_orderly = m.changed.sum() >= FEWEST_CHANGES and rising >= RISING_CHANGES
    return bool(is_orderly and (steady or levelled.mean() >= MOST))
