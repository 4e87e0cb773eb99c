"""The trends of a nowcast's series together: as a table, and in a few sentences."""

import re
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
    listing,
    long_date,
    number,
    signed_percent,
    significant,
)
from epiarchive.errors import InputError
from epiarchive.revisions.incidents import Incident
from nowcasters.running.fitting import Outcome
from nowcasters.running.job import Job
from nowcasters.running.naming import is_generic, own_keys, varying_keys
from nowcasters.running.notes import on_youth
from nowcasters.running.question import WHOLE
from nowcasters.running.reported import Reported
from nowcasters.running.sums import TOTAL
from nowcasters.trend.calls import LABELS, NO_CHANGE, Call, trend_of, window_horizons

# The most notable first.
ORDER = ("rising", "falling", "likely rising", "likely falling", NO_CHANGE)
# A series is the whole if the others add up to it, once or twice over, within this share.
ADDS_UP = 0.03
# Besides `WHOLE`, what sources call the whole of a key.
EVERYWHERE = re.compile(
    r"(nation|country|state|city)[- ]?wide|nat|nationale?|nacional|nazionale|landelijk"
    r"|(bundes|landes)weit|(ins)?gesamt|alle|tous|tod[oa]s|totaal|totale|all[ _-]\w+",
    re.IGNORECASE,
)
# Why a series has no call, as its row says it and as the tally does.
TOO_NEW, SUSPECT, NO_DATA = "first release", "suspect value", "no recent data"
TALLIED = {
    SUSPECT: "with a suspect value",
    TOO_NEW: "too new to tell",
    NO_DATA: "without recent data",
}
# A suspect count that moves by this share of the whole takes away the whole's call too.
SWAYS = 0.05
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
        withheld: `TOO_NEW` or `SUSPECT`, for the series that have values and yet no call.
    """

    job: Job
    calls: dict[Track, Call | None]
    estimated: bool
    withheld: dict[Track, str]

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
        uncalled = [series for series, call in calls.items() if not call]
        withheld = {s: TOO_NEW for s in uncalled if Reported(job.known, job.question, s).is_new}
        lacking = uncalled if len(job.known.arrays.releases) > 1 else []
        if widen and (oldest := _oldest_needed(job, lacking)) is not None:
            wider = job.reaching(oldest)
            return cls.of(wider, wider.outcomes(), widen=False)
        suspects = [incident for incident in job.profile.incidents if incident.suspected]
        doubted = [call for call in calls.values() if call and rests_on(call, suspects, job)]
        estimated = any(len(o.draws) > 1 for o in answered if o.draws is not None)
        if doubted and (whole := cls(job, calls, estimated, {}).whole) and whole.counts:
            moved = sum(abs(_movement(call, job)) for call in doubted)
            doubted += [whole] * (moved >= SWAYS * whole.reported)
        for call in doubted:
            calls[call.series], withheld[call.series] = None, SUSPECT
        return cls(job, dict(sorted(calls.items())), estimated, withheld)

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
        wholes = {place: _wholes({s[place] for s in self.calls}) for place in self.places}
        named = [s for s in self.calls if all(s[place] in wholes[place] for place in wholes)]
        if named:
            return self.calls[named[0]]
        volume = self.job.profile.volume
        times = (volume.sum() - volume.max()) / (volume.max() or 1)
        if len(volume) > 3 and min(abs(times - 1), abs(times / 2 - 1)) <= ADDS_UP:
            return self.calls.get(self.job.profile.series[volume.argmax()])
        return None

    @cached_property
    def places(self) -> list[int]:
        """Which keys name a series."""
        return varying_keys(self.job)

    @property
    def shared(self) -> str:
        """The keys' values that all series have in common, which their names leave out."""
        first = next(iter(self.calls))
        return ", ".join(value for place, value in enumerate(first) if place not in self.places)

    @property
    def too_early(self) -> bool:
        return not self.ranked and set(self.withheld.values()) == {TOO_NEW}

    def headline(self) -> str:
        """The direction, in one sentence."""
        if self.too_early:
            return (
                "It is too early to tell the trend: one release shows nothing of how the figures "
                "get revised, and the newest may be far too low."
            )
        if not self.ranked and SUSPECT in self.withheld.values():
            return "No trend can be told: it would rest on a value that looks wrong."
        if not self.ranked:
            return "No trend can be told: no series has values for two windows."
        sentence = self.tally()
        if self.whole:
            where = f" in {self.name(self.whole.series)}" if len(self.calls) > 1 else ""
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
        verbs = {label: f"with {label}" if label == NO_CHANGE else label for label in LABELS}
        parts = [f"{counts[label]:,} {verbs[label]}" for label in LABELS[::-1] if counts[label]]
        reasons = Counter(self.reason(series) for series, call in self.calls.items() if not call)
        parts += [f"{reasons[why]:,} {words}" for why, words in TALLIED.items() if reasons[why]]
        return f"Of {counted(len(self.calls), 'series')}: {listing(parts)}."

    def reason(self, series: Track) -> str:
        """Why a series has no call."""
        return self.withheld.get(series, NO_DATA)

    def standout(self) -> str:
        """The clearest change, for several series without a whole."""
        call = self.ranked[0]
        if call.label == NO_CHANGE:
            return "No series stands out."
        return f"{self.name(call.series)} stands out: {call.label}, {self.change(call)}."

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
            if on_youth(self.job):
                return "No revision is allowed for, but it is too early to rule one out."
            return "No revision of these figures is expected."
        reach = self.reach(call)
        return f"The chance that the final figures show a rise is {chance(call.probability_up)}" + (
            f", and the 95% interval of the change is {reach}." if reach else "."
        )

    def level(self, call: Call) -> str:
        """The window's level, in one sentence."""
        middle, lower, upper, reported = (
            self.amount(call, v) for v in (*call.level, call.reported)
        )
        signal, name = self.job.question.signal, self.name(call.series) * (len(self.calls) > 1)
        averaged = call.periods > 1 and not call.counts and self.job.question.rolling_sum == 1
        subject = name if is_generic(signal) else signal + f" in {name}" * bool(name)
        figure = "the figure" + f" for {subject}" * bool(subject)
        if lower == upper:
            return f"For {self.window(call)}, {figure}{', on average,' * averaged} is {middle}."
        what = (figure if is_generic(signal) else subject) + ", on average," * averaged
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

    def name(self, series: Track) -> str:
        return ", ".join(own_keys(series, self.places))

    @staticmethod
    def reach(call: Call) -> str:
        """The change's interval: `−3% to +20%`, `+500% or more`; empty if anything can be."""
        lower, upper = call.change[1:]
        if np.isinf(upper):
            return f"{signed_percent(lower)} or more" if -1 < lower < np.inf else ""
        return " to ".join(dict.fromkeys(map(signed_percent, (lower, upper))))

    @staticmethod
    def amount(call: Call, value: float) -> str:
        """A count as a whole number, a rate to three digits."""
        return f"{value:,.0f}" if call.counts and np.isfinite(value) else number(value)


def rests_on(call: Call, incidents: Sequence[Incident], job: Job) -> bool:
    """Whether one of the incidents touches the call's windows, in its series or in a part of it."""
    if not incidents:
        return False
    first, total = first_period(call, job), job.question.total
    summed = [
        (key, value) == (total, TOTAL)
        for key, value in zip(job.known.keys, call.series, strict=True)
    ]
    return any(
        all(free or a == b for free, a, b in zip(summed, call.series, i.series, strict=True))
        for i in incidents
        if i.first <= call.last and i.last >= first
    )


def first_period(call: Call, job: Job) -> int:
    """The oldest period of the two windows, as a day."""
    return int(job.known.arrays.calendar.shift(call.last, 1 - 2 * call.periods))


def _movement(call: Call, job: Job) -> float:
    """The window less the window before, as reported."""
    age = int(job.known.arrays.calendar.lag(call.last, job.known.arrays.end))
    horizons = np.arange(-2 * call.periods, -call.periods) + 1 - age
    return call.reported - float(
        Reported(job.known, job.question, call.series).values(horizons).sum()
    )


def _wholes(values: set[str]) -> set[str]:
    """A key's values that stand for all the others: `total`, or `DE` beside `DE-BY` and `DE-HH`."""
    shortest = min(values, key=len)
    below = re.compile(rf"{re.escape(shortest)}[-_/.][^\W\d]")
    if len(values) > 2 and all(below.match(value) for value in values - {shortest}):
        return {shortest}
    return {value for value in values if WHOLE.fullmatch(value) or EVERYWHERE.fullmatch(value)}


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
