"""Charts of one nowcast: its fan, and what its model fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import altair as alt
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import WEEKDAYS, Ints, to_days, to_timestamp
from epiarchive.core.wording import long_date, series_names, target_name
from epiarchive.display.delays import by_lag, quantile_lines, quantile_title
from epiarchive.display.theme import (
    BLUE,
    GREY,
    MOST_PANELS,
    Chart,
    chart_values,
    choose,
    date_axis,
    panels,
    plottable,
    scope_note,
)
from epiarchive.errors import InputError
from epiarchive.reading.tables import read_table
from nowcasters.display import hazard
from nowcasters.display.fan import CONTEXT, Fan
from nowcasters.running.question import Question
from nowcasters.running.sums import target_series

_CELL = ["series", "time_value"]
# A series that stopped is drawn for this many periods beyond its last report.
BEYOND_STOP = {"day": 7, "week": 2, "month": 1}


@dataclass(frozen=True)
class Plotted:
    """What the charts need of a nowcast.

    `history` is its target at every version, and `imputed` the undated cases that it has placed.
    `stopped` has, by name, the last period of each series that has stopped.
    """

    model: str
    question: Question
    known: EpiArchive
    history: EpiArchive
    times: Ints
    predictions: pd.DataFrame
    parameters: Callable[[], dict[str, Any]]
    stopped: dict[str, int]
    imputed: pd.DataFrame | None = None


def plot(nowcast: Plotted, kind: str, truth: Any = None) -> Chart:
    charts: dict[str, Any] = {
        "fan": lambda nowcast: _fan(nowcast, truth),
        "weekday_effects": _weekday_effects,
        "delay_distribution": _delay_distribution,
        "delay_quantiles": _delay_quantiles,
        "reporting_effects": lambda n: hazard.reporting_effects(*_fitted(n, "reporting_effects")),
        "median_delay": lambda n: hazard.median_delay(*_fitted(n, "median_delay"), n.known.period),
    }
    return choose(kind, charts)(nowcast)


def fan_rows(nowcast: Plotted, truth: pd.Series | None = None) -> pd.DataFrame:
    """By `series` and `time_value`: the fan's fields, `reported`, maybe `imputed` and `truth`."""
    question, calendar, keys = nowcast.question, nowcast.known.arrays.calendar, nowcast.known.keys
    rows = nowcast.predictions
    rows = rows.assign(series=series_names(rows, keys), level=rows["quantile"].round(9))
    wide = rows.pivot(index=_CELL, columns="level", values="value")
    series, times = (wide.index.get_level_values(level) for level in _CELL)
    beyond = BEYOND_STOP[calendar.period]
    ends = {name: int(calendar.shift(last, beyond)) for name, last in nowcast.stopped.items()}
    limits = series.map(ends).to_numpy(float)
    wide = wide[~(to_days(times) > limits)]
    # If nothing is left to draw, the context is that of the last reports.
    start = nowcast.times[0] if len(wide) else max(ends.values(), default=nowcast.times[0])
    parts = {field: wide[round(level, 9)] for field, level in _style(nowcast).fields.items()}
    first = to_timestamp(int(calendar.shift(start, -CONTEXT[calendar.period])))
    reported = _values(nowcast.history, question.signal)
    parts["reported"] = reported[reported["time_value"] >= first].set_index(_CELL)["value"]
    if nowcast.imputed is not None:
        imputed = chart_values(nowcast.imputed, keys, "imputed").set_index(_CELL)["value"]
        parts["imputed"] = parts["reported"].add(imputed, fill_value=0)
    if truth is not None:
        parts["truth"] = truth
    data = pd.concat(parts, axis=1, sort=True).reset_index()
    return data[data["time_value"].between(first, to_timestamp(nowcast.times[-1]))]


def fan_layers(nowcast: Plotted, truth_label: str | None = None, small: bool = False) -> Any:
    """The layers that draw `fan_rows`. A `small` chart has no legend and no title on its axis."""
    question, fan = nowcast.question, _style(nowcast)
    lines = {"reported": (f"Reported by {long_date(nowcast.known.versions_end)}", alt.Chart())}
    if nowcast.imputed is not None:
        lines["imputed"] = "Undated cases, imputed", alt.Chart()
    if truth_label is not None:
        lines["truth"] = truth_label, alt.Chart()
    target = target_name(question.signal, question.rolling_sum, nowcast.known.period)
    x = date_axis(ticks=3 if small else 6, padding=12 * fan.single)
    return alt.layer(*fan.layers(x, None if small else target, alt.Chart(), lines))


def _style(nowcast: Plotted) -> Fan:
    return Fan(nowcast.question.quantiles, len(nowcast.question.horizons) == 1, f"'{BLUE}'")


def _fan(nowcast: Plotted, truth: Any) -> Chart:
    label, eventual = (None, None) if truth is None else _eventual(nowcast, truth)
    data = fan_rows(nowcast, eventual)
    drawn = data["median"].dropna() if data["median"].notna().any() else data["reported"]
    sizes = drawn.abs().groupby(data["series"]).sum()
    names = list(sizes.nlargest(MOST_PANELS).index)
    title = alt.Title(
        f"Nowcast by {nowcast.model} on {long_date(nowcast.known.versions_end)}",
        subtitle=scope_note(names, len(sizes)),
    )
    shown = plottable(data[data["series"].isin(names)])
    return Chart(panels(fan_layers(nowcast, label), shown, names).properties(title=title))


def _values(archive: EpiArchive, signal: str) -> pd.DataFrame:
    return chart_values(archive.as_of(), archive.keys, signal)


def _eventual(nowcast: Plotted, truth: Any) -> tuple[str, pd.Series]:
    """What the targets became, by series and period, and a label for it."""
    q, known, label = nowcast.question, nowcast.known, "Eventual value"
    if not isinstance(truth, EpiArchive):
        return label, _from_table(truth, nowcast.known.keys, q.signal)
    if q.impute:
        raise InputError("An archive lacks the undated cases' dates. Give the truth as a table.")
    if truth.keys != known.keys:
        raise InputError(f"The truth has the keys {list(truth.keys)}, not {list(known.keys)}.")
    # A total must be over the series that were nowcast, not over all that the archive holds.
    same = truth.select({key: set(values) for key, values in known.series.items()}, q.signal)
    later = target_series(same, q.signal, q.target_delay, q.rolling_sum, q.total)
    values = _values(later, q.signal)
    if q.target_delay is None:
        label = f"Reported by {long_date(truth.versions_end)}"
    else:
        lags = truth.arrays.calendar.lag(to_days(values["time_value"]), truth.arrays.end)
        values = values[lags >= q.target_delay]
    if truth.versions_end <= nowcast.known.versions_end:
        raise InputError(
            f"The truth must be an archive that goes on after {nowcast.known.versions_end:%F}."
        )
    return label, values.set_index(_CELL)["value"]


def _from_table(source: Any, keys: tuple[str, ...], signal: str) -> pd.Series:
    columns = list(dict.fromkeys(["truth", signal, "value"]))
    table = read_table(source, dates=["time_value"], numbers=columns)
    column = next((name for name in columns if name in table), None)
    cell = [*keys, "time_value"]
    if column is None or not set(cell) <= set(table) or table.duplicated(cell).any():
        raise InputError(
            f"A truth table needs one row for each {', '.join(cell)}, and one of the columns "
            f"{', '.join(columns)}. This has the columns: {', '.join(table)}."
        )
    index = pd.MultiIndex.from_arrays([series_names(table, keys), table["time_value"]], names=_CELL)
    return table[column].set_axis(index)


def _fitted(nowcast: Plotted, name: str) -> tuple[pd.DataFrame, list[str], str]:
    """A fitted table with the column `series`, the series to show, and a note on them."""
    table = nowcast.parameters().get(name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{nowcast.model} has no {name} to draw. It fitted: "
            f"{', '.join(nowcast.parameters()) or 'nothing'}. Choose a model, or an option of it, "
            "that estimates them."
        )
    keys = [key for key in nowcast.known.keys if key in table]
    table = table.drop(columns=keys).assign(series=series_names(table, keys))
    names = list(table["series"].unique())
    shown = names[:MOST_PANELS]
    note = scope_note(shown, len(names), "first")
    return plottable(table[table["series"].isin(shown)]), shown, note


def _weekday_effects(nowcast: Plotted) -> Chart:
    table, names, note = _fitted(nowcast, "weekday_effects")
    short = {day: day[:3].title() for day in WEEKDAYS}
    table["weekday"] = [short.get(day.lower(), day.title()) for day in table["weekday"]]
    x = alt.X("weekday:N", title=None, sort=list(short.values()), axis=alt.Axis(labelAngle=0))
    y = alt.Y("mean:Q", title="Factor", scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=5))
    base = alt.Chart().encode(x, tooltip=["weekday:N", "mean:Q", "lower:Q", "upper:Q"])
    layers = alt.layer(
        alt.Chart().mark_rule(color=GREY, strokeDash=[4, 3]).encode(y=alt.datum(1)),
        base.mark_circle(color=BLUE, size=80, opacity=1).encode(y),
        base.mark_rule(color=BLUE, strokeWidth=2).encode(y="lower:Q", y2="upper:Q"),
    )
    title = alt.Title("Weekday effects, with their intervals", subtitle=note)
    return Chart(panels(layers, table, names).properties(title=title))


def _delay_distribution(nowcast: Plotted) -> Chart:
    table, names, note = _fitted(nowcast, "delay_distribution")
    period, axis_title = nowcast.known.period, "Share reported"
    layers = [by_lag(period, "cdf", axis_title).mark_line(color=BLUE, strokeWidth=2.5)]
    if "lower" in table:
        band = by_lag(period, "lower", axis_title).mark_area(color=BLUE, opacity=0.18)
        layers.append(band.encode(y2="upper:Q"))
    title = alt.Title(
        f"Delay distribution fitted on {long_date(nowcast.known.versions_end)}", subtitle=note
    )
    return Chart(panels(alt.layer(*layers), table, names).properties(title=title))


def _delay_quantiles(nowcast: Plotted) -> Chart:
    table, names, note = _fitted(nowcast, "delay_quantiles")
    layers = quantile_lines(nowcast.known.period, sorted(set(table["quantile"])))
    return Chart(panels(layers, table, names).properties(title=quantile_title(note)))
