"""What a reader must know to understand a nowcast's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import iso, weekday
from epiarchive.core.changes import run_ends, run_starts
from nowcasters.engines.features import REACH
from nowcasters.running.question import Question


def about(known: EpiArchive, question: Question, model: Any, fitted: Sequence[Any]) -> list[str]:
    """`fitted` holds the `max_delay` that each fit says it used, if any."""
    notes = [f"The target is {question.target(known.period)}."]
    stated = [lag for lag in (getattr(model, "max_delay", None), *fitted) if isinstance(lag, int)]
    limits = stated if question.target_delay is None else [*stated, question.target_delay]
    if limits and abs(share := _late_share(known, question.signal, min(limits))) >= 0.0005:
        whose = "The target" if min(limits) == question.target_delay else "The model"
        notes.append(
            f"{whose} stops at lag {min(limits)}. In older periods, later reports made up "
            f"{share:.1%} of the total: expect about that share to be left out."
        )
    if ends_in_part_period(known) and 0 in question.horizons:
        day = known.arrays.end
        start = int(known.arrays.calendar.label(known.arrays.calendar.index(day)))
        notes.append(
            f"The {known.period} of {iso(start)} is a part {known.period}: only {day - start + 1} "
            f"of its days had passed. Its estimate is for the whole {known.period}."
        )
    if silent := stopped(known, question.signal):
        series, last = min(silent.items())
        notes.append(
            f"{len(silent):,} of {len(known.arrays.series):,} series may have stopped: the newest "
            f"value{f' of {series}' if series else ''} is for {iso(last)}. "
            "Later periods are guesswork."
        )
    return notes


def ends_in_part_period(known: EpiArchive) -> bool:
    """Whether the version falls inside a period that is counted day by day, as a line list's is."""
    calendar, day = known.arrays.calendar, known.arrays.end
    if day == calendar.end_of_lag(day, 0) or len(set(weekday(known.arrays.releases[-14:]))) < 2:
        return False
    rows = next(known.arrays.blocks(known.signals[0]))
    first = rows.take(run_starts(rows.cell))
    # A period named by its last day has no value yet on most of the days that name one.
    return bool(len(first) and np.mean(first.version - first.time <= 1) > 0.5)


def stopped(known: EpiArchive, signal: str) -> dict[str, int]:
    """By name, the newest period of each series that has lately had no new one."""
    newest: dict[str, tuple[int, int]] = {}
    for rows in known.arrays.blocks(signal):
        first = rows.take(run_starts(rows.cell))
        last = first.take(run_ends(first.track))
        for track, time, version in zip(last.track, last.time, last.version, strict=True):
            newest[", ".join(last.tracks[track][:-1])] = int(time), int(version)
    since = known.arrays.end - REACH[known.period]
    return {series: time for series, (time, version) in newest.items() if version < since}


def _late_share(known: EpiArchive, signal: str, lag: int) -> float:
    """The share of today's values that came after the lag, in the older half of periods past it."""
    calendar, day = known.arrays.calendar, known.arrays.end
    start = min(known.arrays.releases, default=day)
    last = int(calendar.shift(day, -lag - 1))
    early = total = 0.0
    for rows in known.arrays.blocks(signal):
        now = rows.take(rows.in_force(day))
        now = now.take((now.time >= start) & (now.time <= (start + last) // 2))
        then = rows.at(now.time, calendar.end_of_lag(now.time, lag), now.track)
        early, total = early + float(np.nansum(then)), total + float(np.nansum(now.value))
    return float(1 - early / total) if total else 0.0
