"""Change what a signal measures: counts to rates, and running totals to new counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.errors import InputError
from epiarchive.signals.checks import Columns, check_number, check_positive, read_signal
from epiarchive.signals.panel import Panel, shift


def per_capita(
    frame: pd.DataFrame,
    signal: str,
    population: float | Mapping[Any, float] | pd.DataFrame,
    *,
    per: float = 100_000,
    name: str = "per_capita",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add the signal as a rate for the population.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column to work on.
        population: One number; a mapping from the values of the only key; or a table with a
            `population` column, matched on the keys that it has.
        per: How many people the rate is for.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column.

    Raises:
        InputError: A series has no population above 0, or a column is missing or holds the wrong
            type.

    >>> frame = pd.DataFrame({"region": ["a", "b"], "cases": [30, 10]})
    >>> frame["time_value"] = pd.Timestamp("2024-01-01")
    >>> per_capita(frame, "cases", {"a": 200_000, "b": 50_000})["per_capita"].tolist()
    [15.0, 20.0]
    """
    check_positive("per", per)
    panel = Panel(frame, keys)
    if isinstance(population, Mapping | pd.Series):
        if len(panel.keys) != 1:
            raise InputError(
                f"A mapping of populations needs one key, but the keys are {panel.keys}. "
                "Pass a table with the key columns and a column 'population'."
            )
        population = pd.Series(population).rename_axis(panel.keys).reset_index(name="population")
    if isinstance(population, pd.DataFrame):
        return panel.add({name: panel.grid(signal) * per / _people(panel, population)})
    check_positive("population", population)
    return panel.add({name: panel.grid(signal) * per / population})


def _people(panel: Panel, populations: pd.DataFrame) -> np.ndarray:
    people = read_signal(populations, "population")
    shared = [key for key in panel.keys if key in populations]
    if not shared or populations.duplicated(shared).any():
        raise InputError(
            f"The population table needs one row for each value of one or more of {panel.keys}."
        )
    known = pd.MultiIndex.from_frame(populations[shared])
    found = known.get_indexer(pd.MultiIndex.from_frame(panel.series[shared]))
    # A series that is not in the table has position -1, and so takes the NaN.
    people = np.append(people, np.nan)[found]
    if not (people > 0).all():
        raise InputError(
            f"{panel.name(int((people > 0).argmin()))} has no population above 0. "
            "Add one under the same key values, or leave the series out."
        )
    return people


def new_counts(
    frame: pd.DataFrame,
    signal: str,
    *,
    initial: float | None = None,
    name: str = "new_counts",
    keys: Columns | None = None,
) -> pd.DataFrame:
    """Add each period's rise in a running total. A fall gives a negative count.

    Args:
        frame: A snapshot: `time_value`, the keys and the signals.
        signal: The column of running totals.
        initial: The total before each series' first value: 0 if it is counted from its start.
        name: The name of the new column.
        keys: The columns that tell series apart; by default the text columns.

    Returns:
        A copy of the frame with the new column, which is missing where the previous period has no
        total.

    Raises:
        InputError: A column is missing or holds the wrong type, a series has two rows for one date,
            or an option is out of range.

    >>> days = pd.date_range("2024-01-01", periods=3)
    >>> frame = pd.DataFrame({"time_value": days, "total": [2, 5, 9]})
    >>> new_counts(frame, "total", initial=0)["new_counts"].tolist()
    [2.0, 3.0, 4.0]
    """
    panel = Panel(frame, keys)
    totals = panel.grid(signal)
    before = shift(totals, 1)
    if initial is not None:
        check_number("initial", initial)
        known = ~np.isnan(totals)
        before = np.where(known & (known.cumsum(axis=0) == 1), initial, before)
    return panel.add({name: totals - before})
