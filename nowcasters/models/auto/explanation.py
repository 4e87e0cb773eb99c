"""What `Auto` found in a series, in words and frames."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from epiarchive.core.calendar import WEEKDAYS, Floats, Ints, iso, weekday
from epiarchive.core.wording import counted, listing
from nowcasters.engines.ladder.completeness import Completeness
from nowcasters.engines.ladder.releases import Releases
from nowcasters.engines.ladder.sampling import Frames
from nowcasters.models.auto.blend import Blend


def describe(shares: Completeness, blended: Blend, weights: Floats, one_offs: Ints) -> Frames:
    r = blended.estimates.releases
    return {
        "explanation": lambda: pd.DataFrame(
            {"explanation": [" ".join(_sentences(shares, blended, weights, one_offs))]}
        ),
        "completeness": partial(_completeness, r, shares),
        "corrections": partial(_corrections, r, list(blended.alternatives), weights),
    }


def _completeness(r: Releases, shares: Completeness) -> pd.DataFrame:
    columns = {"lag": r.lags, "share": shares.reported[-1], "falling": shares.falling[-1]}
    return pd.DataFrame(columns)[r.since_first >= 0]


def _corrections(r: Releases, names: list[str], weights: Floats) -> pd.DataFrame:
    columns = {"lag": r.lags.repeat(len(names)), "correction": names * len(r.lags)}
    return pd.DataFrame({**columns, "weight": weights.ravel()})


def _sentences(
    shares: Completeness, blended: Blend, weights: Floats, one_offs: Ints
) -> Iterator[str]:
    r = blended.estimates.releases
    kind = "counts" if r.counts else "rates, since some are not whole numbers"
    yield f"The values are {kind}{', and lie on both sides of 0' if r.offset else ''}."
    yield _schedule(r)
    if len(one_offs):
        yield (
            f"It set aside unusually large revisions in {counted(len(one_offs), 'release')}, "
            f"last as of {iso(one_offs[-1])}."
        )
    first, moving = int(np.argmax(r.since_first >= 0)), shares.moving[-1]
    if moving[first:].max() < 0.02:
        yield "They are hardly revised, so reported values stand almost as they are."
    else:
        settled = r.lags[first + np.argmax(moving[first:] < 0.05)]
        yield (
            f"The newest, at lag {r.lags[first]}, should hold {shares.reported[-1, first]:.0%} of "
            f"its target, and from lag {settled} less than 5% is left to move."
        )
        if (falling := shares.falling[-1, first] / (moving[first] + 1e-12)) > 0.1:
            yield f"Values may fall: {falling:.0%} of their movement is downward."
    thin = np.isnan(r.values[-1]) | (shares.reported[-1] < 0.2)
    if thin[0]:
        newest = counted(int(np.append(thin, False).argmin()), r.calendar.period)
        yield f"Little or nothing is in for the newest {newest}, so there it leans on the trend."
    if np.ptp(effects := blended.weekday_effects) > 0.1:
        high, low = (WEEKDAYS[day].title() for day in (effects.argmax(), effects.argmin()))
        yield f"{high}s have {np.exp(np.ptp(effects)):.1f} times the events of {low}s."
    named = zip(blended.alternatives, weights[0], strict=True)
    yield (
        f"Going by its own earlier errors, it weights these corrections at lag {r.lags[0]}: "
        f"{'; '.join(f'{name}, {weight:z.2f}' for name, weight in named)}."
    )


def _schedule(r: Releases) -> str:
    if len(r.days) == 1:
        return "There is only one release, so nothing is known yet about revisions."
    seen = f"It learnt from {len(r.days)} releases since {iso(r.days[0])}"
    if not r.daily or np.median(r.gaps) > 7 or r.ages[0] < 14:
        missed = int(r.ages[0]) + 1 - len(r.days)
        return seen + (
            f", leaving out {counted(missed, r.calendar.period)} without one." if missed else "."
        )
    days = [WEEKDAYS[day].title() + "s" for day in np.unique(weekday(r.days[r.ages < 28]))]
    return f"{seen}, lately {'every day' if len(days) == 7 else f'on {listing(days)}'}."
