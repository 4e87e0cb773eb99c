"""A release's values beside those that the archive held just before it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Bools, Floats, iso
from epiarchive.core.changes import (
    FIRST_DAY,
    LAST_DAY,
    Changes,
    Track,
    all_tracks,
    pack,
    run_ends,
    run_starts,
)
from epiarchive.core.wording import counted, number, some
from epiarchive.storage.store import Query, Store, time_blocks
from epiarchive.storage.writes import Delivery

# Stored periods before the release's first that are loaded, to know each series' usual size.
CONTEXT_PERIODS = 8
# A change of scale moves this share of the values by one factor: the first for a whole signal, the
# second for a single series. Late reports move only the newest few, and each by another factor.
MOST, SIGNAL_FACTOR, SERIES_FACTOR = 0.8, 1.5, 3
LEAST_VALUES = 3
FULL = 0.99  # so that a few rows withdrawn before do not make a table one with holes
YOUNG_PERIODS, YOUNG_FACTOR = 3, 8
SMALL_COUNT = 10  # below this, a whole number doubles or triples by chance
WILD_FACTOR = 100  # beyond any outbreak's growth in one release, and short of a slip of 1,000
NEW_FACTOR = 30  # the same, for most of a signal's new periods at once
SAME_SIGNAL = 0.3  # two signals hardly agree in this share of values, but revisions leave as many
# The steps of a running total equal the values that it replaces, but for this share of its excess.
RUNNING_SLACK = 0.25
CODES = [10**digits - 1 for digits in range(2, 10)]  # 99, 999, ...: usual marks of a missing value
LEAST_POSITIVE_CODE = 999  # a count may well be 99
ROUNDING = 1e-12  # what a moving average leaves of a zero


@dataclass(frozen=True)
class Comparison:
    """The newest state of each cell in a delivery, and the snapshot that came before."""

    new: Changes
    old: Changes
    listed: Bools  # the rows of `old` that the previous release itself listed
    previous: int

    @classmethod
    def of(cls, delivery: Delivery, store: Store) -> "Comparison | None":
        """Of a delivery too large for memory, its newest block of periods."""
        header, versions = store.header, delivery.releases
        fresh = next((day for day in versions if day not in header.releases), None)
        previous = max((day for day in header.releases if day < (fresh or 0)), default=None)
        signals = tuple(sorted({*delivery.signals} & {*header.signals}))
        if previous is None or not signals or delivery.keys != header.keys:
            return None
        block = time_blocks(delivery.rows.spans())[-1]
        new = delivery.rows.read(block)
        new = new.take(run_ends(new.cell) & (new.version > previous))
        if not len(new):
            return None
        first = int(header.calendar.shift(new.time.min(), -CONTEXT_PERIODS))
        query = block & Query({-1: signals}, FIRST_DAY if delivery.complete else first)
        old = store.load(query & Query(since=previous, until=previous))
        scope = store.load_scope(query & Query(since=previous - 1, until=previous)).explicit
        tracks = all_tracks(old, scope, new)
        old = old.take(old.in_force(previous)).on(tracks)
        confirmed = scope.on(tracks).covers(pack(old.track, old.time, previous))
        return cls(new.on(tracks), old, confirmed | (old.version == previous), previous)

    @cached_property
    def before(self) -> Floats:
        """The stored value of each new row."""
        return self.old.value_at(self.new.address)

    @cached_property
    def unchanged(self) -> Bools:
        return self.old.state_at(self.new.address).same_as(self.new)

    @cached_property
    def missing(self) -> Changes:
        """The rows of the previous release that this one lacks."""
        return self.old.take(self.listed & ~np.isin(self.old.cell, self.new.cell))

    @cached_property
    def was_full(self) -> bool:
        """Whether the previous release had a row for about every series and period."""
        rows = self.old.take(self.listed)
        return len(rows) > FULL * len(np.unique(rows.track)) * len(np.unique(rows.time))

    def new_share(self) -> float:
        """The number of tracks that came, over the number that were there."""
        old, new = np.unique(self.old.track), np.unique(self.new.track)
        return len(np.setdiff1d(new, old)) / max(len(old), 1)

    def before_window(self) -> int:
        """The number of stored values from before the delivery's first period, or from before
        their own series' first if most series now start later.
        """
        old, new = (rows.take(~np.isnan(rows.value)) for rows in (self.old, self.new))
        old = old.take(np.isin(old.track, new.track) & ~np.isin(old.cell, self.new.cell))
        early = old.time < new.time[np.searchsorted(new.track, old.track)]
        if 2 * len(np.unique(old.track[early])) <= len(np.unique(new.track)):
            early = old.time < new.time.min(initial=LAST_DAY)
        return int(early.sum())

    def went(self) -> list[Track]:
        """The series that the previous release listed and this one does not."""
        tracks, recent = self.old.tracks, self.missing
        if (
            self.unchanged.any()
        ):  # a window of periods may rightly have left a stopped series behind
            recent = recent.take(recent.time >= self.new.time.min())
        given = {tracks[track][:-1] for track in np.unique(self.new.track)}
        return sorted({tracks[track][:-1] for track in np.unique(recent.track)} - given)


def same_values(
    delivery: Delivery, store: Store, stored: Sequence[str], new: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """The pairs of a stored and a new signal that agree in most of the cells that they share."""
    if not new:
        return
    block, day = time_blocks(delivery.rows.spans())[-1], store.header.versions_end
    old = store.load(block & Query({-1: tuple(stored)}, since=day))
    one, other = (
        pd.DataFrame([track[:-1] for track in rows.tracks], index=range(len(rows.tracks)))
        .assign(signal=[track[-1] for track in rows.tracks])
        .iloc[rows.track]
        .assign(time=rows.time, value=rows.value)
        for rows in (
            old.take(old.in_force(day)),
            delivery.rows.read(block & Query({-1: tuple(new)})),
        )
    )
    both = one[one["value"] != 0].merge(other, on=[*range(len(delivery.keys)), "time"])
    alike = (both["value_x"] == both["value_y"]).groupby([both["signal_x"], both["signal_y"]])
    shares = alike.mean()[alike.sum() >= LEAST_VALUES]
    yield from shares.index[shares >= SAME_SIGNAL]


def changes_of_scale(name: str, found: Comparison, counts_cases: bool) -> Iterator[str]:
    remedy = "If the unit or the file is wrong, take it back with `epiarchive undo`."
    old, tracks = found.old, found.old.tracks
    after = found.new.value_at(old.address - old.version + found.new.version.max())
    after = np.where(np.isnan(after), old.value, after)
    small = (np.maximum(abs(after), abs(old.value)) < SMALL_COUNT) & (
        old.value % 1 + after % 1 == 0
    )
    telling = (old.time >= found.new.time.min()) & (old.value * after > 0) & ~small
    # Late reports may well double the newest periods of every series at once.
    young = old.time >= np.unique(old.time)[-YOUNG_PERIODS:].min(initial=LAST_DAY)
    telling &= ~(
        young & (abs(old.value) < abs(after)) & (abs(after) < YOUNG_FACTOR * abs(old.value))
    )
    ratio, track = after[telling] / old.value[telling], old.track[telling]
    signal = np.array([track[-1] for track in tracks])[track]
    factors = _common_factors(ratio, signal, SIGNAL_FACTOR)
    if factors.empty:
        factors = _common_factors(ratio, track, SERIES_FACTOR).rename(
            lambda t: ", ".join(tracks[t])
        )
    if not factors.empty:
        shown = [f"{_times(factor)} ({what})" for what, factor in factors.items()]
        yield f"{name}: a change of scale in the stored periods: {some(shown, 3)}. {remedy}"
    elif len(moved := _mostly(abs(np.log(ratio)) >= np.log(SIGNAL_FACTOR), signal)):
        yield (
            f"{name}: most stored values of {moved[0]} change by half or more, as if it now held "
            f"running sums or another measure. {remedy}"
        )
    elif summed := _running_totals(found.new, found.new.value, found.before):
        yield f"{name}: {some(summed, 3)} now holds running totals of the stored values. {remedy}"
    elif summed := _running_totals(found.new, found.before, found.new.value):
        yield f"{name}: {some(summed, 3)} no longer holds running totals, as stored. {remedy}"
    elif not counts_cases and len(coded := _coded(found)):
        yield (
            f"{name}: {counted(len(coded), 'value')} unlike any that the series has had, such as "
            f"{coded.value[0]:.0f} for {', '.join(tracks[coded.track[0]])} on "
            f"{iso(coded.time[0])}. If that marks a missing value, take it back with "
            f"`epiarchive undo`, and give --missing={coded.value[0]:.0f}."
        )
    elif not counts_cases and (wiped := _wiped(found)):
        yield f"{name}: most stored values of {some(wiped, 3)} become zero or missing. {remedy}"
    elif not counts_cases and not (factors := _new_periods_factors(found)).empty:
        shown = [f"{_times(factor)} ({what})" for what, factor in factors.items()]
        yield f"{name}: a change of scale in the new periods: {some(shown, 3)}. {remedy}"
    elif len(wild := _wild(found)):
        yield (
            f"{name}: {counted(len(wild), 'value')} on another scale than the rest of the series, "
            f"such as {number(wild.value[0])} for {', '.join(tracks[wild.track[0]])} on "
            f"{iso(wild.time[0])}. {remedy}"
        )


def _common_factors(
    ratio: Floats, group: np.ndarray, least: float, least_values: int = LEAST_VALUES
) -> pd.Series:
    """The factor of each group whose values mostly moved by the same large one."""
    if not (abs(np.log(ratio)) >= np.log(least)).any():
        return pd.Series(dtype=float)
    logs = pd.Series(np.log(ratio))
    middle = logs.groupby(group).transform("median")
    alike = (abs(logs - middle) <= abs(middle) / 4).groupby(group)
    size = middle.groupby(group).first()
    enough = (alike.size() >= least_values) | (abs(size) >= np.log(WILD_FACTOR))
    return np.exp(size[enough & (alike.mean() >= MOST) & (abs(size) >= np.log(least))])


def _mostly(marks: Bools, group: np.ndarray) -> list[Any]:
    """The groups in which most rows are marked."""
    if marks.sum() < LEAST_VALUES:
        return []
    by_group = pd.Series(marks).groupby(group)
    return list(by_group.size().index[(by_group.mean() >= MOST) & (by_group.sum() >= LEAST_VALUES)])


def _mostly_in(marks: Bools, rows: Changes) -> list[str]:
    """The signals, or else the series, most of whose rows are marked."""
    signals = _mostly(marks, np.array([track[-1] for track in rows.tracks])[rows.track])
    return signals or [", ".join(rows.tracks[number]) for number in _mostly(marks, rows.track)]


def _wiped(found: Comparison) -> list[str]:
    """The signals, or else the series, most of whose values are now zero or missing."""
    before = abs(found.before)
    rows = found.new.take((before >= SMALL_COUNT) | ((before > ROUNDING) & (before % 1 != 0)))
    return _mostly_in(np.nan_to_num(rows.value) == 0, rows)


def _running_totals(rows: Changes, totals: Floats, parts: Floats) -> list[str]:
    """The signals, or else the series, whose `totals` grow from row to row by their `parts`."""
    steps = np.diff(totals, prepend=np.nan)
    telling = ~run_starts(rows.track) & (parts > ROUNDING) & ~np.isnan(steps)
    telling &= (totals >= SMALL_COUNT) | (totals % 1 != 0)
    marks = (totals >= SIGNAL_FACTOR * parts) & (steps > 0)
    marks &= abs(steps - parts) <= RUNNING_SLACK * (totals - parts)
    return _mostly_in(marks[telling], rows.take(telling))


def _coded(found: Comparison) -> Changes:
    """Changed whole numbers that look like marks of a missing value: the first negative ones of a
    signal, or nines that are a series' first negative value or far above its others.
    """
    old = found.old.take(~np.isnan(found.old.value))
    new = found.new.take(~found.unchanged & (found.new.value % 1 == 0))
    signal, negative = (
        np.array([track[-1] for track in old.tracks]),
        old.track[old.value < -ROUNDING],
    )
    highest = np.zeros(len(old.tracks))
    np.maximum.at(highest, old.track, old.value)
    nines = np.isin(abs(new.value), CODES)
    low = (new.value < 0) & ~np.isin(new.track, negative)
    low &= nines | ~np.isin(signal, signal[negative])[new.track]
    high = nines & (
        new.value >= np.maximum(LEAST_POSITIVE_CODE, SERIES_FACTOR * highest[new.track])
    )
    known = np.bincount(old.track, minlength=len(old.tracks))[new.track] >= LEAST_VALUES
    return new.take(known & (low | high))


def _new_periods_factors(found: Comparison) -> pd.Series:
    """The factor of each signal whose new periods are on another scale than the last stored."""
    old = found.old.take(abs(found.old.value) > ROUNDING)
    new = found.new.take(found.new.time > old.time.max(initial=FIRST_DAY))
    recent = old.take(np.isin(old.time, np.unique(old.time)[-CONTEXT_PERIODS:]))
    usual = pd.Series(abs(recent.value)).groupby(recent.track).median().reindex(new.track)
    ratio = abs(new.value) / usual.to_numpy()
    # The first report of a count may be tiny, but it is a whole number.
    ratio[(ratio < 1) & (new.value % 1 == 0)] = 1
    known, signal = ratio > ROUNDING, np.array([track[-1] for track in new.tracks])[new.track]
    return _common_factors(ratio[known], signal[known], NEW_FACTOR, 1)


def _wild(found: Comparison) -> Changes:
    """Changed values far above or below all that their series held."""
    old = found.old.take(abs(found.old.value) > ROUNDING)
    new = found.new.take(~found.unchanged & (abs(found.new.value) > ROUNDING))
    highest, lowest = np.zeros(len(old.tracks)), np.full(len(old.tracks), np.inf)
    np.maximum.at(highest, old.track, abs(old.value))
    np.minimum.at(lowest, old.track, abs(old.value))
    known = np.bincount(old.track, minlength=len(old.tracks))[new.track] >= LEAST_VALUES
    high = abs(new.value) >= WILD_FACTOR * highest[new.track]
    # The first report of a count may be tiny, but it is a whole number.
    low = (abs(new.value) * WILD_FACTOR <= lowest[new.track]) & (new.value % 1 != 0)
    return new.take(known & (high | low))


def _times(factor: float) -> str:
    return f"times {number(factor)}" if factor > 1 else f"divided by {number(1 / factor)}"
