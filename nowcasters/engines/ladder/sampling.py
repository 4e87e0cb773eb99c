"""Joint draws whose spread and correlation are those of a model's own earlier errors.

What is still to come follows a Gamma distribution, shifted where values may fall.
A Gaussian copula ties the targets together. Its draws are random mixtures of the earlier errors,
and pooled series mix the same releases, so their total carries the errors that they share.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_days
from epiarchive.core.changes import Track
from epiarchive.core.limits import check_limit
from epiarchive.errors import DataWarning
from nowcasters.engines.ladder.estimates import Estimates
from nowcasters.engines.ladder.source import Source
from nowcasters.engines.schedule import on_schedule
from nowcasters.protocol import Draws, ModelError, Task

HALF_LIFE = {True: 25, False: 12}  # in releases: for daily data, and for the rest
PRIOR_ERRORS = 3  # the model's own variance counts as this many errors
LAG_WIDTH = 0.1
TAILS = 1.1, 1.3
NEIGHBOUR_CORRELATION = 0.9
SHARED = 128
GRID = np.linspace(-4, 4, 33)

Frames = dict[str, Callable[[], pd.DataFrame]]


@dataclass(frozen=True)
class Fitted:
    """One series' estimates, and frames about them that are built only when someone looks."""

    estimates: Estimates
    frames: Frames


def nowcast_each(
    fit: Callable[[Source], Fitted], history: EpiArchive, task: Task, draws: int
) -> Draws:
    """Fit every series of the history, and draw their targets."""
    shape = draws, len(history.arrays.series), len(task.horizons)
    width = shape[1] * shape[2] + 4 * SHARED
    check_limit("drawn values", draws * width, "Lower draws, or ask for fewer horizons.")
    values, times = np.full(shape, np.nan), to_days(task.time_values)
    shared = np.random.default_rng(task.seed).standard_normal(((draws + 1) // 2, SHARED))
    frames: dict[Track, Frames] = {}
    history = on_schedule(history)
    for number, series in enumerate(history.arrays.series):
        if (source := Source.of(history, (*series, task.signal), task.target_delay)) is None:
            continue
        fitted = fit(source)
        r, frames[series] = fitted.estimates.releases, fitted.frames
        if len(r.days) == 1:
            warnings.warn(
                "A series with only one release shows nothing about its revisions, so its values "
                "stand as reported, and may be far too low. Add earlier or later releases.",
                DataWarning,
                stacklevel=2,
            )
        values[:, number] = source.at(times, history.arrays.end)
        columns = r.calendar.lag(times, r.days[-1]) - r.lags[0]
        wanted = (columns < len(r.lags)) & (times >= source.changes.time.min())
        if task.target_delay is not None:
            due = r.calendar.end_of_lag(times, task.target_delay)
            wanted &= (due > history.arrays.end) | np.isnan(values[0, number])
        if wanted.any():
            rng = np.random.default_rng([task.seed, number])
            drawn = draw(fitted.estimates, columns[wanted], shared, rng)[:draws]
            # The offset's rounding must not turn an unchanged value into another number.
            reported = values[0, number, wanted]
            unchanged = np.abs(drawn - reported) <= 1e-14 * r.offset
            values[:, number, wanted] = np.where(unchanged, reported, drawn)
    if not frames:
        raise ModelError(f"No value of {task.signal} is known on {task.version:%Y-%m-%d}.")

    def stacked(name: str) -> Callable[[], pd.DataFrame]:
        keys = {series: dict(zip(history.keys, series, strict=True)) for series in frames}
        parts = ((keys[series], own[name]) for series, own in frames.items())
        return lambda: pd.concat([_keyed(frame(), key) for key, frame in parts], ignore_index=True)

    return Draws(values, {name: stacked(name) for name in next(iter(frames.values()))})


def draw(e: Estimates, columns: Ints, shared: Floats, rng: np.random.Generator) -> Floats:
    """The newest release's values at these lags, twice as many draws as `shared` has rows."""
    from scipy.special import ndtr

    r = e.releases
    # A count that was expected not to move, and did not, says nothing about the spread.
    weight = r.recency(HALF_LIFE[r.daily]) * e.revealed * (np.minimum(e.sd, 1) if r.counts else 1)
    errors = _standardised(e)
    scale, wide = (_scale(e, errors, weight, power) for power in (0.5, 2))
    tail = np.clip(wide / scale, *TAILS)

    # Drawn from the longest lag down, so that a target's draws do not depend on the horizons.
    steps = rng.standard_normal((len(r.lags), 3, len(shared)))[::-1]
    past = (np.clip(errors / scale, -2.5, 2.5) * np.sqrt(weight))[:, columns]
    prior = np.sqrt(PRIOR_ERRORS) * _prior_normals(e, columns, steps, shared[:, -1])
    normal = shared[:, r.ages % (SHARED - 1)] @ past + prior
    normal = np.concatenate([normal, -normal]) / np.sqrt((past**2).sum(axis=0) + PRIOR_ERRORS)

    sd, value = (e.sd[-1] * scale)[columns], r.values[-1, columns]
    table = _quantile_table(
        e.rest[-1, columns], sd, tail[columns], e.falling[-1, columns], np.nan_to_num(value)
    )
    rest = np.stack([np.interp(z, GRID, own) for z, own in zip(normal.T, table.T, strict=True)], 1)
    fell, stayed = _chances(e, weight)[:, columns]
    unchanged = (ndtr(normal) > fell) & (ndtr(normal) < fell + stayed) & (sd > 2 * r.counts)
    unchanged |= e.moving[-1, columns] == 0
    rest[unchanged & ~np.isnan(value + rest)] = 0
    if r.counts:
        rest = np.floor(rest + np.tile(ndtr(steps[columns, 2].T), (2, 1)))
    return np.maximum(np.nan_to_num(value) + rest, np.fmin(value, 0)) - r.offset


def _standardised(e: Estimates) -> Floats:
    """The errors in standard deviations, less the skew of a change that cannot fall far."""
    room = np.abs(e.rest) + e.sd * (0.5 + 8 * e.falling)
    z = e.errors / e.sd / np.sqrt(np.maximum(1 + 0.5 * e.errors / room, 0.5))
    return np.clip(np.nan_to_num(z), -8, 8)


def _scale(e: Estimates, errors: Floats, weight: Floats, power: float) -> Floats:
    """By lag, the sd of the normal distribution with the errors' mean of |z| to this power.

    A low power describes the typical error, and a high one the tails.
    """
    near = e.releases.neighbours(LAG_WIDTH)
    normal = 2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi)
    found = (weight * np.abs(errors) ** power).sum(axis=0) @ near / normal
    expected = (weight * e.revealed ** (power / 2)).sum(axis=0) @ near
    return ((found + PRIOR_ERRORS) / (expected + PRIOR_ERRORS)) ** (1 / power)


def _prior_normals(e: Estimates, columns: Ints, steps: Floats, everywhere: Floats) -> Floats:
    """Without errors to go by: half of the doubt is shared by all targets, half by neighbours."""
    rho, drifting = NEIGHBOUR_CORRELATION, steps[:, 0].copy()
    for lag in reversed(range(columns.min(), len(steps) - 1)):
        drifting[lag] = rho * drifting[lag + 1] + np.sqrt(1 - rho**2) * drifting[lag]
    share = (e.doubt[-1] / e.sd[-1] ** 2)[columns, None]
    common = np.sqrt(share / 2) * (drifting[columns] + everywhere)
    return (common + np.sqrt(1 - share) * steps[columns, 1]).T


def _quantile_table(
    rest: Floats, sd: Floats, tail: Floats, falling: Floats, value: Floats
) -> Floats:
    """By point of `GRID` and target, the change still to come."""
    from scipy.special import gammaincinv, ndtr

    room = np.maximum(np.minimum(8 * falling * sd, np.abs(value)), -1.5 * rest)
    mean = np.maximum(rest + room, 1e-3 * sd)
    shape = np.clip((mean / sd) ** 2, 1e-3, 1e6)
    # Close to the quantiles of the Student's t whose two scales have the ratio `tail`.
    z = GRID[:, None] * tail ** (1.35 * (np.abs(GRID[:, None]).clip(max=3) - 1.15))
    return gammaincinv(shape, ndtr(z.clip(-7, 7))) / shape * mean - room


def _chances(e: Estimates, weight: Floats) -> Floats:
    """By lag, how often a value has fallen, and how often it has stayed exactly as it was.

    Where revisions are rare but large, no change at all is the likeliest outcome.
    """
    r = e.releases
    change = r.today(r.latest) - r.values
    weight = weight * (e.revealed > 0.7) * (e.sd > 2 * r.counts)
    return (weight * [change < 0, change == 0]).sum(axis=1) / (weight.sum(axis=0) + 1)


def _keyed(frame: pd.DataFrame, keys: dict[str, str]) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(keys, index=frame.index), frame], axis=1)
