"""Streaming the rows of some tables into a spool, and accounting for those that cannot go in."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from epiarchive.core.calendar import Floats, Ints, iso
from epiarchive.core.changes import FIRST_DAY, Changes, Track, pack
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.cells.bins import bin_edges, binned
from epiarchive.reading.files.table import Batch
from epiarchive.reading.inference.columns import note_constant_stages
from epiarchive.reading.inference.mixed_periods import ADJECTIVES
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.recognition import check_plans
from epiarchive.reading.layouts.outlying_dates import DAYS, distant_days, future_days
from epiarchive.reading.layouts.row_dates import DatedRows, RejectedDays, RowDates
from epiarchive.reading.layouts.triangles import UNDATED, triangle_totals
from epiarchive.reading.layouts.undated import UNDATED_SIGNAL, UndatedCases
from epiarchive.storage.arrow import number_tracks
from epiarchive.storage.spool import Spool

OTHER_SIGNALS = "of other signals"  # the account's reason for rows that --signal leaves out
ROW_BITS = 40  # an origin is a table's number, then a row's
SMALL_BATCH_ROWS = 100_000
DELPHI_DELETED = 4  # its code in `missing_value`
WRONG_YEAR = 300  # days; a mistyped year moves a date by at least this much, and little else does

Coded = tuple[Ints, list[str]]


@dataclass
class Rows:
    """Values as given, running totals for a wide triangle, or 1 for each case of a line list."""

    plans: Sequence[Plan]
    version: int | None  # of the tables as a whole
    spool: Spool = field(default_factory=Spool)
    account: Account = field(default_factory=Account)
    signals: dict[str, None] = field(default_factory=dict)
    activity: Floats = field(default_factory=lambda: np.zeros(DAYS))  # a triangle's, by version
    hours: list[tuple[Ints, Floats]] = field(default_factory=list)  # origins' times of day
    labels: dict[str, set[str]] = field(default_factory=dict)  # each key's values
    _per_day: Ints = field(default_factory=lambda: np.zeros((2, DAYS), np.int64))
    _undated: UndatedCases = field(default_factory=UndatedCases)
    _far_ahead: tuple[str, list[int]] | None = None  # the first such row, and how many by batch

    @classmethod
    def gather(cls, plans: Sequence[Plan], version: int | None) -> "Rows":
        """Read the tables; again, if the whole shows something that their samples could not."""
        rows = cls(plans, version)._read(None)
        if len(rows.spool) and check_plans(plans, rows.spool, rows.labels):
            rows = cls(plans, version)._read(None)
        if not plans[0].options.keep_strays and (rejected := rows._rejected_days()):
            rows = cls(plans, version)._read(rejected)
        if len(rows.spool):
            note_constant_stages(plans[0], rows.labels)
        else:
            raise InputError(f"{plans[0].table.name} has no row that can be used. {rows.account}")
        return rows

    @property
    def versions(self) -> list[int]:
        """The days on which the rows became known, in order."""
        return [day for day in self.spool.versions.tolist() if day != UNDATED]

    def locate(self, origin: int) -> str:
        return self.plans[origin >> ROW_BITS].table.place(origin & ((1 << ROW_BITS) - 1))

    def leave_out(self, origins: Ints, reason: str) -> None:
        for number in np.unique(origins >> ROW_BITS).tolist():
            rows = origins[origins >> ROW_BITS == number] - (number << ROW_BITS)
            self.account._leave_out(self.plans[number].table, reason, rows)

    def _rejected_days(self) -> RejectedDays | None:
        plan, future = self.plans[0], np.zeros(DAYS, bool)
        periods, versions = map(distant_days, self._per_day)
        if plan.layout in ("linelist", "increments"):
            reported = np.zeros(DAYS, bool)  # unlike the days of cells that are still empty
            reported[self.spool.versions - FIRST_DAY] = True
            future = future_days(self._per_day[1] * reported, plan.options.version_shift)
        found = periods.any() or versions.any() or future.any()
        return RejectedDays(periods, versions, future) if found else None

    def _read(self, rejected: RejectedDays | None) -> "Rows":
        for number, plan in enumerate(self.plans):
            dates = RowDates(plan, self.version, rejected, self.account)
            for batch in _read_ahead(plan.table.batches(plan.columns)):
                self.account.read += len(batch)
                if not len(batch := self._of_one_period(plan, self._chosen(plan, batch))):
                    continue
                dated, lost = dates.read(batch)
                if plan.counts_cases:
                    self._count_undated(plan, dated, lost)
                if len(dated.batch):
                    self._add(dates, dated, (number << ROW_BITS) + dated.batch.rows)
        if self._undated.held:
            self.spool.add(self._undated.summed(self.spool.times))
        self._undated.report(self.plans[0], self.account)
        if self.plans[0].options.keep_undated:
            self.signals[UNDATED_SIGNAL] = None
        if self._far_ahead:
            self.account.cautions.append(
                f"{self._far_ahead[0]} ({sum(self._far_ahead[1]):,} such row(s)). It is stored; if "
                "its year is wrong, correct it and ingest the file in place of this one."
            )
        return self

    def _chosen(self, plan: Plan, batch: Batch) -> Batch:
        """In long form, the rows of the signals that were asked for."""
        wanted = plan.options.signals
        if not plan.signal_names or not wanted or plan.table.find(*wanted):
            return batch
        codes, labels = plan.cells.labels(batch, plan.signal_names)
        chosen = np.isin(labels, wanted)[codes]
        self.account._leave_out(plan.table, OTHER_SIGNALS, batch.rows[~chosen])
        return batch.where(chosen)

    def _of_one_period(self, plan: Plan, batch: Batch) -> Batch:
        """In a table of weekly and monthly series, the rows of the kind that was asked for."""
        if not plan.other_periods or not len(batch):
            return batch
        series, place = number_tracks([plan.cells.labels(batch, c) for c in plan.series_columns])
        kinds = np.array([plan.other_periods.get(one, "") for one in series])[place]
        for kind, adjective in ADJECTIVES.items():
            self.account._leave_out(plan.table, f"of {adjective} series", batch.rows[kinds == kind])
        return batch.where(kinds == "")

    def _count_undated(self, plan: Plan, dated: DatedRows, lost: Batch | None) -> None:
        def sizes(batch: Batch) -> Floats:
            columns = plan.signals.values()
            return plan.cells.numbers(batch, *columns) if columns else np.ones(len(batch))

        self._undated.cases += float(np.nansum(sizes(dated.batch)))
        if lost is not None:
            with suppress(InputError):  # they are left out, so their counts need not be numbers
                self._undated.cases += float(np.nansum(sizes(lost)))
                self._undated.count(plan, lost, sizes(lost))
        elif dated.undated.any():
            kept = dated.batch.where(dated.undated)
            self._undated.count(plan, kept, sizes(kept))

    def _note_far_ahead(self, plan: Plan, dated: DatedRows, day: Ints) -> None:
        """A period long after its own version most likely has a mistyped year."""
        if not plan.version or not len(far := np.flatnonzero(dated.time - day > WRONG_YEAR)):
            return
        self._far_ahead = self._far_ahead or (
            f"{plan.table.place(dated.batch.rows[far[0]])} is for {iso(dated.time[far[0]])}, long "
            f"after its version, {iso(day[far[0]])}",
            [],
        )
        self._far_ahead[1].append(len(far))

    def _add(self, dates: RowDates, dated: DatedRows, origin: Ints) -> None:
        plan, batch, day = dates.plan, dated.batch, np.floor(dated.version).astype(np.int64)
        self._note_far_ahead(plan, dated, day)
        if plan.layout == "versions" and (day != dated.version).any():
            self.hours.append((origin, dated.version - day))
        for counts, days in zip(self._per_day, (dated.time, day), strict=True):
            first = days.min()
            found = np.bincount(days - first)
            counts[first - FIRST_DAY :][: len(found)] += found
        keys = [self._key(plan, batch, key) for key in plan.keys]
        deleted, used = np.zeros(len(batch), bool), np.zeros(len(batch), bool)
        if plan.deletions:
            deleted = plan.cells.numbers(batch, plan.deletions) == DELPHI_DELETED
        # Among values, a missing one is news. Among changes, it is a cell not yet reported.
        changes = plan.layout in ("increments", "triangle")
        signals = list((plan.signals or {plan.count_name: ""}).items())
        # In a small batch, many signals go together: each step has a cost that ignores its size.
        step = 1 if plan.signal_names else max(1, SMALL_BATCH_ROWS // len(batch))
        for start in range(0, len(signals), step):
            names, columns = zip(*signals[start : start + step], strict=True)
            tracks, track = self._tracks(plan, batch, keys, names)
            if plan.delays:
                parts = triangle_totals(plan, dated, dates.delay_unit, self.activity, self.account)
            else:
                values = [plan.cells.numbers(batch, c) if c else np.ones(len(day)) for c in columns]
                parts = [(day, values[0] if len(values) == 1 else np.stack(values))]
            for version, value in parts:
                value = np.where(deleted, np.nan, value) if plan.deletions else value
                flags, origins = (_repeated(array, len(names)) for array in (deleted, origin))
                address = pack(track, dated.time, version).ravel()
                rows = Changes(tracks, address, value.ravel(), flags, origins)
                if changes or dated.undated.any():
                    known = ~np.isnan(rows.value)
                    used |= known.reshape(len(names), -1).any(axis=0)
                    if dated.undated.any():
                        self._undated.hold(rows.take(known & dated.undated))
                        known &= ~dated.undated
                    rows = rows.take(known)
                self.spool.add(rows)
        if changes:
            self.account._leave_out(plan.table, "with no value yet", batch.rows[~used])

    def _key(self, plan: Plan, batch: Batch, key: str) -> Coded:
        column = plan.keys[key]
        if bins := [b for name, b in plan.options.bins.items() if plan.table.find(name) == column]:
            codes, labels = binned(plan.cells.numbers(batch, column), bin_edges(bins[0]))
        else:
            codes, labels = plan.cells.labels(batch, column)
        self.labels.setdefault(key, set()).update(_in_use(codes, labels))
        return codes, labels

    def _tracks(
        self, plan: Plan, batch: Batch, keys: list[Coded], names: Sequence[str]
    ) -> tuple[tuple[Track, ...], Ints]:
        """The tracks of these signals, and for each signal the place of each row among them."""
        if plan.signal_names:
            signal = plan.cells.labels(batch, plan.signal_names)
            self._name_signals(plan, sorted(_in_use(*signal)))
            return number_tracks([*keys, signal])
        self._name_signals(plan, names)
        tracks, place = number_tracks([*keys, (np.zeros(len(batch), np.int8), names[:1])])
        if len(names) == 1:
            return tracks, place
        ranks = {name: rank for rank, name in enumerate(sorted(names))}
        place = place * len(names) + np.array([ranks[name] for name in names])[:, None]
        return tuple((*track[:-1], name) for track in tracks for name in ranks), place

    def _name_signals(self, plan: Plan, names: Sequence[str]) -> None:
        taken = {"", "time_value", "version", *map(str.casefold, plan.keys)}
        taken |= {UNDATED_SIGNAL} if plan.options.keep_undated else set()
        for name in names:
            if name.casefold() in taken:
                raise InputError(
                    f"{plan.table.name}: a signal cannot be named {name!r}. Rename it."
                )
            self.signals[name] = None


def _repeated(array: np.ndarray, times: int) -> np.ndarray:
    return array if times == 1 else np.tile(array, times)


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Arrow parses the next batch on another core while this one is worked on."""
    with ThreadPoolExecutor(1) as thread:
        batch = next(batches, None)
        while batch is not None:
            following = thread.submit(next, batches, None)
            yield batch
            batch = following.result()


def _in_use(codes: Ints, labels: list[str]) -> list[str]:
    return [labels[code] for code in np.flatnonzero(np.bincount(codes))]
