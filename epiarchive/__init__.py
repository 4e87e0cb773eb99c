"""Every version of surveillance data that get revised, and what was known on any day."""

from epiarchive.archive import EpiArchive
from epiarchive.errors import DamagedArchiveError, DataWarning, EpiArchiveError, InputError
from epiarchive.simulation import simulate
from epiarchive.triangle import Triangle

__all__ = [
    "DamagedArchiveError",
    "DataWarning",
    "EpiArchive",
    "EpiArchiveError",
    "InputError",
    "Triangle",
    "simulate",
]
