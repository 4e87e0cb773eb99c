"""The commands that look into an archive, or mend one."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epiarchive.archive import EpiArchive
from epiarchive.calendar import iso
from epiarchive.errors import DamagedArchiveError, InputError
from epiarchive.storage.store import Query
from epiarchive.terminal import emit, notice, printable

Archive = Annotated[Path, typer.Argument(metavar="ARCHIVE", help="An archive folder.")]
Signal = Annotated[str | None, typer.Option(metavar="S", help="Needed if there are several.")]
Where = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="Keep only these series. Repeats.")
]
OutFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write CSV or Parquet, by the file's ending.")
]


def info(archive: Archive) -> None:
    """Describe an archive: its series, signals, periods and releases."""
    opened = EpiArchive.open(archive)
    releases, spans = opened.releases, opened._store.spans(Query())
    times = spans and (iso(min(span[0] for span in spans)), iso(max(span[1] for span in spans)))
    gap = releases.to_series().diff().median().days if len(releases) > 1 else None
    lines = {
        "signals": ", ".join(opened.signals),
        "series": f"{len(opened.series):,}",
        **{f"key {key}": _some(sorted(set(values))) for key, values in opened.series.items()},
        "periods": f"{opened._calendar}" + (", {} to {}".format(*times) if times else ""),
        "releases": f"{len(releases):,}, {releases[0]:%Y-%m-%d} to {releases[-1]:%Y-%m-%d}"
        + ("" if gap is None else ", usually " + ("daily" if gap == 1 else f"{gap} days apart")),
        "versions_end": f"{opened.versions_end:%Y-%m-%d}",
    }
    width = max(map(len, lines))
    print(printable("\n".join(f"{name:<{width}}  {text}" for name, text in lines.items())))


def verify(archive: Archive) -> None:
    """Check every file of an archive against its checksum."""
    if problems := EpiArchive.open(archive).verify():
        raise DamagedArchiveError("\n".join([*problems, "Restore these files from a backup."]))
    print(printable(f"{archive} is intact."))


def as_of(
    archive: Archive,
    date: Annotated[str, typer.Argument(metavar="DATE", help="YYYY-MM-DD.")],
    where: Where = None,
    out: OutFile = None,
) -> None:
    """Give what was known on a day."""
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
) -> None:
    """Say how the values get revised, and give the table of revisions by period."""
    opened = _selected(archive, where)
    overview = opened.revision_overview(signal, within_latest, waiting_period)
    if sys.stdout.isatty() or out or report:
        print(printable(str(overview)))
    else:
        notice(str(overview))
    if out or not (sys.stdout.isatty() or report):
        emit(opened.revision_summary(signal, within_latest, waiting_period), out)
    elif not report:
        notice("\nFor the table by period add --out FILE; for charts, --report FILE.html.")
    if report:
        overview.report(report)
        notice(f"Wrote {report}.")


def remove_release(
    archive: Archive,
    version: Annotated[str, typer.Argument(metavar="VERSION", help="Its day, or FROM:TO.")],
) -> None:
    """Take out a release that was ingested by mistake."""
    first, _, last = version.partition(":")
    opened = EpiArchive.open(archive).remove_release(first, last or None)
    notice(f"Removed {version}. Releases left: {len(opened.releases):,}.")


def parse_where(conditions: list[str] | None) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions or []:
        key, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"Cannot read --where {condition}. Write KEY=VALUE.")
        where.setdefault(key, []).append(value)
    return where


def _selected(archive: Path, where: list[str] | None) -> EpiArchive:
    opened = EpiArchive.open(archive)
    return opened.select(parse_where(where)) if where else opened


def _some(values: list[str]) -> str:
    return ", ".join(values[:10]) + (f" and {len(values) - 10:,} more" if len(values) > 10 else "")
