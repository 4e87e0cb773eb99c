"""Any model, with its intervals corrected by its own earlier errors.

The model is replayed at earlier releases k. On the scale asinh(y / u), which is logarithmic for
large values and linear near 0, let e[k] be the truth less its median then, and s[k] the standard
deviation that its 80% interval stood for. For each series and horizon,

    e[k] ~ N(b, λ² s[k]² + τ²)

    b   the bias: the mean error, shrunk to 0 unless it stands out from the errors' scatter
    λ   the part of the model's own spread that is kept
    τ   the rest, such that the standardised errors have mean square 1 (Paule and Mandel 1982)

Today's draws become  median + b + λ (draw − median) + τ ε.  Each ε is a random mixture of the
earlier standardised errors, the same for all horizons and series, so that errors which came
together then come together now. It has Student's tails, since τ is estimated.
"""

import copy
import re
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_days
from epiarchive.core.changes import Track, run_starts
from epiarchive.errors import DataWarning
from epiarchive.revisions.profile import profile_of
from nowcasters import registry
from nowcasters.engines.replay import earlier_releases, recall, to_todays_basis, truths
from nowcasters.options import whole
from nowcasters.protocol import QUANTILES, Draws, Model, Quantiles, Task, ask

# These were chosen on the series that docs/calibration.md marks as used in the design.
LOOKBACK = {"day": 60, "week": 30, "month": 24}
HALF_LIFE = 0.3  # of an error's weight, as a share of the lookback
LEAST_REVEALED = 0.3  # a truth that is revealed less than this says more about the profile
OWN_SPREAD = 0.6  # λ; leaving room for τ lets the errors' correlation into sums and totals
BIAS_DOUBT = 3  # a mean error counts half when its square is this many times the errors' variance
DEGREES = 5  # of Student's t: errors of successive releases are far from independent

FEWEST_ERRORS = 3  # one more than the two figures, b and τ, that are estimated from them
FEW_EVENTS = 5  # u is a tenth of the typical value; for counts this much more, as below it is noise
T_OVER_NORMAL = 1.31  # at 97.5%; the margin that is kept when intervals are narrowed
WIDTH = 2.563  # of a normal distribution's central 80%, in standard deviations
EXACT = 1e-9  # an error this small is rounding
BISECTIONS = 30  # find τ to a billionth of the largest error
DEFAULT_DRAWS = 2000  # for a model that is certain, and gives a single draw
LOW, MEDIAN, HIGH = (QUANTILES.index(level) for level in (0.1, 0.5, 0.9))


@dataclass(frozen=True)
class Calibrated:
    """A model whose intervals are corrected by its own errors at earlier releases.

    It gives joint draws if the model does. Only errors known at the version are used. The
    correction is in `parameters["calibration"]`, beside the model's own parameters.

    Args:
        model: An object or a specification. In a specification of this model, the inner one's
            options are separated by `;`, as in `calibrated:model=nobbs:family=negbin;window=30`.
        lookback: At how many earlier releases to replay the model, one a period: by default 60
            for days, 30 for weeks and 24 for months. A backtest computes each only once.

    Raises:
        InputError: The model cannot be made, or `lookback` is below 3.

    >>> import epiarchive as ea, nowcasters as nc
    >>> model = nc.Calibrated(nc.LastValue())
    >>> row = nc.nowcast(ea.simulate(regions=1, days=90), model, horizons=-3).table().iloc[0]
    >>> bool(row["reported"] < row["2.5%"] < row["97.5%"])
    True
    """

    model: Model | str = "nobbs"
    _: KW_ONLY
    lookback: int | None = None

    def __post_init__(self) -> None:
        if self.lookback is not None:
            whole(self.lookback, "lookback", least=FEWEST_ERRORS)
        self._model  # noqa: B018  (so that a bad model is refused now)

    @cached_property
    def _model(self) -> Model:
        given = self.model
        spec = re.sub(r";(?=\s*[\w-]+\s*=)", ",", given) if isinstance(given, str) else given
        (model,) = registry.labelled([spec]).values()
        return model

    @property
    def joint(self) -> bool:
        """False if the model never gives draws."""
        return getattr(self._model, "joint", True)

    def nowcast(self, history: EpiArchive, task: Task) -> Draws | Quantiles:
        """The model's answer, corrected. It warns of horizons with too few errors to go by."""
        levels = tuple(sorted({*task.quantiles, 0.5}))
        own = replace(task, quantiles=levels, memo=task.memo.setdefault("today", {}))
        answer = ask(copy.deepcopy(self._model), history, own)
        lookback = self.lookback or LOOKBACK[history.period]
        days, profile = earlier_releases(history, lookback), profile_of(history.arrays, task.signal)
        said = np.array([recall(self._model, "earlier", history, task, day) for day in days])
        said = said.reshape(len(days), len(QUANTILES), *answer.values.shape[1:])
        recency = 0.5 ** (np.arange(len(days))[::-1, None] / (HALF_LIFE * lookback))

        certain = isinstance(answer, Draws) and len(answer.values) == 1
        values = np.repeat(answer.values, DEFAULT_DRAWS if certain else 1, axis=0)
        mixing, corrections = _mixing(days, history.arrays.end, len(values)), {}
        for series in profile.series:
            number, scale = history.arrays.series.index(series), Scale(history, series, task)
            truth, revealed = truths(history, series, task, profile, days)
            weight = recency * np.where(revealed >= LEAST_REVEALED, revealed, 0)
            basis = to_todays_basis(profile, series, days)[:, None]
            quantiles = said[:, :, number] * basis[..., None]
            correction = Correction.fit(scale(quantiles), scale(truth * basis), weight)
            before = scale(values[:, number])
            if isinstance(answer, Draws):
                after = correction.of_draws(before, mixing)
            else:
                after = correction.of_quantiles(before, levels)
            moved = (np.abs(after - before) > 10 * EXACT).any(axis=0)
            values[:, number, moved] = scale.inverse(after)[:, moved]
            corrections[series] = correction
            if (correction.n_errors < FEWEST_ERRORS)[~np.isnan(before[0])].any():
                warnings.warn(
                    f"Some horizons have under {FEWEST_ERRORS} earlier nowcasts whose truth is "
                    "known. Their intervals are the model's own, not calibrated.",
                    DataWarning,
                    stacklevel=2,
                )
        if isinstance(answer, Quantiles):
            values = values[np.isin(levels, task.quantiles)]
        table = partial(_frame, corrections, history.keys, task.horizons)
        return replace(
            answer, values=values, parameters={**answer.parameters, "calibration": table}
        )


class Scale:
    """The scale on which one series' errors are taken, and the way back to its possible values."""

    def __init__(self, history: EpiArchive, series: Track, task: Task) -> None:
        arrays, times = history.arrays, to_days(task.time_values)
        rows = arrays.of(series, task.signal)
        now = rows.value[rows.in_force(arrays.end)]
        sizes = np.abs(now[np.abs(now) > 0])
        self.counts = not (sizes % 1).any()
        self.unit = (np.median(sizes) / 10 if len(sizes) else 0) + FEW_EVENTS * self.counts
        self.floor = np.full(len(times), -np.inf if (now < 0).any() else 0.0)
        # A source that has never revised a value downwards will not end below today's.
        if not ((np.diff(rows.value) < 0) & ~run_starts(rows.cell)[1:]).any():
            days = np.full(len(times), arrays.end)
            if task.target_delay is not None:
                days = np.minimum(days, arrays.calendar.end_of_lag(times, task.target_delay))
            self.floor = np.fmax(self.floor, rows.at(times, days))

    def __call__(self, values: Floats) -> Floats:
        return np.arcsinh(values / self.unit)

    def inverse(self, scaled: Floats) -> Floats:
        """Values by horizon, along the last axis."""
        largest = -np.log(EXACT)  # keeps the farthest of Student's tails finite
        values = self.unit * np.sinh(np.clip(scaled, -largest, largest))
        return np.maximum(np.round(values) if self.counts else values, self.floor)


class Correction(NamedTuple):
    """By horizon. With too few errors it changes nothing."""

    bias: Floats  # b
    kept: Floats  # λ
    extra: Floats  # τ
    n_errors: Ints
    errors: Floats  # by earlier release: standardised and weighted, to a sum of squares of 1

    @classmethod
    def fit(cls, said: Floats, truth: Floats, weight: Floats) -> "Correction":
        """From the quantiles by earlier release and level, their truths, and the weight of each."""
        error, spread = truth - said[:, MEDIAN], (said[:, HIGH] - said[:, LOW]) / WIDTH
        known = ~np.isnan(error) & (weight > 0)
        count = known.sum(axis=0)
        known &= count >= FEWEST_ERRORS
        error, spread, weight = (np.where(known, x, 0) for x in (error, spread, weight))
        variance, weight = (OWN_SPREAD * spread) ** 2 + EXACT**2, _shares(weight)

        precision = _shares(weight / (variance + _excess(error, variance, weight) ** 2))
        mean = (precision * error).sum(axis=0)
        scatter = (precision * (error - mean) ** 2).sum(axis=0)
        bias = mean**5 / (mean**4 + (BIAS_DOUBT * scatter) ** 2 + EXACT**4)
        # A new error is larger than those that b was fitted to: by about 2/n in variance.
        error = known * (error - bias) * np.sqrt(1 + 2 * (weight**2).sum(axis=0))
        extra = _excess(error, variance, weight)
        errors = np.sqrt(weight) * error / np.sqrt(variance + extra**2)
        size = np.sqrt((errors**2).sum(axis=0))
        kept = np.where(size > EXACT, OWN_SPREAD * np.minimum(T_OVER_NORMAL * size, 1), 1)
        return cls(bias, kept, extra, count, errors / np.maximum(size, EXACT))

    def of_draws(self, draws: Floats, mixing: Floats) -> Floats:
        """The corrected draws. `mixing` is by draw and earlier release."""
        median = np.median(draws, axis=0)
        spread = self.kept * (draws - median) + self.extra * (mixing @ self.errors)
        return median + self.bias + spread

    def of_quantiles(self, quantiles: Floats, levels: tuple[float, ...]) -> Floats:
        """The corrected quantiles: at each level the two parts of the spread add in squares."""
        from scipy.special import stdtrit

        median, t = quantiles[levels.index(0.5)], stdtrit(DEGREES, np.array(levels))[:, None]
        spread = np.sign(t) * np.hypot(self.kept * (quantiles - median), self.extra * t)
        return median + self.bias + spread


def _excess(error: Floats, variance: Floats, weight: Floats) -> Floats:
    """The least τ at which the weighted mean of error² / (variance + τ²) is 1 or less."""
    low, high = np.zeros(error.shape[1]), np.abs(error).max(axis=0, initial=0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        enough = (weight * error**2 / (variance + middle**2)).sum(axis=0) < 1
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return low


def _shares(weights: Floats) -> Floats:
    total = weights.sum(axis=0)
    return weights / np.where(total > 0, total, 1)


def _mixing(days: Ints, today: int, draws: int) -> Floats:
    """Multivariate t numbers, by draw and earlier release.

    They are seeded by the days alone, so that series which are fitted apart share them.
    """

    def stream(day: int) -> np.random.Generator:
        return np.random.default_rng([today % 2**32, day % 2**32])

    normal = np.array([stream(day).standard_normal(draws) for day in days.tolist()])
    return (
        normal.reshape(-1, draws) / np.sqrt(stream(today).chisquare(DEGREES, draws) / DEGREES)
    ).T


def _frame(
    corrections: dict[Track, Correction], keys: tuple[str, ...], horizons: tuple[int, ...]
) -> pd.DataFrame:
    rows = [
        (*series, *row)
        for series, c in corrections.items()
        for row in zip(horizons, c.n_errors, c.bias, c.kept, c.extra, strict=True)
    ]
    return pd.DataFrame(
        rows, columns=[*keys, "horizon", "errors", "bias", "own_spread", "extra_sd"]
    )
