"""Earlier nowcasts of the source: what changed since the last, and how older ones turned out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarchive.core.calendar import to_dates, to_timestamp
from epiarchive.core.changes import Track
from epiarchive.core.wording import counted, long_date, percent
from epiarchive.errors import DataWarning
from epiarchive.revisions.profile import NEAR
from nowcasters.running.job import Job
from nowcasters.running.reported import Reported
from nowcasters.trend.calls import Call, change_of, trend_of, window_periods
from nowcasters.trend.summary import Trends, rests_on

# The record is that of this many of the largest series, at this many earlier releases.
RECORD_SERIES, RECORD_VERSIONS = 8, 10
# A nowcast needs this many releases before it to be a fair trial.
FEWEST_RELEASES = 3
# Intervals that held less often than this, in at least this many trials, were too narrow.
POOR_COVERAGE, FEWEST_TRIALS = 0.8, 10
# The calls that changed are counted if there are no more series than this to nowcast again.
MOST_COMPARED = 200


@dataclass(frozen=True, eq=False)
class Record:
    """Earlier nowcasts of a window's level, beside what it became.

    Attributes:
        trials: One row for each window of a series, from its first nowcast: `series`, `version`,
            `time_value`, `median`, `lower`, `upper`, `reported` (then), `truth` (now), `label` and
            `change` (now).
    """

    trials: pd.DataFrame

    @property
    def held(self) -> int:
        trials = self.trials
        slack = 1e-9 * trials["truth"].abs()
        return int(trials["truth"].between(trials["lower"] - slack, trials["upper"] + slack).sum())

    @property
    def too_narrow(self) -> bool:
        return len(self.trials) >= FEWEST_TRIALS and self.held < POOR_COVERAGE * len(self.trials)

    def sentences(self) -> list[str]:
        trials, total = self.trials, self.trials["truth"].abs().sum()
        sentences = [
            f"The 95% interval held the figure as it stands today in {self.held} of "
            f"{counted(len(trials), 'earlier nowcast')}."
        ]
        if total:
            ours, theirs = (
                (trials[c] - trials["truth"]).abs().sum() / total for c in ("median", "reported")
            )
            sentences.append(
                f"The nowcasts were off by {percent(ours)} on average, and the figures as first "
                f"reported by {percent(theirs)}."
            )
        sure = trials[trials["label"].isin(["rising", "falling"])]
        if len(sure):
            right = np.where(
                sure["label"] == "rising", sure["change"] > 0, sure["change"] < 0
            ).sum()
            sentences.append(
                f"Of {counted(len(sure), 'call')} of “rising” or “falling”, {right} came true."
            )
        return sentences


def track_record(trends: Trends) -> Record | None:
    """Replay the largest series at releases whose windows have settled since, if there are any.

    A nowcast from before a re-basing of its series is left out, as its figures have changed basis.
    So is one whose figures are suspect today.
    """
    job, question = trends.job, trends.job.question
    if question.impute:  # the undated cases' days never become known
        return None
    largest = sorted(trends.ranked, key=lambda call: -abs(call.level[0]))[:RECORD_SERIES]
    series = {call.series for call in (*trends.ranked[:1], *largest)}
    settling = dict(zip(job.profile.series, job.profile.lag_within(NEAR).tolist(), strict=True))
    usual = int(np.median([settling[s] for s in series if s in settling] or [*settling.values()]))
    lag = usual if question.target_delay is None else question.target_delay
    rebased = {i.series: i.version for i in job.profile.incidents if i.kind == "rebasing"}
    suspects = [incident for incident in job.profile.incidents if incident.suspected]
    rows = []
    for day, call in _calls(job, _settled_releases(job, lag), series):
        if rests_on(call, suspects, job):
            continue
        calendar, now = job.known.arrays.calendar, Reported(job.known, question, call.series)
        age = int(calendar.lag(call.last, job.known.arrays.end))
        before, level = (
            now.values(np.arange(-2 * call.periods, 0) + 1 - age).reshape(2, -1).sum(axis=1)
        )
        unit = 1 if call.counts or question.rolling_sum > 1 else call.periods
        if age >= lag and np.isfinite(before + level) and day >= rebased.get(call.series, day):
            truth = level / unit, call.label, float(change_of(level, before))
            rows.append(
                (trends.name(call.series), day, call.last, *call.level, call.reported, *truth)
            )
    if not rows:
        return None
    figures = ["median", "lower", "upper", "reported", "truth", "label", "change"]
    trials = pd.DataFrame(rows, columns=["series", "version", "time_value", *figures])
    # Releases that bring no new period repeat the same window, whose outcome counts once.
    trials = trials.drop_duplicates(["series", "time_value"], ignore_index=True)
    return Record(trials.assign(**{c: to_dates(trials[c]) for c in ("version", "time_value")}))


def since_last_release(trends: Trends, shown: Sequence[Call]) -> tuple[str, dict[Track, str]]:
    """What changed, in words, and the label that each shown series had at the release before."""
    job, releases = trends.job, trends.job.known.arrays.releases
    if len(releases) < 2 or not shown:
        return "", {}
    compared = trends.ranked if len(trends.ranked) <= MOST_COMPARED else shown
    glitches = [
        i
        for i in job.profile.incidents
        if i.kind == "glitch" and i.version <= releases[-2] < (i.until or releases[-1])
    ]
    earlier = {
        call.series: call
        for _, call in _calls(job, releases[-2:-1], {c.series for c in compared})
        if not rests_on(call, glitches, job)
    }
    since = f"At the release before, on {long_date(to_timestamp(releases[-2]))},"
    sentences = []
    if old := earlier.get(shown[0].series):
        name = f" for {trends.name(old.series)}" if len(trends.calls) > 1 else ""
        same = "also " if old.label == shown[0].label else ""
        sentences.append(
            f"{since} the call{name} was {same}“{old.label}”, with "
            f"{trends.amount(old, old.level[0])} expected for {trends.window(old)}."
        )
    if len(earlier) > 1 and len(compared) == len(trends.ranked):
        changed = [
            c for c in compared if c.series in earlier and earlier[c.series].label != c.label
        ]
        newly = sum(call.label == "rising" for call in changed)
        what = (
            f"the call has changed in {len(changed):,} series" if changed else "no call has changed"
        )
        sentences.append(
            f"Since {'then' if old else 'the release before'} {what}"
            f"{f'; {newly:,} turned to “rising”' * bool(newly)}."
        )
    return " ".join(sentences), {series: call.label for series, call in earlier.items()}


def _calls(job: Job, days: Sequence[int], series: set[Track]) -> list[tuple[int, Call]]:
    # What a model says of an earlier day would be taken for a warning about today.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return [
            (known.arrays.end, call)
            for known, outcome in job.earlier(days, series)
            if outcome.error is None
            for call in trend_of(outcome, known, job.question)
            if call and call.series in series
        ]


def _settled_releases(job: Job, lag: int) -> list[int]:
    """The newest releases, a window apart, whose windows have reached this lag."""
    arrays = job.known.arrays
    first_lag = max(0, int(np.median(job.profile.first_lag)))
    step = window_periods(arrays.calendar.period, 1)
    days: list[int] = []
    newest = arrays.calendar.index(arrays.end) - max(1, lag - first_lag)
    # Releases after the last new period have nothing to nowcast.
    newest = min(newest, arrays.calendar.index(job.profile.last_news.max()))
    for day in reversed(arrays.releases[FEWEST_RELEASES - 1 :]):
        if len(days) < RECORD_VERSIONS and (period := arrays.calendar.index(day)) <= newest:
            days.append(day)
            newest = period - step
    return days
