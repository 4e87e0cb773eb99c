"""What predictions are scored against, and the day on which it counted as known."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.scoring import columns
from backtest.scoring.settled import Target, Truth
from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Calendar, to_days
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError
from epiarchive.reading.tables import read_table

_TABLE = "the truth table"
_TABLE_OR_PARTITION = re.compile(r"=|\.(csv|tsv|parquet|arrow)(\.gz)?$", re.IGNORECASE)


def read_truth(
    source: Any,
    *,
    keys: Sequence[str],
    signal: str | None = None,
    target_delay: int | None = None,
    rolling_sum: int = 1,
    total: str | None = None,
    where: Mapping[str, Sequence[str]] | None = None,
    for_hub: bool = False,
) -> Truth:
    """The truth from an archive, from which the target is computed, or a table that holds it.

    Keys that the source lacks are left out. `for_hub` says that the predictions are a hub's, whose
    target data may have rows without a date or a key.
    """
    columns.check_keys(keys)
    source, where = opened(source), where or {}
    if not isinstance(source, EpiArchive):
        table = _from_table(source, keys, signal, where, for_hub)
        if target_delay is not None and table["known_at"].notna().any():
            warnings.warn(
                "The truth table's newest rows count, whatever the target delay. To take the "
                "values at that lag, ingest it and give the archive as the truth.",
                DataWarning,
                stacklevel=3,
            )
        return Truth.for_all_versions(table)

    if total is not None and total not in source.keys:
        raise InputError(f"Cannot total {total!r}: the truth's archive has no such key.")
    chosen = {key: where[key] for key in source.keys if key in where and key != total}
    archive = source.select(chosen) if chosen else source
    target = Target(archive, source.arrays.signal(signal), rolling_sum, total)
    truth = target.settled() if target_delay is None else target.at_lag(target_delay)
    extra = [key for key in source.keys if key not in keys]
    truth = truth.without(extra)
    cell = [key for key in source.keys if key in keys] + ["time_value", "_until"]
    if truth.table.duplicated(cell).any():
        raise InputError(
            f"The truth's series differ in {listing(extra)}, which the predictions lack. "
            "Choose one with --where KEY=VALUE, or match a column with --rename OLD=NEW."
        )
    return truth


def opened(source: Any) -> Any:
    """A folder as an archive, unless it holds tables; anything else as it is."""
    if not (isinstance(source, str | Path) and (folder := Path(source)).is_dir()):
        return source
    holds_tables = any(_TABLE_OR_PARTITION.search(entry.name) for entry in folder.iterdir())
    is_archive = (folder / "manifest.json").exists() or not holds_tables
    return EpiArchive.open(source) if is_archive else source


def calendar_of(source: Any) -> Calendar:
    """The periods of an opened source of truth."""
    if isinstance(source, EpiArchive):
        return source.arrays.calendar
    frame = read_table(source, dates=columns.TIME)
    time = columns.find(frame, columns.TIME, columns.source_name(source, _TABLE), "the period")
    return Calendar.infer(to_days(frame[time].dropna()))


def _from_table(
    source: Any,
    keys: Sequence[str],
    signal: str | None,
    where: Mapping[str, Sequence[str]],
    for_hub: bool,
) -> pd.DataFrame:
    name = columns.source_name(source, _TABLE)
    plain = (signal, "value") if signal else ("value",)
    frame = read_table(
        source, dates=(*columns.TIME, *columns.AS_OF), numbers=(*columns.TRUTH, *plain)
    )
    frame = columns.keep(frame, where)
    time = columns.find(frame, columns.TIME, name, "the period")
    if kind := columns.named(frame, "output_type"):
        # For these types, oracle output holds a probability and not the value observed.
        frame = frame[~frame[kind].isin(["pmf", "cdf"])]
    if kind or for_hub:
        frame = frame[frame[time].notna()]
    value = columns.find(frame, columns.TRUTH, name, "the truth", required=False)
    value = value or columns.find(frame, plain, name, "the truth")
    version = columns.find(frame, columns.AS_OF, name, "the version", required=False)
    found = {key: column for key in keys if (column := columns.named(frame, key))}
    rows = pd.DataFrame({key: frame[column] for key, column in found.items()}, index=frame.index)
    if for_hub:
        rows = rows.assign(**{key: columns.with_na_spelt(rows[key]) for key in found})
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
