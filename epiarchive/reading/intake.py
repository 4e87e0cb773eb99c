"""Taking sources into a draft: tables all together, dated exports one at a time."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

from epiarchive.core.calendar import Ints, iso, to_day
from epiarchive.core.wording import counted
from epiarchive.core.writing import write_table
from epiarchive.errors import InputError
from epiarchive.reading import git
from epiarchive.reading.account import RECALLED, Account
from epiarchive.reading.checks.release import Release, check
from epiarchive.reading.checks.series import stored_bins
from epiarchive.reading.feeds import Feeding, Recalled, recall
from epiarchive.reading.files.opening import open_table
from epiarchive.reading.layouts import aliases
from epiarchive.reading.layouts.deliveries import DATED_WHOLE, make_delivery
from epiarchive.reading.layouts.rows import Rows
from epiarchive.reading.options import Options, flag
from epiarchive.reading.sources import Source, expand
from epiarchive.storage.store import Draft, Header
from epiarchive.storage.transaction import rehearse, transact
from epiarchive.storage.writes import DUPLICATE, deliver, remove_release


def ingest_into(folder: Path, source: Any, options: Mapping[str, Any]) -> Account:
    """Read a source into an archive folder in one write, with the options of `ingest`."""
    source = list(source) if isinstance(source, Iterator) else source  # the work may be repeated

    def work(draft: Draft) -> Account:
        return add_sources(draft, [source], **options)

    if options.get("dry_run"):
        return rehearse(folder, work)
    account, written = transact(folder, work, "ingest")
    account._written = written is not None
    return account


def add_sources(
    draft: Draft, sources: Sequence[Any], left_out: str | PathLike[str] | None = None, **given: Any
) -> Account:
    """Read the sources into a draft, with the options of `ingest`."""
    options, is_new = Options.checked(**given), not draft.header.releases
    version = None if options.version is None else to_day(options.version)
    name_order = Feeding.of(draft.header).with_style(options).usual("name_order")
    if options.git:
        found = [_tracked_file(sources, options)]
    else:
        found = list(expand(list(sources), version, options.date_order or name_order))
    if not found:
        raise InputError("There is nothing to read. Give at least one file or data frame.")
    if left_out is not None and any(
        path.resolve() == Path(left_out).resolve() for source in found for path in source.paths
    ):
        raise InputError(f"{left_out} is a source. Write the rows left out to another file.")
    account = (_take_commits if options.git else _take_tables)(draft, found, options)
    if unused := [c for c in dict.fromkeys(account._unused) if c not in account._explained]:
        account.inferred.append(f"columns not used: {', '.join(unused)}")
    if is_new:  # its later files were read like its first, which needs no mention
        account.inferred = [line for line in account.inferred if not line.startswith(RECALLED)]
        account.inferred += [f"period: {draft.header.calendar}"] * (options.period != "day")
    if left_out is not None:
        write_table(account.left_out(), left_out)
    if options.strict and (cautions := list(dict.fromkeys(account.cautions))):
        raise InputError(
            f"Nothing was stored, because of --strict and {counted(len(cautions), 'caution')}:\n  "
            + "\n  ".join(cautions)
            + "\nThere is nothing to take back. If the source is right, ingest it without --strict."
        )
    return account


def _take_tables(
    draft: Draft, sources: Sequence[Source], options: Options, later: Sequence[Source] = ()
) -> Account:
    """The `later` sources are not stored. They only help to tell a new archive's keys."""
    account = Account()
    for version, tables in _groups(draft, sources, options, later):
        account._add(_deliver(draft, tables, version))
    return account


def _tracked_file(source: Any, options: Options) -> Source:
    """The one file that --git takes. It need not be in the checkout."""
    while isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    path = Path(source).expanduser() if isinstance(source, str | PathLike) else None
    if path is None or path.is_dir() or options.version:
        raise InputError(f"{flag('git')} takes one file, and dates its releases by the commits.")
    return Source(path, str(path))


def _take_commits(draft: Draft, sources: Sequence[Source], options: Options) -> Account:
    """Each day's last commit of a file, after those that an earlier ingest has read."""
    path = Path(sources[0].name)
    commits, cautions = git.file_history(path)
    account, marks = Account(cautions=cautions), draft.header.commits
    last = next((commit for commit in commits[::-1] if commit.mark in marks), None)
    days = git.by_day(commits[commits.index(last) + 1 :] if last else commits)
    later = [] if draft.header.releases else git.samples(path, [day[0] for day in days[1:]])
    taken, failures = 0, []
    for day in days:
        for commit in day:  # the last one that can be read
            try:
                with draft.attempt():
                    again = last is not None and last.day == commit.day
                    own = _make_way(draft, commit.day, options) if again else options
                    account._add(_take_tables(draft, [git.checked_out(path, commit)], own, later))
                last, taken = commit, taken + 1
                break
            except InputError as error:
                failures.append(f"Left out the commit {commit}: {error}")
    if not draft.header.releases:
        raise InputError(f"No commit of {path} could be read. {failures[-1]}")
    others = set(marks) - {commit.mark for commit in commits}
    draft.header = replace(draft.header, commits=(*sorted(others), *([last.mark] if last else ())))
    account.cautions += failures
    account.inferred.append(f"versions: from {counted(taken, 'new commit')}")
    return account


def _make_way(draft: Draft, day: int, options: Options) -> Options:
    """Let a commit take the place of the one that was read earlier on its day."""
    header, feeds = draft.header, Feeding.of(draft.header).feeds
    is_sole_source = len(header.commits) == len(feeds) == 1 and feeds[0].layout == "snapshots"
    version = day + feeds[-1].options.get("version_shift", 0)
    if is_sole_source and version in header.releases[1:]:
        remove_release(draft, version)
    return replace(options, on_conflict="last")


def _groups(
    draft: Draft, sources: Sequence[Source], options: Options, later: Sequence[Source]
) -> Iterator[tuple[int | None, list[Recalled]]]:
    """The tables that are delivered together. None is opened before the last group is stored."""
    sources = sorted(sources, key=lambda source: source.version or 0)
    opened = [_plan(sources[0], options, draft.header, [*sources[1:], *later])]
    if bins := _forgotten_bins(opened[0], draft):
        options = replace(options, bins=bins, _given=options._given | {"bins"})
        opened = [_plan(sources[0], options, draft.header)]
    layout = opened[0].plan.layout

    def dates(source: Source) -> tuple[int | None, int | None]:
        """Its version, and the day of its export: a later cut may repeat an earlier one."""
        version = source.version if layout in DATED_WHOLE else source.stated
        return version, source.version if layout == "linelist" else None

    for (version, _), group in groupby(sources, dates):
        tables: list[Recalled] = []
        for source in group:
            stored = draft.header
            if tables and not stored.releases:  # the first table names the columns for the others
                first = tables[0].plan
                stored = Header(tuple(first.keys), tuple(first.signals), releases=(0,))
            tables.append(opened.pop() if opened else _plan(source, options, stored))
            if {tables[-1].plan.layout, layout} == {"versions", "increments"}:
                # The first table's numbers decided, and this one's may be too few to tell.
                tables[-1] = _plan(source, replace(options, layout=layout), stored)
            if tables[-1].plan.layout != layout:
                raise InputError(
                    f"{source.name} has the layout {tables[-1].plan.layout}, but {sources[0].name} "
                    f"has {layout}. Ingest them separately."
                )
        yield version, tables


def _forgotten_bins(table: Recalled, draft: Draft) -> dict[str, str]:
    """An archive of format 1 remembers no bins, but its age groups tell what raw ages need."""
    plan, header = table.plan, draft.header
    if (
        table.known
        or plan.options.bins
        or plan.layout not in ("linelist", "extracts", "increments")
    ):
        return {}
    numeric = [key for key, column in plan.keys.items() if plan.cells.kinds[column] == "number"]
    tracks = draft.tracks() if {*numeric} & {*header.keys} else ()
    found = {
        key: stored_bins({track[place] for track in tracks})
        for place, key in enumerate(header.keys)
        if key in numeric
    }
    return {key: bins for key, bins in found.items() if bins}


def _plan(
    source: Source, options: Options, stored: Header, others: Sequence[Source] = ()
) -> Recalled:
    options = Feeding.of(stored).with_style(options)
    table = open_table(source.content, options, source.name)
    if source.stated is not None:
        options = replace(options, version=iso(source.stated))
    return recall(table, source, options, stored, others)


def _deliver(draft: Draft, tables: list[Recalled], version: int | None) -> Account:
    """Read, check and store one group of tables, and remember how."""
    plans, source, feeding = [t.plan for t in tables], tables[-1].source, Feeding.of(draft.header)
    rows, lost = Rows.gather(plans, version), []
    account, options, feed = rows.account, plans[0].options, tables[0].feed()
    pending = _note_contradiction(tables[0], draft, account)
    labels = aliases.stored_labels(draft, rows)
    spellings = aliases.with_aliases(feeding.aliases, options.alias, rows, labels)
    aliases.respell(rows, spellings, labels)

    def overruled(origins: Ints, reason: str) -> None:
        lost.append(len(origins))
        rows.leave_out(origins, reason)

    delivery, revision = make_delivery(rows, draft, source.version, feeding.last_correction)
    delivery = replace(delivery, overruled=overruled, on_duplicate=feed.on_duplicate)
    feed = check(Release(delivery, rows, source, feed, labels, revision), draft)
    account.stored = deliver(draft, delivery)["stored"]
    account.unchanged = len(delivery.rows) - account.stored - sum(lost)
    account.inferred[:0] = [line for plan in plans for line in plan.inferred()]
    for plan in plans:
        account._unused += plan.unused
        account._explained += plan.reasons
    account.inferred[:0] = [RECALLED + flags for flags in [tables[0].recalled_flags()] if flags]
    account.cautions[:0] = [line for plan in plans for line in plan.table.cautions]
    account._sources = [table.source for table in tables] * bool(account.reasons)

    if options.on_conflict != "error" and DUPLICATE in account.reasons:
        feed = replace(feed, on_duplicate=options.on_conflict)
    if revision.removed or revision.added:
        feeding = replace(feeding, last_correction=delivery.versions_end)
    feeding = replace(feeding, aliases=spellings, pending=pending)
    draft.header = (feeding if pending else feeding.with_feed(feed)).stored_in(draft.header)
    draft.sources += tuple((table.source.name, _checksum(table.source)) for table in tables)
    return account


def _note_contradiction(table: Recalled, draft: Draft, account: Account) -> str:
    """Say if a table is read against what the archive remembers. Returns the options that hold
    for this ingest only: a slip must not decide how next week's file is read.
    """
    if (found := table.contradiction(draft.header)) is None:
        return ""
    feeding, (now, was) = Feeding.of(draft.header), found
    if now == feeding.pending and not draft.sources:
        account.inferred.append(f"from now on: {now}, which was given twice in a row")
        return ""
    is_new_kind = not table.known and all(f.columns != table.feed().columns for f in feeding.feeds)
    later = "It is remembered for tables with these columns"
    if not is_new_kind:
        later = "It holds for this ingest only; to have it remembered, run the same command again"
    account.cautions.append(
        f"{table.table.name} is read with {now}, but the archive has been fed with {was}. If that "
        f"is wrong, take it back with `epiarchive undo`. {later}."
    )
    return "" if is_new_kind else now


def _checksum(source: Source) -> str:
    """The SHA-256 of a source's file, or of its files one after another. A frame has none."""
    digest = hashlib.sha256()
    for path in source.paths:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest() if source.paths else ""
