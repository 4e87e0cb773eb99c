"""Charts that compare the models of a backtest."""

import math
from typing import Any

import altair as alt
import pandas as pd

from backtest.reports.replay_chart import replay_chart
from backtest.reports.results import Results
from epiarchive.display.theme import (
    GREY,
    PALETTE,
    Chart,
    choose,
    colour_key,
    date_axis,
    date_tip,
    legend_columns,
    plottable,
    whole_axis,
)
from epiarchive.errors import InputError

_PARTS = {"underprediction": 1.0, "dispersion": 0.55, "overprediction": 0.25}
_ROW_HEIGHT = 34


def plot(backtest: Results, kind: str, **options: Any) -> Chart:
    charts: dict[str, Any] = {
        "wis": _wis_parts,
        "difference": _difference,
        "by_horizon": _by_horizon,
        "over_time": _over_time,
        "by_weekday": _by_weekday,
        "coverage": _coverage,
        "replay": lambda b, **options: replay_chart(b, model_colours(b), **options),
    }
    draw = choose(kind, charts)
    if kind != "replay" and ranked(backtest).empty:
        raise InputError("No target was scored, so there are no scores to draw.")
    return draw(backtest, **options)


def model_colours(backtest: Results) -> dict[str, str]:
    """Each model's colour in every chart. They go by rank; past the palette's end all are grey."""
    models = dict.fromkeys([*backtest.leaderboard()["model"], *backtest.settings["models"]])
    return {model: PALETTE[i] if i < len(PALETTE) else GREY for i, model in enumerate(models)}


def ranked(backtest: Results) -> pd.DataFrame:
    return backtest.leaderboard().dropna(subset="wis")


def smoothing(backtest: Results) -> int:
    """Over how many versions the score over time is averaged, to be legible."""
    count = len(backtest.settings["versions"])
    return 1 if count <= 40 else 7 if backtest.settings["period"] == "day" else 4


def _colour(backtest: Results, models: Any) -> alt.Color:
    shown = set(models)
    return colour_key("model", {m: c for m, c in model_colours(backtest).items() if m in shown})


def _rows(backtest: Results, data: pd.DataFrame) -> Any:
    """A chart with a row for each model, in the leaderboard's order."""
    models = list(data["model"].unique())
    axis = alt.Axis(ticks=False, domain=False, labelPadding=8, labelFontSize=12, labelLimit=130)
    y = alt.Y("model:N", title=None, scale=alt.Scale(domain=models), axis=axis)
    chart = alt.Chart(data, height=_ROW_HEIGHT * len(models))
    return chart.encode(y, _colour(backtest, models).legend(None))


def _wis_parts(backtest: Results) -> Chart:
    board = ranked(backtest)
    # Levels that do not pair up into intervals leave WIS without parts.
    parts = {"WIS": 1.0} if board["dispersion"].isna().any() else _PARTS
    data = board.assign(WIS=board["wis"]).melt("model", list(parts), "part")
    data["order"] = data["part"].map(list(parts).index)
    shades = alt.Scale(type="ordinal", domain=list(parts), range=list(parts.values()))
    legend = alt.Legend(
        title=None,
        symbolType="square",
        symbolFillColor="#333333",
        symbolStrokeWidth=0,
        columns=legend_columns(parts, margin=110),
    )
    bars = (
        _rows(backtest, data)
        .mark_bar(size=20)
        .encode(
            alt.X("value:Q", title="Mean WIS", axis=alt.Axis(tickCount=5)),
            alt.Opacity("part:O", scale=shades, legend=legend),
            alt.Order("order:Q"),
            tooltip=["model:N", "part:N", _number("value")],
        )
    )
    note = "The models' means are over different targets" if board["n"].nunique() > 1 else ""
    return Chart(bars.properties(title=alt.Title("WIS and its parts", subtitle=note)))


def _difference(backtest: Results) -> Chart:
    fields = ["difference", "difference_lower", "difference_upper"]
    data = ranked(backtest)[["model", *fields]]
    base = _rows(backtest, data)
    x = alt.X("difference:Q", title="Mean WIS minus the leader's", axis=alt.Axis(tickCount=5))
    layers = alt.layer(
        alt.Chart(data[:1]).mark_rule(color=GREY, strokeDash=[4, 3]).encode(x=alt.datum(0)),
        base.mark_circle(size=90, opacity=1).encode(x, tooltip=["model:N", *map(_number, fields)]),
        base.mark_rule(strokeWidth=3).encode(x="difference_lower:Q", x2="difference_upper:Q"),
    )
    return Chart(layers.properties(title="Difference from the leader, with its 95% interval"))


def _lines(backtest: Results, data: pd.DataFrame, x: alt.X, y: alt.Y, tip: Any) -> Any:
    """A line for each model that has a colour of its own."""
    data = data[data["model"].map(model_colours(backtest)) != GREY]
    few = data.groupby("model").size().max() <= 15
    chart = alt.Chart(plottable(data)).mark_line(strokeWidth=2, point=bool(few))
    tips = ["model:N", tip, _number(data.columns[-1])]
    return chart.encode(x, y, _colour(backtest, data["model"]), tooltip=tips)


def _wis_lines(backtest: Results, data: pd.DataFrame, x: alt.X, by: str) -> Any:
    wis = data["wis"]
    y = alt.Y("wis:Q", title="Mean WIS", axis=alt.Axis(tickCount=4))
    # One poor model would otherwise press all the others onto the axis.
    if wis.min() > 0 and wis.max() > 10 * wis.quantile(0.25):
        powers = range(math.floor(math.log10(wis.min())), math.ceil(math.log10(wis.max())) + 1)
        ticks = [digit * 10.0**power for power in powers for digit in (1, 3)]
        axis = alt.Axis(values=ticks, labelExpr="format(datum.value, ',~r')")
        scale = alt.Scale(type="log", nice=False, padding=8)
        y = alt.Y("wis:Q", title="Mean WIS (log scale)", scale=scale, axis=axis)
    tip = date_tip(by, by) if by == "version" else f"{by}:N"
    return _lines(backtest, data[["model", by, "wis"]], x, y, tip)


def _by_horizon(backtest: Results) -> Chart:
    axis = whole_axis(f"Horizon in {backtest.settings['period']}s")
    x = alt.X("horizon:Q", axis=axis, scale=alt.Scale(nice=False, zero=False))
    lines = _wis_lines(backtest, backtest.summary(by=["horizon"]), x, "horizon")
    return Chart(lines.properties(title="Score by horizon"))


def _over_time(backtest: Results) -> Chart:
    data, window = backtest.summary(by=["version"]).sort_values("version"), smoothing(backtest)
    smooth = data.groupby("model")["wis"].transform(lambda wis: wis.rolling(window, 1).mean())
    lines = _wis_lines(backtest, data.assign(wis=smooth), date_axis("version"), "version")
    note = f"Trailing mean over {window} versions" if window > 1 else ""
    return Chart(lines.properties(title=alt.Title("Score over time", subtitle=note)))


def _by_weekday(backtest: Results) -> Chart:
    data = backtest.summary(by=["weekday"])
    axis = alt.Axis(labelAngle=0, labelExpr="slice(datum.value, 0, 3)")
    x = alt.X("weekday:O", title=None, sort=list(data["weekday"].unique()), axis=axis)
    lines = _wis_lines(backtest, data, x, "weekday")
    return Chart(lines.properties(title="Score by the weekday of the nowcast"))


def _coverage(backtest: Results) -> Chart:
    shares: dict[str, Any] = {
        "scale": alt.Scale(domain=[0, 1]),
        "axis": alt.Axis(format="%", values=[0, 0.25, 0.5, 0.75, 1]),
    }
    x = alt.X("quantile:Q", title="Nominal level of the quantile", **shares)
    y = alt.Y("coverage:Q", title="Truths at or below it", **shares)
    data = backtest.quantile_coverage()[["model", "quantile", "coverage"]]
    ideal = alt.Chart(pd.DataFrame({"quantile": [0, 1], "coverage": [0, 1]})).encode(x, y)
    diagonal = ideal.mark_line(color=GREY, strokeDash=[4, 3], strokeWidth=1)
    lines = _lines(backtest, data, x, y, "quantile:Q")
    return Chart(alt.layer(diagonal, lines, title="Coverage against nominal"))


def _number(field: str) -> alt.Tooltip:
    return alt.Tooltip(f"{field}:Q", format=",.4~r")
