"""The revisions report."""

import shlex
from os import PathLike

import pandas as pd

from epiarchive.archive import EpiArchive
from epiarchive.calendar import to_timestamp
from epiarchive.charts import largest_series, newest_period, one_series
from epiarchive.overview import RevisionOverview
from epiarchive.page import write_page
from epiarchive.triangle import Triangle
from epiarchive.wording import series_names

_EXAMPLES = 3
_MOST_ROWS = 60
_TRIANGLE_PERIODS = {"day": 90, "week": 78, "month": 48}


def write_report(overview: RevisionOverview, path: str | PathLike[str]) -> None:
    archive, signal = overview._archive, overview.signal
    chosen = largest_series(archive, signal, _EXAMPLES)
    examples = {", ".join(series): one_series(archive, signal, series) for series in chosen}
    slowest = overview.by_series.sort_values("settling_lag", ascending=False, kind="stable")
    slowest = slowest.head(_MOST_ROWS)
    rows = slowest.drop(columns=list(archive.keys)).to_dict("records")
    write_page(
        path,
        "epiarchive",
        "revisions.html",
        overview=overview,
        archive=archive,
        sentences=overview._sentences(),
        examples=examples,
        triangle=_triangle(overview, next(iter(examples.values()))),
        slowest=list(zip(series_names(slowest, archive.keys), rows, strict=True)),
        command=_command(overview),
    )


def _triangle(overview: RevisionOverview, series: EpiArchive) -> Triangle | None:
    """The triangle on the day when the newest period would have had its first report."""
    if overview.completeness.empty:
        return None
    window = _TRIANGLE_PERIODS[series.period]
    max_delay = min(max(overview.settling_lag, 4), window // 2)
    due = newest_period(series) + pd.Timedelta(days=max(overview.latency, 0))
    version = min(series.versions_end, max(due, to_timestamp(series._changes.version.min())))
    return series.triangle(version=version, max_delay=max_delay, window=window)


def _command(overview: RevisionOverview) -> str:
    """The command that repeats the report, or the Python if the archive is not a folder."""
    if overview._archive.path is None:
        options = (
            f"within_latest={overview.within_latest}, waiting_period={overview.waiting_period}"
        )
        return f'archive.revision_overview({overview.signal!r}, {options}).report("revisions.html")'
    options = f"--signal {shlex.quote(overview.signal)} --within-latest {overview.within_latest}"
    waited = f"--waiting-period {overview.waiting_period}"
    folder = shlex.quote(overview._archive.path.name)
    return f"epiarchive revisions {folder} {options} {waited} --report revisions.html"
