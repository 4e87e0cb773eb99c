"""One reader for each layout, and `ingest`, which recognises the layout and writes a folder."""

import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

from epiarchive.archive import EpiArchive
from epiarchive.reading.account import Account
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.store import Header, MemoryStore

# Files larger than this, together, are read into a temporary folder instead of memory.
IN_MEMORY_BYTES = 100_000_000


def read_versions(source: Any, **options: Any) -> EpiArchive:
    """Read a table whose rows are keys, a period, a version and the values then.

    `source` is a path, a data frame or a list of them. The options are those of `ingest`.
    """
    return _read(source, "versions", options)


def read_snapshots(source: Any, **options: Any) -> EpiArchive:
    """Read whole releases, one at a time, and keep their changes.

    `source` is a folder, a pattern or a list of files with dates in their names, a mapping from
    version to file or frame, or one snapshot with `version=`. The options are those of `ingest`.
    """
    return _read(source, "snapshots", options)


def read_linelist(source: Any, **options: Any) -> EpiArchive:
    """Count cases, one a row, into running totals named `count`.

    `time_col` dates the event and `version_col` its report. The options are those of `ingest`.
    """
    return _read(source, "linelist", options)


def read_increments(source: Any, **options: Any) -> EpiArchive:
    """Add up new counts, each with an event date and a report date or delay, into running totals.

    The options are those of `ingest`.
    """
    return _read(source, "increments", options)


def read_triangle(source: Any, **options: Any) -> EpiArchive:
    """Add up one column of changes per delay (`value_0d`, `value_1d`...) into totals named `count`.

    Changes in a last column such as `value_>80d` are dated at the last version, never earlier.
    The options are those of `ingest`.
    """
    return _read(source, "triangle", options)


def ingest(source: Any, into: str | PathLike[str], **options: Any) -> Account:
    """Create the archive folder `into`, or add to it. Either all of the source is stored or none.

    What the options leave unsaid is inferred, and listed in the account. The readers and
    `EpiArchive.append` take the same options; they report rows left out with a `DataWarning`
    whose `account` is this account.

    Args:
        source: A path, folder, pattern or data frame, a list of them, or a mapping from version.
        into: The archive's folder.
        layout: `versions`, `snapshots`, `linelist`, `increments` or `triangle`.
        time_col: The column of periods, or of event dates.
        version_col: The column of versions, or of report dates.
        delay_col: The column of delays, in place of `version_col`.
        keys: The columns that tell series apart.
        signals: The columns of values; in long form, the signals to keep.
        period: `day`, `week` or `month`.
        week_start: The weekday on which a week of events starts; Sunday by default.
        version: The date of a snapshot, or the day up to which another layout is complete.
        version_shift: Days to add to every version.
        on_conflict: For two values of one key and version: `error`, `first` or `last`.
        absent: Whether a row that a release does not list is kept (`keep`) or gone (`delete`).
        bins: By column, age groups: a width, `"SI-PNI"`, or the groups' lowest ages.
        date_order: `dmy`, `mdy` or `ymd`, where the dates themselves do not tell.
        decimal: The decimal mark, where the numbers themselves do not tell.
        missing: Further spellings of a missing value.
        encoding: The encoding of a text file.
        sheet: Which sheet of a workbook, or data frame of an R file.
        keep_strays: Keep dates that lie years away from all the others.
        left_out: A CSV or Parquet file to write the rows left out to.
    """
    from epiarchive.reading.intake import ingest_into

    return ingest_into(Path(into), source, options)


def _read(source: Any, layout: str, options: dict[str, Any]) -> EpiArchive:
    from epiarchive.reading.intake import add_sources
    from epiarchive.reading.sources import expand
    from epiarchive.storage.manifest import Manifest

    source = list(expand(source, None, options.get("date_order")))
    options = {"layout": layout, **options}
    if sum(one.size for one in source) <= IN_MEMORY_BYTES:
        store = MemoryStore(Header())
        add_sources(store, [source], **options).warn()
        return EpiArchive(store)
    owner = tempfile.TemporaryDirectory(prefix="epiarchive-")
    folder = Path(owner.name) / "archive"
    ingest(source, folder, **options).warn()
    return EpiArchive(FolderStore(folder, Manifest.read(folder), owner=owner))
