"""The replay: what was known, the nowcast and the truth, version by version.

A row of its data holds a whole line as lists, which is a tenth of the size of a row a point.
"""

from collections.abc import Container, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from backtest.reports.results import Results
from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, Ints, to_days
from epiarchive.core.changes import Track, pack
from epiarchive.core.wording import target_name
from epiarchive.display.theme import (
    GREY,
    INK,
    MOST_PANELS,
    PALETTE,
    Chart,
    date_axis,
    slider,
    spread,
)
from epiarchive.errors import InputError
from nowcasters.display.fan import CONTEXT, Fan

# Past this many predicted targets, about 3 MB, the replay shows fewer series and versions.
_MOST_TARGETS = 80_000
_MOST_STEPS, _FEWEST_STEPS = 200, 50
_DAY = 86_400_000


def replay_chart(
    backtest: Results,
    colours: dict[str, str],
    model: str | None = None,
    series: str | Sequence[str] | None = None,
) -> Chart:
    """By default with menus of the best models and the largest series."""
    settings = backtest.settings
    models, horizons = _models(backtest, list(colours), model), settings["horizons"]
    lines = _MOST_TARGETS // (len(models) * len(horizons))
    chosen, days = _thinned(_series(backtest, series), to_days(settings["versions"]), lines)
    shown = [colours[name] for name in models]
    fan = Fan(settings["quantiles"], len(horizons) == 1, f"{shown}[model]")

    truth = _truth(backtest, chosen)
    period, history = settings["period"], backtest.history
    calendar = history.arrays.calendar if history else Calendar.infer(truth["day"], period)
    offsets = np.arange(min(*horizons, 0) - CONTEXT[period], max(*horizons, 0) + 1)
    times = calendar.label(calendar.index(days)[:, None] + offsets)
    drawn = {}
    if len(reported := _reported(backtest, chosen, days, times)):
        drawn["reported"] = "Reported by then", _unpacked(reported)
    truth = truth[truth["day"].between(times.min(), times.max())]
    if truth["truth"].notna().any():
        in_view = _unpacked(_packed(truth, ["series"])).transform_filter("inrange(datum.day, span)")
        drawn["truth"] = "Eventual value", in_view

    x = date_axis(domain=[alt.ExprRef(f"span[{end}] * {_DAY}") for end in (0, 1)], padding=8)
    nowcasts = _unpacked(_nowcasts(backtest, fan, models, chosen, days))
    layers = [*fan.layers(x, target_of(backtest), nowcasts, drawn), *_version_mark(days, x)]
    spans = np.column_stack([times[:, 0], np.maximum(times[:, -1], days)])
    controls = _controls(spans, models, [", ".join(values) for values in chosen])
    title = "'Nowcasts by ' + models[model] + (names[series] && ': ' + names[series])"
    return Chart(alt.layer(*layers, params=controls, title=alt.Title(alt.ExprRef(title))))


def target_of(backtest: Results) -> str:
    signal, periods, period = map(backtest.settings.get, ["signal", "rolling_sum", "period"])
    return target_name(signal or "value", periods or 1, str(period))


def _thinned(series: list[Track], versions: Ints, most: int) -> tuple[list[Track], Ints]:
    """Series and versions that make at most this many pairs. Versions go first, to a point."""
    series = series[: max(1, most // min(len(versions), _FEWEST_STEPS))]
    return series, versions[spread(len(versions), min(_MOST_STEPS, max(1, most // len(series))))]


def _models(backtest: Results, ranked: list[str], wanted: str | None) -> list[str]:
    answered = set(backtest.sql("SELECT DISTINCT model FROM predictions")["model"])
    models = [model for model in ranked if model in answered]
    if not models:
        raise InputError("No model made a prediction, so there is nothing to replay.")
    if wanted is not None and wanted not in models:
        raise InputError(f"No predictions by {wanted!r}. Choose from: {', '.join(models)}.")
    return models[: len(PALETTE)] if wanted is None else [wanted]


def _series(backtest: Results, wanted: str | Sequence[str] | None) -> list[Track]:
    """The series asked for, or else the largest of those whose history was kept."""
    keys = sql.names(backtest.keys)
    size = "avg(ln(1 + abs(value)))"  # on the log scale, one wild prediction does not decide
    query = f"SELECT {keys} FROM predictions GROUP BY {keys} ORDER BY {size} DESC, {keys}"
    known = list(backtest.sql(query).itertuples(index=False, name=None)) if keys else [()]
    if wanted is None:
        kept = set(backtest.history.arrays.series if backtest.history else ())
        return ([series for series in known if series in kept] or known)[:MOST_PANELS]
    text = wanted if isinstance(wanted, str) else ", ".join(wanted)
    if found := [series for series in known if ", ".join(series) == text]:
        return found[:1]
    raise InputError(f"There is no series {text!r}. Name one like {', '.join(known[0])!r}.")


def _place(keys: Sequence[str], chosen: list[Track], columns: Container[str]) -> str:
    """SQL for a row's place among the chosen series, or NULL, from the keys that are columns."""
    cases = []
    for place, series in enumerate(chosen):
        pairs = zip(keys, series, strict=True)
        tests = [
            f"{sql.name(key)} = {sql.literal(value)}" for key, value in pairs if key in columns
        ]
        cases.append(f"WHEN {' AND '.join(tests) or 'true'} THEN {place}")
    return f"CASE {' '.join(cases)} END"


def _truth(backtest: Results, chosen: list[Track]) -> pd.DataFrame:
    # A truth table may do without a key that has only one value.
    place = _place(backtest.keys, chosen, backtest.sql("FROM truth LIMIT 0").columns)
    return backtest.sql(
        f"SELECT {place} AS series, time_value::DATE - DATE '1970-01-01' AS day, truth "
        f"FROM truth WHERE {place} IS NOT NULL ORDER BY 1, 2"
    )


def _nowcasts(
    backtest: Results, fan: Fan, models: list[str], chosen: list[Track], days: Ints
) -> pd.DataFrame:
    levels = ", ".join(
        f'any_value(value) FILTER (abs(quantile - {level}) < 1e-9) AS "{field}"'
        for field, level in fan.fields.items()
    )
    query = f"""
        SELECT step, series, model, day, {levels}
        FROM (
            SELECT list_position($1, version::DATE - DATE '1970-01-01') - 1,
                {_place(backtest.keys, chosen, backtest.keys)},
                list_position($2, model) - 1, time_value::DATE - DATE '1970-01-01', quantile, value
            FROM predictions
        ) AS placed(step, series, model, day, quantile, value)
        WHERE step >= 0 AND series >= 0 AND model >= 0
        GROUP BY ALL ORDER BY step, series, model, day
    """
    return _packed(backtest.sql(query, [days.tolist(), models]), ["step", "series", "model"])


def _reported(backtest: Results, chosen: list[Track], days: Ints, times: Ints) -> pd.DataFrame:
    if backtest.history is None:
        return pd.DataFrame()
    changes = backtest.history.arrays.changes
    tracks = {track[:-1]: i for i, track in enumerate(changes.tracks)}
    numbers = np.array([tracks.get(series, -1) for series in chosen])
    values = changes.value_at(pack(numbers[:, None, None], times, days[:, None]))
    # A line keeps its missing values, which break it where the source had a gap.
    series, step, time = np.nonzero(np.ones_like(values) * ~np.isnan(values).all(-1, keepdims=True))
    rows = {"series": series, "step": step, "day": times[step, time]}
    return _packed(
        pd.DataFrame(rows).assign(reported=values[series, step, time]), ["series", "step"]
    )


def _packed(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """One row for each run of equal `by`, with the other columns as lists of short numbers."""
    starts = np.flatnonzero(~rows.duplicated(by))
    bounds = list(zip(starts, [*starts[1:], len(rows)], strict=False))
    packed = rows[by].iloc[starts].astype(int)
    for column in rows.columns.drop(by):
        values = [_short(value) for value in rows[column].astype(float).tolist()]
        packed[column] = pd.Series([values[a:b] for a, b in bounds], packed.index, object)
    return packed


def _short(value: float) -> float | None:
    if value != value:
        return None
    return round(value) if abs(value) >= 1000 or value.is_integer() else float(f"{value:.4g}")


def _unpacked(packed: pd.DataFrame) -> Any:
    """A chart of the points of the rows that the slider and the menus select."""
    controls = [name for name in ("step", "series", "model") if name in packed]
    return (
        alt.Chart(packed)
        .transform_filter(" && ".join(f"datum.{name} == {name}" for name in controls))
        .transform_flatten(list(packed.columns.drop(controls)))
        .transform_calculate(time_value=f"datum.day * {_DAY}")
    )


def _version_mark(days: Ints, x: alt.X) -> list[Any]:
    mark = (
        alt.Chart(pd.DataFrame({"step": range(len(days)), "day": days}))
        .transform_filter("datum.step == step")
        .transform_calculate(time_value=f"datum.day * {_DAY}")
        .transform_calculate(label="'As known on ' + utcFormat(datum.time_value, '%a %-d %b %Y')")
        .encode(x)
    )
    text = mark.mark_text(align="right", y=-10, color=INK, fontSize=13, fontWeight="bold")
    return [mark.mark_rule(color=GREY, strokeDash=[4, 3]), text.encode(text="label:N")]


def _controls(spans: Ints, models: list[str], names: list[str]) -> list[Any]:
    """The slider and the menus, with the days in view (`span`) and the names that they select."""
    controls = [
        slider(len(spans), len(spans) // 2),
        _menu("model", models),
        _menu("series", names),
        alt.param(name="span", expr=f"{spans.tolist()}[step]"),
        alt.param(name="models", value=models),
        alt.param(name="names", value=names),
    ]
    return [control.param for control in controls]


def _menu(name: str, labels: list[str]) -> Any:
    if len(labels) == 1:
        return alt.param(name=name, value=0)
    menu = alt.binding_select(options=list(range(len(labels))), labels=labels, name=name.title())
    return alt.param(name=name, value=0, bind=menu)
