"""What a reader must know to understand a nowcast's figures."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import iso
from epiarchive.core.changes import Track
from epiarchive.core.wording import counted, listing, plural
from epiarchive.revisions.incidents import NAMES, Incident, notable
from epiarchive.revisions.profile import Profile, profile_of
from nowcasters.engines.features import REACH
from nowcasters.running import imputation
from nowcasters.running.fitting import Outcome, cut
from nowcasters.running.job import Job
from nowcasters.running.naming import is_generic, own_keys, varying_keys
from nowcasters.running.question import UNDATED
from nowcasters.running.reported import is_part_period

MOST_INCIDENTS = 3
# An incident that the model steps around is named for this long.
NEWS_DAYS = 91
# A model that states no window is taken to learn from this many periods.
USUAL_WINDOW = {"day": 100, "week": 52, "month": 36}
# With no more releases than this, or over fewer days than that, the delays are barely known.
YOUNG, YOUNG_DAYS = 5, 14
# An incident is everyone's news if it touches this share of the series.
MANY_SERIES = 0.2
# A gap of this many days is long enough for the reporting to have changed.
LONG_GAP = {"day": 7, "week": 21, "month": 89}
PERCENTAGE = re.compile(r"percent|pct|%|share|positivity|occupancy", re.IGNORECASE)
# A covariate is stale if its source has missed this many of its usual intervals, and two weeks.
STALE_INTERVALS, STALE_DAYS = 3, 14


def about(job: Job, outcomes: Sequence[Outcome]) -> list[str]:
    """All notes: what is predicted, and then the cautions."""
    return [*on_target(job, outcomes), *cautions(job, outcomes)]


def on_target(job: Job, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """What is predicted, and what that leaves out."""
    known, question = job.known, job.question
    target = question.target(known.period)
    if is_generic(question.signal):
        target = target.replace(f" of {question.signal}", "")
    yield f"The target is {target}."
    limits = _stated(job, outcomes, "max_delay")
    limits += [] if question.target_delay is None else [question.target_delay]
    if limits and abs(share := _late_share(known, question.signal, min(limits))) >= 0.0005:
        whose = "The target" if min(limits) == question.target_delay else "The model"
        yield (
            f"{whose} stops at lag {min(limits)}. In older periods, later reports made up "
            f"{share:.1%} of the total: expect about that share to be left out."
        )
    if question.impute:
        yield imputation.note(known, question)
    elif UNDATED in known.signals and question.signal != UNDATED:
        yield "Cases without an event date are left out. --impute (impute=True) includes them."


def cautions(job: Job, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Why the figures may mislead."""
    yield from on_gaps(outcomes)
    yield from _on_incidents(job, outcomes)
    yield from on_youth(job)
    yield from _on_percentages(job, outcomes)
    yield from _on_covariates(job)
    yield from _on_typing_errors(job)
    yield from _on_part_period(job)
    yield from _on_stops(job)


def on_gaps(outcomes: Sequence[Outcome]) -> list[str]:
    """A sentence for each reason why targets have no answer."""
    sentences = []
    gaps = sorted((reason, h, series) for outcome in outcomes for series, h, reason in outcome.gaps)
    for reason, group in groupby(gaps, lambda gap: gap[0]):
        _, horizons, series = (sorted(set(column)) for column in zip(*group, strict=True))
        where = f" in {_series(series)}" if series != [()] else ""
        sentences.append(f"No answer for {_horizons(horizons)}{where}. {reason}")
    return sentences


def ends_in_part_period(known: EpiArchive, signal: str) -> bool:
    """Whether the version falls inside a period that is counted day by day."""
    return known.period != "day" and is_part_period(known, next(known.arrays.blocks(signal)))


def recent_incidents(job: Job, outcomes: Sequence[Outcome]) -> list[Incident]:
    """The incidents in the model's window. A gap counts while it touches the targets."""
    calendar, day = job.known.arrays.calendar, job.known.arrays.end
    window = max(_stated(job, outcomes, "window"), default=USUAL_WINDOW[calendar.period])
    start = {"gap": calendar.shift(day, min(job.question.horizons[0], 0))}
    return [
        incident
        for incident in job.profile.incidents
        if incident.kind != "stopped"
        and (incident.until or (day if incident.kind == "gap" else incident.version))
        >= start.get(incident.kind, calendar.shift(day, -window))
    ]


def on_suspects(job: Job) -> list[str]:
    """A sentence for the values that look wrong, and have not been corrected."""
    suspects = [incident for incident in job.profile.incidents if incident.suspected]
    sentences = _told(job, suspects, MOST_INCIDENTS)[:MOST_INCIDENTS]
    return [f"{sentence} Check it with the source before you rely on it." for sentence in sentences]


def on_this_release(job: Job, lead: Track | None) -> list[str]:
    """A sentence for each incident of the newest release that touches the lead, or many series."""
    day, many = job.known.arrays.releases[-1], MANY_SERIES * len(job.known.arrays.series)
    kinds: dict[str, list[Incident]] = {}
    for incident in job.profile.incidents:
        if incident.kind == "gap":
            fresh = incident.until == day and incident.size >= LONG_GAP[job.known.period]
        else:
            fresh = incident.kind in ("rebasing", "backlog") and incident.version == day
        if fresh:
            kinds.setdefault(incident.kind, []).append(incident)
    return [
        _told(job, alike, 1)[0]
        for alike in kinds.values()
        if len(alike) >= many or any(incident.series == lead for incident in alike)
    ]


def _told(job: Job, incidents: Sequence[Incident], most: int) -> list[str]:
    return notable(incidents, len(job.known.arrays.series), most)


def _kinds(incidents: Sequence[Incident]) -> str:
    """`glitch and backlogs`."""
    kinds = Counter(NAMES[incident.kind].lower() for incident in incidents)
    return listing([plural(kind, count) for kind, count in kinds.items()])


def _on_incidents(job: Job, outcomes: Sequence[Outcome]) -> Iterator[str]:
    incidents = recent_incidents(job, outcomes)
    yield from on_suspects(job)
    yield from _told(job, [i for i in incidents if i.kind == "gap"], 1)[:1]
    jumps = [i for i in incidents if i.kind != "gap" and not i.suspected]
    handled = getattr(job.model, "handles_incidents", False)
    since = job.known.arrays.end - NEWS_DAYS
    named = [i for i in jumps if not handled or (i.until or i.version) >= since]
    yield from _told(job, named, MOST_INCIDENTS)
    if named and handled:
        yield f"{job.label} steps around the {_kinds(named)} when it learns the delays."
    elif jumps and handled:
        yield (
            f"{job.label} steps around the earlier {_kinds(jumps)} when it learns the delays: "
            "see revisions --incidents FILE."
        )
    elif jumps and any(o.draws is None or len(o.draws) > 1 for o in outcomes):  # it estimates
        yield (
            f"{job.label} takes the {_kinds(jumps)} in its window for ordinary delays, and may be "
            "far off. auto steps around incidents."
        )


def on_youth(job: Job) -> list[str]:
    """A sentence if there are too few releases to learn the revisions from."""
    releases = job.known.arrays.releases
    if len(releases) > YOUNG and releases[-1] - releases[0] >= YOUNG_DAYS:
        return []
    return [
        f"The archive holds only {counted(len(releases), 'release')}, so "
        f"{'little' if len(releases) > 1 else 'nothing'} is known of how these values get revised."
    ]


def _on_percentages(job: Job, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Estimates above 100, of values that have all lain between 0 and 100 and are no counts."""
    question, whole = job.question, True
    if question.bounds is not None or question.total is not None:
        return
    limit = 100 * question.rolling_sum
    if not any(o.quantiles is not None and (o.quantiles > limit).any() for o in outcomes):
        return
    for rows in job.known.arrays.blocks(question.signal):
        if ((rows.value < 0) | (rows.value > 100)).any():
            return
        whole &= not (rows.value > np.floor(rows.value)).any()
    if not whole or PERCENTAGE.search(question.signal):
        yield (
            "The values look like percentages, but some estimates pass 100. If they are, give "
            "--bounds 0:100 (bounds=(0, 100) in Python)."
        )


def _on_covariates(job: Job) -> Iterator[str]:
    day = job.known.arrays.end
    for covariate in job.covariates:
        known = cut(covariate, day)
        reach = max(REACH[known.period], REACH[job.known.period])
        for signal in covariate.signals:
            profile = profile_of(known.arrays, signal)
            if not profile.series:
                yield f"The covariate {signal} had no value yet on {iso(day)}, and is not used."
                continue
            ages = day - profile.newest_period
            allowed = np.fmax(STALE_INTERVALS * profile.interval, STALE_DAYS)
            if (stale := (day - profile.last_news > allowed) | (ages > reach)).any():
                where = f" in {stale.sum():,} of {len(stale):,} series" if len(stale) > 1 else ""
                yield (
                    f"The covariate {signal} is stale{where}: its newest value is "
                    f"{counted(ages[stale].min(), 'day')} old, so the model gains little or "
                    "nothing from it."
                )


def _on_typing_errors(job: Job) -> Iterator[str]:
    """Rows for periods far ahead of their version, in series whose rows are mostly not."""
    calendar, day = job.known.arrays.calendar, job.known.arrays.end
    for rows in job.known.arrays.blocks(job.question.signal):
        ahead = np.flatnonzero(rows.time > calendar.end_of_lag(day, 1))
        if 0 < len(ahead) < len(rows) / 2:
            row = ahead[0]
            name = ", ".join(rows.tracks[rows.track[row]][:-1])
            yield (
                f"{counted(len(ahead), 'row')} of the archive {'is' if len(ahead) == 1 else 'are'} "
                f"dated after the version, and not used: see the period {iso(rows.time[row])}"
                f"{f' of {name}' if name else ''}, in the release of {iso(rows.version[row])}."
            )


def _on_part_period(job: Job) -> Iterator[str]:
    known, horizons, period = job.known, job.question.horizons, job.known.period
    calendar, day = known.arrays.calendar, known.arrays.end
    start = int(calendar.label(calendar.index(day)))
    if 0 in horizons and ends_in_part_period(known, job.question.signal):
        yield (
            f"The {period} of {iso(start)} is a part {period}: only {day - start + 1} of its days "
            f"had passed. Its estimate is for the whole {period}."
        )
    elif 1 in horizons and period != "day" and (job.profile.first_lag < 0).any():
        yield (
            f"The {period} that ends on {iso(int(calendar.shift(start, 1)))} (horizon 1) is still "
            f"in progress. Its estimate is for the whole {period}."
        )


def stopped(known: EpiArchive, signal: str, profile: Profile | None = None) -> dict[str, int]:
    """By name, the newest period of each series that has lately had no new one."""
    profile = profile or profile_of(known.arrays, signal)
    named = {incident.series for incident in profile.incidents if incident.kind == "stopped"}
    since = known.arrays.end - REACH[known.period]
    news = zip(profile.series, profile.newest_period.tolist(), profile.last_news, strict=True)
    return {", ".join(s): period for s, period, day in news if day < since or s in named}


def _on_stops(job: Job) -> Iterator[str]:
    if silent := stopped(job.known, job.question.signal, job.profile):
        name, last = min(silent.items())
        series = next(s for s in job.profile.series if ", ".join(s) == name)
        name = ", ".join(own_keys(series, varying_keys(job)))
        yield (
            f"{len(silent):,} of {len(job.known.arrays.series):,} series may have stopped: the "
            f"newest value{f' of {name}' if name else ''} is for {iso(last)}. "
            "Later periods are guesswork."
        )


def _stated(job: Job, outcomes: Sequence[Outcome], option: str) -> list[int]:
    """The values that the model gives this option, and those that its fits say they used."""
    values = getattr(job.model, option, None), *(o.parameters.get(option) for o in outcomes)
    return [value for value in values if isinstance(value, int)]


def _series(series: Sequence[Track]) -> str:
    return ", ".join(series[0]) if len(series) == 1 else counted(len(series), "series")


def _horizons(horizons: Sequence[int]) -> str:
    """`horizon 0`, `horizons -9 to -7 and -1`."""
    runs = [[h for _, h in run] for _, run in groupby(enumerate(horizons), lambda p: p[1] - p[0])]
    named = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return f"horizon{'s' * (len(horizons) > 1)} {listing(named)}"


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
