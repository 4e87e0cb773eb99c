"""The `score` and `export` commands."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

from backtest import external
from backtest.hubs.layout import target_data
from backtest.reports.notes import truth_in_words
from backtest.result import Backtest
from backtest.scoring import summaries
from backtest.scoring.folder import readable
from epiarchive.cli.options import Where, parse_where
from epiarchive.core.wording import number, percent
from epiarchive.display import terminal
from epiarchive.errors import InputError

# The columns that a terminal shows, and how each is written.
ON_SCREEN: dict[str, Callable[[Any], str]] = {
    "wis": number,
    "mae": number,
    "relative_skill": "{:.2f}".format,
    "coverage_50": percent,
    "coverage_95": percent,
    "verdict": str,
    **dict.fromkeys(["n", "missing", "failures"], "{:,}".format),
    "seconds": "{:,.1f}".format,
}


def score(
    predictions: Annotated[
        list[Path], Argument(help="Files of predictions, or a hub's or a backtest's folder.")
    ],
    truth: Annotated[
        Path | None,
        Option(help="An archive, or a table of the true values. By default a hub's target data."),
    ] = None,
    signal: Annotated[str | None, Option(help="The truth's signal or column.")] = None,
    where: Where = None,
    target_delay: Annotated[
        int | None, Option(help="Score the archive's value at this lag.")
    ] = None,
    rolling_sum: Annotated[int | None, Option(help="Score its sum over this many periods.")] = None,
    total: Annotated[str | None, Option(metavar="KEY", help="Also its sum over this key.")] = None,
    baseline: Annotated[str | None, Option(help="The model that skill is relative to.")] = None,
    rename: Annotated[
        list[str] | None, Option(metavar="OLD=NEW", help="Rename a predictions column. Repeats.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(help="Print scores by series, a key, horizon, version or weekday. Repeats."),
    ] = None,
    out: Annotated[Path | None, Option(help="Keep the results in this folder.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Skip report.html.")] = False,
) -> None:
    """Score and rank predictions made elsewhere, such as a hub's.

    Example: epiarchive score team-a.csv team-b.csv --truth cases.epi --out scores
    """
    truth = truth or next(filter(None, map(target_data, predictions)), None)
    if truth is None:
        raise InputError("Name the true values with --truth: an archive or a table.")
    result = external.score(
        predictions,
        truth,
        signal=signal,
        where=parse_where(where),
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        total=total,
        baseline=baseline,
        rename=_renamings(rename),
        out=out,
    )
    settings = result.settings
    terminal.notice(
        f"Keys: {', '.join(result.keys) or 'none'}. Period: {settings['period']}. "
        f"Baseline: {settings['baseline'] or 'none'}. Truth: {truth_in_words(settings)}."
    )
    if by:
        table = result.summary(by)
        groups = summaries.grouping(by, result.keys)
        terminal.emit(readable(table), on_screen=lambda: on_screen(table, groups))
    else:
        show(result)
    if out is not None and not no_report:
        terminal.notice(f"Report: {result.report(out / 'report.html')}")


def export(
    folder: Annotated[Path, Argument(help="A backtest's folder.")],
    out: Annotated[Path, Option(help="A new folder for the hub.")],
    team: Annotated[str, Option(help="The first part of each model's name.")] = "epiarchive",
    target: Annotated[str | None, Option(help="The target's name. Default: the signal's.")] = None,
    rename: Annotated[
        list[str] | None, Option(metavar="KEY=NAME", help="The hub's name for a key. Repeats.")
    ] = None,
    shift: Annotated[
        int, Option(metavar="DAYS", help="Add to each period's date: 6 turns Sunday to Saturday.")
    ] = 0,
) -> None:
    """Write a backtest's predictions as a hubverse hub.

    Example: epiarchive export run --out hub --team ours --rename region=location
    """
    names = _renamings(rename)
    Backtest.open(folder).export(out, team=team, target=target, rename=names, shift=shift)
    terminal.notice(f"Wrote {out / 'model-output'}.")


def on_screen(scores: pd.DataFrame, groups: Sequence[str] = ()) -> pd.DataFrame:
    """The main columns of a leaderboard or summary, written for a person to read."""
    table = scores.filter(["model", *groups, *ON_SCREEN]).dropna(axis=1, how="all")
    for name, column in table.filter(ON_SCREEN).items():
        table[name] = column.map(ON_SCREEN[name], na_action="ignore")
    return table


def show(result: Backtest) -> None:
    """Print the leaderboard, and the recommendation as a notice."""
    board = result.leaderboard()
    terminal.emit(readable(board), on_screen=lambda: on_screen(board))
    terminal.notice(f"\n{result.recommendation()}")


def _renamings(texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    if wrong := ["".join(pair) for pair in pairs if not all(pair)]:
        raise InputError(f"Cannot read --rename {wrong[0]}. Write OLD=NEW.")
    return {old: new for old, _, new in pairs}


COMMANDS = (score, export)
