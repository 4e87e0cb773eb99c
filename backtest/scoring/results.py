"""From a folder's predictions to its scores and leaderboard."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from backtest.scoring import folder as files
from backtest.scoring import matching, ranking, trend_calls
from backtest.scoring import scores as scoring
from backtest.scoring.columns import SCENARIO
from backtest.scoring.comparison import Comparison
from backtest.scoring.settled import Truth
from epiarchive.archive import EpiArchive
from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, to_dates, to_days
from epiarchive.core.wording import listing
from epiarchive.core.writing import write_table
from epiarchive.errors import InputError
from epiarchive.revisions.profile import profile_of


def write_results(
    folder: Path,
    settings: Mapping[str, Any],
    failures: pd.DataFrame,
    truth: Truth,
    history: EpiArchive | None,
    calls: pd.DataFrame | None = None,
) -> None:
    """Score the predictions in a new folder, and write a backtest's other files beside them."""
    keys, models = list(settings["keys"]), list(settings["models"])
    settings = {**settings, "baseline": _baseline(settings)}
    failures = _tidy_failures(failures, keys)
    with sql.connect() as connection:
        files.attach(connection, "predictions", folder / files.PREDICTIONS)
        _store(connection, "failures", failures, folder)
        truth_keys = _truth_keys(connection, keys, truth.table)
        _register(connection, "bases", _dated(truth.table, settings, history))
        matching.match(connection, keys, truth_keys)
        files.write(connection, matching.truth_query(truth_keys), folder / "truth.parquet")

        # All cores may help with single scores, but only one adds up in the same order every time.
        levels = scoring.Levels.of(connection)
        scoring.check_comparable(connection, keys, levels)
        files.write(connection, scoring.scores_query(keys, levels), folder / "raw")
        files.attach(connection, "scores", folder / "raw")
        connection.execute("SET threads = 1")
        comparison = Comparison.of(connection, keys, models, settings["baseline"])
        ranked = comparison.ranked()
        connection.execute("RESET threads")
        files.write(connection, ranking.with_shared(keys), folder / "scores.parquet", ranked=ranked)
        connection.execute("SET threads = 1")

        files.attach(connection, "scores", folder / "scores.parquet")
        (folder / "raw").unlink()
        board = ranking.leaderboard(connection, settings, comparison, failures)
        _store(connection, "leaderboard", board, folder)
        write_table(files.readable(board), folder / "leaderboard.csv")
        write_table(failures, folder / "failures.csv")
        # A key may have a name that a call uses. It stays usable, and no call is scored.
        clash = {key.lower() for key in keys} & set(trend_calls.CALL)
        if calls is not None and len(calls) and not clash:
            _register(connection, "calls", calls)
            calls = trend_calls.with_outcomes(connection, keys, settings["rolling_sum"])
            _store(connection, "trend_calls", calls, folder)
            turned_out = trend_calls.summarise(calls, keys, settings["period"])
            write_table(files.readable(turned_out), folder / "trend_scores.csv")
        if history is not None:
            history.save(folder / files.HISTORY)
        versions = len(connection.sql("SELECT DISTINCT version FROM scores WHERE shared"))
        targets = {
            "scored": comparison.count(),
            "shared": comparison.count(ranked),
            **matching.unscored(connection),
        }
        targets["versions"] = versions
        settings["incidents"] = matching.touched(connection, truth, truth_keys)
        if "target" in keys:
            named = connection.sql("SELECT DISTINCT target FROM scores ORDER BY 1").fetchall()
            settings["hub_targets"] = [name for (name,) in named]
        settings["unsettled_series"] = matching.unsettled_series(connection, keys)
        settings["settling_lags"] = truth.settling_lags
        settings["young_archive"] = truth.young
        found = {"uniform": levels.uniform, "unpaired": levels.unpaired}
        files.write_settings(folder, {**settings, "targets": targets, "levels": found})


def _baseline(settings: Mapping[str, Any]) -> str | None:
    """The one asked for; else `last-value`; else a hub's model named as its baseline."""
    models, asked = settings["models"], settings.get("baseline")
    if asked is not None and asked not in models:
        raise InputError(
            f"There is no model {asked!r} to be the baseline. Use {listing(list(models))}."
        )
    last_value = [label for label, spec in models.items() if "last-value" in (label, spec)]
    named = [label for label in models if label.lower().endswith(("baseline", "-last_value"))]
    return asked or next(iter(last_value), named[0] if len(named) == 1 else None)


def _tidy_failures(failures: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    names = ["model", "version", *keys, "reason"]
    types = dict.fromkeys(names, "string") | {"version": "datetime64[ns]"}
    return failures.reindex(columns=names).astype(types).sort_values(names, ignore_index=True)


def _dated(
    truth: pd.DataFrame, settings: Mapping[str, Any], history: EpiArchive | None
) -> pd.DataFrame:
    """A table without versions is taken to have been known when an archive's truth would be."""
    if truth["known_at"].notna().any() or truth.empty:
        return truth
    lag = settings.get("target_delay")
    if lag is None and history is not None:
        lag = int(profile_of(history.arrays, history.signals[0]).settling_lag.max(initial=0))
    if lag is None:
        lag = 1 - min([0, *settings["horizons"]])
    time = to_days(truth["time_value"])
    calendar = Calendar.infer(time, settings["period"])
    return truth.assign(known_at=to_dates(calendar.end_of_lag(time, lag)))


def _register(connection: DuckDBPyConnection, table: str, frame: pd.DataFrame) -> None:
    """Make a table of a frame, with dates as dates and NaN as NULL."""
    casts = {"M": "::DATE", "O": "::VARCHAR"}
    typed = (
        f"{sql.name(name)}{casts.get(kind.kind, '')} AS {sql.name(name)}"
        for name, kind in frame.dtypes.items()
    )
    connection.register("frame", frame)
    connection.execute(f"CREATE TEMP TABLE {table} AS SELECT {', '.join(typed)} FROM frame")


def _store(connection: DuckDBPyConnection, table: str, frame: pd.DataFrame, folder: Path) -> None:
    _register(connection, table, frame)
    files.write(connection, f"FROM {table}", folder / f"{table}.parquet")


def _truth_keys(connection: DuckDBPyConnection, keys: list[str], truth: pd.DataFrame) -> list[str]:
    """The truth may do without a key that has only one value."""
    for key in (key for key in keys if key != SCENARIO):
        values = f"SELECT DISTINCT {sql.name(key)} FROM predictions LIMIT 2"
        if key not in truth and len(connection.sql(values).fetchall()) > 1:
            raise InputError(
                f"The predictions' series differ in {key}, but the truth has no such column. "
                "Add or rename it, or keep one series with --where."
            )
    return [key for key in keys if key in truth]
