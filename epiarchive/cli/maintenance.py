"""The commands that check an archive, list its writes, or take them back."""

import sys
from typing import Annotated

import pandas as pd
import typer

from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive, OutFile
from epiarchive.core.wording import counted, some
from epiarchive.display.terminal import emit, notice, printable
from epiarchive.errors import DamagedArchiveError
from epiarchive.storage.history import read_log
from epiarchive.storage.manifest import EMPTY, is_emptied


def log(archive: Archive, out: OutFile = None) -> None:
    """List the writes to an archive, newest first.

    Each row says when, what, from which file, and with which SHA-256 checksum.

    Example: epiarchive log cases.epi
    """
    writes = read_log(archive)
    emit(writes, out, on_screen=_brief(writes))
    if is_emptied(archive):
        notice(f"{archive} is empty. {EMPTY}")
    elif writes.empty:
        notice("An earlier epiarchive wrote this archive. Its log starts with the next write.")
    elif sys.stdout.isatty() and (held := writes["undo_bytes"].sum()):
        notice(f"{_size(held)} are kept for `undo`. `epiarchive prune` gives them back.")


def undo(archive: Archive) -> None:
    """Take back the newest write.

    Repeat it to go further back. To redo a write, ingest its file again.

    Example: epiarchive undo cases.epi
    """
    opened = EpiArchive.open(archive)
    write = _brief(opened._undo()).iloc[0]
    source = f" of {write['source']}" if write["source"] else ""
    notice(f"Took back the {write['action']}{source} at {write['time']}, which {write['what']}.")
    if len(days := opened.releases):
        notice(f"{archive} has {counted(len(days), 'release')}, up to {days[-1]:%Y-%m-%d}.")
    else:
        notice(f"{archive} is now empty. {EMPTY}")


def prune(
    archive: Archive,
    keep: Annotated[
        int, typer.Option(metavar="N", help="How many of the newest writes can still be undone.")
    ],
) -> None:
    """Give back the space that `undo` holds.

    Every release and the log stay. Older writes can no longer be taken back.

    Example: epiarchive prune cases.epi --keep 10
    """
    freed = EpiArchive.open(archive).prune(keep)
    notice(f"Gave back {_size(freed)}. At most {counted(keep, 'write')} can now be undone.")


def verify(archive: Archive) -> None:
    """Check every file of an archive against its checksum.

    Example: epiarchive verify cases.epi
    """
    if problems := EpiArchive.open(archive).verify():
        raise DamagedArchiveError("\n".join([*problems, "Restore these files from a backup."]))
    print(printable(f"{archive} is intact."))


def remove_release(
    archive: Archive,
    version: Annotated[str, typer.Argument(metavar="VERSION", help="Its day, or FROM:TO.")],
) -> None:
    """Take a release out of an archive.

    Later releases keep what they listed. `undo` brings it back.

    Example: epiarchive remove-release cases.epi 2024-04-18
    """
    first, _, last = version.partition(":")
    opened = EpiArchive.open(archive)
    before, left = len(opened.releases), len(opened.remove_release(first, last or None).releases)
    notice(f"Removed {version}. Releases left: {left:,}.")
    notice(f"`epiarchive undo` brings back the {counted(before - left, 'release')} removed.")


def _brief(writes: pd.DataFrame) -> pd.DataFrame:
    """The log as it fits on a screen."""
    return writes[["write", "action", "what"]].assign(
        time=writes["time"].dt.strftime("%Y-%m-%d %H:%M UTC"),
        source=[some(names.split("; "), 1) if names else "" for names in writes["source"]],
        sha256=[checksums[:12] for checksums in writes["sha256"]],
    )[["write", "time", "action", "what", "source", "sha256"]]


def _size(size: float) -> str:
    return f"{size / 1e6:,.1f} MB" if size >= 1e5 else f"{size / 1e3:,.0f} kB"


COMMANDS = (log, undo, prune, verify, remove_release)
