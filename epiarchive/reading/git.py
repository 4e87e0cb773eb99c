"""The history of one file in a git repository, as one release a day.

Only git's commands that read the object store are run, and never one that reads the checkout.
Every setting by which a repository could make them start a program is switched off.
"""

import os
import re
import shutil
import subprocess
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import accumulate, groupby
from pathlib import Path

from epiarchive.core.calendar import iso, to_day
from epiarchive.errors import InputError
from epiarchive.reading.sources import Source
from epiarchive.storage import disk

_GIT = ("git", "--no-pager", "-c", "core.fsmonitor=false", "-c", "protocol.allow=never")
_ENVIRONMENT = {
    "GIT_ALLOW_PROTOCOL": "",  # a partial clone would otherwise fetch, by a command of its choice
    "GIT_NO_LAZY_FETCH": "1",
    "GIT_OPTIONAL_LOCKS": "0",
    "GIT_LITERAL_PATHSPECS": "1",
    "GIT_TERMINAL_PROMPT": "0",
}
# Set inside hooks and some schedulers, where they would point git at another repository.
_OTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY")
_LOG = (
    *("log", "--first-parent", "-m", "--follow", "--root", "--raw", "--no-abbrev", "-z"),
    *("--no-ext-diff", "--no-textconv", "--no-show-signature", "--no-color", "--no-notes"),
    "--format=%x01%H %cI %aI",
)
_ENTRY = re.compile(
    r"\x01(?P<commit>\w+) (?P<committed>[\d-]{10})\S* (?P<authored>[\d-]{10})\S*\0\n?"
    r":\d+ (?P<mode>\d+) (?P<before>\w+) (?P<blob>\w+) (?P<status>[A-Z])"
)
_DIFF = ("diff-tree", "-r", "-M", "--raw", "--no-abbrev", "-z", "--no-ext-diff", "--no-textconv")
_CHANGE = re.compile(
    r":\d+ \d+ (?P<before>\w+) (?P<blob>\w+) "
    r"(?:R\d*\0[^\0]*|(?P<status>[A-Z]))\0(?P<name>[^\0]*)\0"
)
MOST_CANDIDATES = 20  # files whose header is read to find a rename; each takes a call of git
_LFS_POINTER = b"version https://git-lfs"


@dataclass(frozen=True)
class Commit:
    """A commit that changed the file."""

    id: str
    blob: str
    day: int
    is_link: bool = False

    @property
    def mark(self) -> str:
        """What an archive stores to know where it stopped. One commit may change several files."""
        return f"{self.id}:{self.blob}"

    def __str__(self) -> str:
        return f"{self.id[:10]} ({iso(self.day)})"


def file_history(path: Path) -> tuple[list[Commit], list[str]]:
    """The commits of the current branch that gave the file new contents, oldest first; and
    cautions about them. Renames are followed.
    """
    entries = _log(path, str(path.relative_to(_folder(path))), "HEAD")
    cautions, dated_by = [], "committed"
    if not entries:
        raise InputError(f"No commit of its repository holds {path}. Check the name, or commit it.")
    while entries[0]["status"] == "D" and (name := _other_name(path, entries[0])):
        entries = _log(path, name, "HEAD")
    if entries[0]["status"] == "D":
        cautions.append(
            f"{path} was removed on {entries[0]['committed']}, so no new release will come. If "
            "the source goes on in another file, give that one."
        )
    entries = [entry for entry in entries if entry["status"] != "D"]
    if len({e["authored"] for e in entries}) > 2 * len({e["committed"] for e in entries}):
        dated_by = "authored"
        cautions.append(
            f"{path}: most commits were made anew on a few days, as by a rebase, so they are dated "
            "by their authors' dates. Check that those are the days of publication."
        )
    if _run(path, "rev-parse", "--is-shallow-repository").strip() == b"true":
        cautions.append(
            f"{path} is in a shallow clone, which lacks the older commits and may date its first "
            "too late. Fetch them with `git fetch --unshallow`."
        )
    commits = [
        Commit(e["commit"], e["blob"], to_day(e[dated_by]), e["mode"] == "120000")
        for e in entries[::-1]
    ]
    # A commit that only renames the file publishes nothing.
    blobs = [None, *(commit.blob for commit in commits)]
    return _in_order(
        [c for c, blob in zip(commits, blobs, strict=False) if c.blob != blob]
    ), cautions


def by_day(commits: list[Commit]) -> list[list[Commit]]:
    """Each day's commits, its last one first."""
    return [list(same)[::-1] for _, same in groupby(commits, lambda commit: commit.day)]


def checked_out(path: Path, commit: Commit) -> Source:
    """The file as it was at a commit, in a temporary folder that lasts as long as the source."""
    if commit.day > _tomorrow():
        raise InputError("it is dated in the future")
    if commit.is_link:
        raise InputError("it holds a link in place of the file")
    content = _run(path, "cat-file", "blob", commit.blob)
    if content.startswith(_LFS_POINTER):
        raise InputError("it holds a Git LFS pointer in place of the file")
    copy = Path(tempfile.mkdtemp(prefix="epiarchive-"), path.name)
    source = Source(copy, f"{path}@{commit.id[:10]}", commit.day)
    weakref.finalize(source, shutil.rmtree, copy.parent, ignore_errors=True)
    with disk.naming(copy.parent.parent):  # a full disk must not pass for an unreadable commit
        copy.write_bytes(content)
    return source


def samples(path: Path, commits: list[Commit]) -> list[Source]:
    """The file at the first, the middle and the last of the commits, where it can be had."""
    found = []
    for place in sorted({0, len(commits) // 2, len(commits) - 1}) if commits else []:
        with suppress(InputError):
            found.append(checked_out(path, commits[place]))
    return found


def _log(path: Path, name: str, newest: str) -> list[re.Match[str]]:
    """The commits up to `newest` that touched a file, named from `_folder(path)`; newest first."""
    entries = []
    for entry in _ENTRY.finditer(os.fsdecode(_run(path, *_LOG, newest, "--", name))):
        entries.append(entry)
        if entry["status"] == "C":  # what came before is the history of another file
            break
    if entries and entries[-1]["status"] == "A" and (old := _other_name(path, entries[-1])):
        entries += _log(path, old, entries[-1]["commit"] + "^")
    return entries


def _other_name(path: Path, entry: re.Match[str]) -> str | None:
    """The new name of a file that this commit deleted, or the old name of one that it added.

    Git sees no rename where most lines changed too. Then it is the one file with the same header.
    """
    commit, deleted = entry["commit"], entry["status"] == "D"
    if not _run(path, "log", "-1", "--no-show-signature", "--format=%P", commit, "--").strip():
        return None
    changes = list(_CHANGE.finditer(os.fsdecode(_run(path, *_DIFF, f"{commit}^", commit))))
    own, other = ("before", "blob") if deleted else ("blob", "before")
    names = [c["name"] for c in changes if deleted and not c["status"] and c[own] == entry[own]]
    others = [c for c in changes if c["status"] == ("A" if deleted else "D")]
    if not names and len(others) <= MOST_CANDIDATES:
        header = _first_line(path, entry[own])
        names = [c["name"] for c in others if header and _first_line(path, c[other]) == header]
    top = os.fsdecode(_run(path, "rev-parse", "--show-cdup")).strip()
    return top + names[0] if len(names) == 1 else None


def _first_line(path: Path, blob: str) -> bytes:
    try:
        return _run(path, "cat-file", "blob", blob).partition(b"\n")[0].strip()
    except InputError:  # such as a submodule
        return b""


def _in_order(commits: list[Commit]) -> list[Commit]:
    """No commit was public before its parent, whatever its clock said."""
    latest = _tomorrow()
    days = accumulate((commit.day * (commit.day <= latest) for commit in commits), max)
    return [replace(c, day=max(c.day, day)) for c, day in zip(commits, days, strict=True)]


def _tomorrow() -> int:
    """The latest date that it can now be in any time zone."""
    return to_day(date.today()) + 1


def _folder(path: Path) -> Path:
    """Where git is run. The file's own folder may have gone with a rename."""
    return next((folder for folder in path.parents if folder.is_dir()), path.parent)


def _run(path: Path, *arguments: str) -> bytes:
    inherited = {name: text for name, text in os.environ.items() if name not in _OTHER_REPOSITORY}
    try:
        done = subprocess.run(
            [*_GIT, "-C", str(_folder(path)), *arguments],
            env=inherited | _ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except FileNotFoundError:
        raise InputError("--git needs the `git` command, which is not installed.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().removeprefix("fatal: ")
        raise InputError(
            f"git cannot read the history of {path}: {said.rstrip('.')}. With --git, name a file "
            "inside a full clone."
        )
    return done.stdout
