"""Making a table's plan, step by step, and checking it once all rows have been read."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from epiarchive.core.calendar import Calendar
from epiarchive.errors import InputError
from epiarchive.reading.cells.parser import Cells
from epiarchive.reading.files.opening import open_table
from epiarchive.reading.files.table import Table
from epiarchive.reading.inference import names
from epiarchive.reading.inference.columns import choose_columns
from epiarchive.reading.inference.date_columns import choose_dates
from epiarchive.reading.inference.layout import choose_layout, judge_layout
from epiarchive.reading.inference.mixed_periods import choose_period
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.reshaping import reshaped
from epiarchive.reading.inference.sample import Sample
from epiarchive.reading.options import Options, flag
from epiarchive.reading.sources import Source
from epiarchive.storage.spool import Spool
from epiarchive.storage.store import Header, Query


def make_plan(
    table: Table, options: Options, stored: Header, dated: bool, others: Sequence[Source] = ()
) -> Plan:
    """Decide what each column of a table is for.

    `stored` describes the archive so far, and `dated` is whether the source as a whole has a
    version. Of the `others` that follow it into a new archive, a few are looked at too.
    """
    if table.find("output_type_id", "quantile_level") and not options.layout:
        raise InputError(f"{table.name} holds predictions. Pass it to `epiarchive score`.")

    @cache
    def later() -> list[Plan]:
        return [] if stored.releases else _later_plans(others, options, stored)

    plan = _with_dates(table, options, stored, 0 if dated else None, later)
    choose_layout(plan, own := Sample.first_rows([plan]), stored)
    is_counted = plan.layout in ("linelist", "extracts")
    _choose(plan, own if is_counted or not later() else Sample.first_rows([plan, *later()]))
    if options.keep_undated and not (plan.counts_cases and plan.version):
        raise InputError(
            f"{flag('keep_undated')} needs a line list, or one column of increments, with a report "
            f"date in each row. {table.name} has the layout {plan.layout}"
            + (" with delays." if plan.delay else ".")
        )
    return plan


def check_plans(plans: Sequence[Plan], rows: Spool, labels: Mapping[str, set[str]]) -> bool:
    """Correct the plans where all rows show what their sample did not. True if any changed.

    `labels` holds the values that each key took.
    """
    plan = plans[0]
    if plan.layout in ("linelist", "extracts"):
        return False
    sampled = Calendar.infer(plan.sampled_days)
    off_calendar = not sampled.names(rows.times).all()
    doubtful = [
        place
        for place, key in enumerate(plan.keys)
        if plan.keys[key] in plan.constant_keys and len(labels[key]) > 1
    ]
    doubtful = [place for place in doubtful if not _tells_rows_apart(rows, place)]
    if not (doubtful or off_calendar or plan.provisional):
        return False
    if len(plans) == 1 and plan.table.is_all_sampled:
        return False
    before = plan.layout, plan.keys, plan.signals, plan.other_periods
    plan.table.cautions[:] = [line for line in plan.table.cautions if line not in plan.doubts]
    _choose(plan, Sample.throughout(plans))
    if before == (plan.layout, plan.keys, plan.signals, plan.other_periods):
        return False
    for other in plans[1:]:
        other.layout, other.other_periods = plan.layout, plan.other_periods
        other.keys, other.signals = {}, {}
        header = Header(tuple(plan.keys), tuple(plan.signals), releases=(0,))
        choose_columns(other, Sample.first_rows([other]), header)
    return True


def _with_dates(
    table: Table,
    options: Options,
    stored: Header,
    dated: int | None,
    later: Callable[[], list[Plan]] = list,
) -> Plan:
    if not options.period and (column := table.find("time_type")):  # Delphi's
        period: Any = str(table.sample[column][0]).strip().lower()
        options = replace(options, period=period if period in ("day", "week") else None)
    cells = Cells(table, options, stored.calendar, later=lambda: [plan.cells for plan in later()])
    plan = choose_dates(reshaped(cells, stored.signals), dated is not None)
    plan.dated, plan.stored = dated, stored
    return plan


def _later_plans(others: Sequence[Source], options: Options, stored: Header) -> list[Plan]:
    """The dates of the next, the middle and the last source. Their faults are named in turn."""
    plans = []
    for place in sorted({0, len(others) // 2, len(others) - 1}) if others else []:
        source = others[place]
        with suppress(InputError):
            table = open_table(source.content, options, source.name)
            plan = _with_dates(table, options, stored, source.version)
            Sample.first_rows([plan])
            plans.append(plan)
    return plans


def _choose(plan: Plan, sample: Sample) -> None:
    """Keys, signals, totals or increments, and the period: all that rests on a sample."""
    plan.keys, plan.signals, plan.reasons = {}, {}, {}
    earlier = len(plan.table.cautions)
    choose_columns(plan, sample, plan.stored)
    plan.provisional = bool(plan.reasons)
    if plan.layout in ("versions", "increments") and not plan.options.layout:
        layout = judge_layout(plan, sample)
        plan.provisional |= layout is None and not names.is_release(plan.version or "")
        if layout not in (None, plan.layout):
            plan.layout, plan.keys, plan.signals = layout, {}, {}
            choose_columns(plan, sample, plan.stored)
    if plan.layout in ("versions", "snapshots", "triangle"):
        choose_period(plan, sample, is_new=not plan.stored.releases)
        plan.sampled_days = np.unique(sample.time)
    plan.doubts = plan.table.cautions[earlier:]


def _tells_rows_apart(rows: Spool, place: int) -> bool:
    """Whether, in the middle period, two rows differ only in the key at this place."""
    day = int(rows.times[len(rows.times) // 2])
    block = rows.read(Query(first=day, last=day))
    others: dict[tuple[str, ...], int] = {}
    merged = [others.setdefault((*t[:place], *t[place + 1 :]), len(others)) for t in block.tracks]
    cells = (np.array(merged, np.int64)[block.track] << 32) + block.version
    return len(np.unique(cells)) < len(np.unique(block.address))
