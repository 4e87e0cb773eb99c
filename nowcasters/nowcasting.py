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
from nowcasters.running.fitting import answer, one_thread
from nowcasters.running.groups import archives, borrows, groups
from nowcasters.running.question import Question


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
) -> Nowcast:
    """Nowcast each series from what was known at `version` (by default `versions_end`).

    Args:
        model: An object or a specification such as `"negbin:window=30"`. By default `auto`.
        where: Keys' values to keep, as for `EpiArchive.select`.
        horizons: Minus the targets' lags. By default the recent periods, up to horizon 0.
        target_delay: Predict the value at this lag instead of the final one.
        rolling_sum: Predict trailing sums over this many periods.
        covariates: Other archives for the model, cut at the same version.
        pool: Hand the model all series that differ only in this key at once.
        total: Add the sum over this key, as a series whose value for it is `total`.
        drop_newest: Leave out this many of the newest horizons, which are the most volatile.
    """
    ((label, fitted),) = registry.labelled("auto" if model is None else [model]).items()
    day = checked(archive).arrays.day(version)
    history = (archive.select(where) if where else archive).until(to_timestamp(day))
    if not history.arrays.series:
        raise InputError(f"Nothing was known on {iso(day)}: ask for a day after the first release.")
    question = Question.about(
        history,
        signal=archive.arrays.signal(signal),
        horizons=horizons,
        quantiles=quantiles,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
        bounds=bounds,
    ).without_newest(whole(drop_newest, "drop_newest", least=0))
    with one_thread():
        parts = groups(history, archives(covariates), question, borrows(fitted))
        outcomes = [outcome for group in parts for outcome in answer(fitted, group, day, {})]
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    if not outcomes:
        raise InputError(f"Nothing of {question.signal} was known on {iso(day)}.")
    if failed:
        first, name = failed[0], ", ".join(failed[0].series[0])
        problem = f"{label} cannot answer{f' for {name}' if name else ''}: {first.reason}"
        if len(failed) == len(outcomes):
            explained = isinstance(first.error, EpiArchiveError)
            raise ModelError(problem) from (None if explained else first.error)
        warnings.warn(
            f"{len(failed):,} of {len(outcomes):,} fits failed. {problem}", DataWarning, 2
        )
    return Nowcast(label, fitted, history, question, outcomes)
