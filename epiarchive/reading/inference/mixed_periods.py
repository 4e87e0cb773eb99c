"""Weekly, monthly and daily series in one table. An archive holds one kind of period."""

import numpy as np
import pandas as pd

from epiarchive.core.calendar import Calendar, Period, weekday
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.sample import Sample
from epiarchive.reading.options import flag

ADJECTIVES = {"day": "daily", "week": "weekly", "month": "monthly"}
FEWEST_DATES = 4  # on one weekday, to make a series weekly; by chance that is 1 in 343


def choose_period(plan: Plan, sample: Sample, is_new: bool) -> None:
    """Mark the series of other periods than the chosen one, or refuse if none is chosen."""
    stored, columns = plan.cells.stored.period, plan.series_columns
    wanted = plan.options.period or (None if is_new else stored)
    if wanted == "day" or not columns or Calendar.infer(pd.unique(sample.time)).period != "day":
        return
    found = _periods(sample, columns)
    if wanted and wanted in found.values():
        plan.other_periods = {series: kind for series, kind in found.items() if kind != wanted}
    elif not wanted and len(kinds := set(found.values())) > 1:
        examples = "; ".join(
            f"{ADJECTIVES[kind]}: " + some([" ".join(s) for s in found if found[s] == kind], 2)
            for kind in sorted(kinds)
        )
        message = (
            f"{plan.table.name} mixes periods ({examples}), but an archive holds one kind. Take "
            f"one with {flag('period')} as {' or '.join(sorted(kinds - {'day'}))}"
        )
        if "day" not in kinds:
            raise InputError(
                f"{message}; the other series are then left out. With day, all are kept as they "
                "are dated."
            )
        plan.table.cautions.append(f"{message}. As it is, all are read as daily.")


def _periods(sample: Sample, columns: list[str]) -> dict[tuple[str, ...], Period]:
    """The period of each series whose dates show it."""
    series = sample.groups(columns)
    rows = np.unique(sample.groups([], series, sample.time), return_index=True)[1]
    days = sample.time[rows]
    marks = {
        "weekday": weekday(days),
        "start": Calendar("month", 1).names(days),
        "end": Calendar("month", 31).names(days),
        "day": days,
        "row": rows,
    }
    grouped = pd.DataFrame(marks).groupby(series[rows])
    low, high, size = grouped.min(), grouped.max(), grouped.size()
    weekly = (low["weekday"] == high["weekday"]) & (size >= FEWEST_DATES)
    weekly &= high["day"] - low["day"] < 14 * size
    daily = (size >= FEWEST_DATES) & (high["day"] - low["day"] < 2 * size)
    # One date alone is a month only beside weeks that it does not fit.
    off_weeks = weekly.any() & ~daily.any() & ~low["weekday"].isin(low["weekday"][weekly])
    monthly = (low["start"] | low["end"]) & ((size > 1) | off_weeks)
    kinds: dict[Period, pd.Series] = {"day": daily, "week": weekly, "month": monthly}
    coded = [sample.coded(column) for column in columns]
    return {
        tuple(labels[codes[row]] for codes, labels in coded): kind
        for kind, chosen in kinds.items()
        for row in low["row"][chosen].tolist()
    }
