"""Writing an archive folder: stage files, sync them, then replace the manifest in one step.

The manifest that is replaced goes into the history, and the files that it names stay. Undoing a
write is therefore one more replacement of the manifest, or for the first write its renaming.
"""

import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from epiarchive.errors import DamagedArchiveError, EpiArchiveError, InputError
from epiarchive.storage import disk, history
from epiarchive.storage.draft import FolderDraft, TrialDraft
from epiarchive.storage.folder import FolderStore
from epiarchive.storage.manifest import (
    FILE_NAME,
    MANIFEST,
    UNDONE,
    Manifest,
    Write,
    is_emptied,
    read_or_empty,
)
from epiarchive.storage.store import Draft, Header

T = TypeVar("T")

LOCK = ".lock"
# Present during a write. If the next writer finds it, there may be files to clear up.
UNFINISHED = ".writing"


def transact(
    folder: Path, work: Callable[[Draft], T], action: str, *, fresh: bool = False
) -> tuple[T, Manifest | None]:
    """Run `work` on a draft of the folder and commit it, creating the archive if there is none.

    With `fresh` the draft starts empty. If another process creates the archive first, `work` runs
    again on theirs. Returns the work's result, and the new manifest if anything changed.
    """
    _sweep_staging(folder.resolve())
    with disk.naming(folder):
        if not is_taken(folder) and (created := _create(folder.resolve(), work, action)):
            return created
    _check_is_archive(folder)
    with _writing(folder) as (before, litter):
        draft = FolderDraft(folder, Manifest(Header()) if fresh else before, litter)
        return work(draft), _commit(draft, before, action)


def rehearse(folder: Path, work: Callable[[Draft], T]) -> T:
    """Run `work` as `transact` would, but on a draft that is thrown away."""
    manifest = Manifest(Header())
    if is_taken(folder):
        _check_is_archive(folder)
        manifest = read_or_empty(folder)
    with tempfile.TemporaryDirectory(prefix="epiarchive-") as name, disk.naming(Path(name)):
        return work(TrialDraft(folder, manifest, Path(name)))


def undo(folder: Path) -> Manifest:
    """Take back the newest write. Returns the manifest that it had made."""
    with _writing(folder) as (current, litter):
        _check_undoable(folder, current)
        if current.previous is None:  # its files stay, so that one undo too many loses nothing
            (folder / MANIFEST).replace(folder / UNDONE)
            disk.sync(folder)
            return current
        content = history.previous_bytes(folder, current)
        earlier = Manifest.parse(content, folder)
        returning = tuple(set(earlier.files) - set(current.files))
        if problems := FolderStore(folder, Manifest(earlier.header, returning)).problems():
            remedy = "Nothing was undone. Restore these files from a backup."
            raise DamagedArchiveError("\n".join([*problems, remedy]))
        if earlier.pruned != current.pruned:
            content = replace(earlier, pruned=current.pruned).to_bytes()
        litter |= {file.path for file in set(current.files) - set(earlier.files)}
        _replace_manifest(folder, content)
    return current


def prune(folder: Path, keep: int) -> int:
    """Delete the files that only undoing more than `keep` writes needs. Returns their bytes."""
    with _writing(folder) as (current, _):
        if current.number - keep > current.pruned:
            _replace_manifest(folder, replace(current, pruned=current.number - keep).to_bytes())
        return _delete(folder, _unneeded(folder))


def is_taken(folder: Path) -> bool:
    return folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))


def _check_is_archive(folder: Path) -> None:
    if not (folder / MANIFEST).exists() and not (folder / "changes").is_dir():
        raise InputError(f"{folder} exists and is not an archive. Choose another path.")


def _check_undoable(folder: Path, current: Manifest) -> None:
    if not current.header.releases:
        reason = "it is empty"
    elif current.write is None:
        reason = "its writes were made by an earlier epiarchive, which kept no log"
    elif current.number <= current.pruned:
        reason = "`prune` has made its newest write final"
    else:
        return
    raise InputError(f"There is nothing to undo in {folder}: {reason}.")


@contextmanager
def _writing(folder: Path) -> Iterator[tuple[Manifest, set[str]]]:
    """Hold the lock. Yields the manifest, and a set for the files that may be left unnamed."""
    read_or_empty(folder)  # leave no lock file in a folder that is not ours
    with disk.naming(folder), FileLock(folder / LOCK):
        before, litter = read_or_empty(folder), set[str]()
        # Searching the whole history would make each write slower than the last.
        search = (folder / UNFINISHED).exists() or before.write is None
        (folder / UNFINISHED).touch()
        try:
            yield before, litter
        finally:
            with suppress(OSError, EpiArchiveError):  # a failure only leaves litter
                _delete(folder, _unneeded(folder) if search and not is_emptied(folder) else litter)
                (folder / UNFINISHED).unlink()


def _create(
    folder: Path, work: Callable[[Draft], T], action: str
) -> tuple[T, Manifest | None] | None:
    """Build the archive beside its place and rename it, so that it appears whole or not at all."""
    if os.path.ismount(folder) or folder == Path.cwd():
        raise InputError(f"{folder} cannot itself become an archive. Name a new folder inside it.")
    staging = folder.with_name(f".{folder.name}.staging-{uuid.uuid4().hex}")
    try:
        staging.mkdir(parents=True)
        with FileLock(staging / LOCK) as lock:
            (staging / "changes").mkdir()
            draft = FolderDraft(staging, Manifest(Header()))
            created = work(draft), _commit(draft, Manifest(Header()), action)
            _delete(staging, draft.staged)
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


def _commit(draft: FolderDraft, old: Manifest, action: str) -> Manifest | None:
    folder = draft.folder
    if not draft.header.releases:
        raise InputError("There is no release to store.")
    if (draft.header, draft.files) == (old.header, old.files):
        return None
    for kind in sorted({file.kind for file in set(draft.files) - set(old.files)}):
        disk.sync(folder / kind)
    replaced = [folder / file.path for file in set(old.files) - set(draft.files)]
    write = Write(
        number=old.number + 1,
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        action=action,
        what=history.describe(old.header, draft.header)
        or ("changed stored releases" if draft.files != old.files else "changed no value"),
        sources=tuple(draft.sources),
        replaced_bytes=sum(path.stat().st_size for path in replaced if path.exists()),
    )
    previous = history.keep_current(folder, old.number) if old.header.releases else None
    after = Manifest(draft.header, draft.files, write, previous, old.pruned)
    _replace_manifest(folder, after.to_bytes())
    return after


def _replace_manifest(folder: Path, content: bytes) -> None:
    disk.write(folder / f"{MANIFEST}.new", content)
    disk.sync(folder)
    (folder / f"{MANIFEST}.new").replace(folder / MANIFEST)
    disk.sync(folder)


def _unneeded(folder: Path) -> set[str]:
    """The files of ours that neither the archive nor any possible undo reads."""
    found = {f"{path.parent.name}/{path.name}" for path in folder.glob("*/*.parquet")}
    current = Manifest.read(folder)
    for manifest in history.manifests(folder, current, current.pruned):
        found -= {file.path for file in manifest.files}
    return set(filter(FILE_NAME.fullmatch, found))


def _delete(folder: Path, litter: set[str]) -> int:
    """Delete those of the files that the manifest on disk does not name. Returns their bytes."""
    current, size = read_or_empty(folder), 0
    unnamed = [folder / name for name in litter - {file.path for file in current.files}]
    unnamed += [history.record_path(folder, current.number), folder / f"{MANIFEST}.new"]
    if current.header.releases:
        unnamed.insert(0, folder / UNDONE)  # before the files that it names
    if unnamed := list(filter(Path.exists, unnamed)):
        disk.sync(folder)  # or a power cut could bring back a manifest that names them
    for path in unnamed:
        size += path.stat().st_size
        path.unlink()
    with suppress(OSError):
        (folder / history.HISTORY).rmdir()  # only if it is empty
    return size


def _sweep_staging(folder: Path) -> None:
    """Delete what killed creators left. A live one holds its lock before it makes `changes`."""
    for staging in folder.parent.glob(f".{glob.escape(folder.name)}.staging-{'[0-9a-f]' * 32}"):
        with suppress(OSError):  # among them the lock's Timeout
            if (staging / "changes").exists():
                with FileLock(staging / LOCK, blocking=False):
                    shutil.rmtree(staging)
