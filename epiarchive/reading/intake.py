"""Taking sources into a draft: tables all together, dated exports one at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from epiarchive.core.calendar import Ints, iso, to_day
from epiarchive.core.writing import write_table
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.checks import surprises
from epiarchive.reading.files.opening import open_table
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.recognition import make_plan
from epiarchive.reading.layouts.deliveries import make_delivery
from epiarchive.reading.layouts.rows import Rows
from epiarchive.reading.options import Options
from epiarchive.reading.sources import Source, expand
from epiarchive.storage.store import Draft, Header
from epiarchive.storage.transaction import transact
from epiarchive.storage.writes import deliver


def take_in(draft: Draft, sources: Sequence[Source], options: Options) -> Account:
    is_new, account = not draft.header.releases, Account()
    for version, plans in _groups(draft, sources, options):
        account._add(_deliver(draft, plans, version))
    if is_new and options.period != "day":
        account.inferred.append(f"period: {draft.header.calendar}")
    return account


def _groups(
    draft: Draft, sources: Sequence[Source], options: Options
) -> Iterator[tuple[int | None, list[Plan]]]:
    """The tables that are delivered together. None is opened before the last group is stored."""
    sources = sorted(sources, key=lambda source: source.version or 0)
    opened = [_plan(sources[0], options, draft.header)]
    layout = opened[0].layout

    def dates(source: Source) -> tuple[int | None, int | None]:
        """Its version, and the day of its export: a later line list may repeat an earlier one."""
        version = source.version if layout == "snapshots" else source.stated
        return version, source.version if layout == "linelist" else None

    for (version, _), group in groupby(sources, dates):
        plans: list[Plan] = []
        for source in group:
            stored = draft.header
            if plans and not stored.releases:  # the first table names the columns for the others
                stored = Header(tuple(plans[0].keys), tuple(plans[0].signals), releases=(0,))
            plans.append(opened.pop() if opened else _plan(source, options, stored))
            if plans[-1].layout != layout:
                raise InputError(
                    f"{source.name} has the layout {plans[-1].layout}, but {sources[0].name} has "
                    f"{layout}. Ingest them separately."
                )
        yield version, plans


def _plan(source: Source, options: Options, stored: Header) -> Plan:
    table = open_table(source.content, options, source.name)
    if source.stated is not None:
        options = replace(options, version=iso(source.stated))
    return make_plan(table, options, stored, dated=source.version is not None)


def _deliver(draft: Draft, plans: list[Plan], version: int | None) -> Account:
    rows, lost = Rows.gather(plans, version), []

    def overruled(origins: Ints, reason: str) -> None:
        lost.append(len(origins))
        rows.leave_out(origins, reason)

    delivery = replace(make_delivery(rows, draft), overruled=overruled)
    surprises.check(delivery, rows, draft)
    account = rows.account
    account.stored = deliver(draft, delivery)["stored"]
    account.unchanged = len(delivery.rows) - account.stored - sum(lost)
    account.inferred[:0] = [line for plan in plans for line in plan.inferred()]
    account.cautions[:0] = [line for plan in plans for line in plan.table.cautions]
    return account


def ingest_into(folder: Path, source: Any, options: Mapping[str, Any]) -> Account:
    """Read a source into an archive folder in one write, with the options of `ingest`."""
    source = list(source) if isinstance(source, Iterator) else source  # the work may be repeated
    return transact(folder, lambda draft: add_sources(draft, [source], **options))[0]


def add_sources(
    draft: Draft, sources: Sequence[Any], left_out: str | PathLike[str] | None = None, **given: Any
) -> Account:
    """Read the sources into a draft, with the options of `ingest`."""
    options = Options.checked(**given)
    found = list(
        expand(list(sources), None if options.version is None else to_day(options.version))
    )
    if not found:
        raise InputError("There is nothing to read. Give at least one file or data frame.")
    if left_out is not None and any(
        s.size and s.content.resolve() == Path(left_out).resolve() for s in found
    ):
        raise InputError(f"{left_out} is a source. Write the rows left out to another file.")
    account = take_in(draft, found, options)
    if left_out is not None:
        write_table(account.left_out(), left_out)
    return account
