"""The commands that check an archive, or mend it."""

from typing import Annotated

import typer

from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive
from epiarchive.display.terminal import notice, printable
from epiarchive.errors import DamagedArchiveError


def verify(archive: Archive) -> None:
    """Check every file of an archive against its checksum."""
    if problems := EpiArchive.open(archive).verify():
        raise DamagedArchiveError("\n".join([*problems, "Restore these files from a backup."]))
    print(printable(f"{archive} is intact."))


def remove_release(
    archive: Archive,
    version: Annotated[str, typer.Argument(metavar="VERSION", help="Its day, or FROM:TO.")],
) -> None:
    """Take out a release that was ingested by mistake."""
    first, _, last = version.partition(":")
    opened = EpiArchive.open(archive).remove_release(first, last or None)
    notice(f"Removed {version}. Releases left: {len(opened.releases):,}.")


COMMANDS = (verify, remove_release)
