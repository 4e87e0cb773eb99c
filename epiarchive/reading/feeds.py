"""What an archive remembers of how it is fed, and how that completes the options for a new table.

An archive may have several feeds, such as one table of its history and then weekly snapshots. A
feed is known by its columns, and its options apply only to a table that has the columns it used.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Self

import numpy as np

from epiarchive.core.wording import listing
from epiarchive.errors import InputError
from epiarchive.reading.cells.bins import bin_edges
from epiarchive.reading.files.table import Table, fold
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.inference.recognition import make_plan
from epiarchive.reading.options import Options, flag
from epiarchive.reading.sources import Source
from epiarchive.storage.store import Header

# These describe one call. The keys and the aliases are remembered for the archive as a whole.
ONE_OFF = {"version", "on_conflict", "keys", "alias", "git", "dry_run", "strict"}
# How a file is written. These are only fallbacks, since next week's may be saved differently.
STYLE = ("date_order", "decimal", "encoding", "sheet")
DATE_COLUMNS = ("time_col", "version_col", "delay_col")
VALUES = {"versions", "snapshots"}  # two ways to deliver the same numbers
MOST_FEEDS, MOST_VALUES = 20, 20  # these keep the manifest small


@dataclass(frozen=True)
class Feed:
    """One kind of table that the archive has been given."""

    layout: str
    columns: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)  # the columns that held numbers
    options: dict[str, Any] = field(default_factory=dict)
    style: dict[str, str] = field(default_factory=dict)
    shifts_names: bool = False  # the shift was given for dates in file names
    on_duplicate: Any = "error"  # the rule that settled conflicts within its tables
    ends_line: bool | None = None  # whether its last text file ended with a line break
    repeats: int = 0  # releases that changed nothing
    exported: int | None = None  # the date of its newest dated file
    signals: list[str] = field(default_factory=list)  # those of its last release


@dataclass(frozen=True)
class Feeding:
    """All that an archive remembers. The newest feed is the last."""

    feeds: list[Feed] = field(default_factory=list)
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)  # by key: spelt -> stored
    last_correction: int | None = None  # the newest cut of a line list that revised older reports
    pending: str = ""  # options that contradicted the remembered ones in the last ingest

    @classmethod
    def of(cls, header: Header) -> Self:
        feeds = [Feed(**feed) for feed in header.feeding.get("feeds", ())]
        return cls(**{**header.feeding, "feeds": feeds})

    def stored_in(self, header: Header) -> Header:
        return replace(header, feeding=json.loads(json.dumps(self, default=_plain)))

    def with_feed(self, new: Feed) -> Self:
        others = [f for f in self.feeds if (f.layout, f.columns) != (new.layout, new.columns)]
        return replace(self, feeds=[*others, new][-MOST_FEEDS:])

    def with_style(self, options: Options) -> Options:
        """The options with the fallbacks for opening a file."""
        return replace(options, _usual={n: v for feed in self.feeds for n, v in feed.style.items()})


@dataclass(frozen=True)
class Recalled:
    """A table with its plan, and the feed that it belongs to if the archive knows one."""

    table: Table
    source: Source
    plan: Plan
    known: Feed | None

    def feed(self) -> Feed:
        """The feed as it is after this table. Ask once its rows have been read."""
        plan, feed = self.plan, self.known or Feed(self.plan.layout)
        given = sorted(plan.options._given - ONE_OFF - {"layout"})
        stated = {name: getattr(plan.options, name) for name in given}
        style = {name: stated.pop(name) for name in STYLE if name in stated}
        named = {"name_order": self.source.date_order} if self.source.date_order else {}
        if "bins" in stated:
            stated["bins"] = {name: _edges(bins) for name, bins in stated["bins"].items()}
        if "signals" in stated and plan.signals:  # several calls may each have taken one
            stated["signals"] = sorted({*feed.options.get("signals", ()), *stated["signals"]})
        if "version_shift" in stated:
            by_name = self.source.stated is None and plan.layout in ("snapshots", "extracts")
            feed = replace(feed, shifts_names=by_name)
        kept = {name: value for name, value in feed.options.items() if name not in DATE_COLUMNS}
        return replace(
            feed,
            layout=plan.layout,
            columns=_columns(self.table),
            values=[*plan.signals.values(), *plan.delays][:MOST_VALUES],
            options=_dates(plan, self.table) | kept | stated,
            style=feed.style | plan.cells.settled | named | style,
        )

    def recalled_flags(self) -> str:
        """The remembered options that the plan used."""
        if self.known is None:
            return ""
        used, options = {"layout": self.plan.layout, **self.feed().options}, self.plan.options
        names = [name for name in used if name not in options._given and getattr(options, name)]
        return " ".join(_written(name, used[name]) for name in names)

    def contradiction(self, stored: Header) -> tuple[str, str] | None:
        """The options in which this table is read otherwise than the archive was fed: as they
        are now, and as they were.
        """
        plan, now, feeds = self.plan, self.feed(), Feeding.of(stored).feeds[::-1]
        before = self.known or next((feed for feed in feeds if feed.columns == now.columns), None)
        is_stored = plan.signal_names or {*(plan.signals or [plan.count_name])} & {*stored.signals}
        if not feeds or not (is_stored or (before and before.layout != now.layout)):
            return None
        before = before or feeds[0]
        old, new = ({"version_shift": 0, **feed.options} for feed in (before, now))
        if before.layout != now.layout:
            old["layout"], new["layout"] = before.layout, now.layout
            names = ["layout"] * ({before.layout, now.layout} != VALUES)
        else:
            # A date column that the table no longer has was only renamed.
            names = [n for n in DATE_COLUMNS if n in old and n in new and self.table.find(old[n])]
            names += ["version_shift", *(n for n in ("bins", "absent") if n in old and n in new)]
        if not (changed := [n for n in names if fold(str(old[n])) != fold(str(new[n]))]):
            return None
        now_is, was = (listing([_written(n, o[n]) for n in changed]) for o in (new, old))
        return now_is, was


def recall(
    table: Table, source: Source, options: Options, stored: Header, others: Sequence[Source] = ()
) -> Recalled:
    """Plan a table with the options that were given, and for the rest the remembered ones."""
    feeds, columns = Feeding.of(stored).feeds[::-1], _columns(table)
    feeds.sort(key=lambda feed: feed.columns != columns)
    cautions = list(table.cautions)

    def planned(feed: Feed | None, **more: Any) -> Plan:
        recalled = {} if feed is None else _applicable(feed, table, source)
        if feed and feed.columns == columns and stored.releases:
            recalled["keys"] = stored.keys  # the other columns have been reported as unused
        recalled = {name: v for name, v in (recalled | more).items() if name not in options._given}
        usual = {**options._usual, **(feed.style if feed else {})}
        table.cautions[:] = cautions  # without those of a plan that was only tried
        completed = replace(options, **recalled, _usual=usual)
        return make_plan(table, completed, stored, source.version is not None, others)

    def afresh() -> Plan:
        """Without a feed, but if need be with the time column that one of them had."""
        times = (feed.options.get("time_col") for feed in feeds)
        try:
            return planned(None)
        except InputError:
            if time := next((name for name in times if name and table.find(name)), None):
                return planned(None, time_col=time)
            raise

    feed = next((feed for feed in feeds if _fits(feed, table, options, stored)), None)
    if feed and feed.columns != columns and options.layout is None:
        with suppress(InputError):  # then it takes the feed to read this table
            feed = None if _is_other_kind(afresh(), feed) else feed
    if feed or not feeds:
        plan = planned(feed)
    else:  # its columns may only have been renamed
        try:
            plan = afresh()
        except InputError as error:
            usual = {"layout": feeds[0].layout, **feeds[0].options}
            flags = " ".join(filter(None, (_written(*option) for option in usual.items())))
            raise InputError(f"{error} So far the archive has been fed with {flags}.") from None
        if feed := next((feed for feed in feeds if feed.layout == plan.layout), None):
            plan = planned(feed, **dict.fromkeys(DATE_COLUMNS) | _dates(plan, table))
    if plan.layout == "extracts" and "absent" not in {
        *options._given,
        *(feed.options if feed else ()),
    }:
        plan.cells.options = replace(plan.options, absent="delete")
    return Recalled(table, source, plan, feed)


def _plain(value: Any) -> Any:
    """For JSON: a record as a mapping, and NumPy's numbers as Python's."""
    return vars(value) if is_dataclass(value) else np.asarray(value).tolist()


def _columns(table: Table) -> list[str]:
    return sorted(map(fold, table.columns))


def _fits(feed: Feed, table: Table, options: Options, stored: Header) -> bool:
    if options.layout not in (None, feed.layout) and not {options.layout, feed.layout} <= VALUES:
        return False
    dates = [feed.options[name] for name in DATE_COLUMNS if name in feed.options]
    stated = [getattr(options, name) for name in DATE_COLUMNS[1:] if name not in feed.options]
    if not all(map(table.find, dates)) or any(stated):
        return False
    if feed.layout in ("linelist", "extracts"):  # a column of counts makes it another layout
        counts = [name for name in stored.signals if fold(name) not in feed.columns]
        return not table.find(*counts, *options.signals or ())
    same_columns = feed.columns == _columns(table)
    return same_columns or bool(table.find(*feed.values, *options.signals or ()))


def _is_other_kind(fresh: Plan, feed: Feed) -> bool:
    """Whether columns that the feed never had make this a table of another layout."""
    if fresh.layout == feed.layout:
        return False
    telling = [fresh.version, fresh.delay, *fresh.delays] * (
        feed.layout in ("snapshots", "extracts")
    )
    if fresh.layout == "increments":
        telling += fresh.signals.values()
    return any(fold(column) not in feed.columns for column in telling if column)


def _applicable(feed: Feed, table: Table, source: Source) -> dict[str, Any]:
    options = {"layout": feed.layout, **feed.options}
    for name in DATE_COLUMNS:
        if name in options and not table.find(options[name]):
            del options[name]
    if feed.shifts_names and source.stated is not None:  # a stated version is the true one
        del options["version_shift"]
    if "signals" in options and feed.layout not in ("linelist", "extracts", "triangle"):
        options["signals"] = _present(options["signals"], table) or None
    return options


def _present(signals: list[str], table: Table) -> list[str]:
    """Those of the signals that the table has, as columns or in long form."""
    found = set()
    if column := table.find("signal"):
        for batch in table.batches([column]):
            found |= {str(name).strip() for name in batch[column].unique().to_pylist()}
    return [name for name in signals if name in found or table.find(name)]


def _dates(plan: Plan, table: Table) -> dict[str, str]:
    columns = zip(DATE_COLUMNS, (plan.time, plan.version, plan.delay), strict=True)
    return {name: column for name, column in columns if column and column in table.columns}


def _edges(bins: Any) -> str:
    return ",".join(map(str, bin_edges(bins)))


def _written(option: str, value: Any) -> str:
    name = flag(option).partition(" ")[0]
    if isinstance(value, bool):
        return name * value
    if isinstance(value, Mapping):
        value = [f"{key}={item}" for key, item in value.items()]
    items = value if isinstance(value, list | tuple) else [value]
    return " ".join(f"{name} {item}" for item in items)
