"""Changes and scopes as the Arrow tables that go into and come out of Parquet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epiarchive.calendar import Ints
from epiarchive.changes import LAST_DAY, Addressed, Changes, Track, pack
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


def changes_to_table(changes: Changes, keys: Sequence[str]) -> pa.Table:
    superseded = changes.superseded
    return _table(
        changes,
        keys,
        value=pa.array(changes.value, from_pandas=True),
        deleted=changes.deleted,
        superseded=pa.array(superseded, pa.date32(), mask=superseded == LAST_DAY),
    )


def scope_to_table(scope: Scope, keys: Sequence[str]) -> pa.Table:
    through = pa.array(scope.through.astype(np.int32), pa.date32())
    return _table(scope, keys, through=through, implied=scope.implied)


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


def _table(rows: Addressed, keys: Sequence[str], **columns: Any) -> pa.Table:
    labelled = {}
    for place, name in enumerate([*keys, "signal"]):
        labels = pa.array([track[place] for track in rows.tracks], pa.string()).dictionary_encode()
        labelled[name] = labels.take(rows.track)
    time, version = pa.array(rows.time, pa.date32()), pa.array(rows.version, pa.date32())
    return pa.table({**labelled, "time_value": time, "version": version, **columns})


def _addresses(table: pa.Table, keys: Sequence[str]) -> tuple[tuple[Track, ...], Ints]:
    coded = [table[name].dictionary_encode().combine_chunks() for name in [*keys, "signal"]]
    tracks, track = number_tracks([(c.indices.to_numpy(), c.dictionary.to_pylist()) for c in coded])
    return tracks, pack(track, days(table["time_value"]), days(table["version"]))
