"""Hive-partitioned folders, where a folder named `target=flu` gives its files a column."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from epiarchive.errors import InputError
from epiarchive.reading.files.table import BATCH_ROWS, Table, fold
from epiarchive.reading.files.unpacking import File

HIVE_MISSING = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Partitioned:
    """Files that make one table, each with the values that its folders give it."""

    parts: Sequence[tuple[File, dict[str, str]]]


def partition_values(folders: PurePath) -> dict[str, str]:
    """`{"target": "flu"}` for `target=flu`."""
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders.parts if "=" in folder[1:])
    return {name: "" if value == HIVE_MISSING else value for name, value in pairs}


def open_partitioned(folder: Partitioned, name: str, open_file: Callable[[File], Table]) -> Table:
    """One table. Its rows are numbered through all files, and `place` names the file."""
    first = open_file(folder.parts[0][0])
    added = [key for key in folder.parts[0][1] if not first.find(key)]
    header, starts = [*first.columns, *added], dict[int, tuple[str, int]]()

    def part_blocks() -> Iterator[pa.Table]:
        row = first.first_row
        for number, (file, values) in enumerate(folder.parts):
            part = open_file(file) if number else first
            if {*map(fold, [*part.columns, *values])} != {*map(fold, header)}:
                raise InputError(
                    f"{file} has the columns {', '.join([*part.columns, *values])}, but "
                    f"{first.name} has {', '.join(header)}. Give all parts the same columns."
                )
            starts[row] = part.name, part.first_row
            for cells in part.read(list(range(len(part.columns)))):
                own = dict(zip(map(fold, part.columns), cells.columns, strict=True))
                for key, value in values.items():
                    codes = np.zeros(len(cells), np.int32)
                    own.setdefault(fold(key), pa.DictionaryArray.from_arrays(codes, [value]))
                row += len(cells)
                yield pa.table([own[fold(column)] for column in header], names=header)
            table.cautions += [line for line in part.cautions if line not in table.cautions]

    def locate(row: int) -> str:
        start = max(start for start in starts if start <= row)
        return f"{starts[start][0]}, row {row - start + starts[start][1]}"

    table = replace(
        first,
        name=name,
        header=header,
        read=lambda _: _joined(part_blocks()),
        locate=locate,
        folder_columns=added,
        cautions=[],
    )
    return table


def _joined(blocks: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Small files in one batch, so that a sample spans many of them."""
    held: list[pa.Table] = []
    rows = 0
    for block in blocks:
        if held and (rows + len(block) > BATCH_ROWS or block.schema != held[0].schema):
            yield pa.concat_tables(held)
            held, rows = [], 0
        held.append(block)
        rows += len(block)
    if held:
        yield pa.concat_tables(held)
