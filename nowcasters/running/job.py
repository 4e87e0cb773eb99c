"""`Job`: a model, a history and a question, ready to be answered at the version or before it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from epiarchive.archive import EpiArchive
from epiarchive.core.changes import Track
from epiarchive.revisions.profile import Profile, profile_of
from nowcasters.protocol import Model
from nowcasters.running.fitting import Outcome, answer, cut, one_thread
from nowcasters.running.groups import Group, borrows, groups
from nowcasters.running.question import Question
from nowcasters.running.sums import TOTAL


@dataclass(frozen=True, eq=False)
class Job:
    """All that a nowcast is made from.

    Attributes:
        label: The model's name in the output.
        known: The archive as it stood at the version.
    """

    label: str
    model: Model
    known: EpiArchive
    covariates: Sequence[EpiArchive]
    question: Question

    @cached_property
    def profile(self) -> Profile:
        return profile_of(self.known.arrays, self.question.signal)

    def reaching(self, oldest: int) -> Self:
        """The same job, for every horizon from `oldest` or the question's own oldest on."""
        first, last = min(oldest, self.question.horizons[0]), self.question.horizons[-1]
        return replace(self, question=replace(self.question, horizons=(*range(first, last + 1),)))

    def outcomes(self) -> list[Outcome]:
        """The answer of each fit at the version."""
        day = self.known.arrays.end
        with one_thread():
            return [o for group in self._groups() for o in answer(self.model, group, day, {})]

    def earlier(
        self, days: Sequence[int], series: Collection[Track]
    ) -> Iterator[tuple[EpiArchive, Outcome]]:
        """What would have been answered for these series on earlier days, and from what."""
        with one_thread():
            for group in self._groups():
                if not any(self._names(own) & set(series) for own in group.archive.arrays.series):
                    continue
                memo: dict[Any, Any] = {}
                for day in sorted(days):
                    for outcome in answer(self.model, group, day, memo):
                        yield cut(group.archive, day), outcome

    def _groups(self) -> Iterator[Group]:
        return groups(self.known, self.covariates, self.question, borrows(self.model))

    def _names(self, series: Track) -> set[Track]:
        """The series, and the total that it is part of."""
        named = zip(self.known.keys, series, strict=True)
        return {series, tuple(TOTAL if key == self.question.total else v for key, v in named)}
