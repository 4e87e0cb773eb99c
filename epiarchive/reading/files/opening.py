"""Opening any source as a table. A file is known by its first bytes, since endings can mislead."""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.files.table import BATCH_ROWS, Table, from_frame, in_memory
from epiarchive.reading.files.unpacking import chunks, find_encoding, unpacked
from epiarchive.reading.options import Options


def open_table(source: Any, options: Options, name: str = "the data frame") -> Table:
    if isinstance(source, pd.DataFrame):
        return from_frame(name, source)
    if isinstance(source, str | PathLike):
        try:
            return _open_file(Path(source).expanduser(), options)
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
    if hasattr(source, "__arrow_c_stream__"):
        cells = pa.table(source)
        return in_memory(name, cells.column_names, list(map(_without_views, cells.columns)))
    raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a data frame.")


def _open_file(path: Path, options: Options) -> Table:
    from epiarchive.reading.files.delimited import open_delimited
    from epiarchive.reading.files.workbook import open_workbook

    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the table to a file and name that.")
    with unpacked(path) as stream:
        start = stream.read(256)
    if not start.strip():
        raise InputError(f"{path} is empty.")
    if start.startswith(b"PAR1"):
        return _open_parquet(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return open_workbook(path, options.sheet)
    if re.match(rb"RD[XAB]\d\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n", start):
        from epiarchive.reading.files.rfile import open_r

        return open_r(path, options.sheet)
    if re.match(rb'[\xef\xbb\xbf\xff\xfe\s]*(\[\s*[{\]]|\{\s*")', start.replace(b"\0", b"")):
        return _open_json(path, options.encoding)
    return open_delimited(path, options.encoding)


def _open_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} is not readable Parquet ({error}). Fetch or write it again.")

    def read(places: list[int]) -> Iterator[pa.Table]:
        wanted = [schema.names[place] for place in places]
        texts = [column.name for column in schema if column.type == pa.string()]
        try:
            with pq.ParquetFile(path, read_dictionary=texts, pre_buffer=False) as file:
                for batch in file.iter_batches(BATCH_ROWS, columns=wanted):
                    yield pa.table(batch)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    try:
        schema = pq.read_schema(path)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    return Table(str(path), schema.names, read)


def _open_json(path: Path, encoding: str | None) -> Table:
    limit = "bytes in an unpacked R or JSON file"
    check_limit(limit, path.stat().st_size, f"Split {path}, or save it as CSV.")
    encoding, caution = find_encoding(path, encoding)
    try:
        text = b"".join(chunks(path, limit)).decode(encoding).removeprefix("\ufeff")
        table = from_frame(str(path), _json_frame(list(_json_values(text))))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a table in JSON: {error}. Save it as CSV.") from None
    table.cautions += [caution] if caution else []
    return table


def _json_values(text: str) -> Iterator[Any]:
    """The one value of a JSON file, or the many of JSON Lines."""
    decoder, filled, end = json.JSONDecoder(), re.compile(r"\S"), 0
    while found := filled.search(text, end):
        value, end = decoder.raw_decode(text, found.start())
        yield value


def _json_frame(values: list[Any]) -> pd.DataFrame:
    content = values[0] if len(values) == 1 else values
    if isinstance(content, dict):
        lists = [
            v for v in content.values() if isinstance(v, list) and v and isinstance(v[0], dict)
        ]
        if len(lists) == 1:  # records in an envelope, as web services send them
            content = lists[0]
        elif {"columns", "data"} <= content.keys():
            return pd.DataFrame(content["data"], columns=content["columns"], dtype=object)
        elif not any(isinstance(value, list | dict) for value in content.values()):
            content = [content]
    return pd.DataFrame(content, dtype=object)


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars sends text as views, which few of Arrow's functions accept."""
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        parts = [part.dictionary.cast(pa.string()).take(part.indices) for part in column.chunks]
        return pa.chunked_array(parts, pa.string())
    return column.cast(pa.string()) if column.type == pa.string_view() else column
