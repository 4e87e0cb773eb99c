"""Paths, folders, packs, patterns and mappings as single sources, dated where they can be."""

import glob
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

from epiarchive.core.calendar import iso, to_day
from epiarchive.errors import InputError
from epiarchive.reading.cells.file_names import days_in_name, order_of_names, year_last_dates
from epiarchive.reading.files.packs import PACK_ENDING, unpack
from epiarchive.reading.files.partitions import Partitioned, partition_values
from epiarchive.reading.files.unpacking import File
from epiarchive.reading.options import DateOrder

ENDINGS = re.compile(
    r"\.(csv|tsv|tab|txt|parquet|pq|arrow|feather|xls[xmb]?|ods|rds|rda|rdata|json|jsonl|ndjson)"
    r"(\.(gz|bz2|xz))?$"
)
_DAY_IN_FOLDERS = re.compile(r"(?:^|/)(\d{4})/(\d\d?)/(\d\d?)[/.]")
_NOTE = re.compile(
    r"readme|licen[sc]e|changelog|citation|requirements\.txt"
    r"|(data[-_ ]?)?(dictionary|codebook|package|metadata|schema)\."
)


@dataclass(frozen=True)
class Source:
    """One table to be: a path, a partitioned folder or a data frame."""

    content: Any
    name: str
    stated: int | None = None  # the version given with it
    named: int | None = None  # the one date in its name, or else in its folder's
    date_order: DateOrder | None = None  # of that date, if the year comes last
    owner: Any = field(default=None, repr=False)  # keeps a temporary folder alive

    @property
    def paths(self) -> list[Path]:
        """Its files on disk."""
        if isinstance(self.content, Partitioned):
            return [file.path for file, _ in self.content.parts]
        return [self.content] if isinstance(self.content, Path) and self.content.is_file() else []

    @property
    def size(self) -> int:
        """Bytes on disk."""
        return sum(path.stat().st_size for path in self.paths)

    @property
    def version(self) -> int | None:
        return self.named if self.stated is None else self.stated


def expand(
    sources: Any, version: int | None, date_order: DateOrder | None = None
) -> Iterator[Source]:
    """The single sources. Whether 01-03-2024 in a name is day first, all names decide together."""
    found = list(_expand(sources, version))
    order = order_of_names([file.name for file in found if isinstance(file, _Found)], date_order)
    groups: dict[Any, list[_Found]] = {}
    for number, item in enumerate(found):
        if isinstance(item, Source):
            yield item
        else:
            group = (item.root, item.stated, item.day(order)) if item.values else number
            groups.setdefault(group, []).append(item)
    for first, *others in groups.values():
        content: Any = first.file.path
        name, day = first.name, first.day(order)
        if first.values:
            content = Partitioned([(part.file, part.values) for part in (first, *others)])
            name = first.root if others else name
        used = order if year_last_dates(PurePath(first.name).name) else None
        yield Source(content, name, first.stated, day, used, first.file.owner)


@dataclass(frozen=True)
class _Found:
    """A data file, at or below the path `root` that was given."""

    file: File
    root: str
    stated: int | None

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def values(self) -> dict[str, str]:
        return partition_values(PurePath(self.name).relative_to(self.root).parent)

    def day(self, order: DateOrder | None) -> int | None:
        path = PurePath(self.name)
        below = path.parent.parts[len(PurePath(self.root).parts) :]
        folders = [path.parent.name, *self.values.values(), *reversed(below)]
        # A folder each for year, month and day, as 2024/03/01.
        if found := _DAY_IN_FOLDERS.search(path.as_posix()):
            folders.append("{}-{:0>2}-{:0>2}".format(*found.groups()))
        if self.values or self.file.owner:
            folders.append(PurePath(self.root).name)
        days = next(filter(None, (days_in_name(n, order) for n in [path.name, *folders])), set())
        return days.pop() if len(days) == 1 else None


def _expand(sources: Any, version: int | None) -> Iterator[Source | _Found]:
    if isinstance(sources, Source):
        yield sources if sources.stated is not None else replace(sources, stated=version)
    elif isinstance(sources, Mapping):
        for key, content in sources.items():
            for item in _expand(content, day := to_day(key)):
                if isinstance(item, Source) and not item.paths:
                    item = replace(item, name=f"the snapshot of {iso(day)}")
                yield item
    elif isinstance(sources, list | tuple | Iterator):
        for content in sources:
            yield from _expand(content, version)
    elif isinstance(sources, str | PathLike):
        yield from (_Found(file, root, version) for file, root in _files(sources))
    else:
        yield Source(sources, "the data frame", version)


def _files(given: str | PathLike[str]) -> Iterator[tuple[File, str]]:
    """Each data file, with the folder or pack that it was found in."""
    path = root = Path(given).expanduser()
    if "://" in str(given):
        raise InputError(f"{given} is an address. Download the file and give its path.")
    if (path / "manifest.json").exists() and (path / "changes").is_dir():
        raise InputError(f"{path} is an archive, not a source. Open it with EpiArchive.open.")
    if path.is_dir():
        inside = [file for file in path.rglob("*") if file.is_file()]
        paths = [file for file in inside if _is_data(file.relative_to(path))]
        # Beside plain data files, a pack is more likely their backup than more data.
        paths = paths or [file for file in inside if _is_data(file.relative_to(path), PACK_ENDING)]
    elif not path.exists() and re.search(r"[*?[]", str(path)):
        paths = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        root = next(folder for folder in path.parents if not re.search(r"[*?[]", str(folder)))
    else:
        paths = [path]
    if not paths:
        raise InputError(f"There is no data file in {path}. Check the path.")
    for file in (File(one, str(one)) for one in sorted(paths)):
        if not (PACK_ENDING.search(file.name) and file.path.is_file()):
            yield file, str(root)
        elif members := unpack(file, _is_data):
            yield from ((member, file.name) for member in members)
        else:
            raise InputError(f"There is no data file in {file}, such as a CSV or Parquet file.")


def _is_data(path: PurePath, endings: re.Pattern[str] = ENDINGS) -> bool:
    """Whether a path inside a folder or pack names data, and nothing hidden or explanatory."""
    name = path.name.lower()
    hidden = any(re.match(r"\.(?!\.$)|~\$|.*\.epi$", part) for part in path.parts)
    return bool(endings.search(name)) and not hidden and not _NOTE.match(name)
