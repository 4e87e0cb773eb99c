"""The chart of series as they looked at several versions."""

import altair as alt
import numpy as np
import pandas as pd

from epiarchive.display.theme import (
    INK,
    Chart,
    colour_key,
    date_axis,
    date_tip,
    panels,
    plottable,
    scope_note,
)


def versions_chart(
    data: pd.DataFrame, signal: str, labels: list[str], names: list[str], n_series: int
) -> Chart:
    """A line for each version in `labels`, ending in a dot. The last version is black."""
    colours = dict(zip(labels, [*_ramp(len(labels) - 1), INK], strict=True))
    base = alt.Chart().encode(
        date_axis(),
        alt.Y("value:Q", title=signal, axis=alt.Axis(tickCount=5)),
        colour_key("version", colours, title="As known on"),
    )
    tips = ["version:N", date_tip("time_value", "period"), alt.Tooltip("value:Q", format=",")]
    layers = alt.layer(
        base.mark_line(strokeWidth=1.2).transform_filter("datum.newest"),
        base.mark_line(strokeWidth=1.6).transform_filter("!datum.newest"),
        base.mark_circle(size=36, opacity=1).encode(tooltip=tips).transform_filter("datum.end"),
    )
    subtitle = scope_note(names, n_series)
    title = alt.Title(f"{signal} as it looked at each version", subtitle=subtitle)
    return Chart(panels(layers, plottable(data), names).properties(title=title))


def _ramp(count: int) -> list[str]:
    """Colours from blue through pink to orange, in an order that colour blindness keeps."""
    stops = np.array([[0, 114, 178], [136, 86, 190], [213, 70, 110], [240, 160, 0]])
    places = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(places, range(len(stops)), stop).round().astype(int) for stop in stops.T]
    return [f"#{r:02X}{g:02X}{b:02X}" for r, g, b in zip(*channels, strict=True)]
