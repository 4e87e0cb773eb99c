"""The commands that replay models and report on them."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from backtest import backtesting as replay
from backtest.cli.scoring import on_screen
from backtest.reports.notes import truth_in_words
from backtest.result import Backtest
from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive, Signal, Where
from epiarchive.core.calendar import iso, to_day
from epiarchive.display.terminal import notice, printable, show
from epiarchive.errors import InputError
from nowcasters import cli as task
from nowcasters.cli import parse_task

DEMO_MODELS = ("auto", "chain-ladder", "bayes-trunc", "last-value")
DEMO_FILES = ("run", "revisions.html", "nowcast.png", "report.html", "bulletin.html")


def backtest(
    archive: Archive,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Where the results go. Work already there is reused."),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC", help=f"{task.SPEC_HELP} Repeats. By default auto and last-value."
        ),
    ] = None,
    versions: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO[:STEP]",
            help="Or dates with commas. By default the releases with enough history.",
        ),
    ] = None,
    signal: Signal = None,
    where: Where = None,
    horizons: task.Horizons = None,
    target_delay: task.TargetDelay = None,
    rolling_sum: task.RollingSum = 1,
    quantiles: task.Levels = None,
    covariate: task.Covariates = None,
    pool: task.Pool = None,
    total: task.Total = None,
    seed: task.Seed = 0,
    bounds: task.Bounds = None,
    impute: task.Impute = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="True values. By default the archive's own.")
    ] = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Processes for a long run; -1 is one for each core.")
    ] = -1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Compute everything again, whatever DIR holds.")
    ] = False,
) -> None:
    """Replay models over past versions, score them, and say which to trust.

    Example: epiarchive backtest cases.epi --model auto --model nobbs --out run
    """
    opened = EpiArchive.open(archive)
    result = replay.run(
        opened,
        model or None,
        versions=None if versions is None else _versions(versions, opened),
        signal=signal,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
        truth=truth,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        impute=impute,
        fresh=fresh,
        **parse_task(where, horizons, quantiles, covariate, bounds),
    )
    _conclude(result, None if no_report else out / "report.html")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A backtest folder.")],
) -> None:
    """Write a backtest folder's report.html.

    Example: epiarchive report run
    """
    Backtest.open(folder).report(folder / "report.html")
    print(printable(f"Report: {folder / 'report.html'}"))


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("demo"),
) -> None:
    """Go from a simulated outbreak to its backtest and bulletin.

    Example: epiarchive demo --out demo
    """
    from epiarchive.simulation import simulate
    from nowcasters.nowcasting import nowcast

    simulated, place = simulate(), out / "simulated.epi"
    if not place.exists():
        if taken := [name for name in DEMO_FILES if (out / name).exists()]:
            raise InputError(f"{out / taken[0]} is in the way. Choose another folder with --out.")
        simulated.save(place)
    archive = EpiArchive.open(place)
    if not archive.as_of().equals(simulated.as_of()):
        raise InputError(f"{place} holds other data. Choose another folder with --out.")
    overview = archive.revision_overview()
    overview.report(out / "revisions.html")
    notice(f"A simulated outbreak is in {place}.\n\n{overview}\n")
    versions = archive.releases[60:-20:3]
    result = replay.run(archive, DEMO_MODELS, versions=versions, out=out / "run")
    with_draws = result.leader in set(result.trend_scores()["model"])
    newest = nowcast(archive, result.leader if with_draws else "auto")
    newest.plot().save(out / "nowcast.png")
    newest.report(out / "bulletin.html")
    notice(f"Wrote {out / 'revisions.html'} and {out / 'nowcast.png'}.")
    _conclude(result, out / "report.html")
    print(printable(f"Bulletin: {out / 'bulletin.html'}"))


def _conclude(result: Backtest, report: Path | None) -> None:
    s = result.settings
    reused = f" {s['reused']:,} of {s['nowcasts']:,} nowcasts were reused." if s["reused"] else ""
    notice(
        f"Replayed {', '.join(s['models'])} on {s['n_series']:,} series of {s['signal']}: "
        f"{len(s['versions']):,} versions from {s['versions'][0]} to {s['versions'][-1]}, "
        f"horizons {s['horizons'][0]} to {s['horizons'][-1]}. "
        f"Truth is {truth_in_words(s)}.{reused}"
    )
    if report is not None:
        result.report(report)
    show(on_screen(result.leaderboard()))
    print(printable(f"\n{result.recommendation()}" + (f"\n\nReport: {report}" if report else "")))


def _versions(text: str, archive: EpiArchive) -> list[str]:
    if ":" not in text:
        return [day.strip() for day in text.split(",")]
    start, end, *rest = (part.strip() for part in text.split(":"))
    if len(rest) > 1 or (rest and not (rest[0].isdecimal() and 0 < int(rest[0]) < 10**6)):
        raise InputError(
            f"Cannot read --versions {text}. Write FROM:TO or FROM:TO:STEP, in periods."
        )
    first = to_day(start or archive.releases[0])
    last, calendar = archive.arrays.day(end or None), archive.arrays.calendar
    steps = np.arange(0, int(calendar.lag(first, last)) + 1, int(rest[0]) if rest else 1)
    return [iso(day) for day in calendar.shift(first, steps) if day <= last]


COMMANDS = (backtest, report, demo)
