"""Every version of surveillance data that get revised, and what was known on any day."""

from epiarchive import datasets, signals
from epiarchive.archive import EpiArchive
from epiarchive.errors import DamagedArchiveError, DataWarning, EpiArchiveError, InputError
from epiarchive.reading.readers import (
    ingest,
    read_increments,
    read_linelist,
    read_snapshots,
    read_triangle,
    read_versions,
)
from epiarchive.simulation import simulate
from epiarchive.triangle import Triangle

__all__ = [
    "DamagedArchiveError",
    "DataWarning",
    "EpiArchive",
    "EpiArchiveError",
    "InputError",
    "Triangle",
    "datasets",
    "ingest",
    "read_increments",
    "read_linelist",
    "read_snapshots",
    "read_triangle",
    "read_versions",
    "signals",
    "simulate",
]
