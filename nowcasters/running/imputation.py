"""Cases without an event date, added to a model's joint draws of the dated cases.

They are assumed to have been reported as late as the dated cases. On each draw:

    reported   U[r] undated cases of report period r go to the event periods r − d, with shares
               ~ Dirichlet(m[r, d] + κ × the shares of the periods around r)
    to come    Poisson(q / (1 − q) × the dated cases to come)

m[r, d] counts the dated cases reported in r with delay d. These backward delays already reflect
the epidemic's growth, which the delay distribution of an event period does not. q is the recent
share of undated cases. Where later cuts of a list fill dates in, U counts only the cases expected
to stay undated: the others will arrive as dated cases, which the model predicts.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_dates, to_days
from epiarchive.core.changes import Changes, Track, pack, run_starts
from epiarchive.core.frames import series_frame
from nowcasters.protocol import Draws, Model, ModelError, Task, ask
from nowcasters.running.question import UNDATED, Question
from nowcasters.running.sums import over_periods, over_series

# Delays are told apart up to this many periods. Longer ones are far outside any nowcast.
LONGEST_DELAY = {"day": 182, "week": 52, "month": 24}
# A stretch of reports that evens out the weekdays: a week, or one period.
STRETCH = {"day": 7, "week": 1, "month": 1}
PRIOR_CASES = 20  # κ: the periods around r weigh as much as this many dated cases of its own
RECENT_STRETCHES = 8  # the share's drift is measured on so many
ENOUGH_CASES = 200  # stretches are added to the newest until q rests on this many, if there are
# To save time, each report period's cases are spread once for every REUSE draws, and the periods'
# spreads are combined at random. With the fewest, a mean is off by a fifth of the imputed part's
# standard deviation, which adds 4% to its squared error.
REUSE, FEWEST_SPREADS = 40, 25
COMBINATIONS = 10  # for each spread
DEFAULT_DRAWS = 2000  # for a model that is certain, and gives a single draw


@dataclass(frozen=True)
class Imputing:
    """A model that gives joint draws, made to predict all cases rather than the dated ones."""

    model: Model

    def nowcast(self, history: EpiArchive, task: Task) -> Draws:
        """The model's draws, with the undated cases added. Raises `ModelError` without draws."""
        dated = _without_undated(history)
        answer = ask(self.model, dated, task) if getattr(self.model, "joint", True) else None
        if not isinstance(answer, Draws):
            raise ModelError(
                "Imputing needs joint draws, and this model gives only quantiles. Use auto, "
                "chain-ladder or a count model."
            )
        count = len(answer.values) if len(answer.values) > 1 else DEFAULT_DRAWS
        values = np.full((count, len(history.arrays.series), len(task.horizons)), np.nan)
        for own, series in enumerate(dated.arrays.series):
            cases = Cases(history, series, task.signal, task.target_delay)
            number = history.arrays.series.index(series)
            values[:, number] = answer.values[:, own]
            # Not the model's stream of numbers, which began from the same seed.
            rng = np.random.default_rng([task.seed, number, 1])
            values[:, number] += cases.draw(values[:, number], task, rng)
        times = to_days(task.time_values)
        imputed = partial(_frame, history, task.signal, task.target_delay, times)
        return replace(answer, values=values, parameters={**answer.parameters, "imputed": imputed})


class Cases:
    """One series' dated and undated cases. Arrays by period start with the newest, at lag 0."""

    def __init__(self, history: EpiArchive, series: Track, signal: str, delay: int | None) -> None:
        self.arrays, self.target_delay = history.arrays, delay
        self.dated, self.undated = (self.arrays.of(series, name) for name in (signal, UNDATED))
        self.longest, self.stretch = LONGEST_DELAY[history.period], STRETCH[history.period]
        first = min(rows.version.min() for rows in (self.dated, self.undated) if len(rows))
        self.periods = int(self._age(first)) + 1
        self.staying = self._staying()

    def _age(self, days: Ints) -> Ints:
        return self.arrays.calendar.lag(days, self.arrays.end)

    @cached_property
    def _arrivals(self) -> tuple[Ints, Ints, Floats]:
        """Of each rise of a dated count: the age of its report period, its delay and its size."""
        rows, added = self.dated, np.maximum(_steps(self.dated), 0)
        delay = np.clip(self.arrays.calendar.lag(rows.time, rows.version), 0, self.longest)
        return self._age(rows.version), delay, added

    def _staying(self) -> Floats:
        """By report period, the undated cases times the share that will never get a date.

        That share is the Kaplan–Meier estimate, from how earlier periods' undated counts fell.
        """
        rows, steps = self.undated, _steps(self.undated)
        age = np.clip(self._age(rows.time), 0, self.periods - 1)
        undated = np.maximum(np.bincount(age, steps, self.periods), 0)
        if (steps >= 0).all():
            return undated
        waited = np.clip(self.arrays.calendar.lag(rows.time, rows.version), 0, age)
        entered = np.bincount(waited, steps, self.periods).cumsum()
        left = np.bincount(waited, np.maximum(-steps, 0), self.periods)
        # Periods too young to show a wait are not at risk in it.
        at_risk = entered + left - np.append(0, undated.cumsum()[:-1])
        stay = 1 - np.divide(left, at_risk, out=np.zeros(self.periods), where=at_risk > 0)
        return undated * np.append(np.cumprod(np.clip(stay, 0, 1)[:0:-1])[::-1], 1)

    def concentrations(self, periods: int) -> Floats:
        """For so many report periods, the Dirichlet parameters by delay."""
        age, delay, added = self._arrivals
        size, width = periods + self.stretch, self.longest + 1
        near = age < size
        own = np.bincount(age[near] * width + delay[near], added[near], size * width)
        own = own.reshape(size, width)
        so_far, period = np.vstack([np.zeros(width), own.cumsum(axis=0)]), np.arange(periods)
        around = so_far[period + self.stretch + 1] - so_far[np.maximum(period - self.stretch, 0)]
        # One case with the delays of the whole history stands in where no dated case is near.
        if not (overall := np.bincount(delay, added, width)).any():
            raise ModelError("No case has an event date yet, so there are no delays to impute by.")
        around += overall / overall.sum()
        return own[:periods] + PRIOR_CASES * around / around.sum(axis=1, keepdims=True)

    def expected(self) -> Floats:
        """By event period, the mean number of the undated cases reported so far."""
        if not (self.staying.any() and self._arrivals[2].any()):
            return np.zeros(self.periods)
        weights = self.concentrations(self.periods)
        cases = self.staying[:, None] * weights / weights.sum(axis=1, keepdims=True)
        cases = cases[:, : self._delays_counted]
        return np.bincount(np.indices(cases.shape).sum(axis=0).ravel(), cases.ravel()).astype(float)

    @property
    def _delays_counted(self) -> int:
        """How many delays, from 0, belong to the target. The longest stands for all beyond it."""
        last = self.longest - 1 if self.target_delay is None else self.target_delay
        return min(last + 1, self.longest)

    def draw(self, dated: Floats, task: Task, rng: np.random.Generator) -> Floats:
        """By draw and horizon, the undated cases that go with these draws of the dated ones."""
        undated = np.zeros(dated.shape)
        if not self.staying.any():
            return undated
        times, ages = to_days(task.time_values), -np.array(task.horizons)
        for_odds, for_spreads = rng.spawn(2)
        spreads = self._spread(max(ages.max() + 1, 0), len(dated), for_spreads)
        undated[:, ages >= 0] = spreads[ages[ages >= 0]].T[np.arange(len(dated)) % spreads.shape[1]]

        due = np.full(len(times), self.arrays.end)
        if self.target_delay is not None:
            due = np.minimum(due, self.arrays.calendar.end_of_lag(times, self.target_delay))
        to_come = np.fmax(dated - np.nan_to_num(self.dated.at(times, due)), 0)
        odds, seed = self._odds(len(dated), for_odds), int(rng.integers(2**32))
        for place in np.flatnonzero(to_come.any(axis=0)):
            # A stream for each period keeps its draws the same whichever others are asked for.
            own = np.random.default_rng([seed, times[place] % 2**32])
            undated[:, place] += own.poisson(odds * to_come[:, place])
        return undated

    def _spread(self, periods: int, draws: int, rng: np.random.Generator) -> Floats:
        """By event period and combination, the undated cases reported so far.

        Each event period in turn, from the newest, takes a beta-binomial share of the cases that
        each report period has left: the Dirichlet-multinomial, stopped at the oldest target.
        """
        weights = self.concentrations(min(max(periods, 1), self.periods))
        longer = np.maximum(np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] - weights, 1e-9)
        count, delays = max(draws // REUSE, FEWEST_SPREADS), self._delays_counted
        rounding, picking = rng.spawn(2)
        cases = self.staying[: len(weights), None]
        left = (cases + rounding.random((len(cases), count))).astype(int)
        picks = (picking.random((len(weights), COMBINATIONS * count)) * count).astype(int)
        report, delay = np.nonzero(weights[:, :delays] * cases)
        here, later = weights[report, delay, None], longer[report, delay, None]
        spread, events = np.zeros((periods, picks.shape[1])), report + delay
        for event in range(periods):
            cells = np.flatnonzero(events == event)
            share, reports = rng.beta(here[cells], later[cells], (len(cells), count)), report[cells]
            taken = rng.binomial(left[reports], share)
            left[reports] -= taken
            starts = count * np.arange(len(cells))[:, None]
            spread[event] = taken.take(starts + picks[reports]).sum(axis=0)
        return spread

    def _odds(self, draws: int, rng: np.random.Generator) -> Floats:
        """Draws of q / (1 − q): from the newest reports, with one stretch's usual drift on top."""
        age, _, added = self._arrivals
        stretches = np.arange(self.periods) // self.stretch
        undated = np.bincount(stretches, self.staying)[:RECENT_STRETCHES]
        dated = np.bincount(age // self.stretch, added, stretches[-1] + 1)[:RECENT_STRETCHES]
        used = np.searchsorted(np.cumsum(undated + dated), ENOUGH_CASES) + 1
        # Half a case on each side is Jeffreys' prior.
        shapes = np.array([undated[:used].sum(), dated[:used].sum() + 1]) + 0.5
        top, bottom = rng.standard_gamma(shapes[:, None], (2, draws))
        chance = 1 / (undated + 0.5) + 1 / (dated + 0.5)
        chance, moves = chance[1:] + chance[:-1], np.diff(np.log((undated + 0.5) / (dated + 0.5)))
        drift = np.average(moves**2 - chance, weights=1 / chance) if len(moves) else 0
        return top / bottom * np.exp(np.sqrt(max(drift, 0)) * rng.standard_normal(draws))


def imputed_so_far(known: EpiArchive, question: Question) -> pd.DataFrame:
    """`<keys>, time_value, imputed`: the mean number of reported undated cases in each target.

    It is summed as the target is, and covers every period, also those before the horizons.
    """
    imputed = _expected(known, question.signal, question.target_delay)
    imputed = over_periods(imputed, None, question.rolling_sum)
    if question.total is not None:
        imputed = imputed.merge(over_series(imputed, question.total))
    frame = imputed.as_of().rename(columns={question.signal: "imputed"})
    return frame[[*known.keys, "time_value", "imputed"]]


def note(known: EpiArchive, question: Question) -> str:
    """The undated share and the assumption, in words."""
    latest = known.as_of().reindex(columns=[*known.keys, question.signal, UNDATED])
    dated, undated = latest[question.signal].sum(), latest[UNDATED].sum()
    text = (
        f"{undated:,.0f} of the {dated + undated:,.0f} cases reported so far "
        f"({undated / max(dated + undated, 1):.0%}) have no event date. They are imputed, on the "
        "assumption that they were reported as late as the dated cases of the same time."
    )
    if (
        known.keys
        and (lacking := latest.groupby(list(known.keys))[question.signal].sum() == 0).any()
    ):
        text += f" {lacking.sum():,} series have no dated case, and so nothing to impute by."
    return text


def _steps(rows: Changes) -> Floats:
    """What each change added to its period's count."""
    values = np.nan_to_num(rows.value)
    return np.where(run_starts(rows.cell), values, np.diff(values, prepend=0))


def _without_undated(history: EpiArchive) -> EpiArchive:
    return history.select(signals=[name for name in history.signals if name != UNDATED])


def _expected(known: EpiArchive, signal: str, target_delay: int | None) -> EpiArchive:
    """The mean imputed counts, as one release at the version. It is never stored."""
    dated, parts = known.select(signals=signal), []
    calendar, day = known.arrays.calendar, known.arrays.end
    for series in dated.arrays.series:
        cases = Cases(known, series, signal, target_delay)
        ages = np.arange(int(calendar.lag(min(cases.dated.time.min(), day), day)), -1, -1)
        values = np.append(cases.expected(), np.zeros(len(ages)))[ages]
        address = pack(0, calendar.label(calendar.index(day) - ages), day)
        parts.append(Changes(((*series, signal),), address, values, np.zeros(len(ages), bool)))
    return dated.with_changes(Changes.overlay(parts))


def _frame(history: EpiArchive, signal: str, target_delay: int | None, times: Ints) -> pd.DataFrame:
    arrays = _expected(history, signal, target_delay).arrays
    series = np.arange(len(arrays.series))
    values = arrays.changes.at(times, arrays.end, series[:, None])
    frame = series_frame(arrays.series, arrays.keys).iloc[series.repeat(len(times))]
    return frame.reset_index(drop=True).assign(
        time_value=np.tile(to_dates(times), len(series)), imputed=np.nan_to_num(values).ravel()
    )
