"""What `Auto` found in a series, in words and frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from epiarchive.core.calendar import WEEKDAYS, Bools, Calendar, Floats, Ints, iso, weekday
from epiarchive.core.wording import counted, listing
from epiarchive.revisions.incidents import Incident
from nowcasters.engines.ladder.completeness import Completeness
from nowcasters.engines.ladder.estimates import Doubt
from nowcasters.engines.ladder.sampling import Frames
from nowcasters.engines.ladder.spread import GROWN_UP
from nowcasters.models.auto import blend
from nowcasters.models.auto.calendar_effects import DayTypes

# What is worth a sentence: a share of a value, and a difference between weekdays' log effects.
NOTABLE, NOTABLE_WEEKDAYS = 0.02, 0.1
NOTABLE_DOUBT = 0.1
# Shares of the target: with less pending a value has settled, and with less in it is thin.
SETTLED, THIN = 0.05, 0.2
# Why an alternative lowers an estimate, and why it raises one.
REASONS = {
    blend.LADDER: ("the reports so far have been a better guide than the trend",) * 2,
    blend.GROWTH: ("reporting delays here have changed with the epidemic's growth",) * 2,
    blend.PEAK: ("it lies above recent levels, and such highs have passed", "highs have lasted"),
    blend.SIBLINGS: ("of how the other series came in beside their trends",) * 2,
    blend.HOLIDAY: ("holidays have not held reports up here", "a holiday has held reports up"),
}


@dataclass(frozen=True, eq=False)
class Findings:
    """The newest release's figures, by series first. A nowcast keeps these, and not the whole fit.

    Attributes:
        effects: By series, lag and alternative, the relative change that it made to the estimate.
        holidays: Those of the last two weeks.
    """

    calendar: Calendar
    days: Ints
    published: Bools
    lags: Ints
    present: Bools
    first: Ints
    counts: Bools
    signed: Bools
    reported: Floats
    falling: Floats
    pending: Floats
    weekdays: Floats
    alternatives: list[str]
    weights: Floats
    effects: Floats
    holidays: Ints
    incidents: list[list[Incident]]
    doubt: Doubt | None

    @classmethod
    def of(
        cls,
        shares: Completeness,
        blended: blend.Blend,
        weights: Floats,
        days: DayTypes,
        incidents: list[list[Incident]],
    ) -> Self:
        r = blended.estimates.releases
        changes = np.stack([x.change[:, -1] for x in blended.alternatives.values()], axis=-1)
        size = np.abs(r.filled[:, -1] + blended.estimates.remaining[:, -1]) + 1
        recent = (days.holidays <= r.days[-1]) & (days.holidays > r.days[-1] - 14)
        return cls(
            calendar=r.calendar,
            days=r.days,
            published=r.published,
            lags=r.lags,
            present=r.present[:, -1].copy(),
            first=r.present.any(axis=1).argmax(axis=1),
            counts=r.resolution == 1,
            signed=r.offset > 0,
            reported=shares.reported[:, -1].astype(float),
            falling=shares.falling[:, -1].astype(float),
            pending=shares.pending[:, -1].astype(float),
            weekdays=blended.effects.weekdays,
            alternatives=list(blended.alternatives),
            weights=weights,
            effects=weights * changes / size[..., None],
            holidays=days.holidays[recent],
            incidents=incidents,
            doubt=blended.estimates.doubt,
        )

    def frames(self) -> Frames:
        return {
            "explanation": lambda s: pd.DataFrame({"explanation": [" ".join(self._sentences(s))]}),
            "completeness": self._completeness,
            "corrections": self._corrections,
        }

    def _completeness(self, s: int) -> pd.DataFrame:
        columns = {"lag": self.lags, "share": self.reported[s], "falling": self.falling[s]}
        return pd.DataFrame(columns)[self.first[s] :].round(6)

    def _corrections(self, s: int) -> pd.DataFrame:
        names = self.alternatives
        columns = {"lag": self.lags.repeat(len(names)), "correction": names * len(self.lags)}
        return pd.DataFrame({**columns, "weight": self.weights[s].ravel().astype(float).round(6)})

    def _sentences(self, s: int) -> Iterator[str]:
        kind = "counts" if self.counts[s] else "rates, since some are not whole numbers"
        yield f"The values are {kind}{', and lie on both sides of 0' if self.signed[s] else ''}."
        days = self.days[self.published[s]]
        if not self.present[s].any():
            yield "It has had no value lately, so there is nothing to estimate from."
            return
        if len(self.days) == 1:
            yield "There is only one release, so nothing is known yet about revisions."
            return
        yield self._schedule(days) if len(days) > 1 else "It has had only one release."
        if len(days) <= GROWN_UP:
            yield "That is few, so it allows for longer delays and larger revisions than it saw."
        if siblings := len(self.published) - 1:
            yield f"Where its own reports are few, it borrows from {siblings} other series."
        yield from self._incidents(s)
        yield from self._outliers(s)
        yield from self._delays(s)
        if np.ptp(effects := self.weekdays[s]) > NOTABLE_WEEKDAYS:
            high, low = (WEEKDAYS[day].title() for day in (effects.argmax(), effects.argmin()))
            yield f"{high}s have {np.exp(np.ptp(effects)):.1f} times the events of {low}s."
        if len(self.holidays):
            dates = listing([iso(day) for day in self.holidays])
            yield f"It allows for the holiday{'s' * (len(self.holidays) > 1)} on {dates}."
        yield from self._adjustments(s)

    def _schedule(self, days: Ints) -> str:
        seen = f"It learnt from {len(days)} releases since {iso(days[0])}"
        ages, period = self.calendar.lag(days, days[-1]), self.calendar.period
        if period != "day" or np.median(np.diff(days)) > 7 or ages[0] < 14:
            missed = int(ages[0]) + 1 - len(days)
            return seen + (
                f", leaving out {counted(missed, period)} without one." if missed else "."
            )
        names = [WEEKDAYS[day].title() + "s" for day in np.unique(weekday(days[ages < 28]))]
        return f"{seen}, lately {'every day' if len(names) == 7 else f'on {listing(names)}'}."

    def _incidents(self, s: int) -> Iterator[str]:
        own = [i for i in self.incidents[s] if i.version >= self.days[0]]
        suspects = [i for i in own if i.suspected]
        if past := [i for i in own if not i.suspected]:
            last = past[-1].heading("")
            yield (
                f"It set aside {counted(len(past), 'incident')} as no guide to ordinary delays, "
                f"{'the last being ' * (len(past) > 1)}the {last[0].lower()}{last[1:]}."
            )
        for suspect in suspects[-1:]:
            yield f"It set aside a suspect value: {suspect.details()}."
            yield "Its interval leaves room for a correction."

    def _outliers(self, s: int) -> Iterator[str]:
        if self.doubt is None or self.doubt.chance[s].max() < NOTABLE_DOUBT:
            return
        place = self.doubt.chance[s].argmax()
        number = self.calendar.index(self.days[self.published[s]][-1]) - self.lags[place]
        yield (
            f"The value for {iso(int(self.calendar.label(number)))} lies far "
            f"{'below' if self.doubt.gap[s, place] > 0 else 'above'} those before it. It has a "
            f"chance of about {self.doubt.chance[s, place]:.0%} of being corrected towards them."
        )

    def _current(self, s: int) -> int:
        """The place of the period in progress. Lags before it are forecasts, or misdated."""
        named_by_its_end = self.calendar.period != "day" and self.present[s, self.lags == -1].any()
        return int(np.searchsorted(self.lags, -1 if named_by_its_end else 0))

    def _delays(self, s: int) -> Iterator[str]:
        now, pending, period = self._current(s), self.pending[s], self.calendar.period
        newest = now + int(self.present[s, now:].argmax())
        if pending[newest:].max() >= NOTABLE:
            share = self.reported[s, newest]
            yield (
                f"The newest value is probably {'under 1%' if share < 0.01 else f'{share:.0%}'} of "
                "what it will become."
            )
            settled = newest + int(np.argmax(pending[newest:] < SETTLED))
            age = f"Values that are {counted(int(self.lags[settled]), period)} old"
            yield f"{age if settled > newest else 'It'} should change by less than {SETTLED:.0%}."
            if (falling := self.falling[s, newest] / (pending[newest] + 1e-12)) > 2 * SETTLED:
                yield f"Values may also fall: {falling:.0%} of the revisions' total is downward."
        elif newest > max(self.first[s], now):
            yield "Its newest values are old enough to stand almost as reported."
        else:
            yield "Values are hardly revised, so they stand almost as reported."
        thin = (~self.present[s] | (self.reported[s] < THIN))[now:]
        if count := int(np.append(thin, False).argmin()):
            periods = counted(count, period) if count > 1 else period
            yield f"Little or nothing is in for the newest {periods}, so it follows the trend."

    def _adjustments(self, s: int) -> Iterator[str]:
        effects: dict[str, float] = {}
        newest = self.effects[s, self._current(s)].tolist()
        for name, effect in zip(self.alternatives, newest, strict=True):
            # A covariate's leads are told as one.
            name = name.partition(" leading by")[0]
            effects[name] = effects.get(name, 0) + effect
        for name, effect in effects.items():
            if abs(effect) >= NOTABLE:
                why = REASONS[name][effect > 0] if name in REASONS else f"of the course of {name}"
                way = "raises" if effect > 0 else "lowers"
                yield f"It {way} the newest estimate by about {abs(effect):.0%}, because {why}."
