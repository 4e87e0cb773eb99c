"""`score`: rank predictions that were made elsewhere."""

import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.hubs import checks
from backtest.hubs.files import Source, expand
from backtest.hubs.layout import target_data
from backtest.hubs.submissions import Submissions
from backtest.replay.fingerprint import package_versions
from backtest.reports.notes import rows_left_out
from backtest.result import Backtest, open_with_notes
from backtest.scoring import columns
from backtest.scoring import folder as files
from backtest.scoring import scores as scoring
from backtest.scoring.results import write_results
from backtest.scoring.truth import calendar_of, opened, read_truth
from epiarchive.archive import EpiArchive, Where
from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, to_days
from epiarchive.core.wording import listing
from epiarchive.core.writing import naming_write_errors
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
        truth: An archive, a table that holds the target as it is, or a hub's folder, whose target
            data are then used.
        signal: The archive's signal, or the table's column of true values.
        where: The series to keep, on both sides.
        target_delay, rolling_sum, total: The target to compute from an archive, as in `run`.
            For a backtest's predictions, these and `signal` default to that backtest's.
        baseline: The model that relative skill is measured against.
        rename: New names for columns of the predictions, by old name.
        out: A folder to keep the results in.

    Returns:
        The scores and the leaderboard. Its `notes()` count the rows that could not be scored.

    Raises:
        InputError: A table cannot be read, a prediction is given twice, or none has a truth.

    >>> import backtest as bt, pandas as pd
    >>> day = {"version": "2024-01-02", "time_value": "2024-01-01"}
    >>> medians = pd.DataFrame({"model": ["a", "b"], **day, "value": [8, 15]})
    >>> truth = pd.DataFrame({"time_value": ["2024-01-01"], "truth": [10]})
    >>> bt.score(medians, truth).leaderboard()[["model", "mae"]]
      model  mae
    0     a  2.0
    1     b  5.0
    """
    sources = expand(predictions)
    if isinstance(truth, str | Path):
        truth = target_data(Path(truth)) or truth
    truth = opened(truth)
    wanted = {key: texts(values) for key, values in (where or {}).items()}
    target = _target(
        sources, dict(zip(_TARGET, (signal, target_delay, rolling_sum, total), strict=True))
    )
    if out is not None and Path(out).exists():
        files.claim(out)
    temporary = tempfile.TemporaryDirectory(prefix="epiarchive-")
    folder = Path(temporary.name)
    reader = Submissions(rename or {}, cache(lambda: calendar_of(truth)))
    with naming_write_errors(folder):
        with sql.connect() as connection, tempfile.TemporaryDirectory(dir=folder) as scratch:
            frames = (columns.keep(frame, wanted) for frame in reader.read(sources))
            others = _load(connection, frames, Path(scratch), reader)
            if isinstance(truth, EpiArchive):
                target["signal"] = _signal(connection, truth, target["signal"], others)
            possible = list(dict.fromkeys([*others, *wanted]))
            true_values = read_truth(
                truth, keys=possible, where=wanted, for_hub=reader.from_hub, **target
            )
            keys = _keys(others, true_values.table, wanted)
            true_values = true_values.without([key for key in wanted if key not in keys])
            calendar = _calendar(connection, truth, true_values.table)
            checks.check_keys_filled(connection, keys)
            _write(connection, keys, calendar, folder / files.PREDICTIONS)
            checks.check_quantiles(connection, keys, [c for c in others if c not in keys])
            settings = _settings(connection, keys, truth) | target
        settings |= {"period": calendar.period, "where": wanted, "baseline": baseline}
        settings["left_out"] = dict(reader.left_out)
        write_results(folder, settings, pd.DataFrame(), true_values, None)
    result = open_with_notes(folder, temporary)
    _check_matched(result)
    if out is None:
        return result
    result.save(out)
    return Backtest.open(out)


def _target(sources: Sequence[Source], given: Mapping[str, Any]) -> dict[str, Any]:
    """What was predicted: as given, or else as recorded by the backtests that made the files."""
    paths = [source.content for source in sources if isinstance(source.content, Path)]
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
    connection: DuckDBPyConnection,
    frames: Iterable[pd.DataFrame],
    scratch: Path,
    reader: Submissions,
) -> list[str]:
    """Make the view `submitted`. Gives its columns that may be keys."""
    parts: list[str] = []
    for frame in frames:
        if len(frame):
            parts.append(str(scratch / f"{len(parts)}.parquet"))
            frame.to_parquet(parts[-1], index=False)
    if not parts:
        why = f" {rows_left_out(reader.left_out)}" if reader.left_out else ""
        raise InputError(
            f"No quantile or median is left to score.{why} Check the files, and --where."
        )
    submitted = connection.read_parquet(parts, union_by_name=True, hive_partitioning=False)
    others = columns.possible_keys(submitted.columns)
    if reader.from_hub and others:
        # A hub may add a task column in a later round.
        filled = (f"coalesce({name}, 'NA') AS {name}" for name in map(sql.name, others))
        submitted = submitted.select(f"* REPLACE ({', '.join(filled)})")
    submitted.create_view("submitted")
    return others


def _signal(
    connection: DuckDBPyConnection, truth: EpiArchive, given: str | None, others: list[str]
) -> str:
    """The signal given, or else the one named like the predictions' only target."""
    named = checks.distinct(connection, "target") if "target" in others and given is None else []
    return truth.arrays.signal(named[0] if len(named) == 1 and named[0] in truth.signals else given)


def _keys(others: list[str], truth: pd.DataFrame, wanted: Iterable[str]) -> list[str]:
    """The columns that the truth has too. All of a hub's scenarios share one truth."""
    if unknown := [key for key in wanted if key not in others and key not in truth]:
        raise InputError(f"Neither the predictions nor the truth have a column {unknown[0]!r}.")
    return [name for name in others if name in truth or name == columns.SCENARIO]


def _calendar(connection: DuckDBPyConnection, truth: Any, table: pd.DataFrame) -> Calendar:
    if isinstance(truth, EpiArchive):
        return truth.arrays.calendar
    times = [*checks.distinct(connection, "time_value"), *table["time_value"].drop_duplicates()]
    return Calendar.infer(to_days(times))


def _write(connection: DuckDBPyConnection, keys: list[str], calendar: Calendar, file: Path) -> None:
    """Write the sorted predictions, and make a view of them.

    A file's own horizons are kept, since hubs count them from the round.
    """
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
    files.attach(connection, "predictions", file)


def _settings(connection: DuckDBPyConnection, keys: list[str], truth: Any) -> dict[str, Any]:
    """The names that `run` records, empty where only a replay could know them."""
    place = truth.path if isinstance(truth, EpiArchive) else truth
    models, versions, horizons, quantiles = (
        checks.distinct(connection, column, "predictions")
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
        cell = sql.names([*(key for key in result.keys if key in result.truth), "time_value"])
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
    if keys := sql.names(key for key in result.keys if key in result.truth):
        lacking = result.sql(
            f"SELECT {keys} FROM predictions EXCEPT SELECT {keys} FROM truth ORDER BY ALL"
        )
        if len(lacking):
            warnings.warn(
                f"The truth lacks {len(lacking):,} of the predictions' series, such as "
                f"{columns.describe(lacking.iloc[0])}. Is it spelt the same way in both?",
                DataWarning,
                stacklevel=3,
            )
