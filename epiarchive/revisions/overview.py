"""How a signal gets revised, in a few figures and in words."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, to_timestamp
from epiarchive.core.changes import LAST_DAY, Track
from epiarchive.core.frames import series_frame
from epiarchive.core.wording import counted, listing, percent
from epiarchive.errors import InputError
from epiarchive.queries.arrays import Arrays
from epiarchive.revisions.completeness import Development
from epiarchive.revisions.summary import (
    SETTLED_SHARE,
    Updates,
    last_settled_period,
    settling_quantile,
)

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart

_MOST_STEPS = 150  # of the slider in the replay of delays


@dataclass(frozen=True, eq=False, repr=False)
class RevisionOverview:
    """How one signal gets revised. `print` gives it in words.

    It judges the values that were watched from their first report and are old enough to have
    settled, and takes the newest value of each as final.

    Attributes:
        waiting_period: The age in days from which a value is judged: as asked, or half of the
            archive's age if that is less.
    """

    signal: str
    within_latest: float
    waiting_period: int
    _arrays: Arrays
    _folder: Path | None
    _values: pd.DataFrame  # one row for each value judged; `series` is its place in `_series`
    _series: tuple[Track, ...]
    _development: Development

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
        """The lag from which nine in ten values stay within `within_latest` of the final one."""
        return settling_quantile(self._values["settled"].to_numpy())

    @cached_property
    def completeness(self) -> pd.DataFrame:
        """By `lag`: the `share` of the final total that is in, its 10% and 90% points over periods
        (`lower`, `upper`), and the share of values that have `settled`.
        """
        days = self._arrays.calendar.label(self._development.periods)
        table = self._development.take(days <= self._last_settled).completeness(self._now)
        settled = np.searchsorted(np.sort(self._values["settled"]), table["lag"], side="right")
        return table.assign(settled=settled / max(1, self.n_values))

    @cached_property
    def by_series(self) -> pd.DataFrame:
        """The keys, `n_values`, `latency`, `share_revised`, `revision_size` and `settling_lag`."""
        values = self._values.assign(revised=self._values["n_revisions"] > 0, size=self._sizes)
        table = values.groupby("series").agg(
            n_values=("latency", "size"),
            latency=("latency", "median"),
            share_revised=("revised", "mean"),
            revision_size=("size", "median"),
            settling_lag=("settled", lambda lags: settling_quantile(lags.to_numpy())),
        )
        keys = series_frame(self._series, self._arrays.keys).iloc[table.index]
        return pd.concat([keys, table], axis=1).sort_values(list(keys), ignore_index=True)

    def plot(self, kind: str = "completeness") -> "Chart":
        """`completeness` by lag, `delay_quantiles` over time, or the `delay_replay`."""
        from epiarchive.display import delays
        from epiarchive.display.theme import choose

        period = self._arrays.calendar.period
        charts = {
            "completeness": lambda: delays.completeness_chart(
                self._shown_lags, period, self.settling_lag, self.within_latest
            ),
            "delay_quantiles": lambda: delays.quantiles_chart(self._delay_quantiles(), period),
            "delay_replay": lambda: delays.replay_chart(self._replay(), self._shown_lags, period),
        }
        draw = choose(kind, charts)
        if self.completeness.empty:
            raise InputError(
                f"No period of {self.signal} with a value other than 0 has been watched for long "
                "enough to draw its delays. Add more releases."
            )
        return draw()

    def report(self, path: str | PathLike[str]) -> None:
        """Write the revisions report: one HTML file that works offline."""
        from epiarchive.revisions.report import command, write_report

        repeat = self.signal, self.within_latest, self.waiting_period, self._folder
        write_report(path, self._arrays, self, self._sentences(), command(*repeat))

    def __str__(self) -> str:
        return "\n".join(self._sentences())

    __repr__ = __str__

    @property
    def _sizes(self) -> pd.Series:
        return self._values["shortfall"][self._values["n_revisions"] > 0].abs()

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
        last_whole = self._arrays.calendar.label(self._now - len(self._shown_lags))
        return self._development.delay_quantiles(int(last_whole))

    def _replay(self) -> pd.DataFrame:
        """By `version`, the delay distribution as it could be told then, as a list of shares."""
        from epiarchive.display.theme import spread

        calendar, max_delay = self._arrays.calendar, len(self._shown_lags) - 1
        periods = np.arange(self._development.periods[0] + max_delay, self._now + 1)
        periods = periods[spread(len(periods), _MOST_STEPS)]
        days = np.minimum(calendar.end_of_lag(calendar.label(periods), 0), self._arrays.end)
        shares = [self._development.delay_cdf(now, max_delay).round(4).tolist() for now in periods]
        return pd.DataFrame({"version": map(to_timestamp, days), "share": shares})

    def _sentences(self) -> list[str]:
        if not self.n_values:
            return [
                f"It is too early to say how {self.signal} gets revised: no value has been watched "
                "from its first report for long enough.",
                "Periods from before the first release do not count, because their early values "
                "were never seen. Add more releases.",
            ]
        revised = [_on_revisions(self), _on_size(self)] if self.share_revised else []
        parts = [_on_settling(self), _on_latency(self), *revised, _on_completeness(self)]
        return [part for part in [*parts, _on_basis(self)] if part]


def survey(
    arrays: Arrays, signal: str, within_latest: float, waiting_period: int, folder: Path | None
) -> RevisionOverview:
    """Read the archive once, a block of periods at a time."""
    # What was first reported today has had no chance to be revised.
    last = min(last_settled_period(arrays, waiting_period), arrays.end - 1)
    began: dict[Track, int] = {}
    numbers: dict[Track, int] = {}
    values, developments = [], []
    for block in arrays.blocks(signal):
        updates = Updates(block, LAST_DAY)
        watched = updates.watched(began)
        series = np.array(
            [numbers.setdefault(t[:-1], len(numbers)) for t in block.tracks], np.int32
        )
        table = _describe(updates, arrays.calendar, within_latest)
        table["series"] = series[updates.first.track]
        values.append(table[watched & (updates.first.time <= last)])
        developments.append(Development.of(updates, watched, arrays.calendar))
    return RevisionOverview(
        signal,
        within_latest,
        arrays.end - last,
        arrays,
        folder,
        pd.concat(values, ignore_index=True),
        tuple(numbers),
        Development.concat(developments),
    )


def _describe(updates: Updates, calendar: Calendar, within_latest: float) -> pd.DataFrame:
    first, final = updates.first, updates.final
    columns = {
        "latency": first.version - first.time,
        "n_revisions": (updates.counts - 1).astype(np.int32),
        "shortfall": (final - first.value) / np.where(final == 0, np.nan, np.abs(final)),
        "settled": calendar.lag(first.time, updates.settled(within_latest)),
    }
    return pd.DataFrame(columns, copy=False)


def _on_settling(overview: RevisionOverview) -> str:
    if not overview.share_revised:
        return f"Values of {overview.signal} are final when first reported: none was revised."
    lag = counted(overview.settling_lag, overview._arrays.calendar.period)
    near = f"{100 * overview.within_latest:g}%"
    return (
        f"Values of {overview.signal} can be called final after {lag}: from then on, at least "
        f"{SETTLED_SHARE:.0%} of them stay within {near} of where they end."
    )


def _on_latency(overview: RevisionOverview) -> str:
    usual, slow = overview._values["latency"].quantile([0.5, 0.9], interpolation="higher")
    period = overview._arrays.calendar.period
    date = "the day itself" if period == "day" else f"the date that names the {period}"
    when = f"{counted(abs(usual), 'day')} {'after' if usual > 0 else 'before'}" if usual else "on"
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
    share = overview.completeness["share"].to_numpy(float)
    if not share.any():
        return ""
    marks = [share > 0.005, *(share >= level for level in (0.5, 0.8, 0.95))]
    lags = {int(reached.argmax()) for reached in marks if reached.any()}
    lags.add(min(overview.settling_lag, len(share) - 1))
    period = overview._arrays.calendar.period
    steps = [
        f"{percent(share[lag])} "
        + ("of the final one " if lag == min(lags) else "")
        + (f"after {counted(lag, period)}" if lag else "at lag 0")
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
    if overview.settling_lag <= overview._now - calendar.index(overview._last_settled):
        return basis
    return f"{basis} The youngest of them may still change, so settling may take longer still."
