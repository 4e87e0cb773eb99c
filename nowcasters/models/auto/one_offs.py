"""Revisions that say nothing about delays: a re-basing, a backlog, an error and its correction.

Learnt as a rate and multiplied over all lags, one such release would put every nowcast far off.
So the earlier releases are restated as if its change had been there from the start.
"""

from dataclasses import replace

import numpy as np

from epiarchive.core.calendar import Bools, Floats, Ints
from nowcasters.engines.ladder.releases import Releases, lined_up

# A change is a one-off if it is this many times the third largest of its kind. An error and its
# correction make two; a third is taken for a habit.
TIMES = 5
FEWEST_STEPS = 8


def set_aside(r: Releases) -> tuple[Releases, Ints]:
    """The releases without their one-offs, and the days of those that had one."""
    odd = _odd(r)
    steps = np.flatnonzero(odd.any(axis=1))
    if not len(steps):
        return r, steps
    values, usual, width = r.values.copy(), _usual_share(r), len(r.lags)
    for step in steps[::-1]:
        old, new = values[step], usual * lined_up(values[[step + 1]], r.gaps[[step]])[0]
        cells = odd[step] & ~np.isnan(old + new)
        factor = np.ones(width + 1)
        np.divide(new, old, out=factor[:-1], where=cells & (old > 0) & (new > 0))
        later = r.periods[step] - r.periods[:step, None]
        values[:step] *= factor[np.minimum(np.arange(width) + later, width)]
        values[step, cells] = new[cells]
    return replace(r, values=values.round() if r.counts else values), r.days[steps + 1]


def _odd(r: Releases) -> Bools:
    """By step and lag. Rises and falls are judged apart, in bands of lags that double in width."""
    before, change = r.steps
    if len(change) < FEWEST_STEPS:
        return np.zeros(change.shape, bool)
    _, band = np.unique(np.log2(r.since_first.clip(0) + 1) // 1, return_inverse=True)
    members = np.eye(band.max() + 1)[band]
    exposed = before @ members
    size = (exposed + r.unit) * np.maximum(r.gaps / np.median(r.gaps), 1)[:, None]
    moved = np.stack([change, -change]).clip(0) @ members
    third = np.sort(moved / size, axis=1)[:, [-3]]
    odd = (moved > TIMES * (third * size + 2 * r.unit)).any(axis=0)
    return (odd & ((exposed > 0).sum(axis=0) >= FEWEST_STEPS))[:, band]


def _usual_share(r: Releases) -> Floats:
    """By lag, the median ratio of a value to what the next release made of it."""
    before, change = r.steps
    return np.ma.median(np.ma.divide(before, before + change), axis=0).filled(1)
