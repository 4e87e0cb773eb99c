"""The hazard model's posterior: the reports still to come, the effects and the median delay."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Floats, to_dates
from nowcasters.engines.counts import day_types
from nowcasters.engines.counts.parameters import (
    describe,
    hyperparameter_frame,
    per_series,
    with_interval,
)
from nowcasters.engines.counts.sampling import Sample, open_levels, require_plausible
from nowcasters.engines.counts.survival import SurvivalModel, hazards

WORKING_DAYS = day_types.WEEK[:5]
SUMMARY_DRAWS = 400  # enough for the ends of a 95% interval to a seventh of a standard deviation


class Fitted:
    """Joint draws of the levels and of the rest of the latent values."""

    def __init__(self, model: SurvivalModel, posterior: Sample) -> None:
        self.model, self.table, self.posterior = model, model.table, posterior
        self.level, self.rest = posterior.values

    def predict(self, rng: np.random.Generator) -> Floats:
        """The targets by draw, series and horizon: what is reported, plus what is to come."""
        model, table, hyper = self.model, self.table, self.posterior.hyper
        # Its own stream of numbers, since how far it reaches depends on the horizons.
        drift = self._future_drift(rng.spawn(1)[0])
        weekdays = self.rest[..., model.parts.weekdays] @ model.event_days.T
        precision, to_come = hyper["trend_precision"], {}
        for row, total in open_levels(table, self.level, weekdays, model.trend, precision, rng):
            ramps = np.clip(model.reporting.knots_ahead[row] - np.arange(len(drift))[:, None], 0, 1)
            shares = self._shares(self.rest, row, (drift.T @ ramps)[:, None])
            mean = total[..., None] * shares[..., table.awaited_in(row) @ table.last_lags]
            to_come[row] = model.family.draw(mean, hyper, rng)
        require_plausible(table, to_come)
        return table.totals(to_come, len(self.level))

    def parameters(self) -> dict[str, Any]:
        """What was fitted. The delay distribution is that of the newest period."""
        newest = self._shares(self.rest[:SUMMARY_DRAWS], len(self.table.time_values) - 1)
        found = describe(self.table, newest) | {
            "hyperparameters": partial(hyperparameter_frame, self.posterior.intervals),
            "reporting_effects": self._reporting_effects,
            "median_delay": self._median_delay,
        }
        if self.model.event_days.size:
            days = self.rest[:, 0, self.model.parts.weekdays]
            against_sunday = day_types.AGAINST_SUNDAY, days[:, :-1] - days[:, -1:]
            found["weekday_effects"] = partial(day_types.effects_frame, *against_sunday)
        return found

    def _future_drift(self, rng: np.random.Generator) -> Floats:
        """By piece after the version and by draw, the drift's change."""
        if self.model.drift is None:
            return np.zeros((0, len(self.level)))
        pieces = int(np.ceil(self.model.reporting.knots_ahead.max()))
        precision = self.posterior.hyper["drift_precision"].ravel()
        return rng.standard_normal((pieces, len(precision))) / np.sqrt(precision)

    def _shares(self, rest: Floats, row: int, drift: Floats | float = 0) -> Floats:
        """One period's delay distribution, by draw, series and lag."""
        logits = self.model.logits(rest, slice(row, row + 1))[:, :, 0] + drift
        hazard, waiting = hazards(logits, self.model.reporting.possible[row])
        return hazard * waiting

    def _reporting_effects(self) -> pd.DataFrame:
        """Odds ratios of being reported. Above 1 is faster.

        A weekday, or a holiday in daily data, is compared with the average working day, and a
        series with the average series.
        """
        reporting, parts = self.model.reporting, self.model.parts
        terms, draws = list(reporting.terms), self.rest[:, 0, parts.effects].copy()
        if (weekdays := reporting.columns("weekday")).any():
            working = np.array([term.name in WORKING_DAYS for term in terms])
            reference = draws[:, working if working.any() else weekdays].mean(axis=1, keepdims=True)
            draws[:, weekdays | reporting.columns("holiday")] -= reference
        rows: list[tuple[str, str]] = [*terms]
        if (offsets := self.rest[:, 0, parts.offsets]).size:
            rows += [("series", ", ".join(series)) for series in self.table.series]
            draws = np.hstack([draws, offsets - offsets.mean(axis=1, keepdims=True)])
        ratios = with_interval("odds_ratio", np.exp(draws.mean(axis=0)), np.exp(draws))
        return pd.DataFrame(rows, columns=["effect", "term"]).assign(**ratios)

    def _median_delay(self) -> pd.DataFrame:
        """By period, the lag by which half of its cases are reported, interpolated between lags."""
        table, medians = self.table, []
        for row in range(len(table.time_values)):
            shares = self._shares(self.rest[:SUMMARY_DRAWS], row)
            # The part of each lag's reports that is needed to reach one half.
            needed = (0.5 - shares.cumsum(axis=-1) + shares) / np.maximum(shares, 1e-300)
            medians.append(np.clip(needed, 0, 1)[..., 1:].sum(axis=-1) + table.lags[0])
        draws, series = np.stack(medians, axis=-1), len(table.series)
        columns = with_interval("median_delay", np.median(draws, axis=0), draws)
        times = np.tile(to_dates(table.time_values), series)
        return per_series(table, {"time_value": times, **columns}, series)
