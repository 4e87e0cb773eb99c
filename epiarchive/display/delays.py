"""Charts of how long reports take."""

from itertools import cycle
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from epiarchive.core.wording import counted, long_date, percent
from epiarchive.display.theme import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Chart,
    colour_key,
    date_axis,
    date_tip,
    plottable,
    slider,
    whole_axis,
)


def by_lag(period: str, field: str, title: str) -> Any:
    """A chart of a share against the lag, still without marks or data."""
    return alt.Chart().encode(
        alt.X("lag:Q", axis=whole_axis(f"Lag in {period}s"), scale=alt.Scale(nice=False)),
        alt.Y(f"{field}:Q", title=title, axis=alt.Axis(format="%", tickCount=5)),
    )


def quantile_lines(period: str, levels: list[float]) -> Any:
    """Layers for `time_value`, `quantile`, `lag` and `truncated`, which is drawn dashed."""
    colours = dict(zip(levels, cycle(PALETTE)))
    base = alt.Chart().encode(
        date_axis(),
        alt.Y("lag:Q", axis=whole_axis(f"Lag in {period}s", grid=True)),
        colour_key("quantile", colours, title="Quantile"),
        tooltip=[date_tip("time_value", "period"), "quantile:Q", "lag:Q"],
    )
    return alt.layer(
        base.mark_line(strokeWidth=1.2, strokeDash=[2, 3]),
        base.mark_line(strokeWidth=1.8).transform_filter("!datum.truncated"),
    )


def quantile_title(scope: str = "") -> alt.Title:
    note = "Dashed: biased towards short delays, because the long ones are yet to arrive"
    return alt.Title("Delay quantiles over time", subtitle=[note, scope] if scope else note)


def completeness_chart(
    table: pd.DataFrame, period: str, settling_lag: int, within_latest: float
) -> Chart:
    """By `lag`: the `share` that is in, between `lower` and `upper`, and the share `settled`."""
    names = {"Share of the total in": BLUE, "Values settled": ORANGE}
    lines = table.melt("lag", ["share", "settled"], "line")
    lines["line"] = lines["line"].map(dict(zip(["share", "settled"], names, strict=True)))
    band = by_lag(period, "lower", "").mark_area(color=BLUE, opacity=0.15).encode(y2="upper:Q")
    curves = (
        by_lag(period, "value", "")
        .mark_line(point=len(table) <= 30)
        .encode(colour_key("line", names), tooltip=["lag:Q", alt.Tooltip("value:Q", format=".1%")])
    )
    mark = alt.Chart(pd.DataFrame({"lag": [settling_lag]})).encode(x="lag:Q")
    side: Any = "right" if settling_lag > len(table) / 2 else "left"
    label = f"final after {counted(settling_lag, period)}"
    title = alt.Title(
        "Completeness by lag",
        subtitle=f"The band holds eight in ten {period}s. A value has settled once it stays within "
        f"{percent(within_latest)} of its final value.",
    )
    layers = alt.layer(
        band.properties(data=table),
        mark.mark_rule(color=GREY, strokeDash=[4, 3]),
        mark.mark_text(text=label, y="height", dy=-10, dx=6 if side == "left" else -6, align=side),
        curves.properties(data=lines),
    )
    return Chart(layers.properties(title=title))


def quantiles_chart(table: pd.DataFrame, period: str) -> Chart:
    lines = quantile_lines(period, sorted(set(table["quantile"])))
    return Chart(lines.properties(data=plottable(table), title=quantile_title()))


def replay_chart(versions: pd.DataFrame, table: pd.DataFrame, period: str) -> Chart:
    """Each version's list of shares by lag, on a slider, beside the whole archive's `table`."""
    max_delay = len(table) - 1
    steps = versions[["share"]].assign(
        step=np.arange(len(versions)),
        label=[f"As known on {long_date(day)}" for day in versions["version"]],
    )
    names = {"Recent reports": BLUE, "Whole archive": GREY}
    highest = max(1, *steps["share"].map(max))
    base = by_lag(period, "share", "Share reported").mark_line(strokeWidth=2.5, clip=True)
    base = base.encode(colour_key("line", names))
    base.encoding.y["scale"] = alt.Scale(domain=[0, min(highest, 1.5)])
    whole = table.assign(
        share=table["share"] / (table["share"].iloc[-1] or 1), line="Whole archive"
    )
    current = base.properties(data=steps).transform_filter("datum.step == step")
    current = current.transform_calculate(
        lag="sequence(length(datum.share))", line="'Recent reports'"
    )
    label = alt.Chart(steps[["step", "label"]]).transform_filter("datum.step == step")
    label = label.mark_text(x="width", y="height", dx=-6, dy=-14, align="right", fontSize=14)
    title = alt.Title(
        "The delay distribution, version by version",
        subtitle=f"The share in by each lag, of what is in by lag {max_delay}",
    )
    layers = alt.layer(
        base.properties(data=whole),
        current.transform_flatten(["lag", "share"]),
        label.encode(text="label:N"),
    )
    return Chart(layers.add_params(slider(len(steps), len(steps) - 1)).properties(title=title))
