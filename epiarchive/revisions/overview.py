"""How a signal gets revised, in a few figures and in words."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, Ints, to_timestamp
from epiarchive.core.changes import LAST_DAY, Changes, Track, pack
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import counted, listing, percent
from epiarchive.errors import InputError
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.completeness import Development, complete_from, shares_by_series
from epiarchive.revisions.incidents import Incident, Survey, notable
from epiarchive.revisions.profile import NEAR
from epiarchive.revisions.schedule import GapClock
from epiarchive.revisions.steps import Steps
from epiarchive.revisions.summary import (
    SETTLED_SHARE,
    Updates,
    last_settled_period,
    settling_quantile,
)

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart

_MOST_STEPS = 150  # of the slider in the replay of delays
_LEAST_PROGRESS = 0.03  # shares of the total that are closer than this are not both told
_PLAIN_NAMES = {"value", "values", "count", "n"}  # these say nothing about a signal


@dataclass(frozen=True, eq=False, repr=False)
class RevisionOverview:
    """How one signal gets revised. `print` gives it in words.

    It judges the values that were watched from their first report and are old enough to have
    settled, and takes the newest value of each as final. Values that stay at zero are left out,
    unless all do. Its figures describe ordinary revisions: incidents are set aside and named, and
    time stands still during a gap in the releases.

    Attributes:
        signal: The signal's name.
        within_latest: How near its final value a value counts as settled, as a share.
        waiting_period: The age in days from which a value is judged: as asked, or half of the
            archive's age if that is less.

    >>> import epiarchive as ea
    >>> overview = ea.simulate(regions=1).revision_overview()
    >>> overview.latency, overview.settling_lag
    (0.0, ...)
    """

    signal: str
    within_latest: float
    waiting_period: int
    _arrays: Arrays
    _folder: Path | None
    _values: pd.DataFrame  # one row for each value judged; `series` is its place in `_series`
    _series: tuple[Track, ...]
    _complete_from: Ints  # by series, the lag from which its total stays near the final one
    _development: Development
    _incidents: list[Incident]

    @property
    def n_values(self) -> int:
        """How many values were judged."""
        return len(self._values)

    @property
    def latency(self) -> float:
        """The median number of days from a `time_value` to its first value."""
        return float(self._values["latency"].median())

    @property
    def share_revised(self) -> float:
        """The share of values that changed after their first report."""
        return float((self._values["n_revisions"] > 0).mean())

    @property
    def revision_size(self) -> float:
        """Among revised values, the median of |final − first| / |final|."""
        return float(self._sizes.median())

    @property
    def settling_lag(self) -> int:
        """The lag from which nine in ten values stay within `within_latest` of the final one, and
        their total within 5%, as in the profile, or within `within_latest` if that is less.
        """
        shares = self.completeness["share"].loc[0:].to_numpy(float)
        total = complete_from(shares, min(self.within_latest, NEAR))
        return max(settling_quantile(self._values["settled"].dropna().to_numpy()), int(total))

    @cached_property
    def completeness(self) -> pd.DataFrame:
        """By `lag`: the `share` of the final total that is in, its 10% and 90% points over periods
        (`lower`, `upper`), and the share of values that have `settled`.
        """
        days = self._arrays.calendar.label(self._development.periods)
        table = self._development.take(days <= self._last_settled).completeness(self._now)
        lags = np.sort(self._values["settled"].dropna())
        settled = np.searchsorted(lags, table["lag"], side="right")
        return table.assign(settled=settled / max(1, len(lags)))

    @cached_property
    def by_series(self) -> pd.DataFrame:
        """The keys, `n_values`, `latency`, `share_revised`, `revision_size` and `settling_lag`."""
        values = self._values.assign(revised=self._values["n_revisions"] > 0, size=self._sizes)
        table = values.groupby("series").agg(
            n_values=("latency", "size"),
            latency=("latency", lambda days: float(days.median())),
            share_revised=("revised", "mean"),
            revision_size=("size", "median"),
            settling_lag=("settled", lambda lags: settling_quantile(lags.dropna().to_numpy())),
        )
        table["settling_lag"] = table["settling_lag"].clip(self._complete_from[table.index])
        keys = series_frame(self._series, self._arrays.keys).iloc[table.index]
        return pd.concat([keys, table], axis=1).sort_values(list(keys), ignore_index=True)

    def plot(self, kind: str = "completeness") -> "Chart":
        """A chart of the delays.

        Args:
            kind: `completeness` by lag, `delay_quantiles` over time, or the `delay_replay`.

        Raises:
            InputError: For another kind, or if no period has been watched for long enough.
        """
        from epiarchive.display import delays
        from epiarchive.display.theme import choose

        period = self._arrays.calendar.period
        charts = {
            "completeness": lambda: delays.completeness_chart(
                self._shown_lags, period, self.settling_lag, self.within_latest
            ),
            "delay_quantiles": lambda: delays.quantiles_chart(self._delay_quantiles(), period),
            "delay_replay": lambda: delays.replay_chart(
                self._replay(), self._shown_lags.loc[0:], period
            ),
        }
        draw = choose(kind, charts)
        if self.completeness.empty:
            raise InputError(
                f"No period of {self.signal} with a value other than 0 has been watched for long "
                "enough to draw its delays. Add more releases."
            )
        return draw()

    def report(self, path: str | PathLike[str]) -> None:
        """Write the revisions report to `path`: one HTML file that works offline."""
        from epiarchive.revisions.report import command, write_report

        repeat = self.signal, self.within_latest, self.waiting_period, self._folder
        write_report(path, self._arrays, self, self._sentences(), self._incidents, command(*repeat))

    def __str__(self) -> str:
        lines, named = self._sentences(), notable(self._incidents, len(self._arrays.series))
        if named:
            lines += ["", "Incidents, which these figures leave aside:", *(f"- {n}" for n in named)]
        return "\n".join(lines)

    __repr__ = __str__

    @property
    def _sizes(self) -> pd.Series:
        return self._values["shortfall"][self._values["n_revisions"] > 0].abs()

    @property
    def _in_progress(self) -> bool:
        """Whether most periods have reports while they are in progress."""
        return -1 in self.completeness.index

    @property
    def _now(self) -> int:
        return int(self._arrays.calendar.index(self._arrays.end))

    @property
    def _last_settled(self) -> int:
        return self._arrays.end - self.waiting_period

    @property
    def _shown_lags(self) -> pd.DataFrame:
        """The completeness table, without the long flat tail."""
        table = self.completeness
        moving = table["lag"][(table["share"] - 1).abs() > 0.03].to_numpy()
        return table[table["lag"] <= 1.2 * max(self.settling_lag, moving.max(initial=0)) + 2]

    def _delay_quantiles(self) -> pd.DataFrame:
        last_whole = self._arrays.calendar.label(self._now - self._shown_lags["lag"].max() - 1)
        return self._development.delay_quantiles(int(last_whole))

    def _replay(self) -> pd.DataFrame:
        """By `version`, the delay distribution as it could be told then, as a list of shares."""
        from epiarchive.display.theme import spread

        calendar, max_delay = self._arrays.calendar, int(self._shown_lags["lag"].max())
        periods = np.arange(self._development.periods[0] + max_delay, self._now + 1)
        periods = periods[spread(len(periods), _MOST_STEPS)]
        days = np.minimum(calendar.end_of_lag(calendar.label(periods), 0), self._arrays.end)
        shares = [self._development.delay_cdf(now, max_delay).round(4).tolist() for now in periods]
        return pd.DataFrame({"version": map(to_timestamp, days), "share": shares})

    def _sentences(self) -> list[str]:
        if not self.n_values:
            return [
                f"It is too early to say how {_values_of(self.signal)} get revised: none has been "
                "watched from its first report for long enough.",
                "Periods from before the first release do not count, because their early values "
                "were never seen. Add more releases.",
            ]
        revised = [_on_revisions(self), _on_size(self)] if self.share_revised else []
        parts = [_on_settling(self), _on_latency(self), *revised, _on_completeness(self)]
        return [part for part in [*parts, _on_basis(self)] if part]


def survey(
    arrays: Arrays, signal: str, within_latest: float, waiting_period: int, folder: Path | None
) -> RevisionOverview:
    """Read the archive once, a few series at a time."""
    # What was first reported today has had no chance to be revised.
    last = min(last_settled_period(arrays, waiting_period), arrays.end - 1)
    found, clock = Survey(arrays, signal), GapClock(arrays)
    series: list[Track] = []
    values, complete, development = [], [], None
    for steps in chain(found.ordinary(), [Steps(arrays, Changes.empty())]):
        rows = steps.rows
        rows = replace(rows, address=pack(rows.track, rows.time, clock.versions(steps)))
        updates = Updates(rows, LAST_DAY)
        watched, delayed = updates.watched(), clock.began_in_gap(steps)
        table = _describe(updates, arrays.calendar, within_latest)
        table.loc[delayed, ["latency", "settled"]] = np.nan
        table["series"] = updates.first.track + len(series)
        series += [track[:-1] for track in rows.tracks]
        old = watched & (updates.first.time <= last)
        values.append(table[old])
        shares = shares_by_series(updates, old & ~delayed, arrays.calendar, arrays.end)
        complete.append(complete_from(shares, min(within_latest, NEAR)))
        part = Development.of(updates, watched & ~delayed, arrays.calendar)
        development = part if development is None else development + part
    assert development is not None
    judged = pd.concat(values, ignore_index=True)
    # A zero that never changes says nothing about how long reports take.
    telling = judged["shortfall"].notna() | (judged["n_revisions"] > 0)
    judged = judged[telling] if telling.any() else judged
    return RevisionOverview(
        signal,
        within_latest,
        arrays.end - last,
        arrays,
        folder,
        judged if judged["latency"].notna().any() else judged[:0],
        tuple(series),
        np.concatenate(complete),
        development,
        found.incidents(),
    )


def _describe(updates: Updates, calendar: Calendar, within_latest: float) -> pd.DataFrame:
    first, final = updates.first, updates.final
    columns = {
        "latency": (first.version - first.time).astype(np.float32),
        "n_revisions": (updates.counts - 1).astype(np.int32),
        "shortfall": (final - first.value) / np.where(final == 0, np.nan, np.abs(final)),
        "settled": calendar.lag(first.time, updates.settled(within_latest)).astype(np.float32),
    }
    return pd.DataFrame(columns, copy=False)


def _values_of(signal: str) -> str:
    return "values" if signal.lower() in _PLAIN_NAMES else f"values of {signal}"


def _on_settling(overview: RevisionOverview) -> str:
    values = _values_of(overview.signal).replace("v", "V", 1)
    if not overview.share_revised:
        return f"{values} are final when first reported: none was revised."
    period = overview._arrays.calendar.period
    when = f"after {counted(overview.settling_lag, period)}"
    if not overview.settling_lag:
        when = f"once the {period} is over" if overview._in_progress else "at lag 0"
    near = f"{100 * overview.within_latest:g}%"
    total = f", and their total within {NEAR:.0%}" if overview.within_latest > NEAR else ""
    return (
        f"{values} can be called final {when}: from then on, at least "
        f"{SETTLED_SHARE:.0%} of them stay within {near} of where they end{total}."
    )


def _on_latency(overview: RevisionOverview) -> str:
    usual, slow = overview._values["latency"].quantile([0.5, 0.9], interpolation="higher")
    period = overview._arrays.calendar.period
    date = "the day itself" if period == "day" else f"the date that names the {period}"
    when = f"{counted(abs(usual), 'day')} {'after' if usual > 0 else 'before'}" if usual else "on"
    if overview._in_progress:
        return f"The first report typically comes {when} {date}, while it is still in progress."
    tail = f"; nine in ten are out within {counted(slow, 'day')}" if slow > max(usual, 0) else ""
    return f"The first report typically comes {when} {date}{tail}."


def _on_revisions(overview: RevisionOverview) -> str:
    counts = overview._values["n_revisions"]
    usual = int(counts[counts > 0].quantile(0.5, interpolation="higher"))
    often = {1: "once", 2: "twice"}.get(usual, f"{usual} times")
    share = "All" if overview.share_revised == 1 else f"{percent(overview.share_revised)} of"
    return f"{share} values are revised later, typically {often}."


def _on_size(overview: RevisionOverview) -> str:
    shortfall = overview._values["shortfall"]
    moved = shortfall[shortfall.abs() > 0]
    if moved.empty:
        return ""
    up = (moved > 0).mean()
    most, way = max((up, "higher"), (1 - up, "lower"))
    direction = f"{'all' if most == 1 else percent(most)} end {way} than they began"
    if moved.median() == 1:
        return f"A revised value typically starts at 0; {direction}."
    usual, large = map(percent, overview._sizes.quantile([0.5, 0.9]))
    return (
        f"The first report of a revised value is typically off by {usual} of the final value, and "
        f"one in ten by {large} or more; {direction}."
    )


def _on_completeness(overview: RevisionOverview) -> str:
    share = overview.completeness["share"]
    if not share.any():
        return ""
    marks = [share > 0.005, *(share >= level for level in (0.5, 0.8, 0.95))]
    milestones = [int(reached.idxmax()) for reached in marks if reached.any()]
    lags = {*milestones[:1], min(overview.settling_lag, share.index[-1])}
    for lag in milestones:
        if all(abs(share[lag] - share[told]) >= _LEAST_PROGRESS for told in lags):
            lags.add(lag)
    period = overview._arrays.calendar.period
    named = {-1: f"while the {period} is in progress", 0: "at lag 0"}
    steps = [
        f"{percent(share[lag])} "
        + ("of the final one " if lag == min(lags) else "")
        + named.get(lag, f"after {counted(lag, period)}")
        for lag in sorted(lags)
    ]
    return f"The reported total is {listing(steps)}."


def _on_basis(overview: RevisionOverview) -> str:
    waited, calendar = overview.waiting_period, overview._arrays.calendar
    basis = (
        f"This rests on {counted(overview.n_values, 'value')} in "
        f"{counted(overview._values['series'].nunique(), 'series')}, each watched from its first "
        f"report and at least {counted(waited, 'day')} old."
    )
    if overview._values["shortfall"].notna().any():
        basis = f"{basis[:-1]}, not counting any that stay at 0."
    if delayed := overview._values["latency"].isna().sum():
        basis += f" Of these, {delayed:,} came out after a gap and do not count towards the lags."
    if overview.settling_lag <= overview._now - calendar.index(overview._last_settled):
        return basis
    return f"{basis} The youngest of them may still change, so settling may take longer still."
