"""Finished fits, kept on disk so that a run can resume and a later one can reuse them.

A part is a Parquet file with one row a series and version. The row's token is a fingerprint of all
that went into it: model, code, settings, series, version, and the data up to that version. A
part is named by the SHA-256 of its contents, so a damaged one is known.
"""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from backtest.replay.inputs import state_of
from backtest.scoring.folder import sha256
from epiarchive.core import sql
from epiarchive.core.writing import naming_write_errors
from epiarchive.errors import DataWarning

Tokens = NDArray[np.uint64]

CALL = pa.struct(
    {"last": pa.int32(), "periods": pa.int32(), "change": pa.list_(pa.float64())}
    | {"probability_up": pa.float64(), "label": pa.string(), "reported_change": pa.float64()}
)
SCHEMA = pa.schema(
    {
        "token": pa.uint64(),
        "version": pa.int32(),
        "series": pa.list_(pa.string()),  # null if nothing was known yet
        "horizons": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),  # by horizon and level; null after a failure
        "gaps": pa.list_(pa.struct({"horizon": pa.int32(), "reason": pa.string()})),
        "call": CALL,  # null without draws for both windows of the trend
        "reason": pa.string(),
        "warning": pa.string(),
        "inputs": pa.list_(pa.struct({"path": pa.string(), "state": pa.string()})),
        "seconds": pa.float64(),
        "retry": pa.bool_(),  # a crash may have a passing cause, unlike a model's refusal
    }
)

FLUSH_SECONDS = 1.0
FLUSH_BYTES = 64_000_000


class Parts:
    """The folder of finished fits. With `fresh`, what it holds is deleted first."""

    def __init__(self, folder: Path, fresh: bool = False) -> None:
        self._folder, self._held, self._flushed = folder, list[pa.Table](), time.monotonic()
        self._started = time.monotonic()
        self._files: dict[Path, Tokens] = {}
        for path in [*folder.glob("*.new"), *folder.glob("*.parquet")]:
            # The first release gave its parts random names, half as long as a checksum.
            if fresh or path.suffix == ".new" or len(path.stem) == 32:
                path.unlink()
            else:
                self._load(path)
        self._done = np.sort(np.concatenate([np.empty(0, np.uint64), *self._files.values()]))

    def lacks(self, tokens: Tokens) -> NDArray[np.bool_]:
        return np.searchsorted(self._done, tokens) == np.searchsorted(self._done, tokens, "right")

    def add(self, rows: pa.Table) -> None:
        self._held.append(rows)
        # A long run flushes less often, so that it leaves hundreds of files and not millions.
        patience = max(FLUSH_SECONDS, (time.monotonic() - self._started) / 100)
        late = time.monotonic() - self._flushed > patience
        if late or sum(table.nbytes for table in self._held) > FLUSH_BYTES:
            self.flush()

    def flush(self) -> None:
        held, self._held, self._flushed = self._held, [], time.monotonic()
        if held:
            self._write(pa.concat_tables(held))

    @contextmanager
    def gathered(self, wanted: list[Tokens]) -> Iterator[duckdb.DuckDBPyConnection]:
        """A connection whose view `fits` holds the rows wanted for each model, numbered in order.

        Files that hold none of them are deleted.
        """
        self.flush()
        tokens = np.concatenate(wanted)
        ordered = np.sort(tokens)
        for path, held in list(self._files.items()):
            if (np.searchsorted(ordered, held) == np.searchsorted(ordered, held, "right")).all():
                path.unlink()
                del self._files[path]
        model = np.repeat(np.arange(len(wanted), dtype=np.int32), [len(w) for w in wanted])
        with sql.connect() as connection:
            connection.register("wanted", pa.table({"token": tokens, "model": model}))
            connection.execute(
                f"CREATE VIEW fits AS FROM {sql.parquet(self._files)} JOIN wanted USING (token)"
            )
            yield connection

    def _load(self, path: Path) -> None:
        """Note a part's tokens, after taking out what must be computed again."""
        if sha256(path) != path.stem:
            warnings.warn(f"{path} is damaged. Its nowcasts are made again.", DataWarning, 4)
            path.unlink()
            return
        with pq.ParquetFile(path) as file:
            rows = file.read()
        tokens = rows["token"].to_numpy()
        stale = _stale(rows) if rows.schema == SCHEMA else np.ones(len(rows), bool)
        kept = ~np.isin(tokens, tokens[stale])
        if kept.all():
            self._files[path] = tokens
            return
        path.unlink()
        if kept.any():
            self._write(rows.filter(kept))

    def _write(self, rows: pa.Table) -> None:
        unfinished = self._folder / ".part.new"
        with naming_write_errors(self._folder):
            try:
                with unfinished.open("wb") as file:
                    pq.write_table(rows, file, use_dictionary=False)
                path = unfinished.replace(self._folder / f"{sha256(unfinished)}.parquet")
            finally:
                unfinished.unlink(missing_ok=True)
        self._files[path] = rows["token"].to_numpy()


def _stale(rows: pa.Table) -> NDArray[np.bool_]:
    """Marks the fits that crashed, or whose model read a file that has changed since."""
    stale, inputs = rows["retry"].to_numpy().copy(), rows["inputs"].combine_chunks()
    files = inputs.flatten()
    paths = files.field("path").dictionary_encode()
    now = np.array([state_of(path) for path in paths.dictionary.to_pylist()], object)
    changed = now[paths.indices.to_numpy()] != files.field("state").to_numpy(zero_copy_only=False)
    stale[inputs.value_parent_indices().to_numpy()[changed]] = True
    return stale
