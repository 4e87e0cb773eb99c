"""Streaming the rows of some tables into a spool, and accounting for those that cannot go in."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epiarchive.calendar import Bools, Calendar, Floats, Ints, iso, to_day, weekday
from epiarchive.changes import FIRST_DAY, LAST_DAY, Changes, Track, pack
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.bins import bin_edges, binned
from epiarchive.reading.files.table import Batch, fold
from epiarchive.reading.plan import COUNT, Plan
from epiarchive.reading.strays import DAYS, EARLIEST, LATEST, find_strays
from epiarchive.storage.arrow import number_tracks
from epiarchive.storage.spool import Spool

ROW_BITS = 40  # an origin is a table's number, then a row's
UNDATED = LAST_DAY  # the version of a triangle's ">" column, until the last release is known
SUNDAY = 6
DELPHI_DELETED = 4


@dataclass
class Rows:
    """Values as given, running totals for a wide triangle, or 1 for each case of a line list."""

    plans: Sequence[Plan]
    version: int | None  # of the tables as a whole
    strays: Sequence[Bools] = ()  # among periods, and among versions
    spool: Spool = field(default_factory=Spool)
    account: Account = field(default_factory=Account)
    signals: dict[str, None] = field(default_factory=dict)
    rows_per_day: np.ndarray = field(default_factory=lambda: np.zeros((2, DAYS), np.int64))
    activity: Floats = field(default_factory=lambda: np.zeros(DAYS))  # a triangle's, by version
    hours: list[tuple[Ints, Floats]] = field(default_factory=list)  # origins' times of day

    @classmethod
    def gather(cls, plans: Sequence[Plan], version: int | None) -> "Rows":
        rows = cls(plans, version)._read()
        if not plans[0].options.keep_strays:
            strays = [find_strays(counts) for counts in rows.rows_per_day]
            if np.any(strays):  # which can be told only once all dates have been seen
                rows = cls(plans, version, strays)._read()
        if not len(rows.spool):
            raise InputError(f"{plans[0].table.name} has no row that can be used. {rows.account}")
        return rows

    def locate(self, origin: int) -> str:
        return self.plans[origin >> ROW_BITS].table.place(origin & ((1 << ROW_BITS) - 1))

    def leave_out(self, origins: Ints, reason: str) -> None:
        for number in np.unique(origins >> ROW_BITS).tolist():
            rows = origins[origins >> ROW_BITS == number] - (number << ROW_BITS)
            self.account._leave_out(self.plans[number].table, reason, rows)

    def _read(self) -> "Rows":
        for number, plan in enumerate(self.plans):
            unit = _delay_unit(plan) if plan.delay or plan.delays else Calendar()
            for batch in plan.table.batches(plan.columns):
                self.account.read += len(batch)
                batch, time, version = self._dated(plan, batch, unit)
                if len(batch):
                    self._add(plan, batch, time, version, unit, (number << ROW_BITS) + batch.rows)
        return self

    def _dated(self, plan: Plan, batch: Batch, unit: Calendar) -> tuple[Batch, Ints, Floats]:
        """The usable rows, with their periods and their versions to the hour."""
        kept, options = np.ones(len(batch), bool), plan.options

        def leave_out(unfit: Bools, reason: str) -> None:
            if unfit.any():
                self.account._leave_out(plan.table, reason, batch.rows[unfit & kept])
                kept[unfit] = False

        def checked(days: Floats, column: str, place: int) -> Floats:
            if not (days.min() >= EARLIEST and days.max() <= LATEST):
                leave_out(np.isnan(days), f"without {column}")
                leave_out(np.isinf(days), f"with an unreadable {column}")
                leave_out((days < EARLIEST) | (days > LATEST), f"with a stray {column}")
                days = np.where(kept, days, 0)
            if self.strays:
                stray = self.strays[place][np.floor(days).astype(int) - FIRST_DAY]
                leave_out(stray, f"with a stray {column}")
            return days

        time = np.floor(checked(plan.cells.days(batch, plan.time), plan.time, 0)).astype(np.int64)
        if column := plan.version or plan.delay:
            version = checked(_versions(plan, batch, time, unit), column, 1)
        else:
            version = np.full(len(batch), self.version or 0, float)
        if plan.layout == "linelist":
            # A week may be named by its last day, so its cases can be reported before that date.
            slack = 6 if "week" in fold(plan.time) else 0
            leave_out(version < time - slack, f"reported before their {plan.time}")
        version = version + options.version_shift
        if column and self.version is not None:
            leave_out(version >= self.version + 1, f"dated after the version, {iso(self.version)}")
        if plan.signal_names and options.signals and not plan.table.find(*options.signals):
            codes, labels = plan.cells.labels(batch, plan.signal_names)
            leave_out(~np.isin(labels, options.signals)[codes], "of other signals")
        return (
            (batch, time, version) if kept.all() else (batch.where(kept), time[kept], version[kept])
        )

    def _add(
        self, plan: Plan, batch: Batch, time: Ints, version: Floats, unit: Calendar, origin: Ints
    ) -> None:
        day = np.floor(version).astype(np.int64)
        if plan.layout == "versions" and (day != version).any():
            self.hours.append((origin, version - day))
        keys = [self._key(plan, batch, column) for column in plan.keys.values()]
        deleted, used = np.zeros(len(batch), bool), np.zeros(len(batch), bool)
        if plan.deletions:
            deleted = plan.cells.numbers(batch, plan.deletions) == DELPHI_DELETED
        for name, column in (plan.signals or {_count_name(plan): ""}).items():
            tracks, track = self._tracks(plan, batch, keys, name)
            if plan.layout == "triangle":
                parts = self._triangle(plan, batch, time, unit)
            elif plan.layout == "linelist":
                parts = [(day, np.ones(len(batch)))]
            else:
                parts = [(day, plan.cells.numbers(batch, column))]
            for versions, values in parts:
                values = np.where(deleted, np.nan, values) if plan.deletions else values
                rows = Changes(tracks, pack(track, time, versions), values, deleted, origin)
                if plan.layout in ("increments", "triangle"):
                    used |= ~np.isnan(values)
                    rows = rows.take(~np.isnan(values))
                if len(rows):
                    self.spool.add(rows)
        if plan.layout in ("increments", "triangle"):
            self.account._leave_out(plan.table, "not yet reported", batch.rows[~used])
        for counts, days in zip(self.rows_per_day, (time, day), strict=True):
            counts += np.bincount(days - FIRST_DAY, minlength=DAYS)

    def _key(self, plan: Plan, batch: Batch, column: str) -> tuple[Ints, list[str]]:
        for name, bins in plan.options.bins.items():
            if plan.table.find(name) == column:
                return binned(plan.cells.numbers(batch, column), bin_edges(bins))
        codes, labels = plan.cells.labels(batch, column)
        if "" in labels and (codes == labels.index("")).any():
            self.account.cautions.append(
                f"{plan.table.name}: the rows with an empty {column} form a series of their own."
            )
        return codes, labels

    def _tracks(
        self, plan: Plan, batch: Batch, keys: list[tuple[Ints, list[str]]], name: str
    ) -> tuple[tuple[Track, ...], Ints]:
        codes, labels = np.zeros(len(batch), np.int8), [name]
        if plan.signal_names:
            codes, labels = plan.cells.labels(batch, plan.signal_names)  # type: ignore[assignment]
        present = np.flatnonzero(np.bincount(codes)) if plan.signal_names else [0]
        for signal in sorted(labels[code] for code in present):
            if signal.casefold() in ("", "time_value", "version", *map(str.casefold, plan.keys)):
                raise InputError(
                    f"{plan.table.name}: a signal cannot be named {signal!r}. Rename it."
                )
            self.signals[signal] = None
        return number_tracks([*keys, (codes, labels)])

    def _triangle(
        self, plan: Plan, batch: Batch, time: Ints, unit: Calendar
    ) -> list[tuple[Ints, Floats]]:
        parts, total = [], np.zeros(len(batch))
        order = {
            c: np.inf if m["beyond"] or m["plus"] else int(m["delay"])
            for c, m in plan.delays.items()
        }
        for column in sorted(order, key=order.__getitem__):
            change = plan.cells.numbers(batch, column)
            total = total + np.nan_to_num(change)
            versions = np.full(len(batch), UNDATED)
            if np.isfinite(order[column]):
                versions = unit.shift(time, int(order[column])) + plan.options.version_shift
                self.activity += np.bincount(
                    versions - FIRST_DAY, np.abs(np.nan_to_num(change)), DAYS
                )
            parts.append((versions, np.where(np.isnan(change), np.nan, total)))
        return parts


def _count_name(plan: Plan) -> str:
    return next(iter(plan.options.signals or ()), COUNT)


def _versions(plan: Plan, batch: Batch, time: Ints, unit: Calendar) -> Floats:
    if plan.version is None:
        delay = plan.cells.numbers(batch, plan.delay or "")
        whole = (delay == np.round(delay)) & (np.abs(delay) < DAYS)
        days = unit.shift(time, np.where(whole, delay, 0).astype(np.int64))
        return np.where(whole, days, np.where(np.isnan(delay), np.nan, np.inf))
    # A version given as a week or a month may have come out as late as its last day.
    days = plan.cells.days(batch, plan.version, last_day=True)
    if (
        plan.options.period == "week"
        and plan.table.find("time_type")
        and fold(plan.version) == "issue"
    ):
        if ((weekday(time) != SUNDAY) & (time != 0)).any():
            raise InputError(
                f"{plan.table.name}: Delphi's weeks start on Sunday, but these dates do not. epidatpy "
                "0.7.0 misreads week numbers as dates; fetch the raw CSV instead."
            )
        return np.where(weekday(np.where(np.isfinite(days), days, 0)) == SUNDAY, days + 6, days)
    return days


def _delay_unit(plan: Plan) -> Calendar:
    """What delays count: the unit in their column's name, or else the periods of the dates."""
    stated = {match["unit"] for match in plan.delays.values()} - {None}
    stated |= {word[0] for word in ("day", "week", "month") if word in fold(plan.delay or "")}
    if len(stated) > 1:
        raise InputError(f"{plan.table.name} counts delays in several units. Use one.")
    days = plan.cells.days(plan.table.sample, plan.time)
    days = np.floor(days[(days > EARLIEST) & (days < to_day("2100-01-01"))]).astype(np.int64)
    if stated:
        return Calendar.infer(days, {"d": "day", "w": "week", "m": "month"}[stated.pop()])  # type: ignore[arg-type]
    stored = plan.cells.stored_period
    unit = Calendar.infer(days, plan.options.period or (None if stored == "day" else stored))
    unit = unit if unit.names(days).mean() > 0.9 else Calendar()
    plan.cells.inferred.append(f"delays count: {unit.period}s")
    return unit
