"""The revisions report."""

import shlex
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epiarchive.core.calendar import to_dates, to_day, to_timestamp
from epiarchive.core.wording import series_names
from epiarchive.display.incidents import marked, timeline_chart
from epiarchive.display.page import write_page
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents import Incident, event_table, notable
from epiarchive.revisions.triangle import Triangle, cut_triangle
from epiarchive.revisions.vintages import largest_series, newest_period, vintages_chart
from epiarchive.storage.store import Query

_EXAMPLES = 3
_MOST_EVENTS = 3
_MOST_ROWS = 60
_TRIANGLE_PERIODS = {"day": 90, "week": 78, "month": 48}


def write_report(
    path: str | PathLike[str],
    arrays: Arrays,
    overview: Any,
    sentences: list[str],
    incidents: list[Incident],
    command: str,
) -> None:
    """Write the page. `overview` is the `RevisionOverview` whose figures and charts it shows."""
    signal = overview.signal
    chosen = {s: arrays._only(signal, s) for s in largest_series(arrays, signal, _EXAMPLES)}
    events = event_table(incidents, len(arrays.series))
    examples = {
        ", ".join(series): marked(
            vintages_chart(own, signal, None),
            event_table((i for i in incidents if i.series == series), 1),
        )
        for series, own in chosen.items()
    }
    # A chart of all series together marks what happened to a good part of them.
    shared = Counter((incident.version, incident.kind) for incident in incidents)
    wide = [i for i in incidents if shared[i.version, i.kind] >= len(arrays.series) / 4]
    releases, end = to_dates(arrays.releases), to_timestamp(arrays.end)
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
        releases=releases,
        end=end,
        sentences=sentences,
        examples=examples,
        notable=notable(incidents, len(arrays.series), _MOST_EVENTS)[:_MOST_EVENTS],
        events=events,
        timeline=lambda: timeline_chart(events, pd.Timestamp(releases[0]), end),
        marked=lambda chart: marked(chart, event_table(wide, len(arrays.series))),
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
