"""Predictions made elsewhere, read into our columns: our own files, a hub's, or scoringutils'."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from backtest.scoring import columns
from backtest.scoring.folder import PREDICTIONS
from backtest.scoring.scores import DIGITS
from epiarchive.core.limits import LIMITS
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError
from epiarchive.reading.tables import read_table

BATCH_ROWS = 1_000_000
_DATES = (*columns.VERSION, *columns.TIME)
_NUMBERS = (*columns.VALUE, "horizon")
_ROUND = re.compile(r"^\d{4}-\d\d-\d\d-")


def expand(predictions: Any) -> list[Any]:
    """Frames and files, with each backtest's or hub's folder replaced by its files."""
    sources: list[Any] = []
    for source in predictions if isinstance(predictions, list | tuple) else [predictions]:
        if not (isinstance(source, str | Path) and (folder := Path(source)).is_dir()):
            sources.append(source)
        elif (folder / PREDICTIONS).exists():
            sources.append(folder / PREDICTIONS)
        else:
            output = folder / "model-output" if (folder / "model-output").is_dir() else folder
            sources += sorted([*output.rglob("[!.]*.csv"), *output.rglob("[!.]*.parquet")])
    if not sources:
        raise InputError("There are no predictions. Name CSV or Parquet files, or a hub's folder.")
    return sources


def read(sources: Sequence[Any], rename: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """Tables in our columns, with `_source` and `_row` for messages; other columns are text."""
    dates = [*_DATES, *(old for old, new in rename.items() if new in _DATES)]
    numbers = [*_NUMBERS, *(old for old, new in rename.items() if new in _NUMBERS)]
    left_out: Counter[str] = Counter()
    unused = set(rename)
    for source in sources:
        name, start = columns.source_name(source, "the predictions"), 0
        for batch in _batches(source):
            frame = read_table(batch, dates=dates, numbers=numbers)
            frame.index += start
            start += len(frame)
            found = {old: column for old in rename if (column := columns.named(frame, old))}
            unused -= set(found)
            frame = _renamed(frame, {found[old]: rename[old] for old in found})
            yield _standard(frame, name, _label(source), left_out)
    if unused:
        raise InputError(f"The predictions have no column {min(unused)!r} to rename.")
    if named := [f"{count:,} {what}" for what, count in left_out.items() if count]:
        warnings.warn(f"Rows left out: {listing(named)}.", DataWarning, stacklevel=4)


def _batches(source: Any) -> Iterator[Any]:
    """A large Parquet file in pieces, so that it need not fit in memory."""
    try:
        file = pq.ParquetFile(source) if isinstance(source, str | Path) else None
    except (OSError, ValueError):
        file = None  # the reader knows other formats, and how to say what is wrong
    if file is None or file.metadata.num_rows <= BATCH_ROWS:
        yield source
    else:
        yield from (
            batch.to_pandas(date_as_object=False) for batch in file.iter_batches(BATCH_ROWS)
        )


def _renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """A renamed column takes the place of one that had the name."""
    if len(set(names.values())) < len(names):
        raise InputError(f"Two of {listing(list(names))} would get the same name. Rename one.")
    replaced = [new for new in names.values() if new in frame and new not in names]
    return frame.drop(columns=replaced).rename(columns=names)


def _label(source: Any) -> str:
    """A hub's files are named <round>-<team>-<model>."""
    if not isinstance(source, str | Path):
        return "model"
    return _ROUND.sub("", Path(Path(source).name.removesuffix(".gz")).stem)


def _standard(frame: pd.DataFrame, name: str, label: str, left_out: Counter[str]) -> pd.DataFrame:
    roles = {
        "model": columns.find(frame, columns.MODEL, name, "the model", required=False),
        "version": columns.find(frame, columns.VERSION, name, "the day of the prediction"),
        "time_value": columns.find(frame, columns.TIME, name, "the period"),
        "horizon": columns.named(frame, "horizon"),
        "quantile": columns.find(frame, columns.QUANTILE, name, "the level", required=False),
        "value": columns.find(frame, columns.VALUE, name, "the prediction"),
    }
    rows = frame.rename(columns={column: role for role, column in roles.items()})
    defaults = {"model": label, "horizon": np.nan, "quantile": 0.5}
    rows = rows.assign(**{role: value for role, value in defaults.items() if not roles[role]})
    if kind := columns.named(rows, "output_type"):
        rows = _quantile_rows(rows, kind, left_out)
    left_out["without a prediction"] += int(rows["value"].isna().sum())
    rows = rows[rows["value"].notna()]
    columns.check_filled(rows, ["model", "version", "time_value", "quantile"], name)
    columns.check_finite(rows["value"], name)
    horizon = rows["horizon"]
    if len(wrong := horizon[(horizon % 1 > 0) | (horizon.abs() > LIMITS["periods"])]):
        raise InputError(
            f"Row {wrong.index[0] + 1} of {name} has the horizon {wrong.iloc[0]:g}. "
            "Write a whole number of periods, or remove the column."
        )
    levels = _levels(rows["quantile"], name)
    return rows.assign(quantile=levels, _source=name, _row=rows.index + 1)


def _quantile_rows(rows: pd.DataFrame, kind: str, left_out: Counter[str]) -> pd.DataFrame:
    """A hub's quantiles or, for a model that gives none, its medians."""
    is_quantile = rows[kind] == "quantile"
    is_median = (rows[kind] == "median") & ~rows["model"].isin(rows.loc[is_quantile, "model"])
    for other, count in rows.loc[~is_quantile & ~is_median, kind].value_counts().items():
        left_out[f"of output type {other}"] += count
    rows = rows.assign(quantile=rows["quantile"].astype(object).mask(is_median, "0.5"))
    return rows[is_quantile | is_median].drop(columns=kind)


def _levels(written: pd.Series, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(written)
    distinct = distinct.astype(str).str.replace(",", ".")  # below 1, a comma cannot be a thousand
    levels = np.round(pd.to_numeric(distinct, errors="coerce").to_numpy(float), DIGITS)[codes]
    if len(wrong := written[~((levels > 0) & (levels < 1))]):
        raise InputError(
            f"Row {wrong.index[0] + 1} of {name} has the quantile level {wrong.iloc[0]}. "
            "Write levels as numbers between 0 and 1, such as 0.975."
        )
    return levels
