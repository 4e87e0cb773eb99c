"""`run`: replay models over past versions, and score them."""

import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from backtest.replay import executors
from backtest.replay.batch import Batch
from backtest.replay.cache import Parts
from backtest.replay.dispatch import Dispatcher
from backtest.replay.gather import Gathered
from backtest.replay.plan import Plan, choose_versions, horizons_by_version
from backtest.replay.settings import record
from backtest.result import Backtest, open_with_notes
from backtest.scoring import folder as files
from backtest.scoring.results import write_results
from backtest.scoring.truth import read_truth
from epiarchive.archive import EpiArchive, Where, checked
from epiarchive.core.calendar import DateLike, to_timestamp
from epiarchive.core.writing import naming_write_errors
from epiarchive.errors import DataWarning, InputError
from nowcasters.registry import Models, labelled
from nowcasters.running.groups import archives, count_groups
from nowcasters.running.notes import stopped
from nowcasters.running.question import Question

DEFAULT_MODELS = ("auto", "last-value")


def run(
    archive: EpiArchive,
    models: Models | None = None,
    *,
    signal: str | None = None,
    versions: DateLike | Iterable[DateLike] | None = None,
    where: Where | None = None,
    horizons: int | Iterable[int] | None = None,
    quantiles: Iterable[float] | None = None,
    target_delay: int | None = None,
    rolling_sum: int = 1,
    covariates: EpiArchive | Sequence[EpiArchive] = (),
    pool: str | None = None,
    total: str | None = None,
    seed: int = 0,
    truth: Any = None,
    out: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = True,
    bounds: Sequence[float | None] | None = None,
    impute: bool = False,
    fresh: bool = False,
) -> Backtest:
    """Make each model's nowcast at each version, from what was known then, and score them all.

    Each prediction equals that of `nowcasters.nowcast` with the same arguments on that day.

    Args:
        archive: The versions of the data.
        models: Objects or specifications, by label or in a list. By default `auto` and
            `last-value`.
        signal: The signal to predict, if the archive has several.
        versions: The days to replay. By default every release with enough history.
        where: Keys' values to keep, as for `EpiArchive.select`.
        horizons: Minus the targets' lags. By default, at each version, the periods that were
            then still incomplete.
        quantiles: The levels to predict. By default seven, from 0.025 to 0.975.
        target_delay: Predict and score the value at this lag instead of the final one.
        rolling_sum: Predict trailing sums over this many periods.
        covariates: Other archives for the models, cut at each version.
        pool: Hand a model all series that differ only in this key at once.
        total: Add the sum over this key, as a series whose value for it is `total`.
        seed: The seed of all draws.
        truth: A table, file or archive of the targets' true values. By default the archive's own:
            the settled value, or the value at `target_delay`.
        out: A folder to keep the results in. A run into the same folder computes only what is new.
        jobs: How many local processes a long run may use; -1 for one on each core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on instead.
        progress: Show a progress bar in a terminal or notebook.
        bounds: The lowest and the highest possible value, such as `(0, 100)`. Either may be None.
        impute: Predict all cases, those without an event date included. This needs `truth`.
        fresh: Compute every nowcast again, whatever `out` holds.

    Returns:
        The predictions, scores and leaderboard. A model that fails is recorded in `failures`.

    Raises:
        InputError: An argument or the truth cannot be used, or `out` cannot be written.

    >>> import backtest as bt, epiarchive as ea
    >>> archive = ea.simulate(regions=1, days=90)
    >>> days, models = archive.releases[40:60], ["chain-ladder", "last-value"]
    >>> bt.run(archive, models, versions=days, horizons=range(-3, 0), target_delay=14).leader
    'chain-ladder'
    """
    made = labelled(DEFAULT_MODELS if models is None else models)
    archive = checked(archive)
    selected = archive.select(where) if where else archive
    covariates = archives(covariates)
    if impute and truth is None:
        raise InputError(
            "A backtest of imputed cases needs a truth table, since the archive never learns "
            "their event dates. Give all cases by event date with --truth FILE (truth= in Python)."
        )
    question = Question.about(
        selected,
        signal=signal,
        horizons=0 if horizons is None else horizons,  # the default is found version by version
        quantiles=quantiles,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
        bounds=bounds,
        impute=impute,
    )
    days = choose_versions(selected, versions)
    asked = [question.horizons] * len(days)
    if horizons is None:
        asked = horizons_by_version(selected, question.signal, days)
        question = replace(question, horizons=tuple(sorted(set().union(*asked))))
    _check_total(selected, question, days[0])
    plan = Plan(selected, covariates, made, question, days, asked)
    true_values = read_truth(
        selected if truth is None else truth,
        keys=archive.keys,
        signal=question.signal,
        target_delay=question.target_delay,
        rolling_sum=question.rolling_sum,
        total=total,
    )
    dispatcher = _dispatcher(made, count_groups(selected, question) * len(days), jobs, scheduler)
    temporary = tempfile.TemporaryDirectory(prefix="epiarchive-") if out is None else None
    folder = files.claim(temporary.name if temporary else out)  # type: ignore[arg-type]
    task = archive, where or {}, covariates, made, question, days, truth, out
    settings = record(*task, default_horizons=horizons is None)
    with _locked(folder):
        parts = Parts(folder / files.PARTS, fresh)
        fits, reused = _compute(plan, parts, dispatcher, progress)
        with files.replacing(folder) as staging:
            with parts.gathered(plan.tokens()) as connection:
                gathered = Gathered(connection, list(made), archive.keys)
                calendar = archive.arrays.calendar
                gathered.write_predictions(staging / files.PREDICTIONS, question, calendar)
                gathered.repeat_warnings()
                failures, calls = gathered.failures(), gathered.calls(calendar)
                settings |= {"seconds": gathered.seconds(), "gaps": gathered.gaps()}
            settings |= {"archive_checksum": plan.checksum(), "nowcasts": fits, "reused": reused}
            settings["n_series"] = len(selected.arrays.series)
            write_results(staging, settings, failures, true_values, plan.history(), calls)
        return open_with_notes(folder, temporary)


def _check_total(archive: EpiArchive, question: Question, first: int) -> None:
    if question.total is None:
        return
    late = len(archive.arrays.series) - len(archive.until(to_timestamp(first)).arrays.series)
    if changing := late + len(stopped(archive, question.signal)):
        warnings.warn(
            f"{changing:,} series begin after the first version, or have stopped. A total and its "
            "truth may then be sums of different series: leave those out with --where.",
            DataWarning,
            stacklevel=3,
        )


def _dispatcher(models: dict[str, Any], fits_each: int, jobs: int, scheduler: Any) -> Dispatcher:
    workers = None
    if scheduler is not None:
        workers = partial(executors.dask_workers, scheduler, list(models.values()))
    elif (count := executors.cores(jobs)) > 1:
        workers = partial(executors.local_workers, count)
    return Dispatcher(dict.fromkeys(models, fits_each), workers, at_once=scheduler is not None)


def _compute(plan: Plan, parts: Parts, dispatcher: Dispatcher, progress: bool) -> tuple[int, int]:
    """Run the fits that the parts lack. Gives the number of fits, and of those reused."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, fits, reused = Console(stderr=True), sum(dispatcher.left.values()), 0
    hidden = not (progress and (console.is_terminal or console.is_jupyter))
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, disable=hidden, redirect_stdout=False)
    task = bar.add_task("Replaying", total=fits)

    def lacking() -> Iterator[Batch]:
        nonlocal reused
        for replay in plan.replays():
            rest = replay.take(parts.lacks(replay.tokens))
            reused += replay.fits - rest.fits
            dispatcher.left[replay.label] -= replay.fits - rest.fits
            bar.advance(task, replay.fits - rest.fits)
            yield rest

    try:
        if not hidden:
            bar.start()
        for batch, rows in dispatcher.run(lacking()):
            parts.add(rows)
            bar.advance(task, batch.fits)
    finally:
        parts.flush()
        if not hidden:
            bar.stop()
    return fits, reused


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder for one run, and clear away what a killed run left half written."""
    from filelock import FileLock, Timeout

    with naming_write_errors(folder):
        (folder / files.PARTS).mkdir(exist_ok=True)
    try:
        with FileLock(folder / files.PARTS / ".lock", blocking=False):
            for left in folder.glob(f"{files.STAGING}*"):
                shutil.rmtree(left, ignore_errors=True)
            yield
    except Timeout:
        raise InputError(
            f"Another backtest is writing to {folder}. Wait, or choose another folder."
        ) from None
