"""Turning paths, folders, patterns and mappings into single sources, dated where they can be."""

import glob
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from epiarchive.core.calendar import iso, to_day
from epiarchive.errors import InputError

ENDINGS = re.compile(
    r"\.(csv|tsv|tab|txt|parquet|pq|xls[xmb]?|ods|rds|rda|rdata|json|jsonl|ndjson)(\.(gz|bz2|xz))?$"
)
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?=\d{6}(?!\d)|\d{4}(?!\d)|(?!\d))"
)


@dataclass(frozen=True)
class Source:
    content: Any
    name: str
    stated: int | None = None  # the version given with it

    @property
    def size(self) -> int:
        """Bytes on disk."""
        on_disk = isinstance(self.content, Path) and self.content.is_file()
        return self.content.stat().st_size if on_disk else 0

    @property
    def version(self) -> int | None:
        """As stated, or the one date in the file's name, or else in its folder's."""
        if self.stated is not None or not isinstance(self.content, Path):
            return self.stated
        days = _days_in(self.content.name) or _days_in(self.content.parent.name)
        return days.pop() if len(days) == 1 else None


def expand(sources: Any, version: int | None) -> Iterator[Source]:
    if isinstance(sources, Mapping):
        for key, content in sources.items():
            for source in expand(content, day := to_day(key)):
                name = source.name if source.size else f"the snapshot of {iso(day)}"
                yield Source(source.content, name, day)
    elif isinstance(sources, list | tuple | Iterator):
        for content in sources:
            yield from expand(content, version)
    elif isinstance(sources, str | PathLike):
        yield from (Source(path, str(path), version) for path in _files(sources))
    else:
        yield Source(sources, "the data frame", version)


def _files(given: str | PathLike[str]) -> list[Path]:
    path = Path(given).expanduser()
    if "://" in str(given):
        raise InputError(f"{given} is an address. Download the file and give its path.")
    if (path / "manifest.json").exists() and (path / "changes").is_dir():
        raise InputError(f"{path} is an archive, not a source. Open it with EpiArchive.open.")
    if path.is_dir():
        found = [
            file
            for file in path.rglob("*")
            if ENDINGS.search(file.name.lower())
            and file.is_file()
            and not any(
                p.startswith((".", "~$")) or p.endswith(".epi")
                for p in file.relative_to(path).parts
            )
            and not file.name.lower().startswith(("readme", "license", "licence"))
        ]
    elif not path.exists() and re.search(r"[*?[]", str(path)):
        found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    else:
        return [path]
    if not found:
        raise InputError(f"There is no data file in {path}. Check the path.")
    return sorted(found)


def _days_in(name: str) -> set[int]:
    days = set()
    for year, _, month, day in _DATE.findall(name):
        with suppress(ValueError):
            days.add(to_day(date(int(year), int(month), int(day))))
    return days
