"""Changes and scopes as the Arrow tables that go into and come out of Parquet."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epiarchive.core.calendar import Ints
from epiarchive.core.changes import LAST_DAY, Addressed, Changes, Track, pack
from epiarchive.storage.scope import Scope

COLUMNS = (
    "signal",
    "time_value",
    "version",
    "value",
    "deleted",
    "superseded",
    "through",
    "implied",
)


def changes_to_tables(
    changes: Changes, superseded: Ints, keys: Sequence[str], size: int
) -> Iterator[pa.Table]:
    return _tables(
        changes,
        keys,
        size,
        value=pa.array(changes.value, from_pandas=True),
        deleted=changes.deleted,
        superseded=pa.array(superseded, pa.date32(), mask=superseded == LAST_DAY),
    )


def scope_to_tables(scope: Scope, keys: Sequence[str], size: int) -> Iterator[pa.Table]:
    through = pa.array(scope.through.astype(np.int32), pa.date32())
    return _tables(scope, keys, size, through=through, implied=scope.implied)


def changes_from_table(table: pa.Table, keys: Sequence[str]) -> Changes:
    rows = Changes(*_addresses(table, keys), table["value"].to_numpy(), table["deleted"].to_numpy())
    return Changes.overlay([rows])


def scope_from_table(table: pa.Table, keys: Sequence[str]) -> Scope:
    return Scope(*_addresses(table, keys), days(table["through"]), table["implied"].to_numpy())


def days(column: pa.ChunkedArray) -> Ints:
    return column.cast(pa.int32()).to_numpy()


def number_tracks(columns: Sequence[tuple[Ints, Sequence[str]]]) -> tuple[tuple[Track, ...], Ints]:
    """The sorted combinations of some (codes, labels) columns, and each row's place among them."""
    number: Ints = np.zeros(len(columns[0][0]), np.int64)
    found: list[Track] = [()]
    for codes, labels in columns:
        if len(labels) == 1 or len(found) == 1:
            found = [(*track, label) for track in found for label in labels]
            number = number if len(labels) == 1 else codes
        else:
            number, pairs = pd.factorize(number.astype(np.int64) * len(labels) + codes)
            found = [(*found[p // len(labels)], labels[p % len(labels)]) for p in pairs.tolist()]
    tracks = tuple(sorted(set(found)))
    place = {track: i for i, track in enumerate(tracks)}
    return tracks, np.array([place[track] for track in found], np.int32)[number]


def read_tracks(table: pa.Table, keys: Sequence[str]) -> tuple[tuple[Track, ...], Ints]:
    """The tracks that have rows, and each row's place among them."""
    columns = []
    for name in [*keys, "signal"]:
        coded = table[name].combine_chunks()
        codes, labels = coded.indices.to_numpy(), coded.dictionary
        if len(labels) > 1:
            used = np.zeros(len(labels), bool)
            used[codes] = True
            if not used.all():
                codes, labels = (np.cumsum(used) - 1)[codes], labels.filter(used)
        columns.append((codes, labels.to_pylist()))
    return number_tracks(columns)


def _tables(rows: Addressed, keys: Sequence[str], size: int, **columns: Any) -> Iterator[pa.Table]:
    """The sorted rows, `size` at a time. Each table's dictionaries hold its own labels only."""
    labels = {
        name: pa.array([track[place] for track in rows.tracks], pa.string())
        for place, name in enumerate([*keys, "signal"])
    }
    time, version = pa.array(rows.time, pa.date32()), pa.array(rows.version, pa.date32())
    others = pa.table({"time_value": time, "version": version, **columns})
    for start in range(0, len(rows), size):
        track, table = rows.track[start : start + size], others.slice(start, size)
        own = track - track[0]
        for place, (name, texts) in enumerate(labels.items()):
            coded = texts[track[0] : track[-1] + 1].dictionary_encode()
            table = table.add_column(place, name, coded.take(own))
        yield table


def _addresses(table: pa.Table, keys: Sequence[str]) -> tuple[tuple[Track, ...], Ints]:
    tracks, track = read_tracks(table, keys)
    return tracks, pack(track, days(table["time_value"]), days(table["version"]))
