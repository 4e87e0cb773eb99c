"""Which fits a backtest needs, and which of them are still to do."""

import hashlib
import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from backtest.replay.batch import Batch
from backtest.replay.cache import Tokens
from backtest.replay.fingerprint import fingerprint
from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import DateLike, Ints, iso, to_timestamp
from epiarchive.core.changes import Changes, scramble
from epiarchive.errors import InputError
from nowcasters.protocol import Model
from nowcasters.running.groups import Group, borrows, groups
from nowcasters.running.horizons import default_horizons
from nowcasters.running.question import Question
from nowcasters.running.sums import target_series

# By default a backtest starts this many periods after the first release.
WARM_UP = {"day": 28, "week": 8, "month": 6}
SHOWN_SERIES = 12


def choose_versions(archive: EpiArchive, versions: DateLike | Iterable[DateLike] | None) -> Ints:
    """The days to replay, ascending: those given, or the releases with enough history."""
    releases = np.array(archive.arrays.releases)
    if not len(releases):
        raise InputError("The archive has no release to replay.")
    if versions is None:
        start = archive.arrays.calendar.shift(releases[0], WARM_UP[archive.period])
        return releases[releases >= min(start, releases[len(releases) // 3])]
    several = isinstance(versions, Iterable) and not isinstance(versions, str)
    days = np.unique([archive.arrays.day(v) for v in (versions if several else [versions])])  # type: ignore
    if not len(days):
        raise InputError("No version was given. Write the earlier end of a range first.")
    if days[0] < releases[0]:
        raise InputError(
            f"Nothing was known on {iso(days[0])}: the archive's versions run from "
            f"{iso(releases[0])} to {archive.versions_end:%Y-%m-%d}. Start within that range."
        )
    return days


def horizons_by_version(archive: EpiArchive, signal: str, days: Ints) -> list[tuple[int, ...]]:
    """The default horizons of a nowcast on each day, from what was known then."""
    return [tuple(default_horizons(archive.until(to_timestamp(day)), signal)) for day in days]


class Plan:
    """The fits of a backtest, each with its token: the key under which its result is kept.

    `replays` goes through the archive once. `tokens`, `checksum` and `history` need that done.
    """

    def __init__(
        self,
        archive: EpiArchive,
        covariates: Sequence[EpiArchive],
        models: Mapping[str, Model],
        question: Question,
        days: Ints,
        horizons: Sequence[tuple[int, ...]],
    ) -> None:
        self._groups = groups(archive, covariates, question)
        borrowing = any(map(borrows, models.values()))
        self._families = groups(archive, covariates, question, together=True) if borrowing else ()
        self._archive, self._models, self._question, self._days = archive, models, question, days
        self._horizons = np.fromiter(horizons, object, len(days))
        self._versions = scramble(days.astype(np.uint64)) + np.array(list(map(_number, horizons)))
        task = replace(question, horizons=())  # a version's token holds its own horizons only
        self._salts = {k: _number((k, fingerprint(model), task)) for k, model in models.items()}
        self._tokens: dict[str, list[Tokens]] = {label: [] for label in models}
        self._digest = 0
        self._largest: list[tuple[float, int, Group]] = []

    def replays(self) -> Iterator[Batch]:
        """For each group of series and each model, all versions.

        The groups of a model that borrows are families of siblings.
        """
        for number, group in enumerate(self._groups):
            self._note(number, group)
            # A series that appears later must not alter the tokens of the versions before it.
            free = (self._question.pool, self._question.total)
            named = zip(group.archive.keys, group.archive.arrays.series[0], strict=True)
            yield from self._batches(group, [value for key, value in named if key not in free])
        for number, family in enumerate(self._families):
            yield from self._batches(family, number, borrowing=True)

    def _batches(self, group: Group, name: object, borrowing: bool = False) -> Iterator[Batch]:
        models = {k: model for k, model in self._models.items() if borrows(model) == borrowing}
        data = self._versions + _number(name)
        for source in group.sources if models else ():
            data = scramble(data + _known(source, self._days))
        for label, model in models.items():
            self._tokens[label].append(tokens := scramble(data + self._salts[label]))
            yield Batch(label, model, group, self._days, self._horizons, tokens)

    def tokens(self) -> list[Tokens]:
        return [np.concatenate(tokens) for tokens in self._tokens.values()]

    def checksum(self) -> str:
        """Of the selected series' contents, however their files are laid out."""
        arrays = self._archive.arrays
        content = self._digest % 2**64, arrays.keys, str(arrays.calendar), arrays.releases
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def history(self) -> EpiArchive | None:
        """The target at every version for the largest series, which the report shows."""
        q, parts = self._question, [group.archive.arrays.changes for *_, group in self._largest]
        chosen = self._archive.with_changes(Changes.overlay(parts))
        if not any(track[-1] == q.signal for track in chosen.arrays.changes.tracks):
            return None
        rows = target_series(
            chosen, q.signal, q.target_delay, q.rolling_sum, q.total
        ).arrays.changes
        size = np.bincount(rows.track, np.nan_to_num(np.abs(rows.value)), len(rows.tracks))
        rows = rows.take(np.isin(rows.track, np.argsort(-size, kind="stable")[:SHOWN_SERIES]))
        return chosen.select(signals=q.signal).with_changes(rows.trimmed()) if len(rows) else None

    def _note(self, number: int, group: Group) -> None:
        rows = group.archive.arrays.changes
        self._digest += int(rows.digests([group.archive.arrays.end])[0])
        heapq.heappush(self._largest, (float(np.nansum(np.abs(rows.value))), -number, group))
        if len(self._largest) > SHOWN_SERIES:
            heapq.heappop(self._largest)


def _known(source: EpiArchive, days: Ints) -> Tokens:
    """A fingerprint of all that an archive held on each day."""
    arrays = source.arrays
    releases = np.cumsum(scramble(np.array([0, *arrays.releases]).astype(np.uint64)))
    so_far = releases[np.searchsorted(arrays.releases, days, side="right")]
    return source.arrays.changes.digests(days) + so_far + _number((arrays.keys, arrays.calendar))


def _number(thing: object) -> np.uint64:
    return np.frombuffer(hashlib.sha256(repr(thing).encode()).digest(), np.uint64)[0]
