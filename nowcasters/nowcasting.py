"""`nowcast`: one model's answer at one version."""

import warnings
from collections.abc import Iterable, Sequence

from epiarchive.archive import EpiArchive, Where, checked
from epiarchive.core.calendar import DateLike, iso, to_timestamp
from epiarchive.errors import DataWarning, EpiArchiveError, InputError
from nowcasters import registry
from nowcasters.options import whole
from nowcasters.protocol import Model, ModelError
from nowcasters.result import Nowcast
from nowcasters.running.groups import archives
from nowcasters.running.job import Job
from nowcasters.running.notes import on_gaps
from nowcasters.running.question import UNDATED, Question, choose_signal


class GapWarning(DataWarning):
    """Some horizons have no answer. The command leaves it to the notes to say so."""


def nowcast(
    archive: EpiArchive,
    model: Model | str | None = None,
    *,
    signal: str | None = None,
    version: DateLike | None = None,
    where: Where | None = None,
    horizons: int | Iterable[int] | None = None,
    quantiles: Iterable[float] | None = None,
    target_delay: int | None = None,
    rolling_sum: int = 1,
    covariates: EpiArchive | Sequence[EpiArchive] = (),
    pool: str | None = None,
    total: str | None = None,
    seed: int = 0,
    drop_newest: int = 0,
    bounds: Sequence[float | None] | None = None,
    impute: bool = False,
) -> Nowcast:
    """Nowcast each series from what was known on one day.

    Args:
        archive: The history of the series.
        model: An object, or a specification such as `"negbin:window=30"`. By default `auto`.
        signal: The signal to predict, if the archive has several.
        version: The day of the nowcast; by default `versions_end`. Nothing later is used.
        where: Keys' values to keep, as for `EpiArchive.select`.
        horizons: Minus the targets' lags. By default every period that is still incomplete.
        quantiles: The levels wanted. By default the median and the 50, 80 and 95% intervals.
        target_delay: Predict the value at this lag instead of the final one.
        rolling_sum: Predict trailing sums over this many periods.
        covariates: Other archives for the model, cut at the same version.
        pool: Hand the model all series that differ only in this key at once.
        total: Add the sum over this key, as a series whose value for it is `total`.
        seed: The seed of all draws.
        drop_newest: Leave out this many of the newest horizons, which are the most volatile.
        bounds: The lowest and highest possible value, such as `(0, 100)`. An end may be None.
        impute: Include the cases without an event date, which `keep_undated` stored.

    Returns:
        The predictions and draws, with their trend, notes, charts and bulletin. A `DataWarning`
        names any series or horizon that the model could not answer.

    Raises:
        InputError: An argument makes no sense, or nothing was known at the version.
        ModelError: The model can answer for no series.

    >>> import epiarchive as ea
    >>> result = nowcast(ea.simulate(regions=2), version="2024-06-01")
    >>> result
    <Nowcast by auto at 2024-06-01, 2 series>
    >>> list(result.predictions)
    ['model', 'version', 'region', 'time_value', 'horizon', 'quantile', 'value']
    """
    ((label, fitted),) = registry.labelled("auto" if model is None else [model]).items()
    day = checked(archive).arrays.day(version)
    history = (archive.select(where) if where else archive).until(to_timestamp(day))
    if not history.arrays.series:
        raise InputError(f"Nothing was known on {iso(day)}: ask for a day after the first release.")
    question = Question.about(
        history,
        signal=choose_signal(archive, signal, impute),
        horizons=horizons,
        quantiles=quantiles,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
        bounds=bounds,
        impute=impute and UNDATED in history.signals,
    ).without_newest(whole(drop_newest, "drop_newest", least=0))
    job = Job(label, fitted, history, archives(covariates), question)
    outcomes = job.outcomes()
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    if not outcomes:
        raise InputError(f"Nothing of {question.signal} was known on {iso(day)}.")
    if failed:
        first, name = failed[0], ", ".join(failed[0].series[0])
        problem = f"{label} cannot answer{f' for {name}' if name else ''}: {first.reason}"
        if len(failed) == len(outcomes):
            explained = isinstance(first.error, EpiArchiveError)
            raise ModelError(problem) from (None if explained else first.error)
        lacking, count = (sum(len(o.series) for o in group) for group in (failed, outcomes))
        warnings.warn(f"{lacking:,} of {count:,} fits failed. {problem}", DataWarning, 2)
    for sentence in on_gaps(outcomes):
        warnings.warn(sentence, GapWarning, 2)
    return Nowcast(job, outcomes)
