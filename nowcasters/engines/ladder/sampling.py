"""Joint draws of the targets, with the correlation of a model's own earlier errors.

A Gaussian copula ties the targets together. With z[r, d] the weighted errors of release r, ξ[r]
and η[d] standard normal, and n₀ the weight of the prior, the normal score at lag d is

    (Σ z[r, d] · ξ[r] + √n₀ · η[d]) / √(Σ z[r, d]² + n₀)

Pooled series share ξ, so their total carries the errors that they have had in common.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_days
from epiarchive.core.limits import check_limit
from epiarchive.errors import DataWarning
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.source import Source
from nowcasters.engines.ladder.spread import GRID, spread
from nowcasters.engines.schedule import on_schedule
from nowcasters.protocol import Draws, ModelError, Task

# n₀, in releases, and the prior's correlation between the systematic errors of neighbouring lags.
PRIOR_RELEASES, NEIGHBOUR_CORRELATION = 3, 0.9
# ξ has this many terms, one for each age of a release; older ones, which hardly count, wrap round.
SHARED_TERMS = 127
# Standard normal numbers kept in stock: several times what 1,000 draws of 90 lags need.
STOCK = 2**20
# The most series in one array, to bound the memory.
BATCH = 64

NEVER_REPORTED = "The series has no value for that period, and nothing to estimate one from."

Frames = Mapping[str, Callable[[int], pd.DataFrame]]


@dataclass(frozen=True)
class Fitted:
    """The estimates for some of the sources.

    Attributes:
        members: Their places among the sources.
        frames: By name, what builds a frame about the member of a number, if someone looks.
    """

    members: list[int]
    estimates: Estimates
    frames: Frames


def nowcast_each(
    fit: Callable[[Sequence[Source]], Iterable[Fitted]],
    history: EpiArchive,
    task: Task,
    draws: int,
    restated: EpiArchive | None = None,
) -> Draws:
    """Fit every series of the history, and draw their targets.

    With `restated`, the fit learns from that, and its changes are added to the history's values.
    """
    arrays, learnt = history.arrays, on_schedule(history if restated is None else restated).arrays
    shape = len(arrays.series), len(task.horizons), draws
    width = shape[0] * shape[1] + 4 * SHARED_TERMS
    check_limit("drawn values", draws * width, "Lower draws, or ask for fewer horizons.")
    times, numbered = to_days(task.time_values), []
    reported = np.full(shape[:2], np.nan)
    for number, series in enumerate(arrays.series):
        if source := Source.of(arrays, (*series, task.signal), task.target_delay):
            reported[number] = source.at(times, arrays.end)
            if learnt is arrays:
                numbered.append((number, source))
            elif len(rows := learnt.of(series, task.signal)):
                numbered.append((number, replace(source, arrays=learnt, changes=rows)))
    if not numbered:
        raise ModelError(f"No value of {task.signal} is known on {task.version:%Y-%m-%d}.")
    values = reported[..., None].repeat(draws, axis=-1)
    described: dict[int, tuple[Frames, int]] = {}
    for start in range(0, len(numbered), BATCH):
        numbers, sources = zip(*numbered[start : start + BATCH], strict=True)
        for fitted in fit(sources):
            own = np.array(numbers)[fitted.members]
            members = [sources[member] for member in fitted.members]
            values[own] = _targets(fitted.estimates, members, own, reported[own], task, draws)
            described |= {number: (fitted.frames, place) for place, number in enumerate(own)}

    def stacked(name: str) -> pd.DataFrame:
        parts = []
        for number, (frames, place) in sorted(described.items()):
            frame = frames[name](place)
            keys = dict(zip(history.keys, arrays.series[number], strict=True))
            parts.append(pd.concat([pd.DataFrame(keys, index=frame.index), frame], axis=1))
        return pd.concat(parts, ignore_index=True)

    parameters = {name: partial(stacked, name) for name in fitted.frames}
    unanswered = compress(task.horizons, np.isnan(values[..., 0]).sum(axis=0))
    return Draws(np.moveaxis(values, -1, 0), parameters, dict.fromkeys(unanswered, NEVER_REPORTED))


def _targets(
    e: Estimates, sources: Sequence[Source], numbers: Ints, reported: Floats, task: Task, draws: int
) -> Floats:
    """By series, horizon and draw. `numbers` are the series' places in the history."""
    r, times = e.releases, to_days(task.time_values)
    if alone := len(r.days) == 1:
        warnings.warn(
            "A series with only one release shows nothing about its revisions, so its values "
            "stand as reported, and may be far too low. Add earlier or later releases.",
            DataWarning,
            stacklevel=3,
        )
    columns = r.periods[:, -1:] - r.calendar.index(times) - r.lags[0]
    wanted = (columns < len(r.lags)) & (times >= [[source.changes.time[0]] for source in sources])
    wanted &= ~(alone | sources[0].settled(times)) | np.isnan(reported)
    wanted &= r.present[:, -1].any(axis=1, keepdims=True)

    pools = np.array(task.pools)[numbers] if task.pools else np.zeros_like(numbers)
    columns = columns.clip(0, len(r.lags) - 1)
    rest = _remaining(e, columns, numbers, pools, task.seed, draws)
    rest[~wanted] = 0
    unit, zero, step = r.unit[:, None], 0 - r.offset[:, None], r.resolution[:, None]
    fitted = np.take_along_axis(r.values[:, -1], columns, 1)
    # What is to come adds to the published value, or where the fit had none, to nothing.
    value = np.where(wanted & np.isnan(fitted), zero, reported)
    value = np.where(wanted & np.isnan(value), fitted * unit + zero, value)
    drawn = value[..., None] + rest * np.where(step > 0, step, unit)[..., None]
    np.maximum(drawn, np.minimum(value, zero)[..., None], out=drawn)
    for number in np.flatnonzero((r.resolution > 0) & ((r.resolution < 1) | (r.offset > 0))):
        rounded = drawn[number].round(round(-np.log10(r.resolution[number])))
        drawn[number] = np.where(wanted[number, :, None], rounded, drawn[number])
    return drawn


def _remaining(
    e: Estimates, columns: Ints, numbers: Ints, pools: Ints, seed: int, draws: int
) -> Floats:
    """Draws of the change still to come at these lags, by series, target and draw.

    They are whole steps of a series' resolution, or else in its unit.
    """
    from scipy.special import ndtri

    r, found = e.releases, spread(e)
    cells = np.arange(len(columns))[:, None], columns
    normal, uniform = _scores(e, found.errors, columns, numbers, pools, seed, (draws + 1) // 2)
    normal = np.concatenate([normal, -normal], axis=-1)[..., :draws]

    stepped = r.resolution > 0
    steps = r.unit / np.where(stepped, r.resolution, r.unit)
    table = (found.quantiles[cells] * steps[:, None, None]).astype(np.float32)
    place = np.clip((normal - GRID[0].item()) / (GRID[1] - GRID[0]).item(), 0, len(GRID) - 1.001)
    below = np.floor(place)
    first = np.arange(0, table.size, len(GRID)).reshape(*columns.shape, 1)
    index = below.astype(np.intp) + first
    rest = table.take(index) + (place - below) * np.diff(table, append=np.float32(0)).take(index)

    fell, stayed = found.fell[cells][..., None], found.stayed[cells][..., None]
    certain = (np.ptp(table, axis=-1) < 1e-3)[..., None]
    movable = (r.present[:, -1][cells] & ~np.isnan(table[..., 0]))[..., None]
    low = np.where(certain, -np.inf, ndtri(fell))
    high = np.where(movable, np.where(certain, np.inf, ndtri(fell + stayed)), -np.inf)
    rest *= (normal <= low) | (normal >= high)
    whole = np.floor(rest + np.concatenate([uniform, uniform], axis=-1)[..., :draws])
    return whole if stepped.all() else np.where(stepped[:, None, None], whole, rest)


def _scores(
    e: Estimates, errors: Floats, columns: Ints, numbers: Ints, pools: Ints, seed: int, count: int
) -> tuple[Floats, Floats]:
    """Normal scores, and uniform numbers that round counts, by series, target and draw.

    One set of random numbers serves all series: each takes the draws in an order of its own.
    """
    r, rng = e.releases, np.random.default_rng(seed)
    n_lags, rows = len(r.lags), np.arange(len(columns))[:, None]
    shared, by_lag = np.split(
        _normals(rng, SHARED_TERMS + 1 + 2 * n_lags, count), [SHARED_TERMS + 1]
    )
    # From the longest lag down, so that a target's draws do not depend on the horizons.
    drifting, single = by_lag[-2::-2], by_lag[::-2]
    uniform = np.random.default_rng([seed, 1]).random((n_lags, count), np.float32)[::-1]
    apart = np.arange(n_lags, dtype=np.float32) - np.arange(n_lags, dtype=np.float32)[:, None]
    autoregression = np.triu(NEIGHBOUR_CORRELATION ** np.abs(apart))
    autoregression[:, :-1] *= np.sqrt(1 - NEIGHBOUR_CORRELATION**2)
    drifting = autoregression @ drifting

    past = errors[rows, :, columns].astype(np.float32)
    total = (past**2).sum(axis=-1, keepdims=True) + PRIOR_RELEASES
    share = (e.systematic[:, -1] / e.sd[:, -1] ** 2)[rows, columns, None].astype(np.float32)
    # Half of the prior's systematic error is shared by all targets, and half by neighbours.
    half = np.sqrt(PRIOR_RELEASES * share / 2 / total)
    ages = r.calendar.lag(r.days, r.days[-1]) % SHARED_TERMS
    common = (past / np.sqrt(total)) @ shared[ages] + half * shared[-1]
    own = half * drifting[columns]
    own += np.sqrt(PRIOR_RELEASES * np.maximum(1 - share, 0) / total) * single[columns]
    return _rotated(common, pools) + _rotated(own, numbers), _rotated(uniform[columns], numbers)


def _normals(rng: np.random.Generator, rows: int, count: int) -> Floats:
    """A random stretch of the stock, which costs far less than new numbers for every fit."""
    start = rng.integers(STOCK // 2)
    if rows * count > STOCK // 2:
        return rng.standard_normal((rows, count), np.float32)
    return _stock()[start : start + rows * count].reshape(rows, count)


@cache
def _stock() -> Floats:
    return np.random.default_rng(0).standard_normal(STOCK, np.float32)


def _rotated(draws: Floats, by: Ints) -> Floats:
    """Each series' draws, moved round by a number of places."""
    moved, count = np.empty_like(draws), draws.shape[-1]
    for number, places in enumerate(by % count):
        moved[number, :, : count - places] = draws[number, :, places:]
        moved[number, :, count - places :] = draws[number, :, :places]
    return moved
