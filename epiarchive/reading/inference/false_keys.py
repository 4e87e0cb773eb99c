"""Columns that look like keys, but would cut one series in two.

A real key tells apart two rows of the same period and version. A column that never does so is
either fixed for each series (a constant, or a name beside a code), and stays a key, or it changes
along a series. Each rule below is one way of changing that shows the pieces to be one series.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import Calendar, Floats, Ints
from epiarchive.core.changes import run_starts
from epiarchive.reading.inference import names
from epiarchive.reading.inference.sample import Sample

# Without a telling name, this much is needed to rule out real keys that never meet by chance.
FEWEST_PERIODS = 6
FEWEST_CHANGES = 3
FEWEST_ROWS = 20
MOST = 0.9
LARGEST_STEP = 1.5  # by which a value grows when it changes status; more may be another series
STRETCHES = "labels stretches of periods"
UNSURE = "may be a status"  # both readings fit


@dataclass
class Suspect:
    """A column whose label changes along the series that the `keys` make."""

    sample: Sample
    column: str
    keys: Sequence[str]
    value: str | None  # a column of values
    sparse: bool  # whether rows are listed only where something was reported

    @cached_property
    def labels(self) -> list[str]:
        return self.sample.coded(self.column)[1]

    @cached_property
    def hinted(self) -> bool:
        return names.is_stage(self.column, self.labels) or names.is_grade(self.column)

    def is_numbered(self, dates: int) -> bool:
        """Whether there is a label for each of so many dates, such as "Week 5" or a file's name."""
        has_digits = all(any(map(str.isdigit, label)) for label in self.labels)
        return has_digits and len(self.labels) == dates >= FEWEST_PERIODS

    @cached_property
    def changes(self) -> tuple[Ints, Ints]:
        """The rows before and after each change of label from one version of a cell to the next."""
        sample, label = self.sample, self.sample.coded(self.column)[0]
        cell = sample.groups(self.keys, sample.time)
        order = np.lexsort([sample.version, cell])
        before, after = order[:-1], order[1:]
        changed = (cell[before] == cell[after]) & (label[before] != label[after])
        return before[changed], after[changed]

    @cached_property
    def ratios(self) -> Floats:
        """The value after each change of label, over the value before."""
        values = self.sample.numbers(self.value) if self.value else np.zeros(len(self.sample))
        before, after = (values[rows] for rows in self.changes)
        telling = np.isfinite(before + after) & (before != 0)
        return after[telling] / before[telling]

    @cached_property
    def changes_one_way(self) -> bool:
        label = self.sample.coded(self.column)[0]
        steps = list(zip(*(label[rows].tolist() for rows in self.changes), strict=True))
        seen = set(steps)
        return bool(steps) and not any((after, before) in seen for before, after in seen)

    @cached_property
    def one_calendar(self) -> bool:
        """Whether the pieces have the same periods, unlike weekly and monthly series."""
        days = np.unique(self.sample.time)
        return Calendar.infer(days).period != "day" or bool(np.mean(np.diff(days) == 1) > 0.5)

    def varies_within(self, dates: Ints) -> bool:
        count = self.sample.count
        return count([*self.keys, self.column], dates) > count(self.keys, dates)

    def recurs_over(self, dates: Ints) -> bool:
        """Whether a label comes back to a series after another has followed it."""
        piece, series = (self.sample.groups(c) for c in ([*self.keys, self.column], self.keys))
        return np.count_nonzero(np.diff(piece[np.lexsort([piece, dates, series])])) > piece.max()


def numbers_rows(suspect: Suspect) -> bool:
    rows = min(len(part.time) for part in suspect.sample.parts)
    first = len(suspect.sample.parts[0].time)
    unique = len(np.unique(suspect.sample.coded(suspect.column)[0][:first])) == first
    return unique and (rows >= FEWEST_ROWS or (rows > 2 and names.is_row_id(suspect.column)))


def labels_periods(suspect: Suspect) -> bool:
    sample = suspect.sample
    if suspect.varies_within(sample.time) or not suspect.one_calendar:
        return False
    enough = sample.periods >= max(FEWEST_PERIODS, 2 * len(suspect.labels))
    enough |= suspect.is_numbered(sample.periods) or names.is_date_part(suspect.column)
    return (enough or suspect.hinted) and not suspect.recurs_over(sample.time)


def matures(suspect: Suspect) -> bool:
    """A fast and a slow source look alike, but the slow one does not start where the fast ended."""
    if not _changes_with_lag(suspect):
        return False
    ratios = suspect.ratios
    goes_on = (ratios > 0.9) & (ratios < LARGEST_STEP)
    return suspect.hinted or (len(ratios) >= FEWEST_CHANGES and bool(goes_on.mean() > MOST))


def may_mature(suspect: Suspect) -> bool:
    enough = _changes_with_lag(suspect) and len(suspect.ratios) >= FEWEST_CHANGES
    return enough and bool(np.mean(suspect.ratios > 0.9) > MOST)


def _changes_with_lag(suspect: Suspect) -> bool:
    if suspect.sparse or not suspect.changes_one_way:
        return False
    return suspect.varies_within(suspect.sample.version)


def labels_versions(suspect: Suspect) -> bool:
    """Two sources that publish on different days look alike, but their values do not carry on."""
    version = suspect.sample.version
    if suspect.sparse or suspect.varies_within(version) or suspect.recurs_over(version):
        return False
    if suspect.is_numbered(version.max() + 1) and len(suspect.ratios):
        return True
    same = np.abs(suspect.ratios - 1) <= 0.02
    return suspect.hinted or (len(same) >= FEWEST_CHANGES and bool(same.mean() >= 0.5))


def marks_rows(suspect: Suspect) -> bool:
    """A flag, a level or a weekday: it comes and goes, and only without it are the series whole."""
    sample = suspect.sample
    if suspect.sparse or not suspect.one_calendar:
        return False
    if suspect.hinted or len(sample) < FEWEST_ROWS:
        return suspect.hinted
    cells = sample.count(suspect.keys, sample.time)
    is_whole = cells > MOST * sample.count(suspect.keys) * sample.periods
    if not is_whole or not suspect.varies_within(sample.version):
        return False
    if "" in suspect.labels or names.is_date_part(suspect.column):
        return True
    if cells < FEWEST_ROWS or sample.periods < FEWEST_PERIODS:
        return False
    if not suspect.varies_within(sample.time):
        return not _takes_turns(suspect)
    # Real keys that mix so freely would meet, and a fast and a slow source keep to their lags.
    return suspect.recurs_over(sample.time) and _starts_under_several_labels(suspect)


def _starts_under_several_labels(suspect: Suspect) -> bool:
    """Whether the label of a period's first version goes back and forth along the series."""
    sample, label = suspect.sample, suspect.sample.coded(suspect.column)[0]
    series = sample.groups(suspect.keys)
    order = np.lexsort([sample.version, sample.time, series])
    first = order[run_starts(sample.groups(suspect.keys, sample.time)[order])]
    turns = (np.diff(label[first]) != 0) & (np.diff(series[first]) == 0)
    return bool(turns.sum() >= max(FEWEST_CHANGES, 2 * (series.max() + 1)))


def _takes_turns(suspect: Suspect) -> bool:
    """Whether the labels follow a rota, as sites do that are sampled on different days."""
    sample, label = suspect.sample, suspect.sample.coded(suspect.column)[0]
    series = sample.groups(suspect.keys)
    first = np.unique(sample.groups([], series, sample.time), return_index=True)[1]
    in_order = label[first[np.lexsort([sample.time[first], series[first]])]]
    by_weekday = len(np.unique(sample.time % 7)) > 1 and not suspect.varies_within(sample.time % 7)
    return by_weekday or bool(np.mean(np.diff(in_order) != 0) > MOST)


RULES: dict[Callable[[Suspect], bool], str] = {
    numbers_rows: "names rows",
    labels_periods: STRETCHES,
    matures: "changes as a value matures",
    labels_versions: "labels stretches of versions",
    marks_rows: "marks rows within a series",
    may_mature: UNSURE,
}


def false_keys(
    sample: Sample, columns: Sequence[str], fixed: Sequence[str], value: str | None, sparse: bool
) -> dict[str, str]:
    """Those of the likely keys that are none, each with the reason or `UNSURE`.

    The `fixed` ones are keys in any case.
    """
    labels = {column: sample.coded(column)[1] for column in columns}
    doubtful = [c for c in columns if len(labels[c]) > 1 and not names.is_sure_key(c, labels[c])]
    if not doubtful:
        return {}
    doubtful.sort(key=lambda c: (not names.is_stage(c, labels[c]), -len(labels[c])))
    keys = [*fixed, *columns]
    rows = sample.distinct_rows(keys)
    for column in doubtful:
        if sample.distinct_rows(fewer := [key for key in keys if key != column]) == rows:
            keys = fewer
    found = {}
    for column in doubtful:
        if column not in keys and sample.count([*keys, column]) > sample.count(keys):
            suspect = Suspect(sample, column, keys, value, sparse)
            if reason := next((reason for rule, reason in RULES.items() if rule(suspect)), None):
                found[column] = reason
    return found
