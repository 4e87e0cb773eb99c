"""How the calls of a trend turned out: labels, intervals, probabilities and turning points.

A call is a model's statement about the change from one window to the next. Its outcome is the same
change in the truth. The unadjusted call is the sign of that change in the figures as reported.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from epiarchive.core import sql
from epiarchive.core.calendar import Floats, to_days
from nowcasters.trend.calls import LABELS, change_of

DAYS = {"day": 1, "week": 7, "month": 365.25 / 12}
# A direction that holds for fewer periods than this, or than one window, is noise and no turn.
SHORTEST_RUN = 2
# For each label, the sign of the change that makes it true; 0 claims none.
DIRECTIONS = dict(zip(LABELS, (-1, -1, 0, 1, 1), strict=True))

CALL = ["periods", "change", "change_lower", "change_upper", "probability_up", "trend"]
CALL += ["reported_change", "final_change"]
OVERALL = ["model", "n", "coverage_95", "brier", "brier_unadjusted"]
TURNS = ["upturns", "upturns_earlier", "downturns", "downturns_earlier"]


def with_outcomes(
    connection: DuckDBPyConnection, keys: Sequence[str], rolling_sum: int
) -> pd.DataFrame:
    """The table `calls` with `final_change`, which is NaN unless both windows have a truth."""
    fit = sql.names(["model", "version", *keys])
    # A target that is a rolling sum is a whole window.
    per_window = "1" if rolling_sum > 1 else "periods"
    calls = connection.sql(
        f"""
        SELECT calls.* EXCLUDE (horizon), _now, _before FROM calls LEFT JOIN (
            SELECT {fit}, sum(truth) FILTER (_back < periods) AS _now,
                sum(truth) FILTER (_back >= periods) AS _before
            FROM (
                SELECT {fit}, periods, truth, calls.horizon - scores.horizon AS _back
                FROM calls JOIN scores USING ({fit}))
            WHERE _back >= 0 AND _back < 2 * periods AND _back % {rolling_sum:d} = 0
            GROUP BY {fit}, periods HAVING count(*) = 2 * {per_window}) USING ({fit})
        ORDER BY {fit}"""
    ).df()
    final = change_of(calls.pop("_now").to_numpy(float), calls.pop("_before").to_numpy(float))
    return calls.assign(final_change=final)


def summarise(calls: pd.DataFrame, keys: Sequence[str], period: str) -> pd.DataFrame:
    """A row for each model that has calls with an outcome."""
    names = [column for label in reversed(LABELS) for column in label_columns(label)]
    rows = [
        {"model": model} | _overall(own) | _turns(own, keys, period) | _labels(own)
        for model, own in calls.dropna(subset="final_change").groupby("model")
    ]
    return pd.DataFrame(rows, columns=[*OVERALL, *TURNS, *names])


def label_columns(label: str) -> list[str]:
    """The summary's columns for a label: its count and, if it has a direction, its share true."""
    name = label.replace(" ", "_")
    return [f"n_{name}", f"true_{name}"] if DIRECTIONS[label] else [f"n_{name}"]


def _overall(calls: pd.DataFrame) -> dict[str, Any]:
    final, lower, upper = (calls[name] for name in ("final_change", "change_lower", "change_upper"))
    # The ends count, and the same change may be summed in two orders.
    held = ((lower <= final) | np.isclose(lower, final)) & (
        (final <= upper) | np.isclose(upper, final)
    )
    rose = final > 0
    return {
        "n": len(calls),
        "coverage_95": held.mean(),
        "brier": ((calls["probability_up"] - rose) ** 2).mean(),
        "brier_unadjusted": ((calls["reported_change"] > 0) != rose).mean(),
    }


def _labels(calls: pd.DataFrame) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for label, direction in DIRECTIONS.items():
        true = np.sign(calls.loc[calls["trend"] == label, "final_change"]) == direction
        found |= dict(zip(label_columns(label), (len(true), true.mean()), strict=False))
    return found


def _turns(calls: pd.DataFrame, keys: Sequence[str], period: str) -> dict[str, Any]:
    each = [own for _, own in calls.groupby(list(keys))] if keys else [calls]
    turns = np.array([turn for own in each for turn in _leads(own, DAYS[period])]).reshape(-1, 2)
    found: dict[str, Any] = {}
    for name, direction in (("upturns", 1), ("downturns", -1)):
        leads = turns[turns[:, 0] == direction, 1]
        found |= {name: len(leads), f"{name}_earlier": leads.mean() if len(leads) else np.nan}
    return found


def _leads(calls: pd.DataFrame, days: float) -> Iterator[tuple[float, float]]:
    """For each turn of one series: its direction, and by how many periods the model saw it first.

    A turn is the start of a lasting run of final changes of one sign, after one of the other sign.
    It is seen at the run's first version whose call has that sign, or else when the run ends.
    """
    version, time = (to_days(calls[name]) / days for name in ("version", "time_value"))
    final: Floats = np.sign(calls["final_change"].to_numpy())
    said = np.sign([calls["change"].to_numpy(), calls["reported_change"].to_numpy()])
    starts = np.flatnonzero(np.diff(final, prepend=np.nan))
    shortest, previous = max(SHORTEST_RUN, calls["periods"].iloc[0]), 0.0
    for start, end in zip(starts, [*starts[1:], len(calls)], strict=True):
        if not final[start] or round(time[end - 1] - time[start]) + 1 < shortest:
            continue
        if previous == -final[start]:
            moments = np.append(version[start:end], version[min(end, len(calls) - 1)])
            ours, theirs = (np.append(s[start:end] == final[start], True).argmax() for s in said)
            yield final[start], moments[theirs] - moments[ours]
        previous = final[start]
