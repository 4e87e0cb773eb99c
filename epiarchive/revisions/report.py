"""The revisions report."""

import shlex
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epiarchive.core.calendar import to_dates, to_day, to_timestamp
from epiarchive.core.wording import series_names
from epiarchive.display.page import write_page
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.triangle import Triangle, cut_triangle
from epiarchive.revisions.vintages import largest_series, newest_period, vintages_chart
from epiarchive.storage.store import Query

_EXAMPLES = 3
_MOST_ROWS = 60
_TRIANGLE_PERIODS = {"day": 90, "week": 78, "month": 48}


def write_report(
    path: str | PathLike[str], arrays: Arrays, overview: Any, sentences: list[str], command: str
) -> None:
    """Write the page. `overview` is the `RevisionOverview` whose figures and charts it shows."""
    signal = overview.signal
    chosen = {
        ", ".join(s): arrays._only(signal, s) for s in largest_series(arrays, signal, _EXAMPLES)
    }
    slowest = overview.by_series.sort_values("settling_lag", ascending=False, kind="stable")
    slowest = slowest.head(_MOST_ROWS)
    rows = slowest.drop(columns=list(arrays.keys)).to_dict("records")
    write_page(
        path,
        "epiarchive.display",
        "revisions.html",
        overview=overview,
        keys=arrays.keys,
        period=arrays.calendar.period,
        n_series=len(arrays.series),
        releases=to_dates(arrays.releases),
        end=to_timestamp(arrays.end),
        sentences=sentences,
        examples={name: vintages_chart(series, signal, None) for name, series in chosen.items()},
        triangle=_triangle(overview, next(iter(chosen.values()))),
        slowest=list(zip(series_names(slowest, arrays.keys), rows, strict=True)),
        command=command,
    )


def command(signal: str, within_latest: float, waiting_period: int, folder: Path | None) -> str:
    """The command that repeats the report, or the Python if the archive is not a folder."""
    if folder is None:
        options = f"within_latest={within_latest}, waiting_period={waiting_period}"
        return f'archive.revision_overview({signal!r}, {options}).report("revisions.html")'
    options = f"--within-latest {within_latest} --waiting-period {waiting_period}"
    source = shlex.join([folder.name, "--signal", signal])
    return f"epiarchive revisions {source} {options} --report revisions.html"


def _triangle(overview: Any, series: Arrays) -> Triangle | None:
    """The triangle on the day when the newest period would have had its first report."""
    if overview.completeness.empty:
        return None
    window = _TRIANGLE_PERIODS[series.calendar.period]
    max_delay = min(max(overview.settling_lag, 4), window // 2)
    due = to_day(newest_period(series) + pd.Timedelta(days=max(overview.latency, 0)))
    version = min(series.end, max(due, int(series.changes.version.min())))
    return cut_triangle(
        Arrays(series._store.narrowed(Query(until=version))), max_delay, window, None
    )
