"""Finished fits, kept on disk so that a run can resume and a later one can reuse them.

A part is a Parquet file with one row a series and version. The row's token is a fingerprint of all
that went into it: model, code, settings, series, version, and the data up to that version.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from epiarchive.core import sql

Tokens = NDArray[np.uint64]

SCHEMA = pa.schema(
    {
        "token": pa.uint64(),
        "version": pa.int32(),
        "series": pa.list_(pa.string()),  # null if nothing was known yet
        "values": pa.list_(pa.float64()),  # by horizon and level; null after a failure
        "reason": pa.string(),
        "warning": pa.string(),
        "seconds": pa.float64(),
        "retry": pa.bool_(),  # a crash may have a passing cause, unlike a model's refusal
    }
)

FLUSH_SECONDS = 1.0
FLUSH_BYTES = 64_000_000


class Parts:
    def __init__(self, folder: Path) -> None:
        self._folder, self._held, self._flushed = folder, list[pa.Table](), time.monotonic()
        self._started = time.monotonic()
        folder.mkdir(exist_ok=True)
        for unfinished in folder.glob("*.new"):
            unfinished.unlink()
        found = {path: self._reusable(path) for path in folder.glob("*.parquet")}
        self._files = {path: tokens for path, tokens in found.items() if len(tokens)}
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
        if self._held:
            rows, path = pa.concat_tables(self._held), self._folder / f"{uuid.uuid4().hex}.parquet"
            self._write(rows, path)
            self._files[path] = rows["token"].to_numpy()
        self._held, self._flushed = [], time.monotonic()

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

    def _reusable(self, path: Path) -> Tokens:
        """The part's tokens, after taking out what must be computed again."""
        try:
            rows = pq.ParquetFile(path, page_checksum_verification=True).read()
            tokens = rows["token"].to_numpy()
            kept = ~np.isin(tokens, tokens[rows["retry"].to_numpy()]) & (rows.schema == SCHEMA)
        except (OSError, KeyError, pa.ArrowException):
            tokens, kept = np.empty(0, np.uint64), np.empty(0, bool)
        if not kept.any():
            path.unlink()
        elif not kept.all():
            self._write(rows.filter(kept), path)
        return tokens[kept]

    def _write(self, rows: pa.Table, path: Path) -> None:
        with (unfinished := path.with_suffix(".new")).open("wb") as file:
            pq.write_table(rows, file, use_dictionary=False, write_page_checksum=True)
        unfinished.replace(path)
