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

    Args:
        source: A path, folder, pattern or data frame, or a list of them.
        **options: Those of `ingest`.

    Returns:
        An archive in memory. Rows left out and cautions come as a `DataWarning`.

    Raises:
        InputError: If the source cannot be read as this layout. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> rows = {"date": "2024-03-01", "version": ["2024-03-02", "2024-03-05"], "cases": [4, 9]}
        >>> read_versions(pd.DataFrame(rows)).as_of("2024-03-04")["cases"].tolist()
        [4.0]
    """
    return _read(source, "versions", options)


def read_snapshots(source: Any, **options: Any) -> EpiArchive:
    """Read whole releases, one at a time, and keep their changes.

    Args:
        source: A folder, zip or tar file, pattern or list of files with dates in their names; a
            mapping from version to file or data frame; or one snapshot, with `version=`.
        **options: Those of `ingest`.

    Returns:
        An archive in memory. Rows left out and cautions come as a `DataWarning`.

    Raises:
        InputError: If the source cannot be read as this layout. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> first = pd.DataFrame({"date": ["2024-03-01"], "cases": [4]})
        >>> archive = read_snapshots({"2024-03-02": first, "2024-03-05": first.assign(cases=9)})
        >>> archive.as_of()["cases"].tolist()
        [9.0]
    """
    return _read(source, "snapshots", options)


def read_linelist(source: Any, **options: Any) -> EpiArchive:
    """Count cases, one a row, into running totals named `count`.

    Args:
        source: A path, folder, pattern or data frame, or a list of them.
        **options: Those of `ingest`. `time_col` dates the event and `version_col` its report.
            `keep_undated` counts the cases without an event date as a second signal, `undated`.

    Returns:
        An archive in memory. Rows left out and cautions come as a `DataWarning`.

    Raises:
        InputError: If the source cannot be read as this layout. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> cases = pd.DataFrame({"onset": ["2024-03-01", "Pending"], "reported": "2024-03-02"})
        >>> read_linelist(cases, keep_undated=True).as_of()
          time_value  count  undated
        0 2024-03-01    1.0      0.0
        1 2024-03-02    0.0      1.0
    """
    return _read(source, "linelist", options)


def read_increments(source: Any, **options: Any) -> EpiArchive:
    """Add up new counts, each with an event date and a report date or delay, into running totals.

    Args:
        source: A path, folder, pattern or data frame, or a list of them.
        **options: Those of `ingest`.

    Returns:
        An archive in memory. Rows left out and cautions come as a `DataWarning`.

    Raises:
        InputError: If the source cannot be read as this layout. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> new = pd.DataFrame({"date": "2024-03-01", "delay": [0, 1], "n": [4, 5]})
        >>> float(read_increments(new).as_of("2024-03-02")["n"][0])
        9.0
    """
    return _read(source, "increments", options)


def read_triangle(source: Any, **options: Any) -> EpiArchive:
    """Add up one column of changes per delay (`value_0d`, `value_1d`...) into totals named `count`.

    Changes in a last column such as `value_>80d` are dated at the last version, never earlier.

    Args:
        source: A path, folder, pattern or data frame, or a list of them.
        **options: Those of `ingest`.

    Returns:
        An archive in memory. Rows left out and cautions come as a `DataWarning`.

    Raises:
        InputError: If the source cannot be read as this layout. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> wide = {"date": ["2024-03-01", "2024-03-02"], "value_0d": [4, 6], "value_1d": [5, None]}
        >>> read_triangle(pd.DataFrame(wide)).as_of()["count"].tolist()
        [9.0, 6.0]
    """
    return _read(source, "triangle", options)


def ingest(source: Any, into: str | PathLike[str], **options: Any) -> Account:
    """Create the archive folder `into`, or add to it. Either all of the source is stored or none.

    What the options leave unsaid is inferred, and listed in the account. The readers and
    `EpiArchive.append` take the same options; they report rows left out with a `DataWarning`
    whose `account` is this account.

    Args:
        source: A file, folder, zip or tar file, pattern or data frame; a list of them; or a
            mapping from version.
        into: The archive's folder.
        layout: `versions`, `snapshots`, `linelist`, `increments`, `triangle` or `extracts`.
        time_col: The column of periods, or of event dates.
        version_col: The column of versions, or of report dates.
        delay_col: The column of delays, in place of `version_col`.
        keys: The columns that tell series apart.
        signals: The columns of values; in long form, the signals to keep.
        period: `day`, `week` or `month`. Of a table that mixes them, the one to take.
        week_start: The weekday on which a week of events starts; Sunday by default. For numbered
            weeks, `monday` means ISO and `sunday` MMWR.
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
        keep_strays: Keep dates that lie years away from all the others, and reports after today.
        keep_undated: Count cases without an event date as the signal `undated`, by report date.
        alias: Spellings of one series, as `KEY:OLD=NEW`.
        git: Read each day's last commit of the file as a release.
        dry_run: Check and count, but store nothing.
        strict: Store nothing, and raise `InputError`, if there is a caution.
        left_out: A CSV or Parquet file to write the rows left out to.

    Returns:
        The account: rows read, stored and left out, what was inferred, and the cautions.

    Raises:
        InputError: If a source cannot be read, or conflicts with the archive. Nothing is stored.
        DamagedArchiveError: If the archive's files are damaged.

    Example:
        >>> import pandas as pd
        >>> release = pd.DataFrame({"week": ["2024-03-03", "2024-03-10"], "cases": [40, 12]})
        >>> ingest(release, "cases.epi", version="2024-03-14")
        2 rows read: 2 values stored, 0 unchanged, 0 rows left out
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
