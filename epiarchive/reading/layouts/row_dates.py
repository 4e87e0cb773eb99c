"""Giving each row its period and its version, and leaving out the rows that have none."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from epiarchive.core.calendar import WEEKDAYS, Bools, Calendar, Floats, Ints, Period, iso, weekday
from epiarchive.core.changes import FIRST_DAY
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.cells.dates import is_word
from epiarchive.reading.files.table import Batch, fold
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.layouts.outlying_dates import DAYS, plausible_range
from epiarchive.reading.layouts.undated import find_undated
from epiarchive.reading.options import flag

SUNDAY = WEEKDAYS.index("sunday")
UNITS: dict[str, Period] = {"d": "day", "w": "week", "m": "month"}
PER_DAY = {"secs": 86_400, "mins": 1440, "hours": 24}  # the short units of R's difftime


@dataclass(frozen=True)
class DatedRows:
    batch: Batch
    time: Ints
    version: Floats  # with the hour as a fraction
    undated: Bools  # rows without an event date, whose `time` is their report's


@dataclass(frozen=True)
class RejectedDays:
    """Days that rows may not have, which shows only once all rows have been seen."""

    periods: Bools
    versions: Bools
    future: Bools  # versions after today


@dataclass
class RowDates:
    """Reads the dates of one table's batches."""

    plan: Plan
    version: int | None  # of the table as a whole
    rejected: RejectedDays | None
    account: Account
    _kept: Bools = field(init=False)

    def read(self, batch: Batch) -> tuple[DatedRows, Batch | None]:
        """The rows that can be used, and those left out only for lack of an event date."""
        plan, self._kept = self.plan, np.ones(len(batch), bool)
        events, undated = plan.cells.days(batch, plan.time), np.zeros(len(batch), bool)
        lost = None
        if plan.version and plan.counts_cases and not np.isfinite(events).all():
            reports = plan.cells.days(batch, plan.version)
            found = find_undated(plan, batch, events)
            if plan.options.keep_undated:
                self._leave_out(batch, found & ~np.isfinite(reports), "without either date")
                undated, events = found, np.where(found, np.nan_to_num(reports, posinf=0), events)
            else:
                lost = batch.where(found & np.isfinite(reports))
        time = np.floor(self._checked(batch, events, plan.time, "periods")).astype(np.int64)
        if column := plan.version or plan.delay:
            version = self._reports(batch, time) if plan.version else self._delayed(batch, time)
            version = self._checked(batch, version, column, "versions")
        else:
            version = np.full(len(batch), self.version or 0, float)
        if plan.layout in ("linelist", "extracts"):
            version = self._after_events(batch, events, version)
        version = version + plan.options.version_shift
        if self.rejected and column:
            future = self.rejected.future[np.floor(version).astype(int) - FIRST_DAY]
            self._leave_out(batch, future, f"with a {column} after today")
        if column and self.version is not None:
            late = version >= self.version + 1
            self._leave_out(batch, late, f"dated after the version, {iso(self.version)}")
        kept = slice(None) if self._kept.all() else self._kept
        return DatedRows(batch.where(self._kept), time[kept], version[kept], undated[kept]), lost

    def _after_events(self, batch: Batch, events: Floats, reports: Floats) -> Floats:
        """Leave out cases reported before they happened, unless only time zones make it so."""
        plan = self.plan
        # A week may be named by its last day, so its cases can be reported before that date.
        slack = 6 if "week" in fold(plan.time) else 0
        early = self._kept & (reports < np.floor(events) - slack)
        if early.any() and plan.version:
            rows, zones = batch.where(early), np.zeros(len(batch))
            offsets = [plan.cells.utc_offsets(rows, c) for c in (plan.time, plan.version)]
            zones[early] = offsets[0] - offsets[1]
            in_time = early & (reports + zones >= events)
            reports, early = np.where(in_time, events, reports), early & ~in_time
        self._leave_out(batch, early, f"reported before their {plan.time}")
        return reports

    @cached_property
    def delay_unit(self) -> Calendar:
        """What delays count: the unit in their column's name, or else the periods of the dates."""
        plan, column = self.plan, self.plan.delay or ""
        name = plan.table.units.get(column, fold(column))
        if column and (name in PER_DAY or pa.types.is_duration(plan.table.sample[column].type)):
            return Calendar()
        stated = {UNITS[match["unit"]] for match in plan.delays.values() if match["unit"]}
        stated |= {period for period in UNITS.values() if period in name}
        if len(stated) > 1:
            raise InputError(f"{plan.table.name} counts delays in several units. Use one.")
        days, (earliest, latest) = plan.cells.days(plan.table.sample, plan.time), self._range
        days = np.floor(days[(days >= earliest) & (days <= latest)]).astype(np.int64)
        if stated:
            return Calendar.infer(days, stated.pop())
        stored = plan.cells.stored.period
        unit = Calendar.infer(days, plan.options.period or (None if stored == "day" else stored))
        unit = unit if unit.names(days).sum() > 0.9 * len(days) else Calendar()
        if column and unit.period == "week" and self._counts_by_sevens(column):
            unit = Calendar()
        plan.cells.inferred.append(f"unit of delays: {unit.period}")
        return unit

    def _counts_by_sevens(self, column: str) -> bool:
        """Delays of 0, 7 and 14 between weeks are days."""
        delays = self.plan.cells.labels(self.plan.table.sample, column)[1]
        return math.gcd(*(int(float(t)) for t in delays if re.fullmatch(r"\d+(\.0)?", t))) == 7

    @cached_property
    def _range(self) -> tuple[int, int]:
        return plausible_range(self.plan.options.keep_strays)

    def _reports(self, batch: Batch, time: Ints) -> Floats:
        plan = self.plan
        # A version given as a week or a month may have come out as late as its last day.
        days = plan.cells.days(batch, plan.version or "", last_day=True)
        if plan.issue:  # as the hour, so that of two issues on one day the later stands
            issues = np.nan_to_num(plan.cells.days(batch, plan.issue), posinf=0)
            return np.floor(days) + issues.clip(0, DAYS - 1) / DAYS
        if not (
            plan.is_delphi_v4 and plan.table.find("time_type") and plan.options.period == "week"
        ):
            return days
        if (weekday(time[self._kept]) != SUNDAY).any():
            raise InputError(
                f"{plan.table.name}: Delphi's weeks start on Sunday, but these dates do not. "
                "epidatpy 0.7.0 misreads week numbers as dates; fetch the raw CSV instead."
            )
        return np.where(weekday(np.where(np.isfinite(days), days, 0)) == SUNDAY, days + 6, days)

    def _delayed(self, batch: Batch, time: Ints) -> Floats:
        column = self.plan.delay or ""
        delay = self.plan.cells.numbers(batch, column)
        if (unit := self.plan.table.units.get(column)) in PER_DAY:
            delay = np.floor(delay / PER_DAY[unit])
        whole = (delay == np.round(delay)) & (np.abs(delay) < DAYS)
        days = self.delay_unit.shift(time, np.where(whole, delay, 0).astype(np.int64))
        return np.where(whole, days, np.where(np.isnan(delay), np.nan, np.inf))

    def _checked(self, batch: Batch, days: Floats, column: str, role: str) -> Floats:
        earliest, latest = self._range
        if not (days.min() >= earliest and days.max() <= latest):
            unreadable = np.isinf(days)
            if unreadable.sum() > np.isfinite(days).sum():
                raise self._unreadable(batch, int(unreadable.argmax()), column)
            self._leave_out(batch, np.isnan(days), f"without {column}")
            self._leave_out(batch, unreadable, f"with an unreadable {column}")
            self._leave_out(batch, (days < earliest) | (days > latest), f"with a stray {column}")
            days = np.where(self._kept, days, 0)
        if self.rejected:
            distant = getattr(self.rejected, role)[np.floor(days).astype(int) - FIRST_DAY]
            self._leave_out(batch, distant, f"with a stray {column}")
        return days

    def _unreadable(self, batch: Batch, row: int, column: str) -> InputError:
        text = str(batch[column][row]).strip()
        remedy = "Write dates as YYYY-MM-DD and delays as whole numbers, or name another column."
        if re.fullmatch(r"\d{4}(\.0|[-/ ]?Q[1-4])?|Q[1-4][-/ ]?\d{4}", text):
            remedy = (
                "An archive cannot hold quarterly or yearly periods: a period is a day, a week or "
                "a month, and a version is a day."
            )
        elif is_word(text) and column == self.plan.time and self.plan.counts_cases:
            remedy = f"If such cases have no date, give {flag('keep_undated')}."
        return InputError(
            f"{self.plan.table.place(batch.rows[row])}: cannot read {text!r} in {column}, nor "
            f"most of that column. {remedy}"
        )

    def _leave_out(self, batch: Batch, unfit: Bools, reason: str) -> None:
        if unfit.any():
            self.account._leave_out(self.plan.table, reason, batch.rows[unfit & self._kept])
            self._kept[unfit] = False
