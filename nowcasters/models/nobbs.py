"""Nowcasting by Bayesian smoothing (McGough et al. 2020), as in the R package NobBS.

The reports for period t that arrive at lag d are

    n[t, d] ~ Poisson(λ[t, d]),  or NegBin(mean λ[t, d], size r)
    log λ[t, d] = α[t] + log β[d] + γ[type of day t]

    α[1] ~ N(0, precision 0.001),  α[t] ~ N(α[t − 1], precision τ)
    β    ~ Dirichlet(0.1), the delay distribution
    γ    ~ N(0, precision 0.25) for Monday to Saturday and for holidays; 0 for Sunday
    τ, r ~ Gamma(0.001, 0.001)

Pooled series each have their own α, and share the rest. Holidays are not in the original.

McGough, Johansson, Lipsitch and Menzies (2020). Nowcasting by Bayesian Smoothing: a flexible,
generalizable model for real-time epidemic tracking. PLoS Computational Biology 16(4).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epiarchive.archive import EpiArchive
from nowcasters.engines.counts import day_types
from nowcasters.engines.counts.families import NegativeBinomial, Poisson
from nowcasters.engines.counts.latent import LatentModel
from nowcasters.engines.counts.parameters import describe_posterior
from nowcasters.engines.counts.posterior import fit
from nowcasters.engines.counts.priors import Dirichlet, Effects, Gamma, Normal, Walk
from nowcasters.engines.counts.table import Table, read_table
from nowcasters.options import check_choice, check_positive, check_sizes, is_number, require
from nowcasters.protocol import Draws, ModelError, Task


@dataclass(frozen=True, kw_only=True)
class NobBS:
    """A level that wanders, times a delay distribution of any shape, times the day's effect.

    Args:
        window: How many of the newest periods to fit; by default about twice `max_delay`.
        max_delay: The last lag modelled. By default the target delay; or else `window` − 1; or
            else the lag by which 99.5% of recent reports had come.
        family: `poisson` or `negbin`.
        weekday: Whether the weekday of the event has an effect. For daily data.
        holidays: A country code (`US`, `DE-BY`) or dates, which become a day type of their own.
        weekday_prior: An earlier nowcast's `parameters`, its `weekday_effects`, or a file of
            them. Their `log_mean` and `log_sd` replace the prior of γ. Implies `weekday`.
        proportion_reported: The share of cases that is ever reported. Draws are divided by it.
        draws: How many joint draws to return.
        start_mean, start_precision: The normal prior of the first period's log total.
        trend_shape, trend_rate: The Gamma prior of τ.
        size_shape, size_rate: The Gamma prior of r.
        concentration: The Dirichlet prior of β.
        weekday_precision: The precision of γ for day types that `weekday_prior` leaves out.

    Raises:
        InputError: An option is out of range.

    >>> import epiarchive as ea, nowcasters as nc
    >>> cases = ea.simulate(regions=1, days=60)
    >>> nowcast = nc.nowcast(cases, nc.NobBS(window=28, weekday=True))
    >>> effects = nowcast.parameters["weekday_effects"].set_index("weekday")
    >>> bool(effects.loc["Monday", "mean"] > effects.loc["Sunday", "mean"])
    True
    """

    window: int | None = None
    max_delay: int | None = None
    family: str = "poisson"
    weekday: bool = False
    holidays: Any = None
    weekday_prior: Any = None
    proportion_reported: float = 1.0
    draws: int = 2000
    start_mean: float = 0.0
    start_precision: float = 0.001
    trend_shape: float = 0.001
    trend_rate: float = 0.001
    size_shape: float = 0.001
    size_rate: float = 0.001
    concentration: float = 0.1
    weekday_precision: float = 0.25

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws of the targets. Raises `ModelError` for rates, or if the fit fails."""
        max_delay = self.max_delay
        if max_delay is None and task.target_delay is None and self.window is not None:
            max_delay = self.window - 1
        table = read_table(history, task, max_delay, self.window)
        size = Gamma(self.size_shape, self.size_rate)  # r
        model = LatentModel(
            family=NegativeBinomial(size) if self.family == "negbin" else Poisson(),
            start=Normal(self.start_mean, self.start_precision),  # α[1]
            trend=Walk(1, precision=Gamma(self.trend_shape, self.trend_rate)),  # α
            delay=Dirichlet(self.concentration),  # β
            effects=self._effects(table) if self._day_types else None,  # γ
        )
        rng = np.random.default_rng(task.seed)
        posterior = fit(model, table, self.draws, rng)
        parameters = describe_posterior(posterior)
        if self._day_types:
            effects = posterior.effects[:, 0]
            parameters["weekday_effects"] = partial(
                day_types.effects_frame, self._day_types, effects
            )
        values = posterior.predict(rng) / self.proportion_reported
        return Draws(values, parameters, table.reasons(task.horizons))

    @property
    def _day_types(self) -> list[str]:
        given = {name for name, *_ in self.weekday_prior or ()}
        weekdays = day_types.AGAINST_SUNDAY if self.weekday or given - {day_types.HOLIDAY} else []
        return weekdays if self.holidays is None else [*weekdays, day_types.HOLIDAY]

    def _effects(self, table: Table) -> Effects:
        if table.period != "day":
            raise ModelError(
                f"Weekday and holiday effects need daily data, and these are by {table.period}. "
                "Leave out weekday, weekday_prior and holidays."
            )
        days = table.time_values[0] + np.arange(len(table.time_values) + table.ahead)
        given = {name: (mean, sd**-2) for name, mean, sd in self.weekday_prior or ()}
        priors = [given.get(name, (0.0, self.weekday_precision)) for name in self._day_types]
        mean, precision = np.transpose(priors)
        return Effects(day_types.design(days, self._day_types, self.holidays), mean, precision)

    def __post_init__(self) -> None:
        check_sizes(self)
        check_choice(self, "family", "poisson", "negbin")
        check_choice(self, "weekday", True, False)
        check_positive(self, "trend_shape", "trend_rate", "size_shape", "size_rate")
        check_positive(self, "start_precision", "concentration", "weekday_precision")
        require(self, "start_mean", is_number(self.start_mean), "a number")
        share = self.proportion_reported
        require(self, "proportion_reported", is_number(share) and 0 < share <= 1, "in (0, 1]")
        if self.holidays is not None:
            object.__setattr__(self, "holidays", day_types.read_holidays(self.holidays))
        if self.weekday_prior is not None:
            object.__setattr__(self, "weekday_prior", day_types.read_prior(self.weekday_prior))
