"""Writes that outlast a power cut."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epiarchive.errors import EpiArchiveError


class WriteError(EpiArchiveError, OSError):
    """The system refused a write. `errno` is the system's, and the message names the folder."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def naming(folder: Path) -> Iterator[None]:
    """Turn a full or closed disk into one message that names the folder."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        if (
            isinstance(error, WriteError)
            or not error.errno
            or not (full or error.errno == errno.EROFS)
        ):
            raise
        remedy = "Free some space, or choose another disk." if full else "Choose another disk."
        message = f"Cannot write to {folder}: {os.strerror(error.errno)}. {remedy}"
        raise WriteError(error.errno, message) from None


def write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sync(folder: Path) -> None:
    """Make the creating and renaming of a folder's files durable."""
    if os.name != "nt":  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
