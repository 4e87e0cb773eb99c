"""Public data sets, downloaded on first use from pinned addresses and checked against their hashes.

`EPIARCHIVE_DATA` names a folder that holds the files, or is to hold them. Otherwise they go to the
user's cache folder.
"""

import os
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from epiarchive.archive import EpiArchive
from epiarchive.errors import InputError
from epiarchive.storage.store import Header, MemoryStore

__all__ = ["credit", "load", "path"]


@dataclass(frozen=True)
class Dataset:
    about: str
    credit: str
    licence: str
    url: str
    sha256: str
    options: dict[str, Any] | None = None

    @property
    def file_name(self) -> str:
        return self.url.rpartition("/")[2]


CATALOGUE = {
    name: Dataset(**entry)
    for name, entry in tomllib.loads(
        files("epiarchive").joinpath("datasets.toml").read_text("utf-8")
    ).items()
}


def load(name: str) -> Any:
    """Read a public data set, after downloading it if need be.

    Args:
        name: One of those that `epiarchive dataset` lists.

    Returns:
        An `EpiArchive`, or a data frame if the data set has no versions. To see which rows are
        left out, ingest `path(name)` instead.

    Raises:
        InputError: As for `path`.

    Example:
        >>> load("us_deaths").signals  # doctest: +SKIP
        ('mortality',)
    """
    from epiarchive.reading.files.opening import open_table
    from epiarchive.reading.intake import add_sources
    from epiarchive.reading.options import Options
    from epiarchive.reading.tables import inferred_frame

    if (options := _find(name).options) is None:
        return inferred_frame(open_table(path(name), Options()))
    store = MemoryStore(Header())
    add_sources(store, [path(name)], **options)
    return EpiArchive(store)


def path(name: str) -> Path:
    """Find the file of a public data set, after downloading it if need be.

    Args:
        name: The data set's name, or its file's.

    Returns:
        The path of the file, whose hash has been checked.

    Raises:
        InputError: If the name is unknown, the download fails, or the hash is wrong.

    Example:
        >>> path("us_deaths").name  # doctest: +SKIP
        'nchs_archive_dt.rds'
    """
    import pooch

    entry = _find(name)
    folder = Path(os.environ.get("EPIARCHIVE_DATA") or pooch.os_cache("epiarchive")).expanduser()
    file = folder / entry.file_name
    if not file.exists():
        try:
            download = pooch.HTTPDownloader(timeout=30)
            pooch.retrieve(entry.url, entry.sha256, file.name, folder, downloader=download)
        except (OSError, ValueError) as error:
            cause = "its hash is wrong" if "hash of" in str(error) else type(error).__name__
            raise InputError(
                f"Could not download {entry.url} into {folder} ({cause}). Fetch it by hand, and "
                "set EPIARCHIVE_DATA to the folder that holds it."
            ) from None
    elif pooch.file_hash(str(file)) != entry.sha256:
        raise InputError(
            f"{file} is not the published file: its hash is wrong. Delete it to download it again."
        )
    return file


def credit(name: str) -> str:
    """Say what a data set is, whom to credit for it, and its terms.

    Args:
        name: The data set's name, or its file's.

    Returns:
        A few sentences.

    Raises:
        InputError: If the name is unknown.

    Example:
        >>> print(credit("mers"))
        Line list of MERS cases, Republic of Korea, 2015. Credit: WHO; ...
    """
    entry = _find(name)
    return (
        f"{entry.about}. Credit: {entry.credit}. Licence of its repository: {entry.licence}; "
        "the publisher's terms may also apply."
    )


def _find(name: str) -> Dataset:
    for label, entry in CATALOGUE.items():
        if name in (label, entry.file_name):
            return entry
    raise InputError(f"There is no data set {name!r}. There are: {', '.join(CATALOGUE)}.")
