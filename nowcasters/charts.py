"""Charts of one nowcast: its fan, and what its model fitted."""

from typing import TYPE_CHECKING, Any

import altair as alt
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.calendar import WEEKDAYS, to_days, to_timestamp
from epiarchive.chart import (
    BLUE,
    GREY,
    MOST_PANELS,
    Chart,
    choose,
    date_axis,
    panels,
    plottable,
)
from epiarchive.charts import scope_note, values_at
from epiarchive.delay_charts import by_lag, quantile_lines, quantile_title
from epiarchive.errors import InputError
from epiarchive.reading.tables import read_table
from epiarchive.wording import long_date, series_names, target_name
from nowcasters.fan import CONTEXT, Fan
from nowcasters.sums import target_series

if TYPE_CHECKING:
    from nowcasters.result import Nowcast

_CELL = ["series", "time_value"]


def plot(nowcast: "Nowcast", kind: str, truth: Any = None) -> Chart:
    charts: dict[str, Any] = {
        "fan": lambda nowcast: _fan(nowcast, truth),
        "weekday_effects": _weekday_effects,
        "delay_distribution": _delay_distribution,
        "delay_quantiles": _delay_quantiles,
    }
    return choose(kind, charts)(nowcast)


def _fan(nowcast: "Nowcast", truth: Any) -> Chart:
    question, calendar = nowcast._question, nowcast._known._calendar
    fan = Fan(question.quantiles, len(question.horizons) == 1, f"'{BLUE}'")
    rows = nowcast.predictions
    rows = rows.assign(series=series_names(rows, nowcast.keys), level=rows["quantile"].round(9))
    wide = rows.pivot(index=_CELL, columns="level", values="value")
    parts = {field: wide[round(level, 9)] for field, level in fan.fields.items()}
    sizes = parts["median"].abs().groupby("series").sum()
    names = list(sizes.nlargest(MOST_PANELS).index)

    parts["reported"] = values_at(nowcast.history, question.signal).set_index(_CELL)["value"]
    lines = {"reported": (f"Reported by {long_date(nowcast.version)}", alt.Chart())}
    if truth is not None:
        label, parts["truth"] = _eventual(nowcast, truth)
        lines["truth"] = label, alt.Chart()
    data = pd.concat(parts, axis=1, sort=True).reset_index()
    first = to_timestamp(int(calendar.shift(nowcast._times[0], -CONTEXT[calendar.period])))
    shown = data["time_value"].between(first, to_timestamp(nowcast._times[-1]))
    data = data[shown & data["series"].isin(names)]

    target = target_name(question.signal, question.rolling_sum, calendar.period)
    layers = fan.layers(date_axis(padding=12 * fan.single), target, alt.Chart(), lines)
    title = alt.Title(
        f"Nowcast by {nowcast.model} on {long_date(nowcast.version)}",
        subtitle=scope_note(names, len(sizes)),
    )
    return Chart(panels(alt.layer(*layers), plottable(data), names).properties(title=title))


def _eventual(nowcast: "Nowcast", truth: Any) -> tuple[str, pd.Series]:
    """What the targets became, by series and period, and a label for it."""
    q, known, label = nowcast._question, nowcast._known, "Eventual value"
    if not isinstance(truth, EpiArchive):
        return label, _from_table(truth, nowcast.keys, q.signal)
    if truth.keys != known.keys:
        raise InputError(f"The truth has the keys {list(truth.keys)}, not {list(known.keys)}.")
    # A total must be over the series that were nowcast, not over all that the archive holds.
    same = truth.select({key: set(values) for key, values in known.series.items()}, q.signal)
    later = target_series(same, q.signal, q.target_delay, q.rolling_sum, q.total)
    values = values_at(later, q.signal)
    if q.target_delay is None:
        label = f"Reported by {long_date(truth.versions_end)}"
    else:
        lags = truth._calendar.lag(to_days(values["time_value"]), truth._day(None))
        values = values[lags >= q.target_delay]
    if truth.versions_end <= nowcast.version:
        raise InputError(f"The truth must be an archive that goes on after {nowcast.version:%F}.")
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


def _fitted(nowcast: "Nowcast", name: str) -> tuple[pd.DataFrame, list[str], str]:
    """A fitted table with the column `series`, the series to show, and a note on them."""
    table = nowcast.parameters.get(name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{nowcast.model} has no {name} to draw. It fitted: "
            f"{', '.join(nowcast.parameters) or 'nothing'}. Choose a model, or an option of it, "
            "that estimates them."
        )
    keys = [key for key in nowcast.keys if key in table]
    table = table.drop(columns=keys).assign(series=series_names(table, keys))
    names = list(table["series"].unique())
    shown = names[:MOST_PANELS]
    note = scope_note(shown, len(names), "first")
    return plottable(table[table["series"].isin(shown)]), shown, note


def _weekday_effects(nowcast: "Nowcast") -> Chart:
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


def _delay_distribution(nowcast: "Nowcast") -> Chart:
    table, names, note = _fitted(nowcast, "delay_distribution")
    period, axis_title = nowcast._known.period, "Share reported"
    layers = [by_lag(period, "cdf", axis_title).mark_line(color=BLUE, strokeWidth=2.5)]
    if "lower" in table:
        band = by_lag(period, "lower", axis_title).mark_area(color=BLUE, opacity=0.18)
        layers.append(band.encode(y2="upper:Q"))
    title = alt.Title(f"Delay distribution fitted on {long_date(nowcast.version)}", subtitle=note)
    return Chart(panels(alt.layer(*layers), table, names).properties(title=title))


def _delay_quantiles(nowcast: "Nowcast") -> Chart:
    table, names, note = _fitted(nowcast, "delay_quantiles")
    layers = quantile_lines(nowcast._known.period, sorted(set(table["quantile"])))
    return Chart(panels(layers, table, names).properties(title=quantile_title(note)))
