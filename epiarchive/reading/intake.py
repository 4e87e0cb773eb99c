"""Taking sources into a draft: tables all together, snapshots one release at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from epiarchive.calendar import iso
from epiarchive.errors import InputError
from epiarchive.reading.account import Account
from epiarchive.reading.files.opening import open_table
from epiarchive.reading.layouts import make_delivery
from epiarchive.reading.options import Options
from epiarchive.reading.plan import Plan, make_plan
from epiarchive.reading.rows import Rows
from epiarchive.reading.sources import Source
from epiarchive.storage.store import Draft, Header
from epiarchive.storage.writes import deliver


def take_in(draft: Draft, sources: Sequence[Source], options: Options) -> Account:
    is_new, account = not draft.header.releases, Account()
    sources = sorted(sources, key=lambda source: source.version or 0)
    first: Plan | None = _plan(sources[0], options, draft.header)
    assert first is not None
    snapshots = first.layout == "snapshots"
    for version, group in groupby(sources, lambda s: s.version if snapshots else s.stated):
        plans: list[Plan] = []
        for source in group:
            stored = draft.header
            if plans and not stored.releases:  # the first table names the columns for the others
                stored = Header(tuple(plans[0].keys), tuple(plans[0].signals), releases=(0,))
            plan, first = first or _plan(source, options, stored), None
            if (plan.layout == "snapshots") != snapshots or (
                plans and plan.layout != plans[0].layout
            ):
                raise InputError(
                    f"{source.name} has the layout {plan.layout}, unlike {sources[0].name}. "
                    "Ingest them separately."
                )
            plans.append(plan)
        account._add(_deliver(draft, plans, version))
    if is_new and (options.period is None or options.period == "week"):
        account.inferred.append(f"period: {draft.header.calendar}")
    return account


def _plan(source: Source, options: Options, stored: Header) -> Plan:
    table = open_table(source.content, options, source.name)
    if source.stated is not None:
        options = replace(options, version=iso(source.stated))
    return make_plan(table, options, stored, dated=source.version is not None)


def _deliver(draft: Draft, plans: list[Plan], version: int | None) -> Account:
    rows = Rows.gather(plans, version)
    tally = deliver(draft, make_delivery(rows, draft))
    account = rows.account
    account.stored, account.unchanged = tally["stored"], tally["unchanged"]
    account.inferred[:0] = [line for plan in plans for line in plan.cells.inferred]
    account.cautions[:0] = [line for plan in plans for line in plan.table.cautions]
    return account
