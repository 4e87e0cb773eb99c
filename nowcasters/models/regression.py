"""Regression of settled values on what was known at the time.

    y[s + h] = b₀ + Σⱼ bⱼ · xⱼ[s − Lⱼ, as it stood at the version that matches s] + error

The features xⱼ are the newest provisional values of each signal and covariate. The model is fitted
afresh at each version and for each horizon h. After D. J. McDonald's 2025 CANSSI Prairies workshop.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints
from epiarchive.core.changes import Track
from epiarchive.errors import InputError
from epiarchive.revisions.profile import profile_of
from nowcasters.engines import regressors
from nowcasters.engines.features import REACH, Feature, newest_features, without_strays
from nowcasters.engines.schedule import on_schedule
from nowcasters.options import whole
from nowcasters.protocol import ModelError, Quantiles, Task

MIN_VALUES = 30  # a feature with fewer past values is dropped, as in the workshop


@dataclass(frozen=True)
class Regression:
    """Linear, quantile or scikit-learn regression on provisional values, for counts or rates.

    Args:
        method: `"lm"`, `"quantile"`, a scikit-learn regressor, or its class as `"module.Class"`.
        settle: Train on periods at least this much older than the newest. By default the
            settling lag known at the version.
        n_lags: How many of each signal's newest periods are features.
        min_rows: The fewest complete training rows to fit on.
        log: Fit log(1 + y) on log(1 + x).
        max_rows: Train on no more than this many of the newest complete rows.

    Raises:
        InputError: An option is out of range, or `method` is not a regressor.

    >>> import epiarchive as ea, nowcasters as nc
    >>> cases = ea.simulate(regions=1, days=120)
    >>> nowcast = nc.nowcast(cases, nc.Regression("lm", n_lags=1), horizons=-2)
    >>> nowcast.parameters["coefficients"]["term"].tolist()
    ['intercept', 'east, cases at lag 0', 'east, cases at lag 2']
    """

    method: Any = "quantile"
    settle: int | None = None
    n_lags: int = 3
    min_rows: int = 20
    log: bool = False
    max_rows: int | None = None

    joint: ClassVar[bool] = False

    def __post_init__(self) -> None:
        regressors.choose(self.method)
        whole(self.n_lags, "n_lags", least=1)
        whole(self.min_rows, "min_rows", least=2)
        if self.settle is not None:
            whole(self.settle, "settle", least=0)
        if self.max_rows is not None:
            whole(self.max_rows, "max_rows", least=self.min_rows)
        if not isinstance(self.log, bool):
            raise InputError(f"log must be true or false, not {self.log!r}.")

    def nowcast(self, history: EpiArchive, task: Task) -> Quantiles:
        """Quantiles for each horizon that has enough training rows, and a reason for the others."""
        every_series = history.arrays.series
        values = np.full((len(task.quantiles), len(every_series), len(task.horizons)), np.nan)
        history = on_schedule(without_strays(history))
        terms: list[tuple[Any, ...]] = []
        reasons: dict[int, str] = {}
        settled = self._settling_lags(history, task)
        for number, series in enumerate(every_series):
            if series not in settled:
                continue
            design = _Design(history, (*series, task.signal), task, settled[series], self.n_lags)
            for place, horizon in enumerate(task.horizons):
                try:
                    values[:, number, place], weights = self._predict(design, horizon, task)
                    terms += [(*series, horizon, *term) for term in weights.items()]
                except ModelError as error:
                    reasons[horizon] = str(error)
        if np.isnan(values).all():
            raise ModelError(reasons.get(task.horizons[-1], f"No value of {task.signal} is known."))
        columns = [*history.keys, "horizon", "term", "coefficient"]
        parameters = {"coefficients": lambda: pd.DataFrame(terms, columns=columns)}
        return Quantiles(values, parameters, reasons)

    def _settling_lags(self, history: EpiArchive, task: Task) -> dict[Track, int]:
        """`settle` for each series that has the signal."""
        if self.settle is None and task.target_delay is None:
            profile = profile_of(history.arrays, task.signal)
            return dict(zip(profile.series, profile.settling_lag.clip(0).tolist(), strict=True))
        tracks = history.arrays.changes.tracks
        return {track[:-1]: self.settle or 0 for track in tracks if track[-1] == task.signal}

    def _predict(self, design: "_Design", horizon: int, task: Task) -> tuple[Any, dict[str, float]]:
        if task.target_delay is not None and -horizon > task.target_delay:
            known = design.values(np.array([design.now + horizon]))
            if not np.isnan(known).any():
                return known, {}
        names, x, y = design.table(horizon)
        rows = np.flatnonzero(~np.isnan(x).any(axis=1) & ~np.isnan(y))[-(self.max_rows or 0) :]
        if len(rows) < max(self.min_rows, len(names) + 2):
            raise ModelError(
                f"Only {len(rows)} settled periods have all {len(names)} features; min_rows is "
                f"{self.min_rows}. Start at a later version, or lower settle or n_lags."
            )
        new, x, y = x[-1], x[rows], y[rows]
        if self.log:
            # A downward correction can make a count negative, which has no logarithm.
            new, x, y = (np.log1p(np.maximum(array, 0)) for array in (new, x, y))
        levels = np.array(task.quantiles)
        predicted, weights = regressors.choose(self.method)(x, y, new, levels, task.seed)
        predicted = np.expm1(predicted) if self.log else predicted
        floor = -np.inf if design.goes_negative else 0
        return np.maximum(predicted, floor), dict(zip(["intercept", *names], weights, strict=False))


class _Design:
    """One series' features, a row for each period up to the version's own, and its responses."""

    def __init__(
        self, history: EpiArchive, track: Track, task: Task, settle: int, n_lags: int
    ) -> None:
        self._history, self._track, self._delay = history, track, task.target_delay
        calendar, self._day = history.arrays.calendar, history.arrays.end
        own = history.arrays.of(track[:-1], track[-1])
        self.now = int(calendar.index(self._day))
        self.goes_negative = bool((own.value[own.in_force(self._day)] < 0).any())
        self._last_settled = int(calendar.index(own.time.max())) - settle
        self._periods = np.arange(min(int(calendar.index(own.time.min())), self.now), self.now + 1)
        self._versions = calendar.shift(self._day, self._periods - self.now)
        named = dict(zip(history.keys, track, strict=False))
        self._columns = {
            feature: feature.at(self._versions)
            for number, source in enumerate((history, *task.covariates))
            for feature in newest_features(source, number, self._day, n_lags, history.period)
            if all(named.get(k, v) == v for k, v in zip(source.keys, feature.track, strict=False))
        }

    def values(self, periods: Ints) -> Floats:
        """The target: today's value, or the value at the target delay where that day has come."""
        rows, calendar = self._history.arrays.changes, self._history.arrays.calendar
        times = calendar.label(periods)
        if self._delay is None:
            return rows.at(times, self._day, rows.tracks.index(self._track))
        then = calendar.end_of_lag(times, self._delay)
        found = rows.at(times, then, rows.tracks.index(self._track))
        return np.where(then <= self._day, found, np.nan)

    def table(self, horizon: int) -> tuple[list[str], Floats, Floats]:
        """The features' names and values, and the responses. The last row is to be predicted."""
        # A target older than the newest periods is best told by its own provisional value.
        provisional = Feature(self._history, 0, self._track, -horizon)
        columns = self._columns | {provisional: provisional.at(self._versions)}
        usable = {
            feature.name: column
            for feature, column in columns.items()
            if not np.isnan(column[-1]) and (~np.isnan(column)).sum() >= MIN_VALUES
        }
        if not usable:
            raise ModelError(
                f"No signal has a value in the last {REACH[self._history.period]} days whose lag "
                f"was seen at {MIN_VALUES} versions. Start at a later version."
            )
        targets = self._periods + horizon
        y = np.where(targets <= self._last_settled, self.values(targets), np.nan)
        return list(usable), np.column_stack(list(usable.values())), y
