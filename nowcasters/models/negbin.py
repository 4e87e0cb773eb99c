"""The negative-binomial triangle of Bastos et al. (2019), as in the R package nowcaster.

The reports for period t that arrive at lag d are

    Y[t, d] ~ NegBin(mean λ[t, d], size φ)
    log λ[t, d] = α + β[t] + γ[d]

    β    a random walk over periods, of second or first order, with precision τβ
    γ    a first-order random walk over lags, with precision τγ
    φ, τβ, τγ ~ Gamma(0.001, 0.001)

Pooled series each have their own α, β and γ, and share φ, τβ and τγ.

Bastos, Economou, Gomes, Villela, Coelho, Cruz, Stoner, Bailey and Codeço (2019). A modelling
approach for correcting reporting delays in disease surveillance data. Statistics in Medicine 38.
"""

from dataclasses import dataclass

import numpy as np

from epiarchive.archive import EpiArchive
from nowcasters.engines.counts.families import NegativeBinomial, ZeroInflated
from nowcasters.engines.counts.latent import LatentModel
from nowcasters.engines.counts.parameters import describe_posterior
from nowcasters.engines.counts.posterior import fit
from nowcasters.engines.counts.priors import VAGUE, Normal, Walk
from nowcasters.engines.counts.table import read_table
from nowcasters.options import check_choice, check_sizes
from nowcasters.protocol import Draws, Task

ORDERS = {"rw1": 1, "rw2": 2}
INTERCEPT = Normal(mean=0, precision=0.001)  # as vague as INLA's prior of a fixed effect


@dataclass(frozen=True, kw_only=True)
class NegBin:
    """A smooth trend times a smooth delay distribution, with negative-binomial noise.

    Args:
        max_delay: The last lag modelled. By default the target delay, or else the lag by which
            99.5% of recent reports had come. Later reports are left out of the fit.
        window: How many of the newest periods to fit; by default about twice `max_delay`.
        trend: `rw2` carries the trend's slope forward, `rw1` only its level.
        zero_inflated: Whether a cell may also be 0 for reasons of its own, with a fitted
            probability.
        draws: How many joint draws to return.

    Raises:
        InputError: An option is out of range.

    >>> import epiarchive as ea, nowcasters as nc
    >>> cases = ea.simulate(regions=1, days=60)
    >>> nowcast = nc.nowcast(cases, nc.NegBin(window=40, max_delay=20))
    >>> nowcast.parameters["hyperparameters"]["name"].tolist()
    ['size', 'trend_precision', 'delay_precision']
    """

    max_delay: int | None = None
    window: int | None = None
    trend: str = "rw2"
    zero_inflated: bool = False
    draws: int = 2000

    def __post_init__(self) -> None:
        check_sizes(self)
        check_choice(self, "trend", *ORDERS)
        check_choice(self, "zero_inflated", True, False)

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws of the targets. Raises `ModelError` for rates, or if the fit fails."""
        table = read_table(history, task, self.max_delay, self.window)
        family = ZeroInflated if self.zero_inflated else NegativeBinomial
        model = LatentModel(
            family=family(size=VAGUE),  # φ
            start=INTERCEPT,  # α
            trend=Walk(ORDERS[self.trend], precision=VAGUE),  # β
            delay=Walk(1, precision=VAGUE),  # γ
        )
        rng = np.random.default_rng(task.seed)
        posterior = fit(model, table, self.draws, rng)
        return Draws(
            posterior.predict(rng), describe_posterior(posterior), table.reasons(task.horizons)
        )
