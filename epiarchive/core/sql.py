"""DuckDB connections, and the quoting that keeps users' text from becoming SQL."""

import glob
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb


@contextmanager
def connect() -> Iterator[duckdb.DuckDBPyConnection]:
    """A private connection that spills to a temporary folder and downloads nothing."""
    with tempfile.TemporaryDirectory(prefix="epiarchive-") as spill:
        config = {"temp_directory": spill, "memory_limit": "2GB", "autoinstall_known_extensions": 0}
        with duckdb.connect(config=config) as connection:  # type: ignore[arg-type]
            connection.execute("SET enable_progress_bar = false")
            yield connection


def name(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def names(texts: Iterable[str]) -> str:
    return ", ".join(map(name, texts))


def literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def parquet(paths: Iterable[Path]) -> str:
    """A table expression for exactly these files, whatever their paths contain."""
    listed = ", ".join(literal(glob.escape(str(path.resolve()))) for path in paths)
    return f"read_parquet([{listed}], hive_partitioning = false)"
