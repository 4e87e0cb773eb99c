"""The revisions report."""

import shlex
from os import PathLike

from epiarchive.charts import largest_series, one_series
from epiarchive.overview import RevisionOverview
from epiarchive.page import write_page
from epiarchive.wording import series_names

_EXAMPLES = 4
_MOST_ROWS = 60
_TRIANGLE_PERIODS = {"day": 90, "week": 78, "month": 48}


def write_report(overview: RevisionOverview, path: str | PathLike[str]) -> None:
    archive, signal = overview._archive, overview.signal
    chosen = largest_series(archive, signal, _EXAMPLES)
    examples = {", ".join(series): one_series(archive, signal, series) for series in chosen}
    triangle = None
    if examples and not overview.completeness.empty:
        window = _TRIANGLE_PERIODS[archive.period]
        max_delay = min(max(overview.settling_lag, 4), window // 2)
        triangle = next(iter(examples.values())).triangle(max_delay=max_delay, window=window)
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
        triangle=triangle,
        slowest=list(zip(series_names(slowest, archive.keys), rows, strict=True)),
        command=_command(overview),
    )


def _command(overview: RevisionOverview) -> str:
    """The command that repeats the report, or the Python if the archive is not a folder."""
    if overview._archive.path is None:
        options = (
            f"within_latest={overview.within_latest}, waiting_period={overview.waiting_period}"
        )
        return f'archive.revision_overview({overview.signal!r}, {options}).report("revisions.html")'
    options = f"--signal {shlex.quote(overview.signal)} --within-latest {overview.within_latest}"
    folder = shlex.quote(overview._archive.path.name)
    return f"epiarchive revisions {folder} {options} --report revisions.html"
