"""`Nowcast`: a model's answer at one version, and what can be read from its draws."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import WEEKDAYS, Calendar, Floats, Ints, to_dates
from epiarchive.core.changes import Track
from epiarchive.core.frames import key_columns, series_frame
from epiarchive.errors import InputError
from nowcasters.protocol import quantiles_of
from nowcasters.running import imputation, notes
from nowcasters.running.fitting import Outcome
from nowcasters.running.job import Job
from nowcasters.running.sums import target_series
from nowcasters.trend.reproduction import reproduction_quantiles, require_daily_counts
from nowcasters.trend.summary import Trends

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart
    from nowcasters.display.charts import Plotted


class Nowcast:
    """One model's answer at one version, as `nowcast` returns it.

    Attributes:
        model: The model's label.
        version: The day of the nowcast.
        keys: The names of the columns that tell series apart.
    """

    def __init__(self, _job: Job, _outcomes: list[Outcome]) -> None:
        self._job, self._outcomes = _job, _outcomes
        self._known, self._question = _job.known, _job.question
        self.model, self.version, self.keys = _job.label, _job.known.versions_end, _job.known.keys
        self._answered = [outcome for outcome in _outcomes if outcome.error is None]
        self._failed = [outcome for outcome in _outcomes if outcome.error is not None]
        self._series = [series for outcome in self._answered for series in outcome.series]
        calendar, self._horizons = self._known.arrays.calendar, np.array(self._question.horizons)
        self._times = calendar.label(calendar.index(self._known.arrays.end) + self._horizons)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The quantiles: `model, version, <keys>, time_value, horizon, quantile, value`."""
        values = np.concatenate([o.quantiles for o in self._answered], axis=1)  # type: ignore[arg-type]
        levels = np.array(self._question.quantiles)
        frame = self._long(values, self._times, "quantile", levels, horizon=self._horizons)
        frame.insert(0, "version", self.version)
        frame.insert(0, "model", self.model)
        return frame

    @property
    def draws(self) -> pd.DataFrame:
        """The joint draws: `<keys>, time_value, draw, value`. Rows of a `draw` belong together."""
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
        """The series that the model could not answer: `<keys>, reason`."""
        rows = [(*series, outcome.reason) for outcome in self._failed for series in outcome.series]
        return pd.DataFrame(rows, columns=[*self.keys, "reason"])

    @cached_property
    def history(self) -> EpiArchive:
        """The target, summed as the nowcast is, at every version up to this one."""
        q = self._question
        return target_series(self._known, q.signal, q.target_delay, q.rolling_sum, q.total)

    @property
    def notes(self) -> list[str]:
        """Sentences on what the figures mean: the target, incidents, horizons without an answer."""
        return notes.about(self._job, self._answered)

    def table(self) -> pd.DataFrame:
        """The predictions in wide form, for reading.

        Returns:
            One row a target: the keys, `time_value`, `horizon`, the value `reported` so far, and a
            column a quantile, such as `50%`. Where a week or month was still in progress,
            `part_period` marks it.

        >>> import epiarchive as ea, nowcasters as nc
        >>> list(nc.nowcast(ea.simulate(regions=1), quantiles=[0.1, 0.5, 0.9]).table())
        ['region', 'time_value', 'horizon', 'reported', '10%', '50%', '90%']
        """
        target = [*self.keys, "time_value", "horizon"]
        wide = self._with_reported().set_index([*target, "reported", "quantile"])["value"].unstack()
        wide = wide.rename(columns=lambda level: f"{100 * level:g}%").rename_axis(columns=None)
        wide = wide.reset_index()
        if notes.ends_in_part_period(self._known, self._question.signal):
            wide["part_period"] = wide["horizon"] == 0
        elif self._known.period != "day" and wide["reported"][wide["horizon"] == 1].notna().any():
            wide["part_period"] = wide["horizon"] == 1
        return wide

    def trend(self) -> pd.DataFrame:
        """Is it rising? The change of the newest window on the one before it.

        A window is seven days, or one whole week or month; with `rolling_sum`, that sum. Periods of
        the two windows that the horizons lack are nowcast for the purpose.

        Returns:
            One row a series: the keys; `time_value`, the window's last period; `change`, such as
            0.1 for a tenth more, with its 95% interval `change_lower` to `change_upper`;
            `probability_up`; and `trend`, which also allows for chance: `rising`, `likely rising`,
            `no clear change`, `likely falling` or `falling`. A series has missing values if it
            has no recent ones, if a value in its windows is a suspected glitch, or if nothing is
            known yet of its revisions.

        Raises:
            InputError: The model gives only quantiles.

        >>> import epiarchive as ea, nowcasters as nc
        >>> result = nc.nowcast(ea.simulate(regions=1), version="2024-03-01")
        >>> result.trend()[["region", "time_value", "trend"]]
          region time_value    trend
        0   east 2024-03-01  falling
        """
        return self._trends.to_frame()

    def reproduction_number(self, mean: float, sd: float) -> pd.DataFrame:
        """R over trailing 7-day windows of daily counts (Cori et al. 2013), on each draw.

        It is dated by the event, so it lags infections.

        Args:
            mean: The mean generation time, in days.
            sd: Its standard deviation.

        Returns:
            `<keys>, time_value, quantile, value`, for the days of the nowcast.

        Raises:
            InputError: The values are not counts of single days, or the model gives only quantiles.

        >>> import epiarchive as ea, nowcasters as nc
        >>> r = nc.nowcast(ea.simulate(regions=1), version="2024-03-01").reproduction_number(5, 2)
        >>> bool(r.query("quantile == 0.5")["value"].iloc[-1] < 1)
        True
        """
        return self._reproduction_number(mean, sd, self._question.quantiles)

    def report(
        self,
        path: str | PathLike[str],
        generation_time: tuple[float, float] | None = None,
        title: str | None = None,
    ) -> None:
        """Write the bulletin: one HTML file that works offline.

        It makes about ten earlier nowcasts of the largest series, to show how they turned out.

        Args:
            path: The file, which is replaced whole or not at all.
            generation_time: Its mean and standard deviation in days, to give R as well.
            title: The heading, before the date. By default it names the signal.

        Raises:
            InputError: The model gives only quantiles, or the file cannot be written.

        >>> import epiarchive as ea, nowcasters as nc
        >>> nc.nowcast(ea.simulate(regions=1), "last-value").report("bulletin.html")
        """
        self._report(path, generation_time, title)

    def probability_rising(self, periods: int = 3) -> pd.DataFrame:
        """The probability that each of the last targets is above the one before it.

        Args:
            periods: How many targets are compared: 3 asks whether a < b < c.

        Returns:
            The keys and `probability_rising`. For daily data, `trend` is the better guide.

        Raises:
            InputError: There are fewer horizons than that, or the model gives only quantiles.

        >>> import epiarchive as ea, nowcasters as nc
        >>> list(nc.nowcast(ea.simulate(regions=1)).probability_rising(2))
        ['region', 'probability_rising']
        """
        if not 2 <= periods <= len(self._horizons):
            raise InputError(f"periods must lie between 2 and the {len(self._horizons)} horizons.")
        steps = np.diff(self._draws[..., -periods:])
        share = np.where(np.isnan(steps[0]).any(axis=-1), np.nan, (steps > 0).all(axis=-1).mean(0))
        frame = series_frame(self._series, self.keys).assign(probability_rising=share)
        return frame.sort_values(list(self.keys), ignore_index=True)

    def weekly(self, week_start: str = "sunday") -> pd.DataFrame:
        """Weekly totals from daily draws, for the weeks that the horizons span whole.

        Args:
            week_start: The weekday on which a week starts, and by which it is named.

        Returns:
            `<keys>, time_value, quantile, value`.

        Raises:
            InputError: The targets are not single days, span no week, or have only quantiles.

        >>> import epiarchive as ea, nowcasters as nc
        >>> list(nc.nowcast(ea.simulate(regions=1)).weekly("monday"))
        ['region', 'time_value', 'quantile', 'value']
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
        """A chart of the nowcast, or of what the model fitted.

        Args:
            kind: `fan`, or with a model that fits them `weekday_effects`, `delay_distribution`,
                `delay_quantiles`, `reporting_effects` or `median_delay`.
            truth: A later archive, or a table, that shows in the fan what the values became.

        Returns:
            The chart, which shows in a notebook and can `save` itself.

        Raises:
            InputError: There is no such kind, or the model did not fit what it shows.

        >>> import epiarchive as ea, nowcasters as nc
        >>> archive = ea.simulate(regions=1)
        >>> chart = nc.nowcast(archive, version="2024-06-01").plot(truth=archive)
        """
        from nowcasters.display.charts import plot

        return plot(self._plotted, kind, truth)

    def __repr__(self) -> str:
        return f"<Nowcast by {self.model} at {self.version:%Y-%m-%d}, {len(self._series)} series>"

    @cached_property
    def _trends(self) -> Trends:
        return Trends.of(self._job, self._outcomes)

    @cached_property
    def _imputed(self) -> pd.DataFrame | None:
        impute = self._question.impute
        return imputation.imputed_so_far(self._known, self._question) if impute else None

    @property
    def _plotted(self) -> "Plotted":
        from nowcasters.display.charts import Plotted

        about = self.model, self._question, self._known, self.history, self._times
        stopped = notes.stopped(self._known, self._question.signal, self._job.profile)
        return Plotted(*about, self.predictions, lambda: self.parameters, stopped, self._imputed)

    def _reproduction_number(
        self, mean: float, sd: float, levels: tuple[float, ...]
    ) -> pd.DataFrame:
        require_daily_counts(self._known.period, self._question)
        rows, signal = self.history.arrays.changes, self._question.signal
        days = np.arange(min(rows.time.min(), self._times[0]), self._times[-1] + 1)
        number = {track: place for place, track in enumerate(rows.tracks)}
        tracks = np.array([number.get((*series, signal), -1) for series in self._series])
        reported = rows.at(days, self._known.arrays.end, tracks[:, None])
        if self._imputed is not None:
            cells = pd.MultiIndex.from_tuples(
                (*series, day) for series in self._series for day in pd.to_datetime(to_dates(days))
            )
            imputed = self._imputed.set_index([*self.keys, "time_value"])["imputed"]
            imputed = imputed.reindex(cells if self.keys else cells.get_level_values(0))
            reported += imputed.fillna(0).round().to_numpy().reshape(reported.shape)
        found = reproduction_quantiles(reported, self._draws, mean, sd, levels, self._question.seed)
        return self._long(found, self._times, "quantile", levels)

    def _trend_table(self, generation_time: tuple[float, float] | None) -> pd.DataFrame:
        """The trend, and with a generation time R on the window's last day."""
        if generation_time is None:
            return self.trend()
        names = {0.5: "r", 0.025: "r_lower", 0.975: "r_upper"}
        cell = [*self.keys, "time_value"]
        long = self._reproduction_number(*generation_time, tuple(sorted(names)))
        wide = long.pivot(index=cell, columns="quantile", values="value").reindex(columns=[*names])
        wide = wide.round(3)
        return self.trend().merge(wide.rename(columns=names).reset_index(), "left", cell)

    def _report(
        self,
        path: str | PathLike[str],
        generation_time: tuple[float, float] | None,
        title: str | None,
        command: str | None = None,
    ) -> None:
        from nowcasters.bulletin.page import python_call, write_bulletin

        table = self._trend_table(generation_time)
        command = command or python_call(self._job, generation_time, title)
        write_bulletin(path, self._trends, self._outcomes, table, self._plotted, command, title)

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
