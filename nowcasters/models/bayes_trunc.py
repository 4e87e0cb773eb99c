"""Bayesian nowcasting under right truncation (Höhle and an der Heiden 2014), as in the R package
surveillance.

Delays above D count as D. Over the periods that show lag d, let n[d] be the reports at that lag
and N[d] those at that lag or sooner. The delay distribution F comes from its reverse hazards:

    g[d] ~ Beta(κ + n[d], κ d + N[d] − n[d]),  κ = 0.1
    F(d) = Π (1 − g[j]) over j > d

Each period's total is Poisson(λ) with λ ~ Gamma(a, b), and the part y reported by lag d is
binomial with F(d). So for each draw of F,

    λ ~ Gamma(a + y, b + F(d)),  total = y + Poisson(λ (1 − F(d)))

Höhle and an der Heiden (2014). Bayesian nowcasting during the STEC O104:H4 outbreak in Germany,
2011. Biometrics 70(4).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats
from epiarchive.core.limits import LIMITS
from nowcasters.engines.counts.parameters import describe, per_series
from nowcasters.engines.counts.table import Table, read_table
from nowcasters.options import check_positive, check_sizes, require
from nowcasters.protocol import Draws, ModelError, Task

KAPPA = 0.1  # κ, as in the paper
# The EM algorithm stops when no share moves by more than this, or after so many rounds.
EM_TOLERANCE, EM_ROUNDS = 1e-6, 200
FEWEST_PERIODS = 14  # that the default prior is estimated from: two of each weekday
JEFFREYS = 0.5  # half a report keeps that prior proper where there are none


@dataclass(frozen=True, kw_only=True)
class BayesTrunc:
    """Each period scaled up on its own, by a delay distribution that allows for truncation.

    Pooled series share the delay distribution.

    Args:
        max_delay: D. By default the target delay, or else the lag by which 99.5% of recent
            reports had come.
        window: How many of the newest periods to learn the delays from; by default all.
        prior_mean, prior_var: The prior mean and variance of one period's total. By default
            they are estimated from the recent periods.
        draws: How many joint draws to return.

    Raises:
        InputError: An option is out of range.

    >>> import epiarchive as ea, nowcasters as nc
    >>> cases = ea.simulate(regions=1, days=60)
    >>> delays = nc.nowcast(cases, nc.BayesTrunc(max_delay=20)).parameters["delay_distribution"]
    >>> int(delays.query("cdf > 0.5")["lag"].min())  # the median delay
    5
    """

    max_delay: int | None = None
    window: int | None = None
    prior_mean: float | None = None
    prior_var: float | None = None
    draws: int = 2000

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """Joint draws of the targets. Raises `ModelError` for rates, or if the fit fails."""
        window = self.window or LIMITS["periods"]
        table = read_table(history, task, self.max_delay, window, keep_late=True)
        table.check_draws(self.draws)
        rng = np.random.default_rng(task.seed)

        at_lag, sooner = _hazard_posterior(table)
        cdf = _cdf(at_lag / (at_lag + sooner))
        pmf = np.diff(_cdf(rng.beta(at_lag, sooner, (self.draws, len(at_lag)))), prepend=0)
        span_share = pmf @ table.spans.T

        mean, var = self._prior(table, cdf)
        a, b = mean**2 / (var - mean), mean / (var - mean)
        to_come = {}
        for row in table.open_rows():
            y: Floats = np.zeros(1)
            seen: Floats = np.zeros((self.draws, 1))
            if row < len(table.time_values):
                y, seen = table.counts[:, row].sum(axis=-1), span_share @ table.observed[:, row].T
            rate = rng.standard_gamma(a + y, (self.draws, len(a))) / (b + seen)
            awaited = span_share @ table.awaited_in(row)
            to_come[row] = rng.poisson(rate * awaited[:, None]).astype(float)

        parameters = describe(table, pmf[:, None], cdf)
        parameters["prior"] = partial(per_series, table, {"mean": mean, "var": var}, len(mean))
        return Draws(table.totals(to_come, self.draws), parameters, table.reasons(task.horizons))

    def _prior(self, table: Table, cdf: Floats) -> tuple[Floats, Floats]:
        """Each series' prior mean and variance of a total."""
        mean, relative_var = _recent_totals(table, cdf)
        if self.prior_mean is not None:
            mean = np.full_like(mean, self.prior_mean)
        if self.prior_var is None:
            return mean, mean + relative_var * mean**2
        if self.prior_var <= mean.max():
            raise ModelError(
                f"prior_var ({self.prior_var}) must be above the prior mean, which the data put "
                f"at {mean.max():.4g}. Raise it, or give prior_mean too."
            )
        return mean, np.full_like(mean, self.prior_var)

    def __post_init__(self) -> None:
        check_sizes(self)
        given = [name for name in ("prior_mean", "prior_var") if getattr(self, name) is not None]
        check_positive(self, *given)
        if self.prior_mean is not None and self.prior_var is not None:
            what = f"above prior_mean ({self.prior_mean}), the variance of a Poisson count"
            require(self, "prior_var", self.prior_var > self.prior_mean, what)


def _cdf(hazard: Floats) -> Floats:
    """F at every lag, from the reverse hazards of all lags but the first."""
    staying = np.concatenate([1 - hazard, np.ones((*hazard.shape[:-1], 1))], axis=-1)
    return np.cumprod(staying[..., ::-1], axis=-1)[..., ::-1]


def _hazard_posterior(table: Table) -> tuple[Floats, Floats]:
    """The two parameters of each g[d].

    Reports that a release carried for several lags are shared among them by the EM algorithm.
    Without such releases the first round is exact.
    """
    counts, spans = table.counts.sum(axis=0), table.spans.astype(float)
    observed = table.observed.any(axis=0)
    # A period's first release says nothing about the order of the lags that it spans.
    shows = (observed @ (spans * (1 - spans[:, :1])))[:, 1:]
    pmf = np.full(len(table.lags), 1 / len(table.lags))
    for _ in range(EM_ROUNDS):
        reports = counts / (spans @ pmf) @ spans * pmf
        at_lag = KAPPA + (shows * reports[:, 1:]).sum(axis=0)
        sooner = KAPPA * np.arange(1, len(pmf)) + (shows * reports.cumsum(axis=1)[:, :-1]).sum(0)
        before, pmf = pmf, np.diff(_cdf(at_lag / (at_lag + sooner)), prepend=0)
        if np.abs(pmf - before).max() < EM_TOLERANCE:
            break
    return at_lag, sooner


def _recent_totals(table: Table, cdf: Floats) -> tuple[Floats, Floats]:
    """By series, the mean of the recent periods' rates, and their variance over its square.

    A period counts in proportion to how complete it is.
    """
    recent = slice(-max(2 * len(cdf), FEWEST_PERIODS), None)
    seen = table.observed[:, recent] @ (table.spans @ np.diff(cdf, prepend=0))
    so_far, periods = table.counts[:, recent].sum(axis=-1), np.maximum(seen.sum(axis=1), 1)
    mean = np.maximum(so_far.sum(axis=1), JEFFREYS) / periods
    expected = np.maximum(seen, 1e-9) * mean[:, None]
    beyond_poisson = (((so_far - expected) ** 2 - so_far) / expected).sum(axis=1) / mean
    # As in Student's t, few periods give a wider prior. It starts from a relative variance of 1.
    return mean, (1 + np.maximum(beyond_poisson, 0)) / np.maximum(periods - 4, 1)
