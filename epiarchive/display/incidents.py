"""Incidents on charts. Their table has `version`, `until`, `kind` (in words) and `description`."""

import altair as alt
import pandas as pd

from epiarchive.display.theme import GREY, INK, ORANGE, Chart, date_axis, plottable

_MOST_LABELS = 5


def timeline_chart(table: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> Chart:
    """A row for each kind: a dot for each event, and a bar for as long as it lasted."""
    x = date_axis("version", domain=[f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"])
    y = alt.Y("kind:N", title=None, axis=alt.Axis(ticks=False, domain=False, grid=True))
    base = alt.Chart(plottable(table)).encode(x, y, tooltip="description:N")
    bars = base.mark_rule(color=ORANGE, opacity=0.4, strokeWidth=9).encode(x2="until:T")
    dots = base.mark_circle(color=ORANGE, size=70, opacity=1)
    return Chart(
        alt.layer(bars.transform_filter("datum.until"), dots).properties(title="Incidents")
    )


def marked(chart: Chart, table: pd.DataFrame) -> Chart:
    """A chart over `time_value`, with a band for each gap and a line for each other incident."""
    days = pd.to_datetime(chart.altair.data["time_value"])
    table = table[
        (table["until"].fillna(table["version"]) >= days.min()) & (table["version"] <= days.max())
    ]
    if table.empty:
        return chart
    table = table.assign(
        time_value=table["version"].clip(lower=days.min()),
        until=table["until"].fillna(days.max()).clip(upper=days.max()),
    )
    base = alt.Chart(plottable(table)).encode(date_axis(), tooltip="description:N")
    gaps = base.mark_rect(color=GREY, opacity=0.18).encode(x2="until:T")
    lines = base.mark_rule(color=INK, opacity=0.6, strokeDash=[3, 3])
    layers = [
        gaps.transform_filter("datum.kind == 'Gap'"),
        lines.transform_filter("datum.kind != 'Gap'"),
    ]
    if len(table) <= _MOST_LABELS:
        text = base.mark_text(y=0, angle=270, align="right", dy=-8, fontSize=11, color="#555555")
        layers.append(text.encode(text="kind:N"))
    return Chart(chart.altair + alt.layer(*layers))
