"""The hazard model. The reports for series s and period t that arrive at lag d are

    n[s, t, d] ~ NegBin(mean λ[s, t] × p[s, t, d], size φ)
    log λ[s, t] = α[s, t] + weekday of t
    p[d] = h[d] × Π (1 − h[j]) over j < d
    logit h[s, t, d] = γ[d] + weekday or holiday of t + d + drift(t + d) + steps(t + d) + offset[s]

    h        the chance that a case not yet reported is reported at this lag:
             1 at the last lag, and 0 on a day without a release
    α, γ     first-order random walks, over periods and over lags, with precisions τα and τγ
    drift    piecewise linear and 0 at the version; each piece changes it by N(0, σ²)
    φ, τα, τγ ~ Gamma(0.001, 0.001),  σ ~ Exponential(mean 0.2),  every other effect ~ N(0, 1)

Where releases were missed, one more effect lets the next one catch up. The originals have none.

Höhle and an der Heiden (2014). Bayesian nowcasting during the STEC O104:H4 outbreak in Germany,
2011. Biometrics 70(4). Günther, Bender, Katz, Küchenhoff and Höhle (2021). Nowcasting the COVID-19
pandemic in Bavaria. Biometrical Journal 63(3).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import to_day, to_days
from nowcasters.engines.counts import day_types
from nowcasters.engines.counts.families import NegativeBinomial
from nowcasters.engines.counts.priors import VAGUE, Normal, Shrinkage, Walk
from nowcasters.engines.counts.reporting import read_reporting, shows_weekdays
from nowcasters.engines.counts.sampling import sample
from nowcasters.engines.counts.survival import SurvivalDensity, SurvivalModel
from nowcasters.engines.counts.table import read_table
from nowcasters.models.hazard.fitted import Fitted
from nowcasters.options import check_choice, check_sizes
from nowcasters.protocol import Draws, Task

START_PRECISION = 0.001  # of the first log λ, as in `nobbs`
FIRST_HAZARD = Normal(mean=0, precision=1 / 9)  # 95% of it lies between hazards of 0.3 and 99.7%
EFFECT_PRECISION = 1.0  # 95% of it lies between odds ratios of 1/7 and 7
DRIFT = Shrinkage(mean_sd=0.2)  # the odds move by about a fifth from knot to knot, seldom twofold


@dataclass(frozen=True, kw_only=True)
class Hazard:
    """A count model whose delays depend on the day of the report, and change over time.

    Its `parameters` include the `reporting_effects` as odds ratios, and the `median_delay` of each
    period. `Nowcast.plot` draws either by that name. Pooled series share the hazard but for an
    offset each.

    Args:
        max_delay: The last lag modelled. By default the target delay, or else the lag by which
            99.5% of recent reports had come. Later reports are left out of the fit.
        window: How many of the newest periods to fit; by default about twice `max_delay`.
        holidays: A country code (`US`, `DE-BY`) or dates, on which reporting differs.
        changes: The first days of new ways of reporting, such as a laboratory going electronic.
            Each gets a step in the hazard while it lies in the window.
        drift: Whether reporting may also speed up or slow down gradually.
        draws: How many joint draws to return.

    Raises:
        InputError: An option is out of range, or is not a date or a known country.

    >>> import epiarchive as ea, nowcasters as nc
    >>> nowcast = nc.nowcast(ea.simulate(regions=1, days=70), nc.Hazard(max_delay=20))
    >>> effects = nowcast.parameters["reporting_effects"].set_index("term")
    >>> bool(effects.loc["Sunday", "upper"] < 0.5)  # far fewer reports than on a working day
    True
    """

    max_delay: int | None = None
    window: int | None = None
    holidays: Any = None
    changes: Any = None
    drift: bool = True
    draws: int = 2000

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws of the targets. Raises `ModelError` for rates, or if the fit fails."""
        table = read_table(history, task, self.max_delay, self.window)
        days = table.time_values[0] + np.arange(len(table.time_values) + table.ahead)
        weekdays = day_types.WEEK if shows_weekdays(table) else []
        changes = to_days(np.array(self.changes or ()))
        reporting = read_reporting(table, to_day(task.version), self.holidays, changes, self.drift)
        model = SurvivalModel(
            table=table,
            reporting=reporting,
            event_days=day_types.design(days, weekdays, None),
            family=NegativeBinomial(size=VAGUE),  # φ
            trend=Walk(1, precision=VAGUE),  # α
            baseline=Walk(1, precision=VAGUE),  # γ
            drift=DRIFT if self.drift else None,  # σ
            start_precision=START_PRECISION,
            first_hazard=FIRST_HAZARD,
            effect_precision=EFFECT_PRECISION,
        )
        rng, density = np.random.default_rng(task.seed), partial(SurvivalDensity, model)
        posterior = sample(
            density, model.hyperpriors(), SurvivalDensity.draw, table, self.draws, rng
        )
        fitted = Fitted(model, posterior)
        return Draws(fitted.predict(rng), fitted.parameters(), table.reasons(task.horizons))

    def __post_init__(self) -> None:
        check_sizes(self)
        check_choice(self, "drift", True, False)
        if self.holidays is not None:
            object.__setattr__(self, "holidays", day_types.read_holidays(self.holidays))
        if self.changes is not None:
            object.__setattr__(self, "changes", day_types.read_dates(self.changes, "changes"))
