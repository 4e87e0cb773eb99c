"""`score`: rank predictions that were made elsewhere."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.hubs import submissions
from backtest.replay.fingerprint import package_versions
from backtest.result import Backtest, open_with_notes
from backtest.scoring import columns
from backtest.scoring import folder as files
from backtest.scoring import scores as scoring
from backtest.scoring.results import write_results
from backtest.scoring.truth import opened, read_truth
from epiarchive.archive import EpiArchive, Where
from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, to_days
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError
from epiarchive.queries.arrays import texts
from nowcasters.options import whole

_TARGET = {"signal": None, "target_delay": None, "rolling_sum": 1, "total": None}


def score(
    predictions: Any,
    truth: Any,
    *,
    signal: str | None = None,
    where: Where | None = None,
    target_delay: int | None = None,
    rolling_sum: int | None = None,
    total: str | None = None,
    baseline: str | None = None,
    rename: Mapping[str, str] | None = None,
    out: str | PathLike[str] | None = None,
) -> Backtest:
    """Score and rank predictions as a backtest does. Keys are the columns shared with the truth.

    Args:
        predictions: A frame, a file, a hub's or a backtest's folder, or a list of these.
        truth: An archive, or a table that holds the target as it is.
        signal: The archive's signal, or the table's column of true values.
        where: The series to keep, on both sides.
        target_delay, rolling_sum, total: The target to compute from an archive, as in `run`.
            For a backtest's predictions, these and `signal` default to that backtest's.
        baseline: The model that relative skill is measured against.
        rename: New names for columns of the predictions, by old name.
        out: A folder to keep the results in.
    """
    sources, truth = submissions.expand(predictions), opened(truth)
    wanted = {key: texts(values) for key, values in (where or {}).items()}
    target = _target(
        sources, dict(zip(_TARGET, (signal, target_delay, rolling_sum, total), strict=True))
    )
    if out is not None and Path(out).exists():
        files.claim(out)
    owner = tempfile.TemporaryDirectory(prefix="epiarchive-")
    folder = Path(owner.name)
    with sql.connect() as connection, tempfile.TemporaryDirectory(prefix="epiarchive-") as scratch:
        frames = (columns.keep(frame, wanted) for frame in submissions.read(sources, rename or {}))
        others = _load(connection, frames, Path(scratch))
        if isinstance(truth, EpiArchive) and target["signal"] is None and "target" in others:
            named = _distinct(connection, "target")
            target["signal"] = named[0] if len(named) == 1 and named[0] in truth.signals else None
        true_values = read_truth(
            truth, keys=list(dict.fromkeys([*others, *wanted])), where=wanted, **target
        )
        table = true_values.table
        if unknown := [key for key in wanted if key not in others and key not in table]:
            raise InputError(f"Neither the predictions nor the truth have a column {unknown[0]!r}.")
        keys = [name for name in others if name in table]
        _check(connection, keys, [name for name in others if name not in keys])
        true_values = true_values.without([key for key in wanted if key not in keys])
        calendar = _calendar(connection, truth, table)
        _write(connection, keys, calendar, folder / files.PREDICTIONS)
    if isinstance(truth, EpiArchive):
        target["signal"] = truth.arrays.signal(target["signal"])
    settings = _settings(folder, keys, truth) | target
    settings |= {"period": calendar.period, "where": wanted, "baseline": baseline}
    write_results(folder, settings, pd.DataFrame(), true_values, None)
    result = open_with_notes(folder, owner)
    _check_matched(result)
    if out is None:
        return result
    result.save(out)
    return Backtest.open(out)


def _target(sources: Sequence[Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """What was predicted: as given, or else as recorded by the backtests that made the files."""
    paths = [Path(source) for source in sources if isinstance(source, str | Path)]
    folders = [path.parent for path in paths if path.name == files.PREDICTIONS]
    runs = []
    for folder in filter(files.is_finished, folders):
        files.verify(folder, files.PREDICTIONS)
        runs.append(files.read_settings(folder))
    target: dict[str, Any] = {}
    for name, usual in _TARGET.items():
        recorded = {run[name] for run in runs} if given[name] is None else {given[name]}
        if name == "total":
            recorded -= {None}
        if len(recorded) > 1:
            raise InputError(f"The backtests differ in {name}. Score them apart, or give a value.")
        target[name] = next(iter(recorded), usual)
    target["rolling_sum"] = whole(target["rolling_sum"], "rolling_sum", least=1)
    if target["target_delay"] is not None:
        target["target_delay"] = whole(target["target_delay"], "target_delay", least=0)
    return target


def _load(
    connection: DuckDBPyConnection, frames: Iterable[pd.DataFrame], scratch: Path
) -> list[str]:
    """Make the view `submitted`. Gives its columns that may be keys."""
    parts: list[str] = []
    for frame in frames:
        if len(frame):
            parts.append(str(scratch / f"{len(parts)}.parquet"))
            frame.to_parquet(parts[-1], index=False)
    if not parts:
        raise InputError("No quantile or median is left to score. Check the files, and --where.")
    submitted = connection.read_parquet(parts, union_by_name=True, hive_partitioning=False)
    submitted.create_view("submitted")
    return columns.possible_keys(submitted.columns)


def _distinct(connection: DuckDBPyConnection, column: str, table: str = "submitted") -> list[Any]:
    rows = connection.sql(f"SELECT DISTINCT {sql.name(column)} FROM {table} ORDER BY 1").fetchall()
    return [value for (value,) in rows]


def _check(connection: DuckDBPyConnection, keys: list[str], strays: list[str]) -> None:
    for key in keys:
        empty = f"SELECT _row, _source FROM submitted WHERE {sql.name(key)} IS NULL"
        for row, source in connection.sql(f"{empty} ORDER BY ALL LIMIT 1").fetchall():
            raise InputError(f"Row {row} of {source} has no {key}. Fill it in or remove the row.")
    one = f"model, {scoring.target(keys)}"
    twice = connection.sql(
        f"""
        FROM submitted SEMI JOIN (
            SELECT {one}, quantile FROM submitted GROUP BY ALL HAVING count(*) > 1
            ORDER BY ALL LIMIT 1) USING ({one}, quantile)
        ORDER BY _source, _row LIMIT 2"""
    ).df()
    if len(twice):
        raise _repeated(twice, keys, strays)
    # A hub's files name their target even when there is only one.
    if ignored := [c for c in strays if c != "target" or len(_distinct(connection, c)) > 1]:
        _warn(f"Ignored {listing(ignored)} in the predictions: the truth has no such key.")
    crossed = connection.sql(
        f"""
        SELECT _row, _source, count(*) OVER () FROM (
            SELECT _row, _source FROM submitted
            QUALIFY value < lag(value) OVER (PARTITION BY {one} ORDER BY quantile))
        ORDER BY _source, _row LIMIT 1"""
    )
    for row, source, count in crossed.fetchall():
        _warn(
            f"Row {row} of {source} has a quantile below the one of a lower level "
            f"({count:,} in all). Crossing quantiles are scored as they are."
        )


def _repeated(pair: pd.DataFrame, keys: list[str], strays: list[str]) -> InputError:
    places = [f"row {row} of {source}" for row, source in pair[["_row", "_source"]].to_numpy()]
    what = columns.describe(pair.iloc[0][["model", "version", *keys, "time_value", "quantile"]])
    remedy = "Remove one, or give the models different names."
    if differing := [name for name in strays if pair[name].nunique() > 1]:
        remedy = (
            f"They differ in {listing(differing)}, which the truth lacks. Match its keys "
            "with --rename OLD=NEW, or keep one value with --where KEY=VALUE."
        )
    return InputError(f"Both {listing(places)} predict {what}. {remedy}")


def _calendar(connection: DuckDBPyConnection, truth: Any, table: pd.DataFrame) -> Calendar:
    if isinstance(truth, EpiArchive):
        return truth.arrays.calendar
    times = [*_distinct(connection, "time_value"), *table["time_value"].drop_duplicates()]
    return Calendar.infer(to_days(times))


def _write(connection: DuckDBPyConnection, keys: list[str], calendar: Calendar, file: Path) -> None:
    """A file's own horizons are kept, since hubs count them from the round."""
    dates = connection.sql("SELECT DISTINCT version, time_value FROM submitted").df()
    dates["_lag"] = calendar.lag(to_days(dates["time_value"]), to_days(dates["version"]))
    connection.register("dates", dates)
    query = f"""
        SELECT model, version::DATE AS version, {"".join(f"{sql.name(key)}, " for key in keys)}
            time_value::DATE AS time_value, coalesce(horizon, -_lag)::BIGINT AS horizon,
            quantile, value
        FROM submitted JOIN dates USING (version, time_value)
        ORDER BY model, {scoring.target(keys)}, quantile"""
    files.write(connection, query, file)


def _settings(folder: Path, keys: list[str], truth: Any) -> dict[str, Any]:
    """The names that `run` records, empty where only a replay could know them."""
    place = truth.path if isinstance(truth, EpiArchive) else truth
    with sql.connect() as connection:
        files.attach(connection, "predictions", folder / files.PREDICTIONS)
        models, versions, horizons, quantiles = (
            _distinct(connection, column, "predictions")
            for column in ("model", "version", "horizon", "quantile")
        )
        series = connection.sql(f"SELECT DISTINCT {sql.names(keys) or 1} FROM predictions")
        return {
            **dict.fromkeys(["archive", "archive_checksum", "pool", "seed", "command"]),
            "keys": keys,
            "models": {model: model for model in models},
            "versions": [day.isoformat() for day in versions],
            "n_series": len(series),
            "horizons": horizons,
            "quantiles": quantiles,
            "covariates": [],
            "truth": Path(place).name if isinstance(place, str | Path) else "the data given",
            "packages": package_versions(),
            "seconds": {},
            "nowcast_commands": {},
        }


def _check_matched(result: Backtest) -> None:
    """When no prediction has a truth or awaits one, the keys or dates are written differently."""
    targets = result.settings["targets"]
    if not targets["scored"] and not targets["too_young"] and not targets["rebased"]:
        cell = sql.names([*result.keys, "time_value"])
        asked, known = (
            [columns.describe(row) for _, row in result.sql(query).iterrows()]
            for query in (
                f"SELECT {cell} FROM {table} LIMIT 1" for table in ("predictions", "truth")
            )
        )
        raise InputError(
            f"No prediction has a truth. The predictions start with {asked[0]}, and the truth with "
            f"{listing(known) or 'nothing'}. Write keys and dates the same way in both."
        )
    if keys := sql.names(result.keys):
        lacking = result.sql(
            f"SELECT {keys} FROM predictions EXCEPT SELECT {keys} FROM truth ORDER BY ALL"
        )
        if len(lacking):
            _warn(
                f"The truth lacks {len(lacking):,} of the predictions' series, such as "
                f"{columns.describe(lacking.iloc[0])}. Is it spelt the same way in both?"
            )


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=4)
