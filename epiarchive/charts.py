"""Charts of what an archive holds: its versions, and its reporting triangle."""

from collections.abc import Iterable

import altair as alt
import numpy as np
import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.calendar import DateLike, to_timestamp
from epiarchive.changes import Track
from epiarchive.chart import (
    BLUE,
    INK,
    MOST_PANELS,
    ORANGE,
    Chart,
    colour_key,
    date_axis,
    date_tip,
    panels,
    plottable,
    spread,
    whole_axis,
)
from epiarchive.errors import InputError
from epiarchive.triangle import Triangle
from epiarchive.wording import long_date, series_names

_VERSIONS = 8
# Revisions would be lost in a chart of a much longer stretch.
_SPAN = {
    "day": pd.Timedelta(days=63),
    "week": pd.Timedelta(weeks=56),
    "month": pd.Timedelta(days=1460),
}
_MOST_LAGS, _MOST_CELLS = 100, 20_000


def largest_series(archive: EpiArchive, signal: str, most: int) -> list[Track]:
    """The series with the largest totals, largest first."""
    snapshot = archive.select(signals=signal).as_of().dropna()
    if snapshot.empty:
        raise InputError(f"The newest version has no value of {signal} to draw.")
    if not archive.keys:
        return [()]
    totals = snapshot[signal].abs().groupby([snapshot[key] for key in archive.keys]).sum()
    chosen = totals.nlargest(most).index.to_frame()
    return list(chosen.itertuples(index=False, name=None))


def one_series(archive: EpiArchive, signal: str, series: Track) -> EpiArchive:
    return archive.select(dict(zip(archive.keys, series, strict=True)), signals=signal)


def newest_period(archive: EpiArchive) -> pd.Timestamp:
    """The newest period with a value. Releases may go on long after it."""
    return archive.as_of().dropna()["time_value"].max()


def scope_note(names: list[str], total: int, which: str = "largest") -> str:
    """Says which series a chart shows, unless its panels do."""
    if len(names) < total:
        return f"The {which} {len(names)} of {total:,} series"
    return names[0] if len(names) == 1 else ""


def values_at(archive: EpiArchive, signal: str, version: DateLike | None = None) -> pd.DataFrame:
    """A snapshot under fixed column names, which Vega-Lite cannot misread as it would `a.b[0]`."""
    snapshot = archive.as_of(version)
    names = series_names(snapshot, archive.keys)
    return pd.DataFrame(
        {"series": names, "time_value": snapshot["time_value"], "value": snapshot[signal]}
    )


def versions_chart(archive: EpiArchive, signal: str, versions: Iterable[DateLike] | None) -> Chart:
    """A line for each version, ending in a dot. The last version is black."""
    chosen = largest_series(archive, signal, MOST_PANELS)
    parts = [one_series(archive, signal, series) for series in chosen]
    if versions is None:
        versions = _recent_versions(parts[0])
    listed = [versions] if isinstance(versions, DateLike) else versions
    days = sorted({archive._day(version) for version in listed})
    if not days:
        raise InputError("Give at least one version to draw.")
    dates = [to_timestamp(day) for day in days]
    data = pd.concat(_changed_parts(part, signal, dates) for part in parts)
    first = data["time_value"][data["end"]].min() - _SPAN[archive.period] / 3
    data = data[data["time_value"] >= first]
    labels, names = [long_date(date) for date in dates], [", ".join(series) for series in chosen]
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
    subtitle = scope_note(names, len(archive._series))
    title = alt.Title(f"{signal} as it looked at each version", subtitle=subtitle)
    return Chart(panels(layers, plottable(data), names).properties(title=title))


def triangle_chart(triangle: Triangle) -> Chart:
    """The increments by period and lag. A large one shows its newest periods and first lags."""
    lags = triangle.lags[:_MOST_LAGS]
    data = _cells(triangle, _MOST_CELLS // len(lags), len(lags))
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
    if len(triangle.series) > 1:
        notes.append(f"Sum of {len(triangle.series):,} series.")
    if len(data) < triangle.reportable.sum():
        notes.append(f"Only the newest periods and the first {len(lags)} lags.")
    return Chart(chart.properties(title=alt.Title("Reporting triangle", subtitle=" ".join(notes))))


def _cells(triangle: Triangle, periods: int, lags: int) -> pd.DataFrame:
    dates = triangle.time_values[-periods:]
    step = np.diff(dates)[-1] if len(dates) > 1 else np.timedelta64(1, "D")
    period, lag = np.nonzero(triangle.reportable[-periods:, :lags])
    columns = {
        "time_value": dates[period],
        "end": np.append(dates[1:], dates[-1] + step)[period],
        "lag": triangle.lags[lag],
        "change": np.nansum(triangle.increments[:, -periods:, :lags], axis=0)[period, lag],
        "released": triangle.released[-periods:][period, lag],
    }
    return pd.DataFrame(columns)


def _recent_versions(archive: EpiArchive) -> pd.DatetimeIndex:
    """Releases spread over the newest stretch of periods, then the last release."""
    releases, last = archive.releases, newest_period(archive)
    recent = releases[(releases > last - _SPAN[archive.period]) & (releases <= last)]
    recent = recent if len(recent) > 1 else releases
    return recent[spread(len(recent), _VERSIONS)[:-1]].append(releases[-1:])


def _changed_parts(archive: EpiArchive, signal: str, dates: list[pd.Timestamp]) -> pd.DataFrame:
    """The last version whole, and each earlier one from where it visibly parts from that."""
    newest = values_at(archive, signal, dates[-1]).set_index("time_value")["value"]
    parts = []
    for date in dates:
        part = values_at(archive, signal, date)
        part["end"] = part.index == part["value"].last_valid_index()
        if date != dates[-1]:
            gap = (part["value"] - newest.reindex(part["time_value"]).to_numpy()).abs()
            parted = (gap > 0.01 * newest.abs().max()) | part["end"]
            part = part[parted.shift(-1, fill_value=True).cummax()]
        parts.append(part.assign(version=long_date(date), newest=date == dates[-1]))
    return pd.concat(parts)


def _ramp(count: int) -> list[str]:
    """Colours from blue through pink to orange, in an order that colour blindness keeps."""
    stops = np.array([[0, 114, 178], [136, 86, 190], [213, 70, 110], [240, 160, 0]])
    places = np.linspace(0, len(stops) - 1, count)
    channels = [np.interp(places, range(len(stops)), stop).round().astype(int) for stop in stops.T]
    return [f"#{r:02X}{g:02X}{b:02X}" for r, g, b in zip(*channels, strict=True)]
