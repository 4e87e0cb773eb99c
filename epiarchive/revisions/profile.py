"""`Profile`: how each series is reported, apart from its incidents.

Completeness C. With S[d] the sum of the changes at lag d, and V[d] that of the values at lag d
over the periods that have reached it, the share in by lag d − 1 is C[d] (1 − S[d] / V[d]).
This is the chain ladder, so periods that are still filling up count without bias. The clock of a
period stands still during a gap in the releases.

Settling lag. The lag from which nine in ten values stay within 5% of their newest value, or from
which C stays within 5% of 1 if that is later. Only periods that were watched from their first
report are judged, once they are older than the latter lag or than half of the time watched.

Borrowing. A value counts as one, or as less if it holds under `FULL_EVENTS` events. A series with
less than `ENOUGH_VALUES` makes up the difference from all series, weighted by their volume.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Floats, Ints, to_dates
from epiarchive.core.changes import FIRST_DAY, Track
from epiarchive.core.frames import series_frame
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.incidents import Incident, Survey
from epiarchive.revisions.schedule import GapClock, schedule_in_words
from epiarchive.revisions.steps import Steps
from epiarchive.revisions.summary import SETTLED_SHARE

NEAR = 0.05
# In a count of 20, one more case is the 5% that settling allows.
FULL_EVENTS = 20
# A 90% point cannot be read from fewer values.
ENOUGH_VALUES = 10
# A lag by which less than this share is in has had no reports to speak of.
SOME_REPORTS = 0.005
# The first lag is the median over this many new periods, so that it follows a change.
FIRST_LAG_RELEASES = 7
# Lags run from the period in progress, if it is named by its last day, to over a year.
LEAST_LAG, GREATEST_LAG = -1, {"day": 400, "week": 156, "month": 60}


@dataclass(frozen=True, eq=False)
class Profile:
    """How the series of one signal are reported. Arrays have a row for each series.

    Attributes:
        series: The keys' values, sorted. A series without any value is left out.
        first_lag: The lag at which a period has lately had its first reports.
        settling_lag: The lag from which a value can be called final.
        lags: The lags that `completeness` has a column for, from −1 on.
        completeness: The share of the final value that is in when each lag ends.
        volume: The mean size of a value.
        n_values: How many values the settling lag rests on, before borrowing.
        newest_period: The newest period that has a value, as a day.
        last_news: The day on which that period came.
        interval: The usual number of days from one new period's arrival to the next.
        incidents: As `find_incidents` gives them.
    """

    keys: tuple[str, ...]
    series: tuple[Track, ...]
    first_lag: Ints
    settling_lag: Ints
    lags: Ints
    completeness: Floats
    volume: Floats
    n_values: Floats
    newest_period: Ints
    last_news: Ints
    interval: Floats
    schedule: str
    incidents: list[Incident]

    def lag_within(self, share: float) -> Ints:
        """By series, the first lag from which the expected correction stays within this share."""
        return _lag_within(self.completeness, share)

    def to_frame(self) -> pd.DataFrame:
        """The frame that `EpiArchive.profile` returns."""
        counts = (
            pd.Series([incident.series for incident in self.incidents]).value_counts().to_dict()
        )
        first, last = self.first_lag - LEAST_LAG, self.settling_lag - LEAST_LAG
        columns = {
            "first_lag": self.first_lag,
            "settling_lag": self.settling_lag,
            "first_share": self.completeness[
                np.arange(len(first)), first.clip(max=len(self.lags) - 1)
            ],
            "completeness": [
                row[start : end + 1].round(4).tolist()
                for row, start, end in zip(self.completeness, first, last, strict=True)
            ],
            "schedule": self.schedule,
            "days_between_periods": self.interval,
            "newest_period": to_dates(self.newest_period),
            "borrows": self.n_values < ENOUGH_VALUES,
            "n_incidents": np.array([counts.get(series, 0) for series in self.series], int),
        }
        return pd.concat([series_frame(self.series, self.keys), pd.DataFrame(columns)], axis=1)


class _Sums(NamedTuple):
    """What one batch of series contributes. Tables are by series and lag."""

    changes: Floats  # S
    values: Floats  # V
    settled: Floats  # how many values settled at the lag
    volume: Floats
    weight: Floats  # of all values, judged or not
    first_lag: Ints
    newest_period: Ints
    last_news: Ints
    interval: Floats


def profile_of(arrays: Arrays, signal: str) -> Profile:
    """The profile of each series, from what the archive holds."""
    survey, clock = Survey(arrays, signal), GapClock(arrays)
    series: list[Track] = []
    parts = []
    for steps in survey.ordinary():
        series += [track[:-1] for track in steps.rows.tracks]
        parts.append(_sum_up(steps, clock))
    order = sorted(range(len(series)), key=series.__getitem__)
    sums = _Sums(*(_stacked(column)[order] for column in zip(*parts or [_NOTHING], strict=True)))

    completeness = _chain_ladder(sums.changes, sums.values)
    pooled = _chain_ladder(*(table.sum(axis=0, keepdims=True) for table in sums[:2]))
    own = np.minimum(sums.weight / ENOUGH_VALUES, 1)[:, None]
    completeness = own * completeness + (1 - own) * pooled

    n_values = sums.settled.sum(axis=1)
    pooled = (sums.volume / np.maximum(n_values, 1)) @ sums.settled
    lent = np.maximum(ENOUGH_VALUES - n_values, 0)[:, None] * pooled / (pooled.sum() or 1)
    settled = (sums.settled + lent).cumsum(axis=1)
    # Sums of fractions may fall a hair short of a share that they equal.
    settling = (settled >= SETTLED_SHARE * settled[:, -1:] - 1e-9).argmax(axis=1) + LEAST_LAG
    first_lag = np.maximum(
        sums.first_lag, (completeness >= SOME_REPORTS).argmax(axis=1) + LEAST_LAG
    )
    settling = np.max([settling, _lag_within(completeness, NEAR), first_lag], axis=0)
    return Profile(
        keys=arrays.keys,
        series=tuple(series[place] for place in order),
        first_lag=first_lag,
        settling_lag=settling,
        lags=np.arange(completeness.shape[1]) + LEAST_LAG,
        completeness=completeness,
        volume=sums.volume,
        n_values=n_values,
        newest_period=sums.newest_period,
        last_news=sums.last_news,
        interval=sums.interval,
        schedule=schedule_in_words(arrays.releases),
        incidents=survey.incidents(),
    )


def _sum_up(steps: Steps, clock: GapClock) -> _Sums:
    arrays, cells, final = steps.arrays, steps.first, steps.final
    calendar, n_series, series = arrays.calendar, steps.n_series, steps.first.track
    greatest = GREATEST_LAG[calendar.period]
    lag = clock.lags(steps).clip(LEAST_LAG, greatest) - LEAST_LAG
    age = calendar.lag(cells.time, arrays.end).clip(LEAST_LAG, greatest) - LEAST_LAG
    width = min(greatest, int(calendar.lag(cells.time.min(), arrays.end).clip(0))) - LEAST_LAG + 2
    slot = steps.rows.track * width + lag

    def table(slots: Ints, weights: Floats) -> Any:
        return np.bincount(slots, weights, n_series * width).reshape(n_series, width)

    # Values are signed as their newest one, so that those of either sign cannot cancel out.
    sign = np.where(final < 0, -1, 1)
    change = steps.change * np.repeat(sign, steps.counts) if (final < 0).any() else steps.change
    watched = steps.watched & ~clock.began_in_gap(steps)
    first = sign * cells.value
    changes = table(slot, change) + table(slot[steps.starts], first * watched)
    # A period whose earlier values were not seen joins V after its first lag, adding nothing to S.
    joining = table(slot[steps.starts], first * ~watched)
    leaving = table(series * width + age + 1, np.abs(final))
    values = (changes + joining - leaving).cumsum(axis=1) - joining

    weight = np.where(
        steps.are_counts[series], np.minimum(np.abs(final) / FULL_EVENTS, 1), final != 0
    )
    waited = _lag_within(_chain_ladder(changes, values), NEAR) - LEAST_LAG
    oldest = np.zeros(n_series, age.dtype)
    np.maximum.at(oldest, series, age * watched)
    judged = watched & (age > np.minimum(waited, oldest // 2)[series])
    total, n_cells = (np.bincount(series, w, n_series) for w in (np.abs(final), None))
    return _Sums(
        changes,
        values,
        table(slot[steps.near_since(NEAR)], weight * judged),
        total / n_cells,
        np.bincount(series, weight, n_series).astype(float),
        *_arrivals(steps),
    )


def _arrivals(steps: Steps) -> tuple[Ints, Ints, Ints, Floats]:
    """By series, the first lag, newest period, last news and interval, from its latest news."""
    newest, days = steps.newest_periods, np.array(steps.arrays.releases)
    news = np.diff(newest, axis=1, prepend=FIRST_DAY) > 0
    # The places of each series' latest news, oldest first; −1 where it has had fewer.
    places = np.sort(np.where(news, np.arange(len(days)), -1))[:, -FIRST_LAG_RELEASES:]
    known = places >= 0
    lags = steps.arrays.calendar.lag(np.take_along_axis(newest, places, 1), days[places])
    return (
        _low_median(lags, known).astype(int),
        newest[:, -1],
        days[places[:, -1]],
        _low_median(np.diff(days[places], prepend=0), np.pad(known, ((0, 0), (1, 0)))[:, :-1]),
    )


def _low_median(table: Ints, known: np.ndarray) -> Floats:
    ordered = np.sort(np.where(known, table, np.nan))
    return ordered[np.arange(len(table)), (known.sum(axis=1) - 1) // 2]


def _chain_ladder(changes: Floats, values: Floats) -> Floats:
    """Completeness by series and lag."""
    some = values > 1e-9 * values.max(initial=0, axis=1, keepdims=True)
    kept = 1 - np.divide(changes, values, out=np.zeros(values.shape), where=some)
    later = np.cumprod(kept[:, :0:-1].clip(0), axis=1)[:, ::-1]
    return np.pad(later, ((0, 0), (0, 1)), constant_values=1)


def _lag_within(completeness: Floats, share: float) -> Ints:
    off = np.abs(1 - completeness) > share * completeness + 1e-9
    return (off * np.arange(1, off.shape[1] + 1)).max(axis=1) + LEAST_LAG


def _stacked(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    """The batches' rows, one below the other. Tables are widened as if nothing changed any more."""
    if parts[0].ndim == 1:
        return np.concatenate(parts)
    width = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])


_NO_TABLE, _NO_FLOATS, _NO_INTS = np.zeros((0, 1)), np.zeros(0), np.zeros(0, int)
_NOTHING = _Sums._make([_NO_TABLE] * 3 + [_NO_FLOATS] * 2 + [_NO_INTS] * 3 + [_NO_FLOATS])
