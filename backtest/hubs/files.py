"""Files and frames of predictions as typed tables, each row with the place it came from."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from backtest.hubs import layout
from backtest.hubs.layout import Hub
from backtest.scoring import columns
from backtest.scoring.folder import PREDICTIONS
from epiarchive.errors import InputError
from epiarchive.reading.tables import read_table

BATCH_ROWS = 1_000_000
STANDARD_COLUMNS = {"output_type", "output_type_id", "value"}
TEXT = pa.dictionary(pa.int32(), pa.string())
_NEEDS_TIDYING = re.compile(r"^['=\s]|\s$")


@dataclass(frozen=True, eq=False)
class Source:
    """A file or a frame. `model` and `round` are what its name and folder say."""

    content: Any
    model: str = "model"
    round: str = ""
    hub: Hub | None = None

    @classmethod
    def file(cls, path: Path, hub: Hub | None = None) -> "Source":
        return cls(path, *layout.model_and_round(path, hub), hub)

    @property
    def name(self) -> str:
        return columns.source_name(self.content, "the predictions")


def expand(predictions: Any) -> list[Source]:
    """Frames and files, with each folder replaced by its files."""
    sources: list[Source] = []
    for given in predictions if isinstance(predictions, list | tuple) else [predictions]:
        if not isinstance(given, str | Path):
            sources.append(Source(given))
        elif not (path := Path(given)).is_dir():
            sources.append(Source.file(path))
        elif (path / PREDICTIONS).exists():
            sources.append(Source.file(path / PREDICTIONS))
        else:
            hub = Hub.at(path)
            sources += [Source.file(f, hub) for f in layout.tables_in(hub.output if hub else path)]
    if not sources:
        raise InputError("There are no predictions. Name CSV or Parquet files, or a hub's folder.")
    return sources


def read(
    sources: Sequence[Source], dates: Sequence[str], numbers: Sequence[str]
) -> Iterator[tuple[Source, pd.DataFrame]]:
    """Frames with `_source`, `_round` and `_row`, each beside the first source that it is from.

    The named columns are parsed, and the others are text. A hub has a thousand small files, so
    those in its standard form are read directly, and one model's are joined.
    """

    def kind(pair: tuple[Source, pa.Table | None]) -> Any:
        source, table = pair
        return source if table is None else (source.model, source.hub, table.column_names)

    tables = ((source, _standard_form(source, dates, numbers)) for source in sources)
    for _, alike in groupby(tables, kind):
        held: list[pa.Table] = []
        for source, table in alike:
            if table is None:
                yield from ((source, frame) for frame in _any_form(source, dates, numbers))
                continue
            held.append(table)
            if sum(map(len, held)) > BATCH_ROWS:
                yield source, _joined(held)
        if held:
            yield source, _joined(held)


def _joined(held: list[pa.Table]) -> pd.DataFrame:
    """The tables as one frame. The list is emptied."""
    table = pa.concat_tables(held)
    held.clear()
    return table.to_pandas(date_as_object=False)


def _standard_form(source: Source, dates: Sequence[str], numbers: Sequence[str]) -> pa.Table | None:
    """Model output with ISO dates, plain numbers and plain text; None for anything else."""
    types = dict.fromkeys(dates, pa.date32()) | dict.fromkeys(numbers, pa.float64())
    try:
        table = _model_output(source.content, types) if isinstance(source.content, Path) else None
        if table is None:
            return None
        typed = {}
        for name, cells in zip(table.column_names, table.columns, strict=True):
            if name != columns.plain(name) or name in typed or pa.types.is_timestamp(cells.type):
                return None
            if name in types:
                typed[name] = cells.cast(types[name])
                continue
            if cells.type != TEXT or cells.null_count:
                cells = cells.cast(pa.string()).fill_null("").dictionary_encode()
            typed[name] = cells.combine_chunks()
            if any(map(_NEEDS_TIDYING.search, typed[name].dictionary.to_pylist())):
                return None
    except (pa.ArrowException, OSError, ValueError, csv.Error):
        return None  # the general reader knows other forms, and how to say what is wrong
    for name, text in (("_source", source.name), ("_round", source.round)):
        typed[name] = pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int32), [text])
    return pa.table(typed | {"_row": np.arange(1, len(table) + 1, dtype=np.int32)})


def _model_output(file: Path, types: Mapping[str, pa.DataType]) -> pa.Table | None:
    """A CSV file read with these types, or a Parquet file, if it has a hub's columns."""
    if file.suffix == ".parquet":
        with pq.ParquetFile(file) as table:
            small = table.metadata.num_rows <= BATCH_ROWS
            return table.read() if small and set(table.schema.names) >= STANDARD_COLUMNS else None
    if file.suffix != ".csv" or not file.is_file():
        return None
    with file.open(encoding="utf-8-sig", newline="") as stream:
        header = next(csv.reader(stream), [])
    if not set(header) >= STANDARD_COLUMNS:
        return None
    cells = pyarrow.csv.ConvertOptions(
        column_types={name: types.get(name, TEXT) for name in header}, null_values=["", "NA"]
    )
    return pyarrow.csv.read_csv(file, pyarrow.csv.ReadOptions(use_threads=False), None, cells)


def _any_form(
    source: Source, dates: Sequence[str], numbers: Sequence[str]
) -> Iterator[pd.DataFrame]:
    start = 1
    for batch in _batches(source.content):
        frame = read_table(batch, dates=dates, numbers=numbers)
        yield frame.assign(_source=source.name, _round=source.round, _row=frame.index + start)
        start += len(frame)


def _batches(content: Any) -> Iterator[Any]:
    """A large Parquet file in pieces, so that it need not fit in memory."""
    try:
        file = pq.ParquetFile(content) if isinstance(content, Path) else None
    except (OSError, ValueError):
        file = None
    if file is None or file.metadata.num_rows <= BATCH_ROWS:
        yield content
    else:
        yield from (
            batch.to_pandas(date_as_object=False) for batch in file.iter_batches(BATCH_ROWS)
        )
