"""JSON and JSON Lines."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.json

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.files.table import Table, from_frame
from epiarchive.reading.files.unpacking import File, chunks, find_encoding, open_text
from epiarchive.reading.options import Options

BLOCK_CHARACTERS = 1 << 23
DELPHI_CUT_SHORT = 2  # the `result` of a reply from the Delphi Epidata API
_LIMIT = "bytes in an unpacked R or JSON file"


def open_json(file: File, options: Options) -> Table:
    check_limit(_LIMIT, file.path.stat().st_size, f"Split {file}, or save it as CSV.")
    encoding, caution = find_encoding(file, options, lines=False)
    try:
        table = _open_lines(file, encoding) or _open_whole(file, encoding)
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{file} is not a table in JSON: {error}. Save it as CSV.") from None
    except MemoryError:
        raise InputError(f"{file} does not fit in memory. Save it as CSV or Parquet.") from None
    table.cautions += [caution] if caution else []
    return table


def _open_whole(file: File, encoding: str) -> Table:
    values = list(_values(b"".join(chunks(file, _LIMIT)).decode(encoding).removeprefix("\ufeff")))
    content, cautions = values[0] if len(values) == 1 else values, []
    if isinstance(content, dict) and "result" in content and "message" in content:
        if not content.get("epidata", True) or len(content) == 2:
            raise InputError(f"{file} is a reply without rows: {content['message']!r}.")
        if content["result"] == DELPHI_CUT_SHORT:
            cautions.append(
                f"{file}: the reply was cut short ({content['message']!r}), so rows are missing. "
                "Fetch it again in smaller parts."
            )
    table = from_frame(str(file), _frame(content))
    table.cautions += cautions
    return table


def _open_lines(file: File, encoding: str) -> Table | None:
    """A long file with one record a line, parsed in blocks. None for any other file."""
    blocks: list[pa.Table] = []
    nested: set[str] = set()
    with open_text(file, encoding) as stream:
        text = stream.read(BLOCK_CHARACTERS)
        if len(text) < BLOCK_CHARACTERS or not re.match(r'\s*\{".*\}\r?\n\{"', text):
            return None
        size = 0
        while text := text + stream.readline():
            check_limit(_LIMIT, size := size + len(text), f"Split {file}, or save it as CSV.")
            blocks.append(_parse_lines(text, blocks[-1].schema if blocks else None, nested))
            text = stream.read(BLOCK_CHARACTERS)
    header = list(dict.fromkeys(name for block in blocks for name in block.column_names))

    def read(_: list[int]) -> Iterator[pa.Table]:
        for block in blocks:
            own = dict(zip(block.column_names, block.columns, strict=True))
            yield pa.table({name: own.get(name, pa.nulls(len(block))) for name in header})

    return Table(str(file), header, read, nested=sorted(nested))


def _parse_lines(text: str, schema: pa.Schema | None, nested: set[str]) -> pa.Table:
    """By Arrow while the types are those of the block before; left alone it would guess dates."""
    if schema is not None:
        options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error")
        with suppress(pa.ArrowException):
            reading = pyarrow.json.ReadOptions(use_threads=False)
            return pyarrow.json.read_json(io.BytesIO(text.encode()), reading, options)
    table = from_frame("", pd.DataFrame(list(_values(text)), dtype=object))
    nested.update(table.nested)
    return pa.concat_tables(table.read([])).rename_columns(table.columns)


def _values(text: str) -> Iterator[Any]:
    """The one value of a JSON file, or the many of JSON Lines."""
    decoder, filled, end = json.JSONDecoder(), re.compile(r"\S"), 0
    while found := filled.search(text, end):
        value, end = decoder.raw_decode(text, found.start())
        yield value


def _frame(content: Any) -> pd.DataFrame:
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
