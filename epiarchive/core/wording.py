"""Numbers, dates and names as a sentence or a label gives them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Floats


def counted(count: float, noun: str) -> str:
    """`1 week`, `2,400 weeks`, `3 series`."""
    return f"{count:,.0f} {plural(noun, count)}"


def plural(noun: str, count: float) -> str:
    if round(count) == 1 or noun.endswith("series"):
        return noun
    return noun + ("es" if noun.endswith("ch") else "s")


def percent(share: float) -> str:
    """Whole percents, with a decimal where rounding would claim none or all."""
    if not math.isfinite(share):
        return "–"
    near_end = 0 < abs(share) < 0.0095 or 0.995 <= share < 0.9995
    return f"{share:.1%}" if near_end else f"{share:,.0%}"


def number(value: float) -> str:
    """At least three significant digits, without an exponent."""
    if not math.isfinite(value):
        return "–"
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def long_date(date: str | pd.Timestamp) -> str:
    day = pd.Timestamp(date)
    return f"{day.day} {day:%b %Y}"


def listing(names: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def series_names(frame: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """Each row's key values as one text, which is empty where there are no keys."""
    if not keys:
        return pd.Series("", index=frame.index)
    first, *rest = (frame[key].astype(str) for key in keys)
    return first.str.cat(rest, sep=", ") if rest else first


def target_name(signal: str, rolling_sum: int, period: str) -> str:
    return f"{signal}, {rolling_sum}-{period} sum" if rolling_sum > 1 else signal


def some(names: Sequence[str], most: int = 10) -> str:
    """`a, b, c and 40 more`, or `none`."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest or "none"


def significant(values: Floats, digits: int = 12) -> Floats:
    """Rounded to this many significant digits, by default just enough to drop rounding noise.

    Digits before the decimal point always stay.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        decimals = digits - 1 - np.floor(np.log10(np.abs(values)))
    scale = 10.0 ** np.nan_to_num(decimals, posinf=0).clip(0, 22)  # larger powers are inexact
    return np.where(scale < 1e22, np.round(values * scale) / scale, values) + 0.0  # never −0


def number_format(values: Floats) -> Callable[[float], str]:
    """How to print estimates beside these reported values: counts whole, rates with like digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    counts = (sizes == sizes.round()).all()
    decimals = 0 if counts else max(0, 2 - math.floor(math.log10(np.median(sizes))))
    return lambda value: f"{value:z,.{decimals}f}" if math.isfinite(value) else "–"


def signed_percent(change: float) -> str:
    """`+12%`, `−3%`, `0%`; `from 0` for a rise from nothing."""
    if math.isinf(change):
        return "from 0"
    if math.isnan(change):
        return "–"
    text = f"{abs(change):,.0%}"
    return text if text == "0%" else ("+" if change > 0 else "−") + text


def chance(probability: float) -> str:
    """A probability from draws, which cannot claim certainty: `37%`, `over 99%`."""
    return (
        "under 1%"
        if probability < 0.01
        else "over 99%"
        if probability > 0.99
        else f"{probability:.0%}"
    )
