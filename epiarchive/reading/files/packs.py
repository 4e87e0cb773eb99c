"""Zip and tar files, unpacked into a temporary folder."""

import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.reading.files.unpacking import File

PACK_ENDING = re.compile(r"\.(zip|tar|tar\.(gz|bz2|xz)|tgz|tbz2?|txz)$", re.IGNORECASE)
_LIMIT = "bytes in an unpacked zip or tar file"
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError)


def unpack(pack: File, wanted: Callable[[PurePosixPath], bool]) -> list[File]:
    """The wanted regular files of a pack. The temporary folder lasts as long as any of them.

    They are saved under numbers, so that no name in the pack decides where anything is written.
    """
    folder = tempfile.TemporaryDirectory(prefix="epiarchive-")
    room, total, files = shutil.disk_usage(folder.name).free, 0, {}
    try:
        for number, (name, size, stream) in enumerate(_members(pack)):
            check_limit(_LIMIT, total := total + size, f"Unpack {pack} yourself, or split it.")
            member = PurePosixPath(name.replace("\\", "/").lstrip("/"))
            if not wanted(member):
                continue
            if total > room:
                raise InputError(f"There is no room to unpack {pack}. Set TMPDIR to a larger disk.")
            path = Path(folder.name, str(number))
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            files[member] = File(path, f"{pack}/{member}", folder)
    except _DAMAGE as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(f"{pack} is cut short or damaged ({cause}). Fetch it again.") from None
    except (OSError, RuntimeError) as error:  # also a password, or an unknown compression
        raise InputError(f"Cannot unpack {pack} ({error}). Unpack it yourself.") from None
    return [files[member] for member in sorted(files)]


def _members(pack: File) -> Iterator[tuple[str, int, IO[bytes]]]:
    with pack.path.open("rb") as file:
        if file.peek(2).startswith(b"PK"):
            with zipfile.ZipFile(file) as zipped:
                members = [member for member in zipped.infolist() if not member.is_dir()]
                size = sum(member.file_size for member in members)
                check_limit(_LIMIT, size, f"Unpack {pack} yourself, or split it.")
                for member in members:
                    with zipped.open(member) as stream:
                        yield member.filename, member.file_size, stream
            return
        with tarfile.open(fileobj=file) as tar:
            for entry in tar:
                if entry.isfile() or entry.islnk():  # tar stores a repeated file as a hard link
                    yield entry.name, *_tar_content(tar, entry)
            # tarfile takes a stream that stops between two members for a whole one.
            tar.fileobj.seek(tar.offset)
            if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError("its end is missing")
            tar.fileobj.read(1 << 20)  # reaching the end verifies the checksum


def _tar_content(tar: tarfile.TarFile, entry: tarfile.TarInfo) -> tuple[int, Any]:
    try:
        original = tar.getmember(entry.linkname) if entry.islnk() else entry
    except KeyError:
        original = entry
    if not original.isfile():
        raise tarfile.ReadError(f"{entry.name} links to a file that it lacks")
    return original.size, tar.extractfile(original)
