"""The trends of a nowcast's series together: as a table, and in a few sentences."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from epiarchive.core.calendar import to_dates, to_timestamp
from epiarchive.core.changes import Track
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import (
    chance,
    counted,
    interval,
    listing,
    long_date,
    number,
    signed_percent,
    significant,
)
from epiarchive.errors import InputError
from nowcasters.running.fitting import Outcome
from nowcasters.running.job import Job
from nowcasters.running.question import WHOLE
from nowcasters.running.reported import Reported
from nowcasters.trend.calls import LABELS, Call, trend_of, window_horizons

# The most notable first.
ORDER = ("rising", "falling", "likely rising", "likely falling", "no clear change")
# A series is the whole if the others add up to it, once or twice over, within this share.
ADDS_UP = 0.03
DIGITS = 7  # of the figures in the table, which is more than draws can give
# A series this many periods behind the newest has no trend today.
STALE = {"day": 14, "week": 3, "month": 2}


@dataclass(frozen=True, eq=False)
class Trends:
    """The calls of one nowcast.

    Attributes:
        job: The nowcast's job, or one that reaches back far enough for both windows.
        calls: By series; None where no call can be made.
        estimated: Whether the model estimates anything, or takes the figures as they stand.
    """

    job: Job
    calls: dict[Track, Call | None]
    estimated: bool

    @classmethod
    def of(cls, job: Job, outcomes: Sequence[Outcome], widen: bool = True) -> Self:
        """Read the calls from the outcomes. With `widen`, horizons that they lack are nowcast."""
        answered = [outcome for outcome in outcomes if outcome.error is None]
        if any(outcome.draws is None for outcome in answered):
            raise InputError(
                f"{job.label} gives only quantiles, and a trend needs joint draws: quantiles "
                "cannot be divided or summed. Use a model that gives draws, such as auto."
            )
        calls = dict.fromkeys(series for outcome in outcomes for series in outcome.series)
        for outcome in answered:
            calls |= zip(outcome.series, trend_of(outcome, job.known, job.question), strict=True)
        if (
            widen
            and (oldest := _oldest_needed(job, [s for s in calls if not calls[s]])) is not None
        ):
            wider = job.reaching(oldest)
            return cls.of(wider, wider.outcomes(), widen=False)
        estimated = any(len(o.draws) > 1 for o in answered if o.draws is not None)
        return cls(job, dict(sorted(calls.items())), estimated)

    def to_frame(self) -> pd.DataFrame:
        """The frame that `Nowcast.trend` returns."""
        calls = list(self.calls.values())
        figures = np.array([(*c.change, c.probability_up) if c else [np.nan] * 4 for c in calls])
        frame = series_frame(list(self.calls), self.job.known.keys)
        frame["time_value"] = to_dates([call.last if call else 0 for call in calls])
        frame["time_value"] = frame["time_value"].where(~np.isnan(figures[:, 0]))
        frame[["change", "change_lower", "change_upper", "probability_up"]] = significant(
            figures, DIGITS
        )
        return frame.assign(trend=[call.label if call else None for call in calls])

    @cached_property
    def ranked(self) -> list[Call]:
        """The calls: the whole first, then the clearest and largest changes."""

        def notability(call: Call) -> tuple[bool, int, float]:
            size = min(abs(call.change[0]), 1) * (np.sqrt(abs(call.level[0])) if call.counts else 1)
            return call is not self.whole, ORDER.index(call.label), -size

        return sorted(filter(None, self.calls.values()), key=notability)

    @cached_property
    def whole(self) -> Call | None:
        """The call of the only series, or of one that is the total of the others."""
        calls = [call for call in self.calls.values() if call]
        if len(self.calls) == 1 or not calls:
            return calls[0] if calls else None
        varying = [i for i, key in enumerate(zip(*self.calls, strict=True)) if len(set(key)) > 1]
        named = [c for c in calls if all(WHOLE.fullmatch(c.series[i]) for i in varying)]
        if named:
            return named[0]
        volume = self.job.profile.volume
        times = (volume.sum() - volume.max()) / (volume.max() or 1)
        if len(volume) > 3 and min(abs(times - 1), abs(times / 2 - 1)) <= ADDS_UP:
            return self.calls.get(self.job.profile.series[volume.argmax()])
        return None

    def headline(self) -> str:
        """The direction, in one sentence."""
        if not self.ranked:
            return "No trend can be told: no series has values for two windows."
        sentence = self.tally()
        if self.whole:
            where = f" in {self.name(self.whole)}" if len(self.calls) > 1 else ""
            sentence = f"{self.whole.label.capitalize()}{where}: {self.change(self.whole)}."
        newest, known = max(self.ranked, key=lambda call: call.last), self.job.known
        age = int(known.arrays.calendar.lag(newest.last, known.arrays.end))
        if age > np.median(self.job.profile.first_lag) + STALE[known.period]:
            ago = counted(age, known.period)
            sentence += (
                f" This is old news: the newest figures are for {self.window(newest)}, {ago} ago."
            )
        return sentence

    def tally(self) -> str:
        """How many series have each label."""
        counts = Counter(call.label for call in self.ranked)
        if len(counts) == 1 and len(self.ranked) == len(self.calls):
            every = "both" if len(self.calls) == 2 else f"all {len(self.calls):,}"
            return f"{self.ranked[0].label.capitalize()} in {every} series."
        verbs = {label: "with no clear change" if "clear" in label else label for label in LABELS}
        parts = [f"{counts[label]:,} {verbs[label]}" for label in LABELS[::-1] if counts[label]]
        if uncalled := len(self.calls) - len(self.ranked):
            parts.append(f"{uncalled:,} without recent data")
        return f"Of {counted(len(self.calls), 'series')}: {listing(parts)}."

    def change(self, call: Call) -> str:
        """`up 12% on the week before`."""
        change, before = call.change[0], f"the {self.span(call)} before"
        if np.isinf(change):
            return f"up from none in {before}"
        if signed_percent(change) == "0%":
            return f"level with {before}"
        return f"{'up' if change > 0 else 'down'} {abs(change):,.0%} on {before}"

    def certainty(self, call: Call) -> str:
        """How sure the change is."""
        if not self.estimated:
            return (
                f"{self.job.label} takes the figures as they stand, so a fall may only mean that "
                "reports are yet to come."
            )
        if call.change[1] == call.change[2]:
            return "No revision of these figures is expected."
        reach = interval(call.change[1:])
        return f"The chance that the final figures show a rise is {chance(call.probability_up)}" + (
            f", and the 95% interval of the change is {reach}." if reach else "."
        )

    def level(self, call: Call) -> str:
        """The window's level, in one sentence."""
        middle, lower, upper, reported = (
            self.amount(call, v) for v in (*call.level, call.reported)
        )
        name = f" in {self.name(call)}" if len(self.calls) > 1 else ""
        averaged = call.periods > 1 and not call.counts and self.job.question.rolling_sum == 1
        what = f"{self.job.question.signal}{name}{', on average,' * averaged}"
        if lower == upper:
            return f"For {self.window(call)}, the figure for {what.rstrip(',')} is {middle}."
        dated = " with an event date" if self.job.question.impute else ""
        return (
            f"For {self.window(call)}, we expect {what} to end at {middle} (95% interval {lower} "
            f"to {upper}). Reported so far{dated}: {reported}."
        )

    def window(self, call: Call) -> str:
        """`the 7 days to 4 Mar 2024`, `the week dated 3 Mar 2024`."""
        day = to_timestamp(call.last)
        if call.periods > 1 or self.job.known.period == "day":
            return f"the {self.span(call)} to {long_date(day)}"
        return (
            f"{day:%B %Y}"
            if self.job.known.period == "month"
            else f"the week dated {long_date(day)}"
        )

    def span(self, call: Call) -> str:
        period = self.job.known.period
        return counted(call.periods, period) if call.periods > 1 else period

    @staticmethod
    def name(call: Call) -> str:
        return ", ".join(call.series)

    @staticmethod
    def amount(call: Call, value: float) -> str:
        """A count as a whole number, a rate to three digits."""
        return f"{value:,.0f}" if call.counts and np.isfinite(value) else number(value)


def _oldest_needed(job: Job, series: Sequence[Track]) -> int | None:
    """The oldest horizon in these series' windows, if the question lacks any that they need.

    A stale series needs none.
    """
    newest = job.question.horizons[-1]
    reported = int(
        job.known.arrays.calendar.lag(job.profile.newest_period.max(), job.known.arrays.end)
    )
    needed = []
    for name in series:
        horizons = window_horizons(Reported(job.known, job.question, name), job.question)
        if horizons is None or np.isin(horizons, job.question.horizons).all():
            continue
        if horizons.max() >= min(newest, -reported) - STALE[job.known.period]:
            needed.append(int(horizons.min()))
    return min(needed, default=None)
