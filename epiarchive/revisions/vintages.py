"""Series as they looked at several versions, chosen and trimmed for a chart."""

from collections.abc import Iterable

import pandas as pd

from epiarchive.core.calendar import DateLike, to_dates, to_timestamp
from epiarchive.core.changes import Track
from epiarchive.core.wording import long_date
from epiarchive.display.theme import (
    MOST_PANELS,
    Chart,
    chart_values,
    spread,
)
from epiarchive.display.versions import versions_chart
from epiarchive.errors import InputError
from epiarchive.queries.arrays import Arrays

_VERSIONS = 8
# Revisions would be lost in a chart of a much longer stretch.
_SPAN = {
    "day": pd.Timedelta(days=63),
    "week": pd.Timedelta(weeks=56),
    "month": pd.Timedelta(days=1460),
}


def largest_series(arrays: Arrays, signal: str, most: int) -> list[Track]:
    """The series with the largest totals, largest first."""
    snapshot = arrays._only(signal)._snapshot(arrays.end).dropna()
    if snapshot.empty:
        raise InputError(f"The newest version has no value of {signal} to draw.")
    if not arrays.keys:
        return [()]
    totals = snapshot[signal].abs().groupby([snapshot[key] for key in arrays.keys]).sum()
    chosen = totals.nlargest(most).index.to_frame()
    return list(chosen.itertuples(index=False, name=None))


def newest_period(arrays: Arrays) -> pd.Timestamp:
    """The newest period with a value. Releases may go on long after it."""
    return arrays._snapshot(arrays.end).dropna()["time_value"].max()


def vintages_chart(arrays: Arrays, signal: str, versions: Iterable[DateLike] | None) -> Chart:
    """A line for each version, ending in a dot. The last version is black."""
    chosen = largest_series(arrays, signal, MOST_PANELS)
    parts = [arrays._only(signal, series) for series in chosen]
    if versions is None:
        versions = _recent_versions(parts[0])
    listed = [versions] if isinstance(versions, DateLike) else versions
    days = sorted({arrays.day(version) for version in listed})
    if not days:
        raise InputError("Give at least one version to draw.")
    dates = [to_timestamp(day) for day in days]
    data = pd.concat(_changed_parts(part, signal, dates) for part in parts)
    first = data["time_value"][data["end"]].min() - _SPAN[arrays.calendar.period] / 3
    data = data[data["time_value"] >= first]
    labels, names = [long_date(date) for date in dates], [", ".join(series) for series in chosen]
    return versions_chart(data, signal, labels, names, len(arrays.series))


def _recent_versions(arrays: Arrays) -> pd.DatetimeIndex:
    """Releases spread over the newest stretch of periods, then the last release."""
    releases, last = pd.DatetimeIndex(to_dates(arrays.releases)), newest_period(arrays)
    recent = releases[(releases > last - _SPAN[arrays.calendar.period]) & (releases <= last)]
    recent = recent if len(recent) > 1 else releases
    return recent[spread(len(recent), _VERSIONS)[:-1]].append(releases[-1:])


def _changed_parts(arrays: Arrays, signal: str, dates: list[pd.Timestamp]) -> pd.DataFrame:
    """The last version whole, and each earlier one from where it visibly parts from that."""

    def values_at(date: pd.Timestamp) -> pd.DataFrame:
        return chart_values(arrays._snapshot(arrays.day(date)), arrays.keys, signal)

    newest = values_at(dates[-1]).set_index("time_value")["value"]
    parts = []
    for date in dates:
        part = values_at(date)
        part["end"] = part.index == part["value"].last_valid_index()
        if date != dates[-1]:
            gap = (part["value"] - newest.reindex(part["time_value"]).to_numpy()).abs()
            parted = (gap > 0.01 * newest.abs().max()) | part["end"]
            part = part[parted.shift(-1, fill_value=True).cummax()]
        parts.append(part.assign(version=long_date(date), newest=date == dates[-1]))
    return pd.concat(parts)
