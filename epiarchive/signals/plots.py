"""Charts of the snapshot tools' results. altair is slow to import, so each loads it on use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, find_columns
from epiarchive.signals.correlation import MEASURES, best_lag
from epiarchive.signals.panel import Panel, group_rows, shift

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart

# Beyond this the palette repeats.
_MOST_SERIES = 10


def plot_series(frame: pd.DataFrame, signals: Columns, *, keys: Columns | None = None) -> Chart:
    """A chart of one signal with a line per series, or of several with a panel per series.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signals: The columns to draw.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A chart, which shows in a notebook and has `save`.

    Raises:
        InputError: A column is missing, or there are more than 10 series.

    >>> import epiarchive as ea
    >>> frame = ea.simulate(regions=2, days=40).as_of()
    >>> plot_series(frame, "cases").save("cases.svg")
    """
    from epiarchive.display.theme import Chart

    panel, names = Panel(frame, keys), find_columns(frame, signals)
    if not names:
        raise InputError("Name at least one signal to draw.")
    data = pd.concat([_points(panel, value=name).assign(signal=name) for name in names])
    if len(names) == 1:
        return Chart(_lines(names[0], _by_series(panel.keys)).properties(data=data))
    return _panels(_lines(None, _colour("signal", None, names)), data, panel)


def plot_growth_rate(
    frame: pd.DataFrame, name: str = "growth_rate", *, keys: Columns | None = None
) -> Chart:
    """A chart of growth rates, with a line per series.

    Args:
        frame: The result of `growth_rate`.
        name: Its column of growth rates.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A chart, which shows in a notebook and has `save`.

    Raises:
        InputError: A column is missing, or there are more than 10 series.

    >>> import epiarchive as ea
    >>> frame = ea.simulate(regions=2, days=40).as_of()
    >>> plot_growth_rate(ea.signals.growth_rate(frame, "cases")).save("growth.svg")
    """
    import altair as alt

    from epiarchive.display.theme import GREY, Chart

    panel = Panel(frame, keys)
    zero = alt.Chart(pd.DataFrame({"value": [0]})).mark_rule(color=GREY).encode(y="value:Q")
    lines = _lines(f"Growth per {panel.calendar.period}", _by_series(panel.keys), "~%")
    return Chart(zero + lines.properties(data=_points(panel, value=name)))


def plot_outliers(frame: pd.DataFrame, signal: str, *, keys: Columns | None = None) -> Chart:
    """A chart of a signal with its bounds and its outliers, a panel per series.

    Args:
        frame: The result of `detect_outliers`.
        signal: The column that was searched.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A chart, which shows in a notebook and has `save`.

    Raises:
        InputError: A column is missing, or there are more than 10 series.

    >>> import epiarchive as ea
    >>> frame = ea.simulate(regions=2, days=40).as_of()
    >>> plot_outliers(ea.signals.detect_outliers(frame, "cases"), "cases").save("outliers.svg")
    """
    import altair as alt

    from epiarchive.display.theme import BLUE, INK, ORANGE, date_axis

    panel = Panel(frame, keys)
    if "outlier" not in frame:
        raise InputError("The frame has no column 'outlier'. Call detect_outliers first.")
    data = _points(
        Panel(frame.assign(outlier=frame["outlier"].astype(float)), panel.keys),
        value=signal,
        lower="lower",
        upper="upper",
        outlier="outlier",
    )
    scale = alt.Scale(domain=["bounds", "outlier"], range=[BLUE, ORANGE])
    colour = alt.Color("part:N", title=None, scale=scale).legend(symbolOpacity=0.8)
    base = alt.Chart().encode(date_axis(), color=colour)
    band = base.mark_area(opacity=0.3).encode(alt.Y("lower:Q", title=signal), y2="upper:Q")
    dots = base.mark_circle(size=30, opacity=1).encode(alt.Y("value:Q", title=signal))
    layers = alt.layer(
        band.transform_calculate(part="'bounds'"),
        _lines(signal, alt.value(INK), width=0.8),
        dots.transform_calculate(part="'outlier'").transform_filter("datum.outlier == 1"),
    )
    return _panels(layers, data, panel)


def plot_correlation(correlations: pd.DataFrame) -> Chart:
    """A chart of correlations: by lag with a dot on the best, or by date with a line per lag.

    Args:
        correlations: The result of `correlate`.

    Returns:
        A chart, which shows in a notebook and has `save`.

    Raises:
        InputError: A column is missing, or there would be more than 10 lines.

    >>> import epiarchive as ea
    >>> frame = ea.simulate(regions=2, days=40).as_of()
    >>> found = ea.signals.correlate(frame, "cases", "cases", lags=range(8))
    >>> plot_correlation(found).save("lags.svg")
    """
    import altair as alt

    from epiarchive.display.theme import Chart

    find_columns(correlations, MEASURES)
    if "time_value" in correlations:
        data = _points(Panel(correlations, "lag"), value="correlation")
        return Chart(_lines("Correlation", _by_series(["lag"])).properties(data=data))
    keys = [name for name in correlations if name not in MEASURES]
    group, series = group_rows(correlations, keys)
    data = correlations[list(MEASURES)].assign(series=_labels(series)[group])
    encoding = {
        "x": alt.X("lag:Q", title="Lag in periods", axis=alt.Axis(tickMinStep=1, tickCount=10)),
        "y": alt.Y("correlation:Q", title="Correlation", scale=alt.Scale(zero=False)),
        "color": _by_series(keys),
        "tooltip": ["series:N", "lag:Q", "correlation:Q", "n:Q"],
    }
    best = alt.Chart(best_lag(data).dropna()).mark_circle(size=70, opacity=1)
    return Chart(alt.Chart(data).mark_line().encode(**encoding) + best.encode(**encoding))


def _labels(series: pd.DataFrame) -> np.ndarray:
    if not 0 < len(series) <= _MOST_SERIES:
        raise InputError(
            f"A chart shows 1 to {_MOST_SERIES} lines or panels, but this would have "
            f"{len(series)}. Choose rows first, for example with frame.query()."
        )
    return np.array([", ".join(map(str, row)) for row in series.to_numpy()])


def _points(panel: Panel, **fields: str) -> pd.DataFrame:
    """Columns under fixed names that Vega-Lite cannot misread, with a null to break each gap."""
    from epiarchive.display.theme import plottable

    labels = _labels(panel.series)
    grids = {field: panel.grid(column) for field, column in fields.items()}
    known = ~np.isnan(grids["value"])
    after_value, before_value = (shift(1.0 * known, step) == 1 for step in (1, -1))
    grids["alone"] = known & ~after_value & ~before_value
    rows, columns = np.nonzero(panel.present | after_value)
    data = {field: grid[rows, columns] for field, grid in grids.items()}
    return plottable(
        pd.DataFrame({"series": labels[columns], "time_value": panel.dates(rows), **data})
    )


def _colour(field: str, title: str | None, order: list[str] | None = None) -> Any:
    import altair as alt

    return alt.Color(f"{field}:N", title=title, sort=order)


def _by_series(keys: list[str]) -> Any:
    return _colour("series", ", ".join(keys)) if keys else _colour("series", None).legend(None)


def _lines(title: str | None, colour: Any, number_format: str = ",~r", width: float = 1.5) -> Any:
    """Lines over time, with a dot for each value that has no neighbour to join."""
    import altair as alt

    from epiarchive.display.theme import date_axis, date_tip

    y = alt.Y("value:Q", title=title, axis=alt.Axis(format=number_format))
    tips = [date_tip("time_value", "Date"), alt.Tooltip("value:Q", format=number_format)]
    base = alt.Chart().encode(date_axis(), y, color=colour, tooltip=tips)
    dots = base.mark_circle(size=16, opacity=1).transform_filter("datum.alone")
    return base.mark_line(strokeWidth=width) + dots


def _panels(layers: Any, data: pd.DataFrame, panel: Panel) -> Chart:
    from epiarchive.display.theme import Chart, panels

    names = _labels(panel.series).tolist()
    chart = panels(layers, data, names)
    return Chart(chart.properties(title=names[0]) if len(names) == 1 else chart)
