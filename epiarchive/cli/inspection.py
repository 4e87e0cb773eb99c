"""The commands that look into an archive."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive, OutFile, Signal, Where, parse_where
from epiarchive.core.calendar import iso
from epiarchive.core.wording import some
from epiarchive.display.terminal import emit, notice, printable
from epiarchive.storage.store import Query


def info(archive: Archive) -> None:
    """Describe an archive's series, signals, periods and releases.

    Example: epiarchive info cases.epi
    """
    opened = EpiArchive.open(archive)
    releases, spans = opened.releases, opened._store.spans(Query())
    times = spans and (iso(min(span[0] for span in spans)), iso(max(span[1] for span in spans)))
    gap = releases.to_series().diff().median().days if len(releases) > 1 else None
    lines = {
        "signals": ", ".join(opened.signals),
        "series": f"{len(opened.series):,}",
        **{f"key {key}": some(sorted(set(values))) for key, values in opened.series.items()},
        "periods": f"{opened.arrays.calendar}" + (", {} to {}".format(*times) if times else ""),
        "releases": f"{len(releases):,}, {releases[0]:%Y-%m-%d} to {releases[-1]:%Y-%m-%d}"
        + ("" if gap is None else ", usually " + ("daily" if gap == 1 else f"{gap} days apart")),
        "versions_end": f"{opened.versions_end:%Y-%m-%d}",
    }
    width = max(map(len, lines))
    print(printable("\n".join(f"{name:<{width}}  {text}" for name, text in lines.items())))


def as_of(
    archive: Archive,
    date: Annotated[str, typer.Argument(metavar="DATE", help="YYYY-MM-DD.")],
    where: Where = None,
    out: OutFile = None,
) -> None:
    """Give what was known on a day.

    Example: epiarchive as-of cases.epi 2024-03-01 --out known.csv
    """
    opened = _selected(archive, where)
    snapshot = opened.as_of(date)
    if snapshot.empty:
        notice(f"Nothing was known then. The first release is {opened.releases[0]:%Y-%m-%d}.")
    emit(snapshot, out)


def revisions(
    archive: Archive,
    signal: Signal = None,
    where: Where = None,
    within_latest: Annotated[
        float,
        typer.Option(metavar="SHARE", help="How near its final value a value counts as settled."),
    ] = 0.2,
    waiting_period: Annotated[
        int, typer.Option(metavar="DAYS", help="Leave out periods younger than this.")
    ] = 60,
    out: OutFile = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report that works offline.")
    ] = None,
    incidents: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the re-basings, glitches, backlogs, gaps and stops."
        ),
    ] = None,
) -> None:
    """Say how the values get revised, and name the incidents.

    A pipe or --out gets the table of revisions by period.

    Example: epiarchive revisions cases.epi --report revisions.html
    """
    opened = _selected(archive, where)
    overview = opened.revision_overview(signal, within_latest, waiting_period)
    if sys.stdout.isatty() or out or report or incidents:
        print(printable(str(overview)))
    else:
        notice(str(overview))
    if out or not (sys.stdout.isatty() or report or incidents):
        emit(opened.revision_summary(signal, within_latest, waiting_period), out)
    elif not (report or incidents):
        notice("\nFor the table by period add --out FILE; for charts, --report FILE.html.")
    if incidents:
        emit(opened.incidents(signal), incidents)
    if report:
        overview.report(report)
        notice(f"Wrote {report}.")


def _selected(archive: Path, where: list[str] | None) -> EpiArchive:
    opened = EpiArchive.open(archive)
    return opened.select(parse_where(where)) if where else opened


COMMANDS = (info, as_of, revisions)
