"""Charts of what the hazard model fitted. Each takes a table with the column `series`."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from epiarchive.display.theme import BLUE, GREY, WIDTH, Chart, date_axis, date_tip, panels

ROW_HEIGHT = 20  # pixels
PREFIXES = {"step": "From ", "drift": "Drift, ", "catch-up": "Catch-up ", "series": "Series "}


def reporting_effects(table: pd.DataFrame, names: list[str], note: str) -> Chart:
    """A row for each effect: its odds ratio and interval, on a log scale."""
    table = table.assign(label=table["effect"].map(PREFIXES).fillna("") + table["term"])
    ends = np.log2([min(table["lower"].min(), 0.9), max(table["upper"].max(), 1.1)])
    ticks = 2.0 ** np.arange(np.floor(ends[0]), np.ceil(ends[1]) + 1)
    x: dict[str, Any] = {
        "title": "Odds ratio of being reported: below 1 slower, above 1 faster",
        "scale": alt.Scale(type="log", domain=[ticks[0], ticks[-1]], nice=False),
        "axis": alt.Axis(values=list(ticks), format=".3~r"),
    }
    tips = [alt.Tooltip(f"{name}:Q", format=".3~r") for name in ("odds_ratio", "lower", "upper")]
    y = alt.Y("label:N", title=None, sort=None, axis=alt.Axis(labelLimit=240))
    base = alt.Chart().encode(y, tooltip=["label:N", *tips])
    layers = alt.layer(
        alt.Chart().mark_rule(color=GREY, strokeDash=[4, 3]).encode(x=alt.datum(1)),
        base.mark_rule(color=BLUE, strokeWidth=2).encode(alt.X("lower:Q", **x), x2="upper:Q"),
        base.mark_circle(color=BLUE, size=60, opacity=1).encode(alt.X("odds_ratio:Q", **x)),
    )
    chart, height = panels(layers, table, names), ROW_HEIGHT * table["label"].nunique()
    if len(names) > 1:
        chart.spec.height = height
    else:
        chart = chart.properties(width=WIDTH * 3 // 4, height=height)
    title = alt.Title("Effects on reporting, with 95% intervals", subtitle=note)
    return Chart(chart.properties(title=title))


def median_delay(table: pd.DataFrame, names: list[str], note: str, period: str) -> Chart:
    """The median delay of each period's cases, with its interval."""
    title, base = f"Median delay, in {period}s", alt.Chart().encode(date_axis())
    tips = [date_tip("time_value", period.title()), alt.Tooltip("median_delay:Q", format=".1f")]
    layers = alt.layer(
        base.mark_area(color=BLUE, opacity=0.18).encode(
            alt.Y("lower:Q", title=title), y2="upper:Q"
        ),
        base.mark_line(color=BLUE).encode(alt.Y("median_delay:Q", title=title), tooltip=tips),
    )
    heading = alt.Title(
        f"Median delay by {period} of the event, with its 95% interval", subtitle=note
    )
    return Chart(panels(layers, table, names).properties(title=heading))
