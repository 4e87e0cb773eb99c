"""The manifests that earlier writes left, from which the log is read and a write is undone."""

import gzip
import hashlib
import zlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from epiarchive.core.calendar import iso
from epiarchive.core.wording import counted
from epiarchive.errors import DamagedArchiveError
from epiarchive.storage import disk
from epiarchive.storage.manifest import MANIFEST, Manifest, read_or_empty
from epiarchive.storage.store import Header

HISTORY = "history"
LOG_COLUMNS = ("write", "time", "action", "what", "source", "sha256", "undoable", "undo_bytes")


def record_path(folder: Path, number: int) -> Path:
    """Where the manifest of a write is kept once there is a later write."""
    return folder / HISTORY / f"{number:06}.json.gz"


def keep_current(folder: Path, number: int) -> str:
    """Copy the manifest on disk into the history. Returns its checksum."""
    content = (folder / MANIFEST).read_bytes()
    (folder / HISTORY).mkdir(exist_ok=True)
    disk.write(record_path(folder, number), gzip.compress(content, 6, mtime=0))
    disk.sync(folder / HISTORY)
    return hashlib.sha256(content).hexdigest()


def previous_bytes(folder: Path, manifest: Manifest) -> bytes:
    """The manifest that this one replaced, as it was on disk."""
    path = record_path(folder, manifest.number - 1)
    try:
        content = gzip.decompress(path.read_bytes())
        if hashlib.sha256(content).hexdigest() == manifest.previous:
            return content
        problem = "is damaged: its checksum differs"
    except FileNotFoundError:
        problem = "is missing"
    except (gzip.BadGzipFile, EOFError, zlib.error):
        problem = "is damaged"
    raise DamagedArchiveError(
        f"{path} {problem}.\nRestore it from a backup. Only `log` and `undo` need it."
    )


def manifests(folder: Path, newest: Manifest, oldest: int = 0) -> Iterator[Manifest]:
    """The archive after each write, from the newest back to the one numbered `oldest`."""
    manifest = newest
    yield manifest
    while manifest.previous and manifest.number > oldest:
        yield (manifest := Manifest.parse(previous_bytes(folder, manifest), folder))


def read_log(folder: Path | None) -> pd.DataFrame:
    """One row a write, newest first. An archive in memory has none."""
    while True:
        newest = folder and read_or_empty(folder)
        try:
            return log_frame(list(manifests(folder, newest)) if folder and newest else [])
        except DamagedArchiveError:
            if folder is None or read_or_empty(folder) == newest:  # or else an undo came between
                raise


def log_frame(states: list[Manifest]) -> pd.DataFrame:
    """The log's rows for the writes that led to these manifests, of which the first is current."""
    rows = [
        (
            write.number,
            write.time,
            write.action,
            write.what,
            "; ".join(name for name, _ in write.sources),
            "; ".join(checksum for _, checksum in write.sources),
            undoable := write.number > states[0].pruned,
            write.replaced_bytes * undoable,
        )
        for state in states
        if (write := state.write)
    ]
    frame = pd.DataFrame(rows, columns=LOG_COLUMNS)
    return frame.assign(time=pd.to_datetime(frame["time"], utc=True))


def describe(before: Header, after: Header) -> str:
    """What a write did to the releases, in words."""
    parts = []
    for verb, one, other in ("added", after, before), ("removed", before, after):
        if days := sorted(set(one.releases) - set(other.releases)):
            span = " to ".join(dict.fromkeys([iso(days[0]), iso(days[-1])]))
            parts.append(f"{verb} {counted(len(days), 'release')}, {span}")
    return "; ".join(parts)
