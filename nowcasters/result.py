"""`Nowcast`: a model's answer at one version, and what can be read from its draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import WEEKDAYS, Calendar, Floats, Ints, to_dates
from epiarchive.core.changes import Track
from epiarchive.core.frames import key_columns, series_frame
from epiarchive.errors import InputError
from nowcasters.protocol import Model, quantiles_of
from nowcasters.running import notes
from nowcasters.running.fitting import Outcome
from nowcasters.running.question import Question
from nowcasters.running.sums import target_series

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart


class Nowcast:
    """What `nowcast` returns.

    Attributes:
        model: The model's label.
        version: The day of the nowcast.
        keys: The names of the columns that tell series apart.
    """

    def __init__(
        self,
        _label: str,
        _model: Model,
        _known: EpiArchive,
        _question: Question,
        _outcomes: list[Outcome],
    ) -> None:
        self.model, self.version, self.keys = _label, _known.versions_end, _known.keys
        self._model, self._known, self._question = _model, _known, _question
        self._answered = [outcome for outcome in _outcomes if outcome.error is None]
        self._failed = [outcome for outcome in _outcomes if outcome.error is not None]
        self._series = [series for outcome in self._answered for series in outcome.series]
        calendar, self._horizons = _known.arrays.calendar, np.array(_question.horizons)
        self._times = calendar.label(calendar.index(_known.arrays.end) + self._horizons)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """`model, version, <keys>, time_value, horizon, quantile, value`."""
        values = np.concatenate([o.quantiles for o in self._answered], axis=1)  # type: ignore[arg-type]
        levels = np.array(self._question.quantiles)
        frame = self._long(values, self._times, "quantile", levels, horizon=self._horizons)
        frame.insert(0, "version", self.version)
        frame.insert(0, "model", self.model)
        return frame

    @property
    def draws(self) -> pd.DataFrame:
        """`<keys>, time_value, draw, value`. Rows with the same `draw` belong together."""
        return self._long(self._draws, self._times, "draw", np.arange(len(self._draws)))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """What the model fitted, by name. With several fits, each is a frame with key columns."""
        found: dict[str, list[tuple[Outcome, Any]]] = {}
        for outcome in self._answered:
            for name, value in outcome.parameters.items():
                found.setdefault(name, []).append((outcome, value() if callable(value) else value))
        return {name: self._stacked(name, values) for name, values in found.items()}

    @property
    def failures(self) -> pd.DataFrame:
        """`<keys>, reason`, for the series that the model could not answer."""
        rows = [(*series, outcome.reason) for outcome in self._failed for series in outcome.series]
        return pd.DataFrame(rows, columns=[*self.keys, "reason"])

    @cached_property
    def history(self) -> EpiArchive:
        """The target, summed as the nowcast is, at every version up to this one."""
        q = self._question
        return target_series(self._known, q.signal, q.target_delay, q.rolling_sum, q.total)

    @property
    def notes(self) -> list[str]:
        """Sentences on what the figures mean: the target, what it leaves out, part periods."""
        delays = [o.parameters.get("max_delay") for o in self._answered]
        return notes.about(self._known, self._question, self._model, delays)

    def table(self) -> pd.DataFrame:
        """One row a target: the value `reported` so far, then a column a quantile, such as `50%`.

        `part_period` marks a week or month that was still in progress.
        """
        target = [*self.keys, "time_value", "horizon"]
        wide = self._with_reported().set_index([*target, "reported", "quantile"])["value"].unstack()
        wide = wide.rename(columns=lambda level: f"{100 * level:g}%").rename_axis(columns=None)
        wide = wide.reset_index()
        if notes.ends_in_part_period(self._known):
            wide["part_period"] = wide["horizon"] == 0
        return wide

    def probability_rising(self, periods: int = 3) -> pd.DataFrame:
        """The probability that each of the last `periods` targets is above the one before it.

        `periods` counts the targets compared: 3 asks whether a < b < c.
        """
        if not 2 <= periods <= len(self._horizons):
            raise InputError(f"periods must lie between 2 and the {len(self._horizons)} horizons.")
        steps = np.diff(self._draws[..., -periods:])
        share = np.where(np.isnan(steps[0]).any(axis=-1), np.nan, (steps > 0).all(axis=-1).mean(0))
        frame = series_frame(self._series, self.keys).assign(probability_rising=share)
        return frame.sort_values(list(self.keys), ignore_index=True)

    def weekly(self, week_start: str = "sunday") -> pd.DataFrame:
        """Quantiles of weekly totals from daily draws, for the weeks that the horizons span whole.

        Each week is named by its first day.
        """
        if self._known.period != "day" or self._question.rolling_sum > 1:
            raise InputError("Weekly totals need a nowcast of single days, without a rolling sum.")
        if week_start.lower() not in WEEKDAYS:
            raise InputError(f"week_start must be one of {', '.join(WEEKDAYS)}.")
        calendar = Calendar("week", WEEKDAYS.index(week_start.lower()))
        week = calendar.index(self._times)
        weeks, days = np.unique(week, return_counts=True)
        if not len(weeks := weeks[days == 7]):
            raise InputError("The horizons span no whole week. Ask for at least -13:0.")
        totals = np.stack([self._draws[..., week == w].sum(axis=-1) for w in weeks], axis=-1)
        levels = self._question.quantiles
        return self._long(quantiles_of(totals, levels), calendar.label(weeks), "quantile", levels)

    def plot(self, kind: str = "fan", truth: Any = None) -> "Chart":
        """A chart: the `fan` over the reported values, or one of the fitted parameters.

        `truth` is a later archive, or a table, that shows what the values became.
        """
        from nowcasters.display.charts import Plotted, plot

        about = self.model, self._question, self._known, self.history, self._times
        return plot(Plotted(*about, self.predictions, lambda: self.parameters), kind, truth)

    def __repr__(self) -> str:
        return f"<Nowcast by {self.model} at {self.version:%Y-%m-%d}, {len(self._series)} series>"

    def _with_reported(self) -> pd.DataFrame:
        reported = self.history.as_of().rename(columns={self._question.signal: "reported"})
        cell = [*self.keys, "time_value"]
        return self.predictions.merge(reported.reindex(columns=[*cell, "reported"]), "left", cell)

    @cached_property
    def _draws(self) -> Floats:
        parts = [outcome.draws for outcome in self._answered if outcome.draws is not None]
        if len(parts) < len(self._answered):
            raise InputError(f"{self.model} gives only quantiles. Use a model that gives draws.")
        count = min((len(part) for part in parts if len(part) > 1), default=1)
        return np.concatenate([np.resize(p, (count, *p.shape[1:])) for p in parts], axis=1)

    def _long(
        self, values: Floats, times: Ints, name: str, labels: Any, **by_time: Ints
    ) -> pd.DataFrame:
        """From an array by label, series and period to sorted rows, without those not answered."""
        order = sorted(range(len(self._series)), key=self._series.__getitem__)
        values = np.moveaxis(values, 0, -1)[order]
        series, time, label = np.nonzero(~np.isnan(values))
        columns = key_columns(series_frame(sorted(self._series), self.keys), series)
        columns["time_value"] = to_dates(times)[time]
        columns |= {column: array[time] for column, array in by_time.items()}
        columns |= {name: np.asarray(labels)[label], "value": values[series, time, label]}
        return pd.DataFrame(columns)

    def _stacked(self, name: str, values: Sequence[tuple[Outcome, Any]]) -> Any:
        if len(values) == 1 and not isinstance(values[0][1], pd.DataFrame):
            return values[0][1]
        frames = []
        for outcome, value in values:
            frame = value if isinstance(value, pd.DataFrame) else pd.DataFrame({name: [value]})
            named = {k: v for k, v in _shared(self.keys, outcome.series).items() if k not in frame}
            frames.append(pd.concat([pd.DataFrame(named, index=frame.index), frame], axis=1))
        return pd.concat(frames, ignore_index=True)


def _shared(keys: Sequence[str], series: Sequence[Track]) -> dict[str, str]:
    """The keys on which all the series agree."""
    columns = zip(keys, zip(*series, strict=True), strict=True)
    return {key: values[0] for key, values in columns if len(set(values)) == 1}
