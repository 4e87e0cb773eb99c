"""An archive in the pieces that are nowcast apart from each other, each held in memory."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiarchive.archive import EpiArchive, checked
from epiarchive.core.changes import Track, run_starts
from epiarchive.errors import DataWarning, InputError
from epiarchive.storage.store import BLOCK_ROWS
from nowcasters.running import sums
from nowcasters.running.question import Question

Name = Mapping[str, str]  # the values of the keys that a piece's series share

# Series in a family: enough to learn from, and few enough for their arrays to stay in the cache.
FAMILY_SIZE = 32


@dataclass(frozen=True, eq=False)
class Group:
    """The series that a model is handed together, with the covariates that belong to them.

    `size` is the number of series in a family of siblings, and otherwise 1.
    """

    archive: EpiArchive
    covariates: tuple[EpiArchive, ...]
    question: Question
    size: int = 1

    @property
    def sources(self) -> tuple[EpiArchive, ...]:
        """Every archive that a fit depends on."""
        return self.archive, *self.covariates

    @cached_property
    def summed(self) -> EpiArchive:
        """What a model that gives only quantiles is handed."""
        if self.question.rolling_sum == 1:
            return self.archive
        return sums.over_periods(
            self.archive, self.question.target_delay, self.question.rolling_sum
        )

    @cached_property
    def fits(self) -> list["Group"]:
        """These series one by one, or pooled."""
        if self.question.total in (None, self.question.pool):
            return [self]
        return list(_split(self.archive, self.covariates, self.question, [self.question.pool]))

    @cached_property
    def total(self) -> "Group":
        key = self.question.total
        assert key is not None
        covariates = (sums.over_series(c, key) if key in c.keys else c for c in self.covariates)
        return Group(sums.over_series(self.archive, key), tuple(covariates), self.question)


def archives(covariates: Any) -> list[EpiArchive]:
    """The argument `covariates`, as a list."""
    several = isinstance(covariates, Sequence | Iterator) and not isinstance(covariates, str)
    return [checked(covariate) for covariate in (covariates if several else [covariates])]


def borrows(model: Any) -> bool:
    """Whether a model is to be handed sibling series together."""
    return getattr(model, "borrows", False) is True


def groups(
    archive: EpiArchive,
    covariates: Sequence[EpiArchive],
    question: Question,
    together: bool = False,
) -> Iterator[Group]:
    """Each series, or each set of series that pooling or a total ties together.

    With `together`, series that nothing ties come in families.
    """
    for covariate in covariates:
        _check_match(archive, covariate)
    if together and question.pool is None and question.total is None:
        return _families(archive, covariates, question)
    return _split(archive, covariates, question, [question.pool, question.total])


def count_groups(archive: EpiArchive, question: Question) -> int:
    return len(_names(archive, [question.pool, question.total]))


def _names(archive: EpiArchive, free: Sequence[str | None]) -> list[Name]:
    fixed = {key: place for place, key in enumerate(archive.keys) if key not in free}
    found = {tuple(series[place] for place in fixed.values()) for series in archive.arrays.series}
    return [dict(zip(fixed, values, strict=True)) for values in sorted(found)]


def _split(
    archive: EpiArchive,
    covariates: Sequence[EpiArchive],
    question: Question,
    free: list[str | None],
) -> Iterator[Group]:
    names = _names(archive, free)
    rows = sum(source.arrays.n_rows for source in (archive, *covariates))
    step = max(1, len(names) * BLOCK_ROWS // max(rows, 1))
    for start in range(0, len(names), step):
        batch = names[start : start + step]
        pieces = [_pieces(source, batch) for source in (archive, *covariates)]
        for own, *others in zip(*pieces, strict=True):
            yield Group(own, tuple(others), question)


def _families(
    archive: EpiArchive, covariates: Sequence[EpiArchive], question: Question
) -> Iterator[Group]:
    """Runs of series in the order of their first release, so that a later one moves no other."""
    series = list(archive.arrays.series)
    if len(series) > FAMILY_SIZE:
        starts = _first_releases(archive)
        series.sort(key=lambda name: starts.get(name, archive.arrays.end))
    names = [dict(zip(archive.keys, name, strict=True)) for name in series]
    rows = sum(source.arrays.n_rows for source in (archive, *covariates))
    step = FAMILY_SIZE * max(1, len(names) * BLOCK_ROWS // max(rows, 1) // FAMILY_SIZE)
    for start in range(0, len(names), step):
        batch = names[start : start + step]
        pieces = [_pieces(source, batch, FAMILY_SIZE) for source in (archive, *covariates)]
        for own, *others in zip(*pieces, strict=True):
            yield Group(own, tuple(others), question, len(own.arrays.series))


def _first_releases(archive: EpiArchive) -> dict[Track, int]:
    starts: dict[Track, int] = {}
    for rows in (block for signal in archive.signals for block in archive.arrays.blocks(signal)):
        firsts = np.flatnonzero(run_starts(rows.track))
        for first, day in zip(firsts, np.minimum.reduceat(rows.version, firsts), strict=True):
            series = rows.tracks[rows.track[first]][:-1]
            starts[series] = min(int(day), starts.get(series, int(day)))
    return starts


def _pieces(archive: EpiArchive, names: Sequence[Name], size: int = 1) -> Iterator[EpiArchive]:
    """For each run of `size` names, the series that agree with one on the keys that both have."""
    shared = {key: place for place, key in enumerate(archive.keys) if key in names[0]}
    rows = archive.arrays.matching({key: {name[key] for name in names} for key in shared})
    members: dict[Track, list[int]] = {}
    for number, track in enumerate(rows.tracks):
        members.setdefault(tuple(track[place] for place in shared.values()), []).append(number)
    for start in range(0, len(names), size):
        wanted = {tuple(name[key] for key in shared) for name in names[start : start + size]}
        numbers = sorted(number for values in wanted for number in members.get(values, []))
        yield archive.with_changes(rows.of_tracks(numbers))


def _check_match(archive: EpiArchive, covariate: EpiArchive) -> None:
    shared = [key for key in archive.keys if key in covariate.keys]
    own, theirs = (
        {tuple(series[source.keys.index(key)] for key in shared) for series in source.arrays.series}
        for source in (archive, covariate)
    )
    if lacking := sorted(own - theirs):
        problem = (
            f"The covariate {', '.join(covariate.signals)} has nothing for {len(lacking):,} of "
            f"{len(own):,} values of {', '.join(shared)}, such as {', '.join(lacking[0])}."
        )
        if len(lacking) == len(own):
            raise InputError(f"{problem} Spell the keys' values alike in both archives.")
        warnings.warn(f"{problem} Those series go without it.", DataWarning, stacklevel=2)
