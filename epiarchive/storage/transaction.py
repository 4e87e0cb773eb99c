"""Writing an archive folder: stage files, sync them, then replace the manifest in one step."""

import glob
import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from epiarchive.errors import EpiArchiveError, InputError
from epiarchive.storage import disk
from epiarchive.storage.draft import FolderDraft
from epiarchive.storage.manifest import FILE_NAME, MANIFEST, Manifest
from epiarchive.storage.store import Draft, Header

T = TypeVar("T")

LOCK = ".lock"


def transact(
    folder: Path, work: Callable[[Draft], T], *, fresh: bool = False
) -> tuple[T, Manifest]:
    """Run `work` on a draft of the folder and commit it, creating the archive if there is none.

    With `fresh` the draft starts empty. If another process creates the archive first, `work` runs
    again on theirs.
    """
    _sweep_staging(folder.resolve())
    if not is_taken(folder) and (created := _create(folder.resolve(), work)):
        return created
    if not (folder / MANIFEST).exists() and not (folder / "changes").is_dir():
        raise InputError(f"{folder} exists and is not an archive. Choose another path.")
    Manifest.read(folder)  # leave no lock file in a folder that is not ours
    with FileLock(folder / LOCK):
        before = Manifest.read(folder)
        try:
            return _commit(folder, Manifest(Header()) if fresh else before, work)
        finally:
            _sweep(folder)


def is_taken(folder: Path) -> bool:
    return folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))


def _create(folder: Path, work: Callable[[Draft], T]) -> tuple[T, Manifest] | None:
    """Build the archive beside its place and rename it, so that it appears whole or not at all."""
    if os.path.ismount(folder) or folder == Path.cwd():
        raise InputError(f"{folder} cannot itself become an archive. Name a new folder inside it.")
    staging = folder.with_name(f".{folder.name}.staging-{uuid.uuid4().hex}")
    try:
        staging.mkdir(parents=True)
        with FileLock(staging / LOCK) as lock:
            (staging / "changes").mkdir()
            created = _commit(staging, Manifest(Header()), work)
            _sweep(staging)
            if os.name == "nt":  # which renames neither over a folder nor with a file open
                lock.release()
                with suppress(OSError):
                    folder.rmdir()
            try:
                staging.rename(folder)
            except OSError:
                if is_taken(folder):
                    return None
                raise
        disk.sync(folder.parent)
        return created
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _commit(folder: Path, before: Manifest, work: Callable[[Draft], T]) -> tuple[T, Manifest]:
    draft = FolderDraft(folder, before)
    result = work(draft)
    after = Manifest(draft.header, draft.files)
    if not after.header.releases:
        raise InputError("There is no release to store.")
    if after != before:
        for kind in sorted({file.kind for file in set(after.files) - set(before.files)}):
            disk.sync(folder / kind)
        disk.write(folder / f"{MANIFEST}.new", after.to_bytes())
        disk.sync(folder)
        (folder / f"{MANIFEST}.new").replace(folder / MANIFEST)
        disk.sync(folder)
    return result, after


def _sweep(folder: Path) -> None:
    """Delete the files that the manifest on disk does not name. A failure only leaves litter."""
    with suppress(OSError, EpiArchiveError):
        found = {f"{path.parent.name}/{path.name}" for path in folder.glob("*/*.parquet")}
        if unnamed := found - {file.path for file in Manifest.read(folder).files}:
            disk.sync(folder)  # or a power cut could bring back a manifest that names them
        for name in filter(FILE_NAME.fullmatch, unnamed):
            (folder / name).unlink()
        (folder / f"{MANIFEST}.new").unlink(missing_ok=True)


def _sweep_staging(folder: Path) -> None:
    """Delete what killed creators left. A live one holds its lock before it makes `changes`."""
    for staging in folder.parent.glob(f".{glob.escape(folder.name)}.staging-{'[0-9a-f]' * 32}"):
        with suppress(OSError):  # among them the lock's Timeout
            if (staging / "changes").exists():
                with FileLock(staging / LOCK, blocking=False):
                    shutil.rmtree(staging)
