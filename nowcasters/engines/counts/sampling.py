"""Joint draws of a count model's latent values and hyperparameters.

The method is a Laplace approximation nested in an integration over the hyperparameters (Rue,
Martino and Chopin 2009).
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from epiarchive.core.calendar import Floats
from epiarchive.core.limits import check_limit
from nowcasters.engines.counts.integration import POINTS, integrate
from nowcasters.engines.counts.laplace import Density, Gaussian, State, approximate
from nowcasters.engines.counts.priors import Hyper, Hyperprior, Walk
from nowcasters.engines.counts.table import Table
from nowcasters.protocol import ModelError

FEWEST_DRAWS = 64  # at one point, since the corrections for skew take variances from them
ARRAYS_HELD = 8  # about how many arrays of the triangle's size a Newton step holds at one point
# Guards against runaway draws, each far beyond what a fit to informative data reaches.
WIDEST = 2.0  # the largest standard deviation of a log mean
IMPLAUSIBLE = 100  # times the largest count reported
HIGHEST_FORECAST = 1000  # times the highest level in the window

D = TypeVar("D", bound=Density)


class Sample(NamedTuple):
    """Joint draws, along the first axis."""

    values: tuple[Floats, ...]
    hyper: Hyper
    intervals: dict[str, Floats]  # each hyperparameter's 2.5%, 50% and 97.5% quantiles


def sample(
    density_at: Callable[[Hyper], D],
    priors: Mapping[str, Hyperprior],
    draw: Callable[[D, Gaussian, int, np.random.Generator], tuple[Floats, ...]],
    table: Table,
    draws: int,
    rng: np.random.Generator,
) -> Sample:
    """Integrate over the hyperparameters, and mix the draws of each point by its weight.

    `draw` gives arrays with the points along the first axis and the draws along the last.
    """
    _check(table, draws)
    best: State | None = None
    density: D
    gaussian: Gaussian

    def log_evidence(points: Floats) -> Floats:
        nonlocal best, density, gaussian
        columns = zip(priors.items(), points.T, strict=True)
        density = density_at({name: prior.value(x)[:, None, None] for (name, prior), x in columns})
        gaussian = approximate(density, best or density.first_guess())
        evidence = gaussian.log_evidence()
        best = State(*(part[[evidence.argmax()]] for part in gaussian.state))
        return evidence

    try:
        _, weights, profiles = integrate(log_evidence, list(priors.values()))
        each = max(-(-draws // POINTS), FEWEST_DRAWS)
        values = draw(density, gaussian, each, rng)
    except np.linalg.LinAlgError:
        raise ModelError(
            "The fit did not converge: the counts leave some of the model's terms undetermined. "
            "Try a shorter max_delay, a longer window, or chain-ladder."
        ) from None
    # Every point gave as many draws. Systematic resampling gives each its due share.
    share = np.cumsum(np.repeat(weights / each, each))
    picked = np.searchsorted(share[:-1], (rng.permutation(draws) + 0.5) / draws)
    point, number = np.divmod(picked, each)
    return Sample(
        tuple(array[point, ..., number] for array in values),
        {name: array[point] for name, array in density.hyper.items()},
        {
            name: prior.value(profile.quantile([0.025, 0.5, 0.975]))
            for (name, prior), profile in zip(priors.items(), profiles, strict=True)
        },
    )


def bounded(deviations: Floats) -> Floats:
    """Narrow the widest deviations.

    After a run of zeros a log mean may be very low but cannot be high. The Gaussian has that
    width on both sides, and would now and then draw an epidemic out of nothing.
    """
    return deviations * (WIDEST / np.maximum(deviations.std(axis=-1, keepdims=True), WIDEST))


def open_levels(
    table: Table,
    level: Floats,
    effects: Floats,
    walk: Walk,
    precision: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[int, Floats]]:
    """Each period that awaits reports, with exp(level) by draw and series.

    Past the window the trend walks on. `effects` is what each kind of period adds to the trend,
    by draw, series and period, as far as the targets.
    """
    periods, has_reports = level.shape[-1], table.counts.any(axis=(1, 2))
    ceiling = level.max(axis=-1) + np.log(HIGHEST_FORECAST)
    trend: list[Floats] = [level[..., row] - effects[..., row] for row in range(periods)[-2:]]
    for row in table.open_rows():
        while len(trend) < row - periods + 3:
            trend.append(walk.step(trend, precision[..., 0], rng))
        ahead = row >= periods
        own = np.minimum(trend[-1] + effects[..., row], ceiling) if ahead else level[..., row]
        yield row, np.exp(own) * has_reports


def require_plausible(table: Table, to_come: Mapping[int, Floats]) -> None:
    """Raise `ModelError` if most draws of a period in the window dwarf all that was reported."""
    limit = IMPLAUSIBLE * (table.counts.sum(axis=(0, 2)).max() + 1)
    for row, draws in to_come.items():
        if row < len(table.time_values) and np.mean(draws.sum(axis=1) > limit) > 0.5:
            raise ModelError(
                "The releases so far cannot tell a rising trend from long delays: the nowcast "
                f"would be over {IMPLAUSIBLE} times any count reported. Wait for more "
                "releases, or use bayes-trunc."
            )


def _check(table: Table, draws: int) -> None:
    table.check_draws(draws)
    periods = len(table.time_values)
    cells = POINTS * (ARRAYS_HELD * table.counts.size + periods**2)
    check_limit("triangle cells", cells, "Lower max_delay or window, or pool fewer series.")
    if periods < 3:
        raise ModelError(
            f"A trend takes three periods or more, and the window has {periods}. "
            "Choose a later version or a longer window."
        )
