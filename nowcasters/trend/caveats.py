"""What must be read together with the calls, and so stands in the summary."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from epiarchive.core.calendar import Ints, iso
from epiarchive.core.wording import percent
from epiarchive.errors import InputError
from nowcasters.engines.counts import day_types
from nowcasters.running import notes
from nowcasters.running.job import Job
from nowcasters.trend.calls import LITTLE_IN, NO_CHANGE, SURE, Call, is_extrapolated
from nowcasters.trend.summary import Trends, first_period

# The first and the last day of the year-end holidays, as month and day.
CHRISTMAS_EVE, AFTER_NEW_YEAR = "12-24", "01-02"


def caveats(trends: Trends) -> list[str]:
    """Why the calls may mislead, the gravest first."""
    job, lead = trends.job, trends.ranked[0] if trends.ranked else None
    found = notes.on_suspects(job)
    if news := notes.on_this_release(job, lead.series if lead else None):
        advice = "A change at this release may come from the reporting, not from the disease."
        found.append(" ".join([*news, advice]))
    if lead:
        found += [*notes.on_youth(job), *_on_extrapolation(trends), *_on_holidays(trends)]
    return found


def on_labels(calls: Sequence[Call]) -> str:
    """An explanation, if one of these labels seems to contradict its chance of a rise."""
    if not any(
        call.label == NO_CHANGE and call.change[0] and not 1 - SURE <= call.probability_up <= SURE
        for call in calls
    ):
        return ""
    return (
        "The chance of a rise is about the published figures. They can be all but sure to rise, or "
        "to fall, by no more than chance variation: that is “no clear change”."
    )


def _on_extrapolation(trends: Trends) -> Iterator[str]:
    lead = trends.ranked[0]
    thin = [c for c in trends.ranked if is_extrapolated(c.reported, c.level[0])]
    rests = "mostly on the course of the weeks before, and could miss a sudden turn."
    if trends.job.known.period == "month":
        rests = rests.replace("weeks", "months")
    if thin and thin[0] is lead:
        share = lead.reported / lead.level[0]
        part = f"Only {percent(share)}" if share > 0 else "None"
        name = f" in {trends.name(lead.series)}" * (len(trends.calls) > 1)
        dated = " with an event date" * trends.job.question.impute
        others = f" The same goes for {len(thin) - 1:,} other series." * (len(thin) > 1)
        yield (
            f"{part} of the expected figure{name} has been reported{dated}, so the call rests "
            f"{rests}{others}"
        )
    elif len(thin) >= notes.MANY_SERIES * len(trends.ranked):
        yield (
            f"In {len(thin):,} series, under {LITTLE_IN:.0%} of the expected figure has been "
            f"reported. There the call rests {rests}"
        )


def _on_holidays(trends: Trends) -> Iterator[str]:
    """For the windows of the lead, and those that most series have."""
    job = trends.job
    ((usual, _),) = Counter(call.last for call in trends.ranked).most_common(1)
    calls = trends.ranked[0], next(call for call in trends.ranked if call.last == usual)
    days = np.union1d(*(_days(call, job) for call in calls))
    if any(not AFTER_NEW_YEAR < iso(day)[5:] < CHRISTMAS_EVE for day in days):
        what = "the Christmas and New Year holidays"
    elif _has_holiday(days, job):
        what = "a public holiday"
    else:
        return
    touch = "include or border on" if job.known.period == "week" else "include"
    yield (
        f"The {job.known.period}s compared {touch} {what}. Fewer visits and late reports may mimic "
        "a fall, or a rise afterwards."
    )


def _days(call: Call, job: Job) -> Ints:
    """The days that the two windows may cover: a week may be named by its first or its last."""
    before = 6 if job.known.period == "week" else 0
    end = int(job.known.arrays.calendar.shift(call.last, 1))
    return np.arange(first_period(call, job) - before, end)


def _has_holiday(days: Ints, job: Job) -> bool:
    if (given := getattr(job.model, "holidays", None)) is not None:
        with suppress(InputError):  # a user's model may mean something else by it
            holidays = day_types.read_holidays(given)
            return bool(day_types.design(days, [day_types.HOLIDAY], holidays).any())
    return False
