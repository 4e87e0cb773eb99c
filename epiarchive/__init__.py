"""Every version of surveillance data that get revised, and what was known on any day."""

from epiarchive import datasets, signals
from epiarchive.archive import EpiArchive
from epiarchive.errors import DamagedArchiveError, DataWarning, EpiArchiveError, InputError
from epiarchive.queries.arrays import Arrays
from epiarchive.readers import (
    ingest,
    read_increments,
    read_linelist,
    read_snapshots,
    read_triangle,
    read_versions,
)
from epiarchive.revisions.triangle import Triangle
from epiarchive.simulation import simulate

__all__ = [
    "Arrays",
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
