"""The reproduction number of Cori et al. (2013), on each joint draw of daily counts I:

    Λ[t] = Σ w[s] × I[t − s]
    R[t] ~ Gamma(shape a + Σ I, rate 1/b + Σ Λ),  the sums over the 7 days that end on t

w is the generation time's distribution. The prior has mean 5 and sd 5, so a = 1 and b = 5. The
draws of R are pooled, and so carry the nowcast's uncertainty. R is dated by the event that is
counted, such as onset or admission, and so lags infections.

Cori, Ferguson, Fraser and Cauchemez (2013). A new framework and software to estimate time-varying
reproduction numbers during epidemics. American Journal of Epidemiology 178(9).
"""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarchive.core.calendar import Floats
from epiarchive.errors import DataWarning, InputError
from nowcasters.options import is_number
from nowcasters.protocol import quantiles_of
from nowcasters.running.question import Question

# The defaults of the R package EpiEstim.
WINDOW = 7
PRIOR_SHAPE, PRIOR_SCALE = 1.0, 5.0
FEW_CASES = 11  # in a window; with fewer, the posterior's sd is above 0.3 of its mean

NEGLIGIBLE = 1e-4  # the share of the generation time's tail that is cut off
LONGEST = 365  # days, for the generation time's mean and sd
FEWEST_DRAWS = 8000  # puts a 95% interval's ends within a thirtieth of a standard deviation
INCOMPLETE = 0.1  # the largest correction of the oldest day that the default horizons allow


def require_daily_counts(period: str, question: Question) -> None:
    """Raise `InputError` unless the nowcast is of single, consecutive days."""
    if period != "day":
        raise InputError(
            f"The reproduction number needs daily counts, and these are by {period}: a generation "
            f"of infections cannot be told within a {period}. Use the trend instead."
        )
    if question.rolling_sum > 1:
        raise InputError(
            "The reproduction number needs the counts of single days, and sums them itself. "
            "Leave out --rolling-sum (rolling_sum= in Python)."
        )
    if (np.diff(question.horizons) > 1).any():
        raise InputError("The reproduction number needs horizons without gaps, such as -14:0.")


def reproduction_quantiles(
    reported: Floats, draws: Floats, mean: float, sd: float, levels: tuple[float, ...], seed: int
) -> Floats:
    """Quantiles of R for each day of a nowcast.

    Args:
        reported: By series and day, the counts as they stand, from the first day of any series to
            the last of the nowcast. NaN where there is none. A negative count is taken as 0.
        draws: By draw, series and day, the nowcast. It replaces the last days of `reported`.
        mean, sd: Of the generation time, in days.
        levels: The quantile levels.
        seed: The source of the randomness.

    Returns:
        R by level, series and day of the nowcast. It is NaN in a series' first week, where a count
        that it needs is missing, and where no earlier case can have caused the window's.

    Raises:
        InputError: The values are not counts, or the generation time is out of range.

    >>> flat = np.full((1, 60), 500.0)
    >>> reproduction_quantiles(flat, flat[None, :, -1:], 4.7, 2.9, (0.5,), seed=0).round(2)
    array([[[1.]]])
    """
    weights, rng = generation_weights(mean, sd), np.random.default_rng(abs(seed))
    if (fractional := np.abs(reported - np.round(reported)) > 1e-6).any():
        raise InputError(
            f"The reproduction number needs counts, and {reported[fractional][0]:g} is not a whole "
            "number. For a rate, a percentage or an average use the trend instead."
        )
    days = draws.shape[-1]
    quantiles, few = np.empty((len(levels), len(reported), days)), 0
    for number, past in enumerate(reported[:, :-days]):
        cases, pressure = _window_sums(past, draws[:, number], weights)
        quantiles[:, number] = _pooled(PRIOR_SHAPE + cases, 1 / PRIOR_SCALE + pressure, levels, rng)
        few += bool((np.median(cases, axis=0) < FEW_CASES).any())
    if few:
        warnings.warn(
            f"{few:,} of {len(reported):,} series have weeks with under {FEW_CASES} cases. Their "
            "reproduction number leans on its prior, whose mean is 5.",
            DataWarning,
            stacklevel=3,
        )
    _warn_if_incomplete(reported[:, -days:], draws)
    return quantiles


def generation_weights(mean: float, sd: float) -> Floats:
    """The generation time's distribution over 0, 1, 2... days, as EpiEstim discretises it.

    It is 1 plus a Gamma variable, with each value shared between the two nearest whole days.
    That is the second difference of the integral of the Gamma distribution function.

    >>> generation_weights(3, 1).round(2)[:6].tolist()
    [0.0, 0.04, 0.32, 0.37, 0.19, 0.06]
    """
    from scipy.special import gammainc, gammaincinv

    if not (is_number(mean) and is_number(sd) and 1 < mean <= LONGEST and 0 < sd <= LONGEST):
        raise InputError(
            "The generation time needs a mean above 1 day and a standard deviation above 0, both "
            f"under a year, as in 4.7,2.9; got {mean!r} and {sd!r}."
        )
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.maximum(np.arange(-2, scale * gammaincinv(shape, 1 - NEGLIGIBLE) + 3), 0)
    integral = x * gammainc(shape, x / scale) - (mean - 1) * gammainc(shape + 1, x / scale)
    return np.maximum(np.diff(integral, 2), 0)


def _window_sums(past: Floats, draws: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Σ I and Σ Λ, by draw and day of the nowcast."""
    days, reach = draws.shape[-1], len(weights) + WINDOW - 2
    begun = np.cumsum(~np.isnan(np.append(past, draws[0]))) > 0
    # Nobody was infectious before the series began.
    before = np.append(np.zeros(reach), np.where(begun[:-days], past, 0))[-reach:]
    counts = np.hstack([np.tile(before, (len(draws), 1)), np.where(begun[-days:], draws, 0)])
    recent = sliding_window_view(np.maximum(counts, 0), reach + 1, axis=-1)[..., ::-1]
    cases, pressure = recent[..., :WINDOW].sum(-1), recent @ np.convolve(weights, np.ones(WINDOW))
    defined = (np.cumsum(begun)[-days:] > WINDOW) & (pressure.mean(axis=0) > NEGLIGIBLE)
    return np.where(defined, cases, np.nan), np.where(defined, pressure, np.nan)


def _pooled(
    shape: Floats, rate: Floats, levels: tuple[float, ...], rng: np.random.Generator
) -> Floats:
    """Quantiles of a mixture of Gamma distributions, one a draw; exact where all are the same."""
    from scipy.special import gammaincinv

    quantiles = gammaincinv(shape[0], np.array(levels)[:, None]) / rate[0]
    if (mixed := (np.ptp(shape, axis=0) > 0) | (np.ptp(rate, axis=0) > 1e-9 * rate[0])).any():
        rows = np.arange(max(len(shape), FEWEST_DRAWS))[:, None] % len(shape)
        draws = rng.standard_gamma(shape[rows, mixed]) / rate[rows, mixed]
        quantiles[:, mixed] = quantiles_of(draws, levels)
    return quantiles


def _warn_if_incomplete(reported: Floats, draws: Floats) -> None:
    """Judged by the nowcast's oldest day, for all series together."""
    expected = float(np.nansum(np.median(draws[..., 0], axis=0)))
    missing = expected - np.nansum(reported[:, 0])
    if missing > max(INCOMPLETE * expected, FEW_CASES):
        warnings.warn(
            f"The nowcast's oldest day still lacks {missing / expected:.0%} of its cases. The days "
            "before it are taken as reported, which makes the reproduction number too high. Ask "
            "for older horizons too.",
            DataWarning,
            stacklevel=4,
        )
