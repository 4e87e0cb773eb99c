"""A history as the count models read it: what each release added to each period.

A release after a gap carries the reports of every lag since the release before. The table's
columns are therefore spans of lags. Where no release is missed, each span in use is one lag.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Bools, Floats, Ints, iso, to_day, to_days, weekday
from epiarchive.core.changes import LAST_DAY, Track
from epiarchive.core.limits import check_limit
from epiarchive.revisions.triangle import Triangle
from nowcasters.engines.counts import extent
from nowcasters.engines.schedule import on_schedule
from nowcasters.protocol import ModelError, Task

FEW_REPORTS = 5  # a first release with no more than this is an outbreak's start, not a backlog
SCHEDULE_DAYS = 28  # a weekday without a release in so many days is taken to have none


@dataclass(frozen=True, eq=False)
class Table:
    """Counts by series, period and span.

    Attributes:
        time_values: The window's periods, as days.
        snapshots: The day that each diagonal is read on: a cell's is number period + lag + 1,
            counting places. They reach as far as the targets' last reports.
        scheduled: By snapshot, whether the source usually publishes on such a day.
        first_release: The day on which the history begins.
        spans: By span and lag, whether the span holds the lag. The single lags come first. The
            last span holds all lags and has no cells.
        counts: By series, period and span, the reports; 0 where not observed.
        observed: By series, period and span, whether a release gave that count.
        awaited: By period and span, whether a release to come will give that count.
        target_rows: Each target's place among the periods, which may lie outside the window.
        target_reported: By series and target, the value so far; NaN where there is none.
    """

    keys: tuple[str, ...]
    series: tuple[Track, ...]
    period: str
    time_values: Ints
    lags: Ints
    snapshots: Ints
    scheduled: Bools
    first_release: int
    spans: Bools
    counts: Floats
    observed: Bools
    awaited: Bools
    target_rows: Ints
    target_reported: Floats

    @property
    def ahead(self) -> int:
        """How many periods past the window the targets reach."""
        return max(0, int(self.target_rows.max()) + 1 - len(self.time_values))

    @property
    def last_lags(self) -> Bools:
        """By span and lag, whether the span ends at the lag."""
        return self.spans & ~np.pad(self.spans[:, 1:], ((0, 0), (0, 1)))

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
        rows = range(len(self.time_values) + self.ahead)
        return [row for row in rows if self.awaited_in(row).any()]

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

    def reasons(self, horizons: tuple[int, ...]) -> dict[int, str]:
        """Why a horizon has no answer, for those where a series has no value and awaits none."""
        reasons, open_rows = {}, self.open_rows()
        for horizon, row, so_far in zip(
            horizons, self.target_rows, self.target_reported.T, strict=True
        ):
            if np.isnan(so_far).any() and row not in open_rows:
                reasons[horizon] = (
                    f"The series has no value for that {self.period}, which is older than the "
                    f"window that starts on {iso(self.time_values[0])}."
                    if row < 0
                    else f"The series has no value for that {self.period}, and no release is "
                    f"expected for it up to lag {self.lags[-1]}, where the model stops."
                )
        return reasons


class Cells(NamedTuple):
    """By period and lag: the values, which ones a release gave, and which ones a release will."""

    values: Floats
    released: Bools
    expected: Bools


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
    if not len(history.arrays.changes):
        raise ModelError(f"Nothing of {task.signal} had been reported by {task.version:%Y-%m-%d}.")
    history = on_schedule(history)
    triangle = extent.triangle(history, task, max_delay, window)
    times, targets = to_days(triangle.time_values), to_days(task.time_values)
    values, released, expected = _cells(history, task, triangle, keep_late)
    reported = _target_at(history, task, times, to_day(task.version))
    _require_counts(np.dstack([values, reported]), times, task.signal)

    spans, column = _spans(released | expected)
    totals = np.round(extent.running_totals(values))
    added = np.diff(np.maximum.accumulate(totals * released, axis=-1), prepend=0)
    # A period that awaits nothing and has no value is missing, which is not the same as 0.
    exists = (~np.isnan(reported) | expected.any(axis=1))[..., None]
    calendar, now = history.arrays.calendar, to_day(task.version)
    diagonals = np.arange(
        -1, max(len(times), int(calendar.lag(times[0], targets[-1])) + 1) + len(spans)
    )
    snapshots = calendar.shift(now, diagonals + triangle.lags[0] - calendar.lag(times[0], now))
    return Table(
        keys=triangle.keys,
        series=triangle.series,
        period=history.period,
        time_values=times,
        lags=triangle.lags[: spans.shape[1]],
        snapshots=snapshots,
        scheduled=_scheduled(history, triangle, snapshots),
        first_release=int(history.arrays.changes.version.min()),
        spans=spans,
        counts=_by_span(added, released, column, len(spans)) * exists,
        observed=_by_span(released, released, column, len(spans)) & exists,
        awaited=_by_span(expected, expected, column, len(spans)),
        target_rows=calendar.lag(times[0], targets),
        target_reported=_target_at(history, task, targets, now),
    )


def _cells(history: EpiArchive, task: Task, triangle: Triangle, keep_late: bool) -> Cells:
    """The triangle's cells, up to the last lag that a release has shown."""
    times, versions = to_days(triangle.time_values), to_days(triangle.versions)
    released = _released(history, triangle)
    if len(np.unique(versions[released])) < 2:
        raise ModelError(
            f"Learning the delays takes releases in two {history.period}s or more of the window. "
            "Choose a later version or a longer window."
        )
    n_lags = np.flatnonzero(released.any(axis=0))[-1] + 1
    versions, released = versions[:, :n_lags].copy(), released[:, :n_lags]
    now = to_day(task.version)
    expected = _scheduled(history, triangle, versions) & (versions > now)
    if _starts_quietly(history, int(triangle.lags[n_lags - 1])):
        released |= versions < history.arrays.changes.version.min()
    if task.target_delay is None or task.target_delay > triangle.lags[n_lags - 1]:
        # The target goes on past the last lag, so the first release from then on closes a period.
        snapshots = np.unique(versions[released])
        closing = np.searchsorted(snapshots, versions[:, -1])
        closed = closing < len(snapshots)
        versions[closed, -1] = now if keep_late else snapshots[closing[closed]]
        released[:, -1], expected[:, -1] = closed, ~closed
    expected &= _due(history, task, times)[:, None] > now
    values = _target_at(history, task, times[:, None], np.minimum(versions, now))
    return Cells(np.where(versions <= now, values, np.nan), released, expected)


def _starts_quietly(history: EpiArchive, last_lag: int) -> bool:
    """Whether the first release is an outbreak's first few reports, rather than a backlog.

    Nothing came before it because there was nothing to tell, so earlier cells are true zeros.
    """
    changes = history.arrays.changes
    first = changes.version == changes.version.min()
    lags = history.arrays.calendar.lag(changes.time[first], changes.version[first])
    return bool(np.nansum(changes.value[first]) <= FEW_REPORTS and lags.max() <= last_lag)


def _due(history: EpiArchive, task: Task, times: Ints) -> Ints:
    """The last day on which each period's target can change."""
    if task.target_delay is None:
        return np.full(times.shape, LAST_DAY)
    return history.arrays.calendar.end_of_lag(times, task.target_delay)


def _target_at(history: EpiArchive, task: Task, times: Ints, days: Ints | int) -> Floats:
    """By series, the periods' values on these days, or at the target delay if that came first."""
    tracks = np.arange(len(history.arrays.changes.tracks)).reshape(-1, *[1] * times.ndim)
    days = np.minimum(_due(history, task, times), days)
    return history.arrays.changes.at(times, days, tracks)


def _require_counts(values: Floats, times: Ints, signal: str) -> None:
    fractional = np.abs(values - np.round(values)) > 1e-6
    if fractional.any():
        cell = tuple(np.argwhere(fractional)[0])
        raise ModelError(
            f"This model needs counts, but {signal} for {iso(times[cell[1]])} was {values[cell]}, "
            "not a whole number. For a rate or a percentage use chain-ladder or regression."
        )


def _released(history: EpiArchive, triangle: Triangle) -> Bools:
    """The cells that a release gave, once these series had begun."""
    return triangle.released & (to_days(triangle.versions) >= history.arrays.changes.version.min())


def _scheduled(history: EpiArchive, triangle: Triangle, days: Ints) -> Bools:
    """Daily data is expected on the weekdays that had a release in its last four weeks."""
    released = to_days(triangle.versions)[_released(history, triangle)]
    if history.period != "day" or np.ptp(released) < 7:
        return np.ones(days.shape, bool)
    return np.isin(weekday(days), weekday(released[released > released.max() - SCHEDULE_DAYS]))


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


def _by_span(cells: NDArray[Any], ends: Bools, column: Ints, n_spans: int) -> NDArray[Any]:
    """Move each cell that ends a span into that span's column."""
    moved = np.zeros((*cells.shape[:-1], n_spans), cells.dtype)
    moved[..., np.nonzero(ends)[0], column[ends]] = cells[..., ends]
    return moved
