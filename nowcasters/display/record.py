"""The chart of earlier nowcasts beside what the figures became."""

import altair as alt
import pandas as pd

from epiarchive.display.theme import BLUE, GREY, INK, Chart, date_axis, date_tip, plottable


def record_chart(trials: pd.DataFrame, signal: str) -> Chart:
    """By `time_value`: the `median` between `lower` and `upper`, `reported` then, and `truth`."""
    names = {
        "median": "Nowcast, with its 95% interval",
        "reported": "Reported then",
        "truth": "Today",
    }
    labels = list(names.values())
    points = trials.melt("time_value", list(names), "part").replace({"part": names})
    x, legend = (
        date_axis(padding=16),
        alt.Legend(title=None, columns=1, labelLimit=0, symbolOpacity=1),
    )
    y = alt.Y("value:Q", title=signal, axis=alt.Axis(tickCount=5))
    marks = (
        alt.Chart(plottable(points))
        .mark_point(filled=True, size=70, opacity=1)
        .encode(
            x,
            y,
            alt.Color(
                "part:N", scale=alt.Scale(domain=labels, range=[BLUE, GREY, INK]), legend=legend
            ),
            alt.Shape(
                "part:N", scale=alt.Scale(domain=labels, range=["circle", "triangle-up", "cross"])
            ),
            tooltip=[
                date_tip("time_value", "window to"),
                "part:N",
                alt.Tooltip("value:Q", format=",.4~r"),
            ],
        )
    )
    ends = alt.Chart(plottable(trials[["time_value", "lower", "upper"]]))
    bars = ends.mark_rule(color=BLUE, opacity=0.3, strokeWidth=9).encode(
        x, y="lower:Q", y2="upper:Q"
    )
    return Chart(alt.layer(marks, bars).properties(title="Earlier nowcasts"))
