"""Data frames and epiprocess archives saved by R. They are parsed, and nothing in them is run."""

import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from epiarchive.errors import InputError
from epiarchive.reading.files.table import Table, choose, in_memory
from epiarchive.reading.files.unpacking import File, chunks

_WORDS = struct.Struct(">ii")


class _Parser(ParserXDR):
    """rdata builds an object for each string of a column. This builds one for each distinct one."""

    def parse_R_object(self, references: Any = None, *args: Any, **options: Any) -> RObject:  # type: ignore[override]
        data, start = self.file.getvalue(), self.file.tell()
        if options.get("info_int") is not None or data[start + 3] != RObjectType.STR.value:
            return super().parse_R_object(references, *args, **options)
        flags, length = _WORDS.unpack_from(data, start)
        strings, seen, start = [], dict[bytes, RObject](), start + _WORDS.size
        for _ in range(length):
            stop = start + _WORDS.size + max(0, _WORDS.unpack_from(data, start)[1])
            if (raw := data[start:stop]) not in seen:
                self.file.seek(start)
                seen[raw] = super().parse_R_object(references)
            strings.append(seen[raw])
            start = stop
        self.file.seek(start)
        info = parse_r_object_info(flags)
        return RObject(info, strings, self.parse_R_object(references) if info.attributes else None)


def open_r(file: File, wanted: str | None) -> Table:
    data = b"".join(chunks(file, "bytes in an unpacked R or JSON file"))
    try:
        root = _parse(data)
        saved = (
            dict(_pairs(root))
            if root.info.type is RObjectType.LIST
            else {Path(file.name).stem: root}
        )
        found = {
            name: item for name, item in saved.items() if _is_frame(_items(item).get("DT", item))
        }
        return _table(str(file), choose(found, wanted, file.name))
    except InputError:
        raise
    except Exception as error:  # rdata reports a damaged file with whatever goes wrong first
        raise InputError(
            f"{file} is not a readable R file ({type(error).__name__}). Save it again, or as CSV."
        ) from error


def _parse(data: bytes) -> RObject:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about file endings, and tags that we do not use
        if not (start := re.match(rb"(RDX\d\n)?X\n", data)):
            return parse_data(data).object
        body = memoryview(data)[start.end() :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        return parser.parse_all().object


def _table(name: str, saved: RObject) -> Table:
    items, details = _items(saved), dict[str, Any]()
    if not _is_frame(saved):
        details["keys"] = ["geo_value", *_texts(items.get("other_keys"))]
        if "versions_end" in items and "Date" in _classes(items["versions_end"]):
            details["versions_end"] = int(items["versions_end"].value[0])
        items = _items(items["DT"])
    columns = {label: _column(item) for label, item in items.items()}
    plain = {label: column for label, column in columns.items() if column is not None}
    return in_memory(name, list(plain), list(plain.values()), **details)


def _column(item: RObject) -> pa.Array | None:
    if item.info.type is RObjectType.STR:
        return pa.array(_texts(item), pa.string())
    if not isinstance(item.value, np.ndarray):
        return None
    values, classes = np.ma.masked_invalid(item.value), _classes(item)
    absent, attributes = np.ma.getmaskarray(values), dict(_pairs(item.attributes))
    if "factor" in classes:
        levels = pa.array(_texts(attributes["levels"]), pa.string())
        return levels.take(pa.array(values.filled(1) - 1, mask=absent))
    if "Date" in classes:
        return pa.array(np.floor(values.filled(0)).astype(np.int32), pa.date32(), mask=absent)
    if "POSIXct" in classes:
        zone = next(iter(_texts(attributes.get("tzone"))), "") or "UTC"
        return pa.array(values.filled(0).astype(np.int64), pa.timestamp("s", zone), mask=absent)
    if "integer64" in classes:
        whole = item.value.view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    return pa.array(
        np.ma.getdata(item.value), mask=np.ma.getmaskarray(item.value) | pd.isna(values.data)
    )


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
        yield _decode((node.tag.referenced_object or node.tag).value.value), node.value[0]
        node = node.value[1]


def _items(item: RObject) -> dict[str, RObject]:
    if item.info.type is not RObjectType.VEC:
        return {}
    return dict(zip(_texts(dict(_pairs(item.attributes)).get("names")), item.value, strict=False))


def _classes(item: RObject) -> list[str]:
    return _texts(dict(_pairs(item.attributes)).get("class"))


def _is_frame(item: RObject) -> bool:
    return "data.frame" in _classes(item)


def _texts(item: RObject | None) -> list[Any]:
    if item is None or item.info.type is not RObjectType.STR:
        return []
    raw = [string.value for string in item.value]
    decoded = {value: _decode(value) for value in set(raw) - {None}}
    return list(map(decoded.get, raw))


def _decode(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")  # the only other encoding that R marks
