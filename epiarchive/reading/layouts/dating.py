"""Giving each row its period and its version, and leaving out the rows that have none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epiarchive.core.calendar import WEEKDAYS, Bools, Calendar, Floats, Ints, Period, iso, weekday
from epiarchive.core.changes import FIRST_DAY
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.files.table import Batch, fold
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.layouts.strays import DAYS, plausible_range

SUNDAY = WEEKDAYS.index("sunday")
UNITS: dict[str, Period] = {"d": "day", "w": "week", "m": "month"}


@dataclass(frozen=True)
class Dated:
    batch: Batch
    time: Ints
    version: Floats  # with the hour as a fraction


@dataclass
class Dating:
    plan: Plan
    version: int | None  # of the table as a whole
    strays: Sequence[Bools]  # among periods, and among versions
    account: Account
    _kept: Bools = field(init=False)

    def date(self, batch: Batch) -> Dated:
        plan, self._kept = self.plan, np.ones(len(batch), bool)
        time = np.floor(self._checked(batch, plan.cells.days(batch, plan.time), plan.time, 0))
        time, column = time.astype(np.int64), plan.version or plan.delay
        if column:
            version = self._reports(batch, time) if plan.version else self._delayed(batch, time)
            version = self._checked(batch, version, column, 1)
        else:
            version = np.full(len(batch), self.version or 0, float)
        if plan.layout == "linelist":
            # A week may be named by its last day, so its cases can be reported before that date.
            slack = 6 if "week" in fold(plan.time) else 0
            self._leave_out(batch, version < time - slack, f"reported before their {plan.time}")
        version = version + plan.options.version_shift
        if column and self.version is not None:
            late = version >= self.version + 1
            self._leave_out(batch, late, f"dated after the version, {iso(self.version)}")
        kept = slice(None) if self._kept.all() else self._kept
        return Dated(batch.where(self._kept), time[kept], version[kept])

    @cached_property
    def delay_unit(self) -> Calendar:
        """What delays count: the unit in their column's name, or else the periods of the dates."""
        plan, name = self.plan, fold(self.plan.delay or "")
        stated = {UNITS[match["unit"]] for match in plan.delays.values() if match["unit"]}
        stated |= {period for period in UNITS.values() if period in name}
        if len(stated) > 1:
            raise InputError(f"{plan.table.name} counts delays in several units. Use one.")
        days, (earliest, latest) = plan.cells.days(plan.table.sample, plan.time), self._range
        days = np.floor(days[(days >= earliest) & (days <= latest)]).astype(np.int64)
        if stated:
            return Calendar.infer(days, stated.pop())
        stored = plan.cells.stored_period
        unit = Calendar.infer(days, plan.options.period or (None if stored == "day" else stored))
        unit = unit if unit.names(days).sum() > 0.9 * len(days) else Calendar()
        plan.cells.inferred.append(f"unit of delays: {unit.period}")
        return unit

    @cached_property
    def _range(self) -> tuple[int, int]:
        return plausible_range(self.plan.options.keep_strays)

    def _reports(self, batch: Batch, time: Ints) -> Floats:
        plan = self.plan
        # A version given as a week or a month may have come out as late as its last day.
        days = plan.cells.days(batch, plan.version or "", last_day=True)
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
        delay = self.plan.cells.numbers(batch, self.plan.delay or "")
        whole = (delay == np.round(delay)) & (np.abs(delay) < DAYS)
        days = self.delay_unit.shift(time, np.where(whole, delay, 0).astype(np.int64))
        return np.where(whole, days, np.where(np.isnan(delay), np.nan, np.inf))

    def _checked(self, batch: Batch, days: Floats, column: str, place: int) -> Floats:
        earliest, latest = self._range
        if not (days.min() >= earliest and days.max() <= latest):
            unreadable = np.isinf(days)
            if unreadable.sum() > np.isfinite(days).sum():
                row = int(unreadable.argmax())
                raise InputError(
                    f"{self.plan.table.place(batch.rows[row])}: cannot read "
                    f"{str(batch[column][row])!r} in {column}, nor most of that column. Write "
                    "dates as YYYY-MM-DD and delays as whole numbers, or name another column."
                )
            self._leave_out(batch, np.isnan(days), f"without {column}")
            self._leave_out(batch, unreadable, f"with an unreadable {column}")
            self._leave_out(batch, (days < earliest) | (days > latest), f"with a stray {column}")
            days = np.where(self._kept, days, 0)
        if self.strays:
            stray = self.strays[place][np.floor(days).astype(int) - FIRST_DAY]
            self._leave_out(batch, stray, f"with a stray {column}")
        return days

    def _leave_out(self, batch: Batch, unfit: Bools, reason: str) -> None:
        if unfit.any():
            self.account._leave_out(self.plan.table, reason, batch.rows[unfit & self._kept])
            self._kept[unfit] = False
