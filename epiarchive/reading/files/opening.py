"""Opening any source as a table. A file is known by its first bytes, since endings can mislead."""

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from epiarchive.errors import InputError
from epiarchive.reading.files.jsonfile import open_json
from epiarchive.reading.files.partitions import Partitioned, open_partitioned
from epiarchive.reading.files.table import BATCH_ROWS, Table, from_frame, in_memory
from epiarchive.reading.files.unpacking import File, unpacked
from epiarchive.reading.options import Options


def open_table(source: Any, options: Options, name: str | None = None) -> Table:
    """A file, partitioned folder or data frame as a table, which messages call `name`."""
    if isinstance(source, str | PathLike):
        return _open_file(File(Path(source).expanduser(), name or str(source)), options)
    name = name or "the data frame"
    if isinstance(source, Partitioned):
        return open_partitioned(source, name, lambda file: _open_file(file, options))
    if isinstance(source, pd.DataFrame):
        return from_frame(name, source)
    if hasattr(source, "__arrow_c_stream__"):
        return _from_arrow(name, pa.table(source))
    raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a data frame.")


def _open_file(file: File, options: Options) -> Table:
    from epiarchive.reading.files.delimited import open_delimited
    from epiarchive.reading.files.workbook import open_workbook

    if file.path.exists() and not file.path.is_file():
        raise InputError(f"{file} is not a regular file. Save the table to a file and name that.")
    try:
        with unpacked(file) as stream:
            start = stream.read(256)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if not start.strip():
        raise InputError(f"{file} is empty.")
    if start.startswith(b"PAR1"):
        return _open_parquet(file)
    if start.startswith(b"ARROW1"):
        return _open_arrow(file)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return open_workbook(file, options)
    if re.match(rb"RD[XAB]\d\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n", start):
        from epiarchive.reading.files.rfile import open_r

        return open_r(file, options)
    if re.match(rb'[\xef\xbb\xbf\xff\xfe\s]*(\[\s*[{\]]|\{\s*")', start.replace(b"\0", b"")):
        return open_json(file, options)
    return open_delimited(file, options)


def _open_parquet(file: File) -> Table:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> InputError:
        return InputError(f"{file} is not readable Parquet ({error}). Fetch or write it again.")

    def read(places: list[int]) -> Iterator[pa.Table]:
        wanted = [schema.names[place] for place in places]
        texts = [column.name for column in schema if column.type == pa.string()]
        try:
            with pq.ParquetFile(file.path, read_dictionary=texts, pre_buffer=False) as parquet:
                for batch in parquet.iter_batches(BATCH_ROWS, columns=wanted):
                    yield pa.table(batch)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        schema = pq.read_schema(file.path)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    return Table(str(file), schema.names, read, nested=_nested(schema))


def _open_arrow(file: File) -> Table:
    try:
        with pa.OSFile(str(file.path)) as stream:
            cells = pa.ipc.open_file(stream).read_all()
        cells.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{file} is not a readable Arrow file ({error}). Write it again."
        ) from None
    return _from_arrow(file.name, cells)


def _from_arrow(name: str, cells: pa.Table) -> Table:
    columns = list(map(_without_views, cells.columns))
    return in_memory(name, cells.column_names, columns, nested=_nested(cells.schema))


def _nested(schema: pa.Schema) -> list[str]:
    return [column.name for column in schema if pa.types.is_nested(column.type)]


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars sends text as views, which few of Arrow's functions accept."""
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        parts = [part.dictionary.cast(pa.string()).take(part.indices) for part in column.chunks]
        return pa.chunked_array(parts, pa.string())
    return column.cast(pa.string()) if column.type == pa.string_view() else column
