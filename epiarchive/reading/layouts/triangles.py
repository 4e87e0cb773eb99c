"""Wide triangles: a column of changes for each delay."""

import numpy as np

from epiarchive.core.calendar import Calendar, Floats, Ints
from epiarchive.core.changes import FIRST_DAY, LAST_DAY
from epiarchive.reading.account import Account
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.layouts.row_dates import DatedRows

UNDATED = LAST_DAY  # the version of a triangle's ">" column, until the last version is known


def triangle_totals(
    plan: Plan, dated: DatedRows, unit: Calendar, activity: Floats, account: Account
) -> list[tuple[Ints, Floats]]:
    """For each delay, the rows' versions and their running totals then; NaN if not yet known.

    The size of each change is added to `activity`, by version.
    """
    delays = {
        column: UNDATED if match["beyond"] or match["plus"] else int(match["delay"])
        for column, match in plan.delays.items()
    }
    parts, total = [], np.zeros(len(dated.time))
    started, stopped, holed = np.zeros((3, len(total)), bool)
    for column in sorted(delays, key=delays.__getitem__):
        change = plan.cells.numbers(dated.batch, column)
        known, change = ~np.isnan(change), np.nan_to_num(change)
        total, version = total + change, np.full(len(total), UNDATED)
        if delays[column] != UNDATED:
            version = unit.shift(dated.time, delays[column]) + plan.options.version_shift
            np.add.at(activity, version - FIRST_DAY, np.abs(change))
            holed |= stopped & known
        stopped |= started & ~known
        started |= known
        parts.append((version, np.where(known, total, np.nan)))
    if holed.any():
        account.cautions.append(
            f"{plan.table.place(dated.batch.rows[holed][0])} has an empty cell before a filled "
            f"one ({holed.sum():,} such row(s)). It counts as no change."
        )
    return parts
