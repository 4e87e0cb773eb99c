"""A history as the count models read it: what each release added to each period.

A release after a gap carries the reports of every lag since the release before. The table's
columns are therefore spans of lags. Where no release is missed, each span in use is one lag.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.calendar import Bools, Floats, Ints, iso, to_day, to_days, weekday
from epiarchive.changes import LAST_DAY, Track, pack
from epiarchive.errors import DataWarning
from epiarchive.limits import check_limit
from epiarchive.triangle import Triangle
from nowcasters.counts import extent
from nowcasters.protocol import ModelError, Task


@dataclass(frozen=True, eq=False)
class Table:
    """Counts by series, period and span.

    Attributes:
        time_values: The window's periods, as days.
        spans: By span and lag, whether the span holds the lag. The single lags come first. The
            last span holds all lags and has no cells.
        counts: By series, period and span, the reports; 0 where not observed.
        observed: By series, period and span, whether a release gave that count.
        awaited: By period and span, whether a release to come will give that count.
        reported: By series and period, the target's value so far; NaN where there is none.
        target_rows: Each target's place among the periods, which may lie outside the window.
        target_reported: By series and target, the value so far.
    """

    keys: tuple[str, ...]
    series: tuple[Track, ...]
    period: str
    time_values: Ints
    lags: Ints
    spans: Bools
    counts: Floats
    observed: Bools
    awaited: Bools
    reported: Floats
    target_rows: Ints
    target_reported: Floats

    @property
    def ahead(self) -> int:
        """How many periods past the window the targets reach."""
        return max(0, int(self.target_rows.max()) + 1 - len(self.time_values))

    def awaited_in(self, row: int) -> Bools:
        """The awaited spans of a period. One past the window is released like an earlier one."""
        periods = len(self.time_values)
        if row < periods:
            return self.awaited[row]
        cycle = 7 if self.period == "day" and periods >= 7 else 1
        like = periods - cycle + (row - periods) % cycle
        return self.awaited[like] | self.observed[:, like].any(axis=0)

    def open_rows(self) -> list[int]:
        """The periods that await reports, oldest first.

        Drawing them all, in this order, keeps one target's draws the same whichever others are
        asked for.
        """
        return [row for row in range(len(self.time_values) + self.ahead) if self._is_open(row)]

    def _is_open(self, row: int) -> bool:
        return bool(self.awaited_in(row).any())

    def check_draws(self, draws: int) -> None:
        width = 2 * (len(self.time_values) + self.ahead + len(self.spans)) + len(self.target_rows)
        check_limit("drawn values", draws * len(self.series) * width, "Lower draws or window.")

    def totals(self, to_come: dict[int, Floats], draws: int) -> Floats:
        """The targets' draws, from each open period's reports to come by draw and series."""
        values = np.tile(self.target_reported, (draws, 1, 1))
        for place, row in enumerate(self.target_rows):
            if row in to_come:
                so_far = np.nan_to_num(self.target_reported[:, place])
                # Past the window, the odd early report is among those drawn.
                combine = np.add if row < len(self.time_values) else np.maximum
                values[..., place] = combine(so_far, to_come[row])
        return values


def read_table(
    history: EpiArchive,
    task: Task,
    max_delay: int | None,
    window: int | None,
    *,
    keep_late: bool = False,
) -> Table:
    """The table for a task. With `keep_late`, reports after the last lag count as that lag's."""
    history = history if len(history.signals) == 1 else history.select(signals=task.signal)
    if not len(history._changes):
        raise ModelError(f"Nothing of {task.signal} had been reported by {task.version:%Y-%m-%d}.")
    first_release = int(history._changes.version.min())
    triangle = _triangle(history, task, max_delay, window, first_release)
    times, versions = to_days(triangle.time_values), to_days(triangle.versions)
    reported, due = _reported(history, task, times), _due(history, task, times)[:, None]
    values = np.where(triangle.reportable & (versions > due), reported[..., None], triangle.values)
    _require_counts(np.dstack([values, reported]), times, task.signal)

    released = triangle.released & (versions >= first_release)
    if len(np.unique(versions[released])) < 2:
        raise ModelError(
            f"Learning the delays takes releases in two {history.period}s or more of the window. "
            "Choose a later version or a longer window."
        )
    n_lags = np.flatnonzero(released.any(axis=0))[-1] + 1
    values, versions, released = values[..., :n_lags], versions[:, :n_lags], released[:, :n_lags]
    lags = triangle.lags[:n_lags]
    in_hand = versions <= versions[released].max()
    complete = in_hand[:, -1]
    expected = _expected_releases(history, versions, released) & ~triangle.reportable[:, :n_lags]
    if task.target_delay is None or task.target_delay > lags[-1]:
        expected[:, -1] |= ~complete
    expected &= due > to_day(task.version)

    if keep_late:
        values[:, complete, -1] = reported[:, complete]
        released[complete, -1] = True
    spans, column = _spans(released | expected)
    counts, observed = _cells(np.round(extent.running_totals(values)), released, column, len(spans))
    observed = observed & ~(np.isnan(reported) & complete)[..., None]
    awaited = np.zeros(observed.shape[1:], bool)
    awaited[np.nonzero(expected)[0], column[expected]] = True
    targets = to_days(task.time_values)
    return Table(
        keys=triangle.keys,
        series=triangle.series,
        period=history.period,
        time_values=times,
        lags=lags,
        spans=spans,
        counts=counts * observed,
        observed=observed,
        awaited=awaited,
        reported=reported,
        target_rows=history._calendar.lag(times[0], targets),
        target_reported=_reported(history, task, targets),
    )


def _triangle(
    history: EpiArchive, task: Task, max_delay: int | None, window: int | None, first_release: int
) -> Triangle:
    changes, min_lag = history._changes, 0
    asked = min((d for d in (max_delay, task.target_delay) if d is not None), default=None)
    last_lag = asked or 0
    if asked is None or (changes.version < changes.time).any():
        min_lag, usual = extent.usual_lags(history, task.signal, first_release)
        last_lag = usual if asked is None else asked
    window = window or extent.default_window(history, last_lag)
    age = int(history._calendar.lag(changes.time.min(), to_day(task.version)))
    longest = max(0, min(age, window - 1))
    if asked is not None and asked > longest:
        warnings.warn(
            f"The window's periods do not yet show every lag up to {asked}. The nowcast leaves "
            "out reports that take longer than the oldest period has had.",
            DataWarning,
            stacklevel=2,
        )
    if last_lag == task.target_delay and extent.ends_midperiod(history, task):
        last_lag += 1
    return history.triangle(
        task.signal, max_delay=min(last_lag, longest), window=window, min_lag=min_lag
    )


def _due(history: EpiArchive, task: Task, times: Ints) -> Ints:
    """The last day on which each period's target can change."""
    if task.target_delay is None:
        return np.full(len(times), LAST_DAY)
    return history._calendar.end_of_lag(times, task.target_delay)


def _reported(history: EpiArchive, task: Task, times: Ints) -> Floats:
    days = np.minimum(_due(history, task, times), to_day(task.version))
    tracks = np.arange(len(history._changes.tracks))[:, None]
    return history._changes.value_at(pack(tracks, times, days))


def _require_counts(values: Floats, times: Ints, signal: str) -> None:
    fractional = np.abs(values - np.round(values)) > 1e-6
    if fractional.any():
        cell = tuple(np.argwhere(fractional)[0])
        raise ModelError(
            f"This model needs counts, but {signal} for {iso(times[cell[1]])} was {values[cell]}, "
            "not a whole number. For a rate or a percentage use chain-ladder or regression."
        )


def _expected_releases(history: EpiArchive, versions: Ints, released: Bools) -> Bools:
    """Daily data is expected on the weekdays that had a release in its last four weeks."""
    days = versions[released]
    if history.period != "day" or np.ptp(days) < 7:
        return np.ones_like(released)
    return np.isin(weekday(versions), weekday(days[days > days.max() - 28]))


def _spans(ends: Bools) -> tuple[Bools, Ints]:
    """The spans that end at the marked cells, and for each such cell the number of its span."""
    n_lags = ends.shape[1]
    lag = np.arange(n_lags)
    first = np.zeros(ends.shape, int)
    first[:, 1:] = np.maximum.accumulate(np.where(ends, lag + 1, 0), axis=1)[:, :-1]
    # Coded by length and then by first lag, the single lags sort first and in order.
    codes = np.where(ends, (lag - first) * n_lags + first, lag)
    used = np.union1d(lag, codes)
    length, start = np.divmod(np.append(used, (n_lags - 1) * n_lags)[:, None], n_lags)
    return (lag >= start) & (lag <= start + length), np.searchsorted(used, codes)


def _cells(totals: Floats, released: Bools, column: Ints, n_spans: int) -> tuple[Floats, Bools]:
    """Each release's addition to the running totals, put in the column of its span."""
    added = np.diff(np.maximum.accumulate(totals * released, axis=-1), prepend=0)
    counts = np.zeros((*totals.shape[:2], n_spans))
    observed = np.zeros(counts.shape[1:], bool)
    rows = np.nonzero(released)[0]
    counts[:, rows, column[released]] = added[:, released]
    observed[rows, column[released]] = True
    return counts, observed
