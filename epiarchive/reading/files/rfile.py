"""Data frames and epiprocess archives saved by R. They are parsed, and nothing in them is run."""

import codecs
import re
import struct
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectType, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from epiarchive.errors import InputError
from epiarchive.reading.files.table import Table, choose, in_memory
from epiarchive.reading.files.unpacking import File, chunks, find_encoding
from epiarchive.reading.options import Options

WESTERN = "cp1252"  # what R means by a string marked as latin1
QUARTER_HOUR = 900  # seconds; time zones and their changes keep to these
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


def open_r(file: File, options: Options) -> Table:
    data = b"".join(chunks(file, "bytes in an unpacked R or JSON file"))
    given = options.encoding and find_encoding(file, options)[0]
    try:
        parsed = _parse(data)
        root, encoding = parsed.object, given or _native_encoding(parsed)
        saved = (
            dict(_pairs(root))
            if root.info.type is RObjectType.LIST
            else {Path(file.name).stem: root}
        )
        found = {
            name: item for name, item in saved.items() if _is_frame(_items(item).get("DT", item))
        }
        return _table(str(file), choose(found, options, file.name), encoding)
    except InputError:
        raise
    except Exception as error:  # rdata reports a damaged file with whatever goes wrong first
        raise InputError(
            f"{file} is not a readable R file ({type(error).__name__}). Save it again, or as CSV."
        ) from error


def _parse(data: bytes) -> RData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about file endings, and tags that we do not use
        if not (start := re.match(rb"(RDX\d\n)?X\n", data)):
            return parse_data(data)
        body = memoryview(data)[start.end() :]
        parser = _Parser(body, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        return parser.parse_all()


def _native_encoding(parsed: RData) -> str:
    """That of the session which saved the file, for strings that are not marked or UTF-8."""
    try:
        name = codecs.lookup(parsed.extra.encoding or "").name
    except LookupError:
        return WESTERN
    return WESTERN if name in ("ascii", "utf-8", "iso8859-1") else name


def _table(name: str, saved: RObject, encoding: str) -> Table:
    items, details = _items(saved), dict[str, Any]()
    if not _is_frame(saved):
        details["keys"] = ["geo_value", *_texts(items.get("other_keys"))]
        if "versions_end" in items and "Date" in _classes(items["versions_end"]):
            details["versions_end"] = int(items["versions_end"].value[0])
        saved = items["DT"]
    items = _items(saved, encoding)
    columns = {label: _column(item, encoding) for label, item in items.items()}
    plain = {label: column for label, column in columns.items() if column is not None}
    table = in_memory(name, list(plain), list(plain.values()), **details)
    table.units = {
        label: unit
        for label, item in items.items()
        if "difftime" in _classes(item)
        for unit in _attribute(item, "units")
    }
    for label, item in items.items():
        if "POSIXct" in _classes(item) and not any(_attribute(item, "tzone")[:1]):
            table.cautions += _zone_caution(f"{name}: {label}", item.value)
    return table


def _local(seconds: np.ndarray) -> np.ndarray:
    """Seconds since 1970 on the clock of this computer's time zone."""
    steps, place = np.unique(seconds // QUARTER_HOUR, return_inverse=True)
    moments = (steps * QUARTER_HOUR).clip(0, 2**32).tolist()  # what every system can convert
    return seconds + np.array([time.localtime(one).tm_gmtoff for one in moments], np.int64)[place]


def _zone_caution(column: str, values: np.ndarray) -> list[str]:
    seconds = np.ma.masked_invalid(values).compressed().astype(np.int64)
    days, clock = np.divmod(_local(seconds), 86_400)
    # Times that all agree, but for summer time, are likely to be midnight somewhere else.
    midnight_elsewhere = clock.any() and np.ptp(seconds % 86_400) <= 3600
    if not midnight_elsewhere and (days == seconds // 86_400).all():
        return []
    return [
        f"{column} has times without a zone, and the zone decides their day. As in R, they are "
        f"read in this computer's zone, {time.tzname[0]}. If they were saved in another, set the "
        "environment variable TZ to it."
    ]


def _column(item: RObject, encoding: str) -> pa.Array | None:
    if item.info.type is RObjectType.STR:
        return pa.array(_texts(item, encoding), pa.string())
    if not isinstance(item.value, np.ndarray):
        return None
    values, classes = np.ma.masked_invalid(item.value), _classes(item)
    absent, attributes = np.ma.getmaskarray(values), dict(_pairs(item.attributes))
    if "factor" in classes:
        levels = pa.array(_texts(attributes["levels"], encoding), pa.string())
        return levels.take(pa.array(values.filled(1) - 1, mask=absent))
    if "Date" in classes:
        return pa.array(np.floor(values.filled(0)).astype(np.int32), pa.date32(), mask=absent)
    if "POSIXct" in classes:
        zone = next(iter(_attribute(item, "tzone")), None) or None
        seconds = values.filled(0).astype(np.int64)
        return pa.array(seconds if zone else _local(seconds), pa.timestamp("s", zone), mask=absent)
    if "integer64" in classes:
        whole = item.value.view(np.int64)
        return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
    return pa.array(
        np.ma.getdata(item.value), mask=np.ma.getmaskarray(item.value) | pd.isna(values.data)
    )


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
        yield _decode((node.tag.referenced_object or node.tag).value, WESTERN), node.value[0]
        node = node.value[1]


def _items(item: RObject, encoding: str = WESTERN) -> dict[str, RObject]:
    if item.info.type is not RObjectType.VEC:
        return {}
    return dict(zip(_attribute(item, "names", encoding), item.value, strict=False))


def _attribute(item: RObject, name: str, encoding: str = WESTERN) -> list[str]:
    return _texts(dict(_pairs(item.attributes)).get(name), encoding)


def _classes(item: RObject) -> list[str]:
    return _attribute(item, "class")


def _is_frame(item: RObject) -> bool:
    return "data.frame" in _classes(item)


def _texts(item: RObject | None, encoding: str = WESTERN) -> list[Any]:
    if item is None or item.info.type is not RObjectType.STR:
        return []
    distinct = {id(string): string for string in item.value if string.value is not None}
    decoded = {number: _decode(string, encoding) for number, string in distinct.items()}
    return [decoded.get(id(string)) for string in item.value]


def _decode(string: RObject, encoding: str) -> str:
    for codec in [WESTERN] if string.info.gp & CharFlags.LATIN1 else ["utf-8", encoding]:
        with suppress(UnicodeDecodeError):
            return string.value.decode(codec)
    return string.value.decode("latin-1")
