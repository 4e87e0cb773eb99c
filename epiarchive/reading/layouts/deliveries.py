"""From the rows of each layout to a delivery: values, their releases, and the last day known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiarchive.core.calendar import WEEKDAYS, Calendar, Ints, Period, iso
from epiarchive.core.changes import FIRST_DAY, LAST_DAY, Changes, pack, run_ends, run_starts
from epiarchive.errors import InputError
from epiarchive.reading.layouts.cuts import Cut, Revision, revise
from epiarchive.reading.layouts.extracts import count_cases
from epiarchive.reading.layouts.release_days import find_releases
from epiarchive.reading.layouts.rows import UNDATED, Rows
from epiarchive.reading.layouts.totals import running_totals
from epiarchive.reading.options import Options, flag
from epiarchive.storage.spool import Spool
from epiarchive.storage.store import Header, Query, Store, time_blocks
from epiarchive.storage.writes import CHOOSE, Delivery

DATED_WHOLE = ("snapshots", "extracts")  # the layouts in which a file is one version


def make_delivery(
    rows: Rows, store: Store, exported: int | None, last_correction: int | None
) -> tuple[Delivery, Revision]:
    """The delivery, and what it revises if it is a later cut, made on the day `exported`."""
    plan, others = rows.plans[0], len(rows.plans) - 1
    versions = rows.versions
    if not versions:
        raise InputError(f"{plan.table.name} has no value with a known delay.")
    ends = [
        plan.table.versions_end + plan.options.version_shift
        for plan in rows.plans
        if plan.table.versions_end
    ]
    if rows.version is not None:
        ends = [rows.version + plan.options.version_shift * (plan.layout in DATED_WHOLE)]
    delivery = Delivery(
        name=plan.table.name + (f" (with {others} more)" if others else ""),
        keys=tuple(plan.keys),
        signals=tuple(rows.signals),
        rows=rows.spool,
        releases=tuple(versions),
        versions_end=max([versions[-1], *ends]),
        locate=rows.locate,
        overruled=rows.leave_out,
        period=plan.options.period,
        on_conflict=plan.options.on_conflict,
    )
    if plan.layout in ("versions", "snapshots"):
        return _values(delivery, rows), Revision()
    if plan.layout == "extracts":
        return _extract(delivery, rows, store), Revision()
    if plan.layout != "triangle":
        return _counts(delivery, rows, store, exported, last_correction)
    if plan.options.absent == "delete":
        raise InputError(f"{flag('absent')} does not apply to a triangle. Leave it out.")
    return _triangle(delivery, rows), Revision()


def _values(delivery: Delivery, rows: Rows) -> Delivery:
    if len(delivery.releases) > 2 and (_final_shares(delivery.rows) < 0.5).mean() > 0.7:
        rows.account.cautions.append(
            f"{delivery.name}: most values fall to under half their peak, as increments do and "
            f"running totals do not. If they are increments, give {flag('layout')} as increments."
        )
    if rows.hours:
        delivery = _edited(delivery, lambda block: _last_of_day(block, rows))
    if rows.plans[0].options.absent == "delete":
        releases = np.array([*delivery.releases, LAST_DAY])
        delivery = _edited(delivery, lambda block: _with_deletions(block, releases))
        return replace(delivery, complete=True)
    return delivery


def _last_of_day(block: Changes, rows: Rows) -> Changes:
    """Versions are kept to the day, so of several on one day the last one stands."""
    starts = run_starts(block.address)
    if starts.all() or block.origin is None:
        return block
    origins, hours = (np.concatenate(part) for part in zip(*rows.hours, strict=True))
    place = np.searchsorted(origins, block.origin).clip(max=len(origins) - 1)
    hour = np.where(origins[place] == block.origin, hours[place], 0)
    last = hour == np.maximum.reduceat(hour, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    rows.leave_out(block.origin[~last], "replaced later on the same day")
    return block.take(last)


def _with_deletions(block: Changes, releases: Ints) -> Changes:
    """A cell is deleted by the first release that does not list it."""
    following = releases[np.searchsorted(releases, block.version, side="right")]
    address = pack(block.track, block.time, following)
    gone = block.take((following < LAST_DAY) & ~block.has(address))
    address = address[(following < LAST_DAY) & ~block.has(address)]
    value, deleted = np.full(len(gone), np.nan), np.ones(len(gone), bool)
    return Changes.concat([block, replace(gone, address=address, value=value, deleted=deleted)])


def _triangle(delivery: Delivery, rows: Rows) -> Delivery:
    plan, end = rows.plans[0], delivery.versions_end
    if rows.version is not None and delivery.releases[-1] > rows.version:
        raise InputError(f"{delivery.name} has cells from after the version, {iso(rows.version)}.")
    sizes = {day: rows.activity[day - FIRST_DAY] for day in delivery.releases}
    releases = find_releases(delivery.releases, sizes)
    _note_days_without_release(rows, sorted(set(delivery.releases) - set(releases)))
    undated = {}
    if UNDATED in delivery.rows.versions:
        undated[end] = _last_dated_lag(delivery.rows, plan.options.period)
        releases += [end] * (end > delivery.releases[-1])
        rows.account.inferred.append(
            f"changes past the last delay have no date: dated {iso(end)}, the last version"
        )
    if not plan.options.version_shift and Calendar.infer(delivery.rows.times).period == "week":
        rows.account.inferred.append(
            "versions: whole weeks after each date; if releases came out later in the week, give "
            + flag("version_shift")
        )

    def dated(block: Changes) -> Changes:
        beyond = block.version == UNDATED
        replaced = (block.version == end) & np.isin(block.cell, block.cell[beyond])
        address = pack(block.track, block.time, np.minimum(block.version, end))
        kept = beyond | (np.isin(block.version, releases) & ~replaced)
        return replace(block, address=address).take(kept)

    return replace(_edited(delivery, dated), releases=tuple(releases), undated=undated)


def _last_dated_lag(spool: Spool, period: Period | None) -> int:
    calendar, longest = Calendar.infer(spool.times, period), 0
    for block in time_blocks(spool.spans()):
        rows = spool.read(block)
        lags = calendar.lag(rows.time, rows.version)[rows.version != UNDATED]
        longest = int(lags.max(initial=longest))
    return longest


def _extract(delivery: Delivery, rows: Rows, store: Store) -> Delivery:
    options, spool = rows.plans[0].options, Spool()
    if options.keep_undated:
        raise InputError(
            f"{flag('keep_undated')} counts cases by their report date, which the extract "
            f"{delivery.name} does not have. Leave it out."
        )
    calendar, whole = (
        _calendar(delivery.rows.times, options, store.header),
        options.absent == "delete",
    )
    spool.add(count_cases(delivery.rows.read(Query()), store, calendar, whole))
    return replace(delivery, rows=spool, period=calendar.period)


def _counts(
    delivery: Delivery, rows: Rows, store: Store, exported: int | None, last_correction: int | None
) -> tuple[Delivery, Revision]:
    plan, reports = rows.plans[0], delivery.rows.read(Query())
    if plan.layout == "increments":
        _check_increments(delivery, reports, rows)
    calendar = _calendar(delivery.rows.times, plan.options, store.header)
    time = calendar.label(calendar.index(reports.time))
    reports = replace(reports, address=pack(reports.track, time, reports.version))
    end, revision, rule = delivery.versions_end, Revision(), delivery.on_conflict
    day = end if exported is None or rows.version else exported + plan.options.version_shift
    if rule == "error" and delivery.keys == store.header.keys and calendar == store.header.calendar:
        signals = (*delivery.signals, *["undated"] * plan.options.keep_undated)
        whole = plan.options.absent == "delete"
        revision = revise(reports, store, Cut(signals, end, max(day, end), whole, last_correction))
    if revision.reports is not None:  # what it says of the stored days is what is stored
        reports, rule = revision.reports, "last" if revision.catches_up else "first"
        end = max(day, end) if revision.removed or revision.added else end
    together = delivery.signals if plan.options.keep_undated else ()
    totals = running_totals(reports, store, calendar, end, plan.layout == "linelist", together)
    if store.header.releases and reports.version.min() > store.header.releases[0]:
        rows.account.inferred.append("reports are added to the stored totals")
    replacing = (
        f"From {iso(delivery.releases[0])} on, its reports take the place of all that are stored "
        "for their series and days, so it must hold those days whole."
    )
    if delivery.on_conflict == "last" and not totals.only_new:
        rows.account.cautions.append(f"{delivery.name} overlaps the archive. {replacing}")
    days = range(max(delivery.releases[0], store.header.versions_end + 1), end + 1)
    _note_days_without_release(rows, sorted(set(days) - set(totals.releases)))
    spool = Spool()
    spool.add(totals.changes)
    delivery = replace(
        delivery,
        rows=spool,
        releases=tuple(totals.releases),
        versions_end=end,
        period=calendar.period,
        remedy=f"If it is a later cut of the whole list, give the day it was made with "
        f"{flag('version')}, which keeps the earlier snapshots. If it is cut short, fetch it again."
        f"\n{CHOOSE} With last: {replacing}",
        on_conflict="last" if totals.only_new else rule,
    )
    return delivery, revision


def _calendar(times: Ints, options: Options, stored: Header) -> Calendar:
    """The periods that events are counted in. Dates that already name periods stay."""
    calendar = Calendar.infer(times, options.period)
    if options.week_start and options.period in (None, "week"):
        calendar = Calendar("week", WEEKDAYS.index(options.week_start))
    elif stored.releases and options.period in (None, stored.calendar.period):
        calendar = stored.calendar
    elif len(times) < 4 or not calendar.names(times).all():  # a few may agree by chance
        anchor = {"week": WEEKDAYS.index("sunday"), "month": 1}.get(options.period or "", 0)
        calendar = Calendar(options.period or "day", anchor)
    return calendar


def _check_increments(delivery: Delivery, reports: Changes, rows: Rows) -> None:
    if (_final_shares(delivery.rows) > 0.9).mean() > 0.8:
        rows.account.cautions.append(
            f"{delivery.name}: most counts end at their peak, as running totals do and increments "
            f"do not. If they are running totals, give {flag('layout')} as versions."
        )
    repeats = np.flatnonzero(~run_starts(reports.address))
    if len(repeats) and reports.origin is not None:
        rows.account.cautions.append(
            f"{len(repeats):,} row(s) repeat another's keys and dates, and are added to it; the "
            f"first is {rows.locate(int(reports.origin[repeats[0]]))}. Is a key missing?"
        )


def _final_shares(spool: Spool) -> np.ndarray:
    """The last value over the largest, for some cells with several values that are not all tiny."""
    times = spool.times[len(spool.times) // 4 :][:12]
    rows = spool.read(Query(first=int(times[0]), last=int(times[-1])))
    starts, ends = np.flatnonzero(run_starts(rows.cell)), np.flatnonzero(run_ends(rows.cell))
    peak = np.fmax.reduceat(rows.value, starts)
    telling = (ends - starts >= 2) & (peak >= 5)
    return rows.value[ends][telling] / peak[telling] if telling.sum() >= 2 else np.array([np.nan])


def _note_days_without_release(rows: Rows, days: list[int]) -> None:
    if days:
        shown = ", ".join([*map(iso, days[:6]), *(["..."] if len(days) > 6 else [])])
        rows.account.inferred.append(f"no release on {len(days):,} day(s) without reports: {shown}")


def _edited(delivery: Delivery, edit: Callable[[Changes], Changes]) -> Delivery:
    return replace(delivery, rows=delivery.rows.edited(edit))
