"""The heat map of a reporting triangle."""

import altair as alt
import numpy as np
import pandas as pd

from epiarchive.core.calendar import Bools, Floats, Ints
from epiarchive.display.theme import (
    BLUE,
    ORANGE,
    Chart,
    date_axis,
    date_tip,
    plottable,
    whole_axis,
)

_MOST_LAGS, _MOST_CELLS = 100, 20_000


def triangle_chart(
    dates: np.ndarray,
    lags: Ints,
    increments: Floats,
    reportable: Bools,
    released: Bools,
    n_series: int,
) -> Chart:
    """The increments by period and lag. A large one shows its newest periods and first lags."""
    lags = lags[:_MOST_LAGS]
    shown = np.s_[-(_MOST_CELLS // len(lags)) :, : len(lags)]
    dates = dates[shown[0]]
    step = np.diff(dates)[-1] if len(dates) > 1 else np.timedelta64(1, "D")
    period, lag = np.nonzero(reportable[shown])
    columns = {
        "time_value": dates[period],
        "end": np.append(dates[1:], dates[-1] + step)[period],
        "lag": lags[lag],
        "change": increments[shown][period, lag],
        "released": released[shown][period, lag],
    }
    data = pd.DataFrame(columns)
    high, falls = data["change"].abs().max() or 1, data["change"].min() < 0
    stops = ({-high: ORANGE} if falls else {}) | {0: "#F7FAFC", high / 3: BLUE, high: "#06263F"}
    scale = alt.Scale(type="sqrt", domain=list(stops), range=[*stops.values()], interpolate="lab")
    legend = alt.Legend(title="Change in the value", format=",~r")
    lag_scale = alt.Scale(domain=[lags[0] - 0.5, lags[-1] + 0.5], nice=False)
    colour = alt.Color("change:Q", scale=scale, legend=legend)
    chart = alt.Chart(plottable(data)).mark_rect()
    chart = chart.transform_calculate(low="datum.lag - 0.5", high="datum.lag + 0.5").encode(
        date_axis(),
        alt.Y("low:Q", scale=lag_scale, axis=whole_axis("Lag")),
        x2="end:T",
        y2="high:Q",
        color=alt.when("datum.released").then(colour).otherwise(alt.value("#D4D4D4")),
        tooltip=[date_tip("time_value", "period"), "lag:Q", alt.Tooltip("change:Q", format=",")],
    )
    notes = ["Grey: no release. Blank: not yet reportable."]
    if n_series > 1:
        notes.append(f"Sum of {n_series:,} series.")
    if len(data) < reportable.sum():
        notes.append(f"Only the newest periods and the first {len(lags)} lags.")
    return Chart(chart.properties(title=alt.Title("Reporting triangle", subtitle=" ".join(notes))))
