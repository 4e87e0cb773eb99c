"""What predictions are scored against, and the day on which it counted as known."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.scoring import columns
from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Ints, to_dates, to_days
from epiarchive.core.changes import Changes, pack, run_starts
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError
from epiarchive.queries.arrays import Arrays
from epiarchive.reading.tables import read_table
from epiarchive.revisions.summary import settling_lag
from nowcasters.engines.schedule import RECENT_RELEASES
from nowcasters.running.sums import target_series


def truth_table(
    source: Any,
    *,
    keys: Sequence[str],
    signal: str | None = None,
    target_delay: int | None = None,
    rolling_sum: int = 1,
    total: str | None = None,
    where: Mapping[str, Sequence[str]] | None = None,
) -> pd.DataFrame:
    """The keys, `time_value`, `truth`, `known_at`, and `truth_then`: the value on that day.

    From an archive the target is computed, and one too young to be final has NaN truth. A table
    holds the target as it is. Keys that the source lacks are left out.
    """
    columns.check_keys(keys)
    source, where = opened(source), where or {}
    if isinstance(source, EpiArchive):
        if total is not None and total not in source.keys:
            raise InputError(f"Cannot total {total!r}: the truth's archive has no such key.")
        chosen = {key: where[key] for key in source.keys if key in where and key != total}
        archive = source.select(chosen) if chosen else source
        table = _from_archive(
            archive, source.arrays.signal(signal), target_delay, rolling_sum, total
        )
    else:
        table = _from_table(source, keys, signal, where)
        if target_delay is not None and table["known_at"].notna().any():
            warnings.warn(
                "The truth table's newest rows count, whatever the target delay. To take the "
                "values at that lag, ingest it and give the archive as the truth.",
                DataWarning,
                stacklevel=3,
            )
    keys = [key for key in keys if key in table]
    table = table.sort_values([*keys, "time_value"], ignore_index=True)
    if table.duplicated([*keys, "time_value"]).any():
        extra = [key for key in source.keys if key not in keys]
        raise InputError(
            f"The truth's series differ in {listing(extra)}, which the predictions lack. "
            "Choose one with --where KEY=VALUE, or match a column with --rename OLD=NEW."
        )
    return table[[*keys, "time_value", "truth", "known_at", "truth_then"]]


def opened(source: Any) -> Any:
    """A folder as an archive; anything else as it is."""
    is_folder = isinstance(source, str | Path) and Path(source).is_dir()
    return EpiArchive.open(source) if is_folder else source


def mature_on(arrays: Arrays, time: Ints, lag: int) -> Ints:
    """The day from which each period's value at this lag can no longer change.

    That is the last day with the lag or, for a source that publishes once a period, its release.
    """
    calendar, releases = arrays.calendar, np.array(arrays.releases)
    last = calendar.end_of_lag(time, lag)
    if not np.diff(calendar.index(releases[-RECENT_RELEASES:])).all():
        return last
    release = releases[np.maximum(np.searchsorted(releases, last, side="right") - 1, 0)]
    return np.where(calendar.lag(time, release) == lag, release, last)


def _from_archive(
    archive: EpiArchive, signal: str, target_delay: int | None, rolling_sum: int, total: str | None
) -> pd.DataFrame:
    arrays = archive.arrays
    lag = (
        settling_lag(archive.arrays.blocks(signal), arrays)
        if target_delay is None
        else target_delay
    )
    then, newest = [], []
    for rows in archive.arrays.blocks(signal):
        cells = rows.take(run_starts(rows.cell))
        end = pack(cells.track, cells.time, arrays.end)
        at_lag = pack(cells.track, cells.time, arrays.calendar.end_of_lag(cells.time, lag))
        then.append(replace(rows.state_at(np.minimum(at_lag, end)), address=end))
        newest.append(rows.state_at(end))

    def target(states: list[Changes], name: str) -> pd.DataFrame:
        snapshot = archive.with_changes(Changes.overlay(states).compacted())
        summed = target_series(snapshot, signal, None, rolling_sum, total).as_of()
        return summed.rename(columns={signal: name})

    table = target(newest if target_delay is None else then, "truth")
    table = table.merge(target(then, "truth_then"), how="left", on=[*archive.keys, "time_value"])
    known_at = mature_on(arrays, to_days(table["time_value"]), lag)
    young = known_at > arrays.end
    table["known_at"] = to_dates(known_at)
    table.loc[young, ["truth", "truth_then"]] = np.nan
    return table[young | table["truth"].notna()]


def _from_table(
    source: Any, keys: Sequence[str], signal: str | None, where: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    name = columns.source_name(source, "the truth table")
    plain = (signal, "value") if signal else ("value",)
    frame = read_table(
        source, dates=(*columns.TIME, *columns.AS_OF), numbers=(*columns.TRUTH, *plain)
    )
    frame = columns.keep(frame, where)
    time = columns.find(frame, columns.TIME, name, "the period")
    value = columns.find(frame, columns.TRUTH, name, "the truth", required=False)
    value = value or columns.find(frame, plain, name, "the truth")
    version = columns.find(frame, columns.AS_OF, name, "the version", required=False)
    found = {key: column for key in keys if (column := columns.named(frame, key))}
    rows = pd.DataFrame({key: frame[column] for key, column in found.items()}, index=frame.index)
    rows = rows.assign(time_value=frame[time], truth=frame[value].astype(float))
    rows["known_at"] = frame[version] if version else pd.Series(pd.NaT, frame.index, "M8[ns]")
    cell = [*found, "time_value"]
    columns.check_filled(rows, ["time_value", "known_at"] if version else ["time_value"], name)
    columns.check_finite(rows["truth"], name)

    newest = rows
    if version:
        newest = rows[rows["known_at"] == rows.groupby(cell)["known_at"].transform("max")]
    newest = newest.drop_duplicates()
    if len(clash := newest[newest.duplicated(cell, keep=False)]):
        raise _conflict(name, frame, clash, cell, {time, value, *found.values()})
    # The truth counts as known from the first version that gave it.
    agreeing = rows.merge(newest[[*cell, "truth"]].dropna())
    table = agreeing.groupby([*cell, "truth"], as_index=False)["known_at"].min()
    return table.assign(truth_then=table["truth"])


def _conflict(
    name: str, frame: pd.DataFrame, clash: pd.DataFrame, cell: list[str], used: set[Any]
) -> InputError:
    pair = clash[(clash[cell] == clash[cell].iloc[0]).all(axis=1)].iloc[:2]
    differing = [c for c in frame if c not in used and frame.loc[pair.index, c].nunique() > 1]
    remedy = "Remove one of them."
    if differing:
        remedy = f"They differ in {listing(differing)}: keep the rows of one value only."
    first, second = pair.index + 1
    return InputError(
        f"Rows {first} and {second} of {name} give two truths, {pair['truth'].iloc[0]:g} and "
        f"{pair['truth'].iloc[1]:g}, for {columns.describe(pair.iloc[0][cell])}. {remedy}"
    )
