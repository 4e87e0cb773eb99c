"""The one mutable file of an archive folder. docs/storage.md describes the format."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from epiarchive.core.calendar import Calendar, iso, to_days
from epiarchive.core.changes import FIRST_DAY, LAST_DAY
from epiarchive.errors import DamagedArchiveError, InputError
from epiarchive.storage.store import Header, Query

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
# What the manifest is renamed to when the write that made the archive is undone.
UNDONE = "undone.json"
FILE_NAME = re.compile(r"(changes|scopes)/[0-9a-f]{32}\.parquet")
EMPTY = (
    "Ingest a file into it to start again, or delete the folder. Until then, renaming its "
    f"{UNDONE} to {MANIFEST} brings that write back."
)

_DATES = ("first_time_value", "last_time_value", "first_version", "in_force_before")
# The fields that format 2 added, with the values that they have in an archive of format 1.
_SINCE_FORMAT_2: dict[str, Any] = {
    "undated": {},
    "feeding": {},
    "commits": [],
    "write": None,
    "previous": None,
    "pruned": 0,
}


@dataclass(frozen=True)
class Entry:
    """One Parquet file, with the ranges that tell when it need not be opened."""

    path: str
    sha256: str
    rows: int
    generation: int
    first_key: str
    last_key: str
    first_time_value: int
    last_time_value: int
    first_version: int
    in_force_before: int

    @property
    def kind(self) -> str:
        return self.path.partition("/")[0]

    def matches(self, query: Query) -> bool:
        return (
            self.first_time_value <= query.last
            and self.last_time_value >= query.first
            and self.first_version <= query.until
            and self.in_force_before > query.since
            and any(
                self.first_key <= v <= self.last_key for v in query.where.get(0, [self.last_key])
            )
        )

    def needed(self, query: Query) -> Query:
        """The query without the bounds on periods that all rows of this file meet."""
        first = FIRST_DAY if query.first <= self.first_time_value else query.first
        last = LAST_DAY if query.last >= self.last_time_value else query.last
        return replace(query, first=first, last=last)


@dataclass(frozen=True)
class Write:
    """One line of the log."""

    number: int
    time: str
    action: str
    what: str
    sources: tuple[tuple[str, str], ...]  # each file's name and checksum
    replaced_bytes: int  # of the files that are now kept only for undoing this write


@dataclass(frozen=True)
class Manifest:
    header: Header
    files: tuple[Entry, ...] = ()
    write: Write | None = None  # the one that made this manifest; format 1 recorded none
    previous: str | None = None  # the checksum of the manifest that it replaced
    pruned: int = 0  # writes up to this number can no longer be undone

    @property
    def number(self) -> int:
        return self.write.number if self.write else 0

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return cls.parse(path.read_bytes(), folder)
        if (folder / UNDONE).exists():
            raise InputError(f"{folder} is empty: `undo` took back its first write. {EMPTY}")
        if path.is_file():  # a writer came between
            return cls.read(folder)
        if (folder / "changes").is_dir():
            raise DamagedArchiveError(f"{path} is missing. Restore it from a backup.")
        problem = "is not an archive" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Make one with `epiarchive ingest FILE --into DIR`.")

    @classmethod
    def parse(cls, content: bytes, folder: Path) -> "Manifest":
        path = folder / MANIFEST
        try:
            return _parse(content, folder)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedArchiveError(
                f"{path} is damaged, or is not an archive's ({error!r}). Restore it from a backup."
            ) from None

    def to_bytes(self) -> bytes:
        header = self.header
        content = {
            "format_version": FORMAT_VERSION,
            "schema": {"keys": header.keys, "signals": header.signals, **asdict(header.calendar)},
            "versions_end": iso(header.versions_end),
            "releases": _dates(header.releases),
            "complete": {name: _dates(days) for name, days in header.complete.items()},
            "undated": {iso(day): lag for day, lag in header.undated.items()},
            "feeding": header.feeding,
            "commits": header.commits,
            "write": self.write and vars(self.write),
            "previous": self.previous,
            "pruned": self.pruned,
            "files": [_entry_to_json(entry) for entry in self.files],
        }
        return json.dumps({**content, "sha256": _checksum(content)}, indent=1).encode()


def is_emptied(folder: Path) -> bool:
    """Whether every write to the folder has been undone."""
    return (folder / UNDONE).exists() and not (folder / MANIFEST).exists()


def read_or_empty(folder: Path) -> Manifest:
    """The manifest that the next write starts from."""
    try:
        return Manifest.read(folder)
    except InputError:
        if is_emptied(folder):
            return Manifest(Header())
        return Manifest.read(folder)  # a writer may have come between


@lru_cache(maxsize=2)  # one write looks at the manifest several times
def _parse(text: bytes, folder: Path) -> Manifest:
    content = json.loads(text)
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {content['format_version']}, newer than the "
            f"{FORMAT_VERSION} that this epiarchive reads. Upgrade epiarchive to open it."
        )
    if content.pop("sha256") != _checksum(content):
        raise ValueError("its checksum does not match")
    if content["format_version"] == 1:
        content |= _SINCE_FORMAT_2
    schema, write = content["schema"], content["write"]
    header = Header(
        tuple(schema["keys"]),
        tuple(schema["signals"]),
        Calendar(schema["period"], schema["anchor"]),
        tuple(to_days(content["releases"]).tolist()),
        int(to_days(content["versions_end"])),
        {name: tuple(to_days(days).tolist()) for name, days in content["complete"].items()},
        {int(to_days(day)): lag for day, lag in content["undated"].items()},
        content["feeding"],
        tuple(content["commits"]),
    )
    return Manifest(
        header,
        tuple(map(_entry_from_json, content["files"])),
        write and Write(**write | {"sources": tuple(map(tuple, write["sources"]))}),
        content["previous"],
        content["pruned"],
    )


def _dates(days: tuple[int, ...]) -> list[str]:
    return np.array(days, "datetime64[D]").astype(str).tolist()


def _entry_to_json(entry: Entry) -> dict[str, Any]:
    fields = vars(entry)
    return fields | {
        name: None if fields[name] == LAST_DAY else iso(fields[name]) for name in _DATES
    }


def _entry_from_json(fields: dict[str, Any]) -> Entry:
    if not FILE_NAME.fullmatch(fields["path"]):
        raise ValueError(f"{fields['path']} is not a file of the archive")
    days = {name: int(to_days(fields[name])) if fields[name] else LAST_DAY for name in _DATES}
    fields.update(days)
    return Entry(**fields)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
