"""A model's own earlier nowcasts and their truths, for models that learn from past errors."""

import copy
import warnings

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_timestamp
from epiarchive.core.changes import Track
from epiarchive.errors import DataWarning
from epiarchive.revisions.incidents import Incident
from epiarchive.revisions.profile import Profile
from nowcasters.protocol import QUANTILES, Draws, Model, Quantiles, Task, ask, quantiles_of


def earlier_releases(history: EpiArchive, count: int) -> Ints:
    """Up to so many earlier days, oldest first, that are to a release what the version is.

    They are the releases nearest to whole periods before the newest, so that a nowcast of a part
    week is compared with those of earlier part weeks.
    """
    arrays = history.arrays
    releases = np.array(arrays.releases or [arrays.end])
    back = np.arange(-int(arrays.calendar.lag(releases[0], releases[-1])), 0)
    due = arrays.calendar.shift(releases[-1], back)
    nearest = np.searchsorted((releases[1:] + releases[:-1]) / 2, due)
    days = np.unique(releases[nearest]) + arrays.end - releases[-1]
    return days[days < arrays.end][-count:]


def recall(model: Model, label: str, history: EpiArchive, task: Task, day: int) -> Floats:
    """What the model said on an earlier day, at the task's horizons and the levels `QUANTILES`.

    It sees only what was known on that day, and gets the same seed whenever it is asked. The
    answer is kept in `task.memo` under the label, so a replay computes it once.

    Returns:
        Quantiles by level, series of `history` and horizon; NaN where the model had no answer.
    """
    key = label, int(day), task.horizons
    if key not in task.memo:
        task.memo[key] = _replay(model, history.until(to_timestamp(day)), task)
    unknown = np.full((len(QUANTILES), len(task.horizons)), np.nan)
    return np.stack([task.memo[key].get(s, unknown) for s in history.arrays.series], axis=1)


def truths(
    history: EpiArchive, series: Track, task: Task, profile: Profile, days: Ints
) -> tuple[Floats, Floats]:
    """By earlier day and horizon: the target as best known today, and how far it is revealed.

    A target that is still filling up is completed by the profile. The share revealed is that of
    the revisions expected after the earlier day that are due by now. A target is read before any
    re-basing that followed its nowcast.
    """
    arrays, calendar, delay = history.arrays, history.arrays.calendar, task.target_delay
    lag_then = -np.array(task.horizons)
    times = calendar.label(calendar.index(days)[:, None] - lag_then)
    stops = np.sort([*(i.version for i in _rebasings(profile, series)), arrays.end + 1])
    # The last lag that had ended.
    lag = calendar.lag(times, stops[np.searchsorted(stops, days, side="right"), None]) - 1
    share = profile.completeness[profile.series.index(series)]
    if delay is not None:
        lag, share = np.minimum(lag, delay), share[profile.lags <= delay]
    to_come = np.append(np.abs(np.diff(share))[::-1].cumsum()[::-1], 0)
    now, then = (np.clip(x - profile.lags[0], 0, len(share) - 1) for x in (lag, lag_then))
    values = arrays.of(series, task.signal).at(times, calendar.end_of_lag(times, lag))
    with np.errstate(divide="ignore", invalid="ignore"):
        values = values * (share[-1] / share[now])
        revealed = np.where(to_come[now] > 0, 1 - to_come[now] / to_come[then], 1)
    known = np.isfinite(values) & ((lag > lag_then) | (lag == delay))
    return np.where(known, values, np.nan), np.where(known, revealed, 0)


def to_todays_basis(profile: Profile, series: Track, days: Ints) -> Floats:
    """For each earlier day, the factor by which re-basings have since changed the values."""
    later = _rebasings(profile, series)
    return np.array([np.prod([i.size for i in later if i.version > day]) for day in days])


def _rebasings(profile: Profile, series: Track) -> list[Incident]:
    return [i for i in profile.incidents if (i.series, i.kind) == (series, "rebasing")]


def at_levels(answer: Draws | Quantiles, levels: tuple[float, ...]) -> Floats:
    """An answer's quantiles, given the levels that it was asked for."""
    return quantiles_of(answer.values, levels) if isinstance(answer, Draws) else answer.values


def _replay(model: Model, then: EpiArchive, task: Task) -> dict[Track, Floats]:
    past = task.at_end_of(then, quantiles=QUANTILES, seed=abs(then.arrays.end), memo={})
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            quantiles = at_levels(ask(copy.deepcopy(model), then, past), QUANTILES)
    except Exception:  # as in a backtest, a model that fails on one day just has no answer for it
        return {}
    return dict(zip(then.arrays.series, quantiles.swapaxes(0, 1), strict=True))
