"""`run`: replay models over past versions, and score them."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from backtest.replay import executors
from backtest.replay.batch import Stretch
from backtest.replay.cache import Parts
from backtest.replay.dispatch import Dispatcher
from backtest.replay.gather import Gathered
from backtest.replay.plan import Plan, choose_versions
from backtest.replay.settings import record
from backtest.result import Backtest, claim, finish
from backtest.scoring.truth import truth_table
from epiarchive.archive import EpiArchive, Where, checked
from epiarchive.core.calendar import DateLike, to_timestamp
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
) -> Backtest:
    """Make each model's nowcast at each version, from what was known then, and score them all.

    The arguments not described here are those of `nowcasters.nowcast`.

    Args:
        models: Objects or specifications, by label or in a list. By default `auto` and
            `last-value`.
        versions: The days to replay. By default every release with enough history.
        truth: A table, file or archive of the targets' true values. By default the archive's own:
            the newest version, or the value at `target_delay`.
        out: A folder to keep the results in. A run into the same folder computes only what is new.
        jobs: How many local processes a long run may use; -1 for one on each core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on instead.
        progress: Show a progress bar in a terminal or notebook.
    """
    made = labelled(DEFAULT_MODELS if models is None else models)
    archive = checked(archive)
    selected = archive.select(where) if where else archive
    covariates = archives(covariates)
    question = Question.about(
        selected,
        signal=signal,
        horizons=horizons,
        quantiles=quantiles,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
    )
    days = choose_versions(selected, versions)
    _check_total(selected, question, days[0])
    plan = Plan(selected, covariates, made, question, days)
    true_values = truth_table(
        selected if truth is None else truth,
        keys=archive.keys,
        signal=question.signal,
        target_delay=question.target_delay,
        rolling_sum=question.rolling_sum,
        total=total,
    )
    dispatcher = _dispatcher(made, count_groups(selected, question) * len(days), jobs, scheduler)
    temporary = tempfile.TemporaryDirectory(prefix="epiarchive-") if out is None else None
    folder = claim(temporary.name if temporary else out)  # type: ignore[arg-type]
    settings = record(archive, where or {}, covariates, made, question, days, truth, out)
    with _locked(folder):
        parts = Parts(folder / "parts")
        fits, reused = _compute(plan, parts, dispatcher, progress)
        with parts.gathered(plan.tokens()) as connection:
            gathered = Gathered(connection, list(made), archive.keys)
            gathered.write_predictions(
                folder / "predictions.parquet", question, archive.arrays.calendar
            )
            gathered.repeat_warnings()
            failures, seconds = gathered.failures(), gathered.seconds()
        settings |= {"archive_checksum": plan.checksum(), "n_series": len(selected.arrays.series)}
        settings |= {"seconds": seconds, "nowcasts": fits, "reused": reused}
        result = finish(folder, settings, failures, true_values, plan.history())
    result._owner = temporary
    return result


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

    def lacking() -> Iterator[Stretch]:
        nonlocal reused
        for replay in plan.replays():
            rest = replay.take(parts.lacks(replay.tokens))
            reused += len(replay) - len(rest)
            dispatcher.left[replay.label] -= len(replay) - len(rest)
            bar.advance(task, len(replay) - len(rest))
            yield rest

    try:
        if not hidden:
            bar.start()
        for stretch, rows in dispatcher.run(lacking()):
            parts.add(rows)
            bar.advance(task, len(stretch))
    finally:
        parts.flush()
        if not hidden:
            bar.stop()
    return fits, reused


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    (folder / "parts").mkdir(exist_ok=True)
    try:
        with FileLock(folder / "parts" / ".lock", blocking=False):
            yield
    except Timeout:
        raise InputError(
            f"Another backtest is writing to {folder}. Wait, or choose another folder."
        ) from None
