"""Numbers, dates and names as a sentence or a label gives them."""

import math
from collections.abc import Sequence

import pandas as pd


def counted(count: float, noun: str) -> str:
    """`1 week`, `2,400 weeks`, `3 series`."""
    return f"{count:,.0f} {noun}" + ("" if round(count) == 1 or noun.endswith("series") else "s")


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
