"""Is it rising? The change from one window to the next, read from joint draws.

On each draw, change = window ÷ the window before − 1. Its median, interval and probability of being
above 0 describe the figures that will be published in the end.

The label speaks of the underlying rate, so it also allows for chance. Given counts a and b in the
two windows, the later rate is the higher with probability P(Beta(b + ½, a + ½) > ½), as for two
Poisson counts under Jeffreys' prior. A rate hides its counts; its chance variation is normal, with
the variance that the second differences of its earlier windows show, on the log scale if it can be.
"""

from dataclasses import dataclass
from math import ceil, floor, isfinite

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints
from epiarchive.core.changes import Track
from nowcasters.running.fitting import Outcome
from nowcasters.running.question import Question
from nowcasters.running.reported import Reported

NO_CHANGE = "no clear change"
LABELS = ("falling", "likely falling", NO_CHANGE, "likely rising", "rising")
SURE, LIKELY = 0.9, 0.75
# With less than this share of its expected level in, a window is mostly extrapolated. A change in
# the speed of reporting then passes for one in the disease, so a firm call needs more than `SURE`.
LITTLE_IN, SURE_ON_LITTLE = 0.4, 0.975
INTERVAL = (0.5, 0.025, 0.975)
# From this count on, a square root is normal with variance ¼, which is quicker and within 0.001.
LARGE_COUNT = 50
# A rate's chance variation is read from this many earlier windows, and from no fewer than that.
NOISE_WINDOWS, FEWEST_WINDOWS = 16, 5
# Until then it is taken to be that of a count of 100.
USUAL_NOISE = 0.1
# For independent normal noise, the median size of a second difference is this many sd: 0.6745 √6.
SECOND_DIFFERENCE = 1.652


@dataclass(frozen=True)
class Call:
    """The trend of one series.

    Attributes:
        last: The window's last period, as a day.
        periods: How many periods a window has.
        change: The median, and the ends of the 95% interval.
        probability_up: That the change is above 0.
        label: One of `LABELS`.
        level: Likewise for the window's sum, or for a rate its mean.
        counts: Whether the values are counts.
        reported: That figure as reported so far.
        reported_change: The change in the figures as reported so far.
    """

    series: Track
    last: int
    periods: int
    change: tuple[float, ...]
    probability_up: float
    label: str
    level: tuple[float, ...]
    counts: bool
    reported: float
    reported_change: float


def window_periods(period: str, rolling_sum: int) -> int:
    """A window is the target's own sum, or else seven days or one longer period."""
    return rolling_sum if rolling_sum > 1 else 7 if period == "day" else 1


def window_horizons(reported: Reported, question: Question) -> Ints | None:
    """The horizons of the targets in the window before (first row) and in the window (second).

    None if the series has no value.
    """
    if (newest := reported.newest_whole_horizon()) is None:
        return None
    last = min(newest, question.horizons[-1])
    periods = window_periods(reported.period, question.rolling_sum)
    within = np.arange(question.rolling_sum - periods, 1)
    return last + np.array([within - periods, within])


def trend_of(outcome: Outcome, known: EpiArchive, question: Question) -> list[Call | None]:
    """A call for each of the outcome's series, given the archive as it stood at the version.

    It is None where the outcome has no draws for both windows, or where nothing is known of
    revisions: a series in its first release needs a model that has learned them from others.
    """
    calls: list[Call | None] = []
    for number, series in enumerate(outcome.series):
        reported = Reported(known, question, series)
        horizons = None if outcome.draws is None else window_horizons(reported, question)
        if (
            outcome.draws is None
            or horizons is None
            or not set(horizons.ravel().tolist()) <= set(question.horizons)
        ):
            calls.append(None)
            continue
        places = np.searchsorted(question.horizons, horizons)
        before, now = outcome.draws[:, number, places].sum(axis=-1).T
        answered = not np.isnan(before[0] + now[0])
        if len(known.arrays.releases) == 1 or (now.min() == now.max() and reported.is_new):
            answered = False
        calls.append(_call(reported, int(horizons[1, -1]), before, now) if answered else None)
    return calls


def change_of(now: Floats, before: Floats) -> Floats:
    """The relative change. From 0 it is infinite, unless the value stays 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(now == before, 0, (now - before) / np.abs(before))


def is_extrapolated(reported: float, expected: float) -> bool:
    return expected > 0 and reported < LITTLE_IN * expected


def label_of(probability: float, sure: float = SURE) -> str:
    """The label for the probability that the underlying rate is rising."""
    steps = (
        probability >= 1 - sure,
        probability >= 1 - LIKELY,
        probability > LIKELY,
        probability > sure,
    )
    return LABELS[sum(map(int, steps))]


def probability_rising(before: Floats, now: Floats, windows: Floats, counts: bool) -> float:
    """That the underlying rate rose, given draws of both windows and the `windows` before them."""
    from scipy import special

    least = min(before.min(), now.min())
    if counts and least >= LARGE_COUNT:
        return float(special.ndtr(np.sqrt(2 * now) - np.sqrt(2 * before)).mean())
    if counts and least >= 0:
        return float(special.betainc(before + 0.5, now + 0.5, 0.5).mean())
    windows = windows[np.isfinite(windows)]
    if len(windows) < FEWEST_WINDOWS:
        noise = USUAL_NOISE * float(np.abs(before).mean())
    else:
        if min(windows.min(), before.min(), now.min()) > 0:  # noise grows with the level
            windows, before, now = np.log(windows), np.log(before), np.log(now)
        noise = float(np.median(np.abs(np.diff(windows, 2)))) / SECOND_DIFFERENCE
    if not noise:
        return float((np.sign(now - before).mean() + 1) / 2)
    return float(special.ndtr((now - before) / (np.sqrt(2) * noise)).mean())


def _call(reported: Reported, last: int, before: Floats, now: Floats) -> Call:
    periods = window_periods(reported.period, reported.question.rolling_sum)
    horizons = np.arange(last - (NOISE_WINDOWS + 1) * periods, last) + 1
    windows = reported.values(horizons).reshape(-1, periods).sum(axis=1)
    counts = reported.are_counts
    change = change_of(now, before)
    # A rolling sum is the user's own measure, and stays a sum.
    unit = 1 if counts or reported.question.rolling_sum > 1 else periods
    level, so_far = _interval(now / unit), float(windows[-1] / unit)
    sure = SURE_ON_LITTLE if is_extrapolated(so_far, level[0]) else SURE
    return Call(
        series=reported.series,
        last=int(reported.times(last)),
        periods=periods,
        change=_interval(change),
        probability_up=float((change > 0).mean()),
        label=label_of(probability_rising(before, now, windows[:-1], counts), sure),
        level=level,
        counts=counts,
        reported=so_far,
        reported_change=float(change_of(windows[-1], windows[-2])),
    )


def _interval(draws: Floats) -> tuple[float, ...]:
    ordered, places = np.sort(draws), [level * (len(draws) - 1) for level in INTERVAL]
    ends = ((ordered[floor(place)], ordered[ceil(place)], place % 1) for place in places)
    # Towards an infinite draw nothing can be interpolated.
    return tuple(
        float(
            low + (high - low) * part
            if isfinite(low) and isfinite(high)
            else (low, high)[round(part)]
        )
        for low, high, part in ends
    )
