"""What looks like a mistake once a source is seen whole, and beside what is stored."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from epiarchive.core.calendar import iso
from epiarchive.core.changes import FIRST_DAY
from epiarchive.core.wording import listing
from epiarchive.errors import InputError
from epiarchive.reading.layouts.rows import Rows
from epiarchive.reading.options import flag
from epiarchive.storage.store import Store
from epiarchive.storage.writes import Delivery

# A mistyped year moves a date by at least this much, and little else does.
WRONG_YEAR = 300
_AGES = re.compile(r"(\d{2,3})(?:-(\d{2,3})|\+)")


def check(delivery: Delivery, rows: Rows, store: Store) -> None:
    """Add to the rows' account, or refuse."""
    header, account = store.header, rows.account
    newest = int(rows.spool.times[-1])
    account.cautions += _odd_dates(delivery.name, newest, rows.versions, header.versions_end)
    if header.releases and (added := [s for s in delivery.signals if s not in header.signals]):
        account.inferred.append(f"new signal, beside {listing(header.signals)}: {listing(added)}")
    for place, key in enumerate(delivery.keys):
        given, stored = rows.labels[key], set[str]()
        if header.keys == delivery.keys and store.lacking({place: tuple(given)}):
            stored = {track[place] for track in store.tracks()}
        if rows.plans[0].layout == "linelist" or rows.plans[0].options.bins:
            _check_ages(delivery.name, key, given - stored, stored)
        account.cautions += _odd_labels(rows.plans[0].table.name, key, given - stored, stored)


def _odd_dates(name: str, newest_period: int, versions: list[int], end: int) -> Iterator[str]:
    earlier = [end] if FIRST_DAY < end < versions[0] else []
    for before, after in pairwise([*earlier, *versions][-3:]):
        if after - before > WRONG_YEAR:
            yield (
                f"{name}: the version {iso(after)} comes {after - before:,} days after the one "
                "before. If its year is wrong, take it out with "
                f"remove-release {iso(before + 1)}:{iso(versions[-1])}."
            )
    if newest_period - versions[-1] > WRONG_YEAR:
        yield (
            f"{name} has values for {iso(newest_period)}, long after its version, "
            f"{iso(versions[-1])}. If that year is wrong, take it out with remove-release."
        )


def _check_ages(source: str, key: str, new: set[str], stored: set[str]) -> None:
    """Bins are not stored, but their labels tell when other ones, or none, would be mixed in."""
    groups = [_AGES.fullmatch(label) for label in sorted(stored - {"unknown"})]
    if not groups or not all(groups):
        return
    for label in sorted(new):
        own = _AGES.fullmatch(label)
        if label.isdecimal() or (own and any(_overlap(own, group) for group in groups if group)):
            raise InputError(
                f"{source}: {key} {label} does not fit the archive's age groups, "
                f"{listing(sorted(stored))}. Give the same {flag('bins')} as before."
            )


def _overlap(one: re.Match[str], other: re.Match[str]) -> bool:
    return max(int(one[1]), int(other[1])) <= min(int(one[2] or 999), int(other[2] or 999))


def _odd_labels(source: str, key: str, new: set[str], stored: set[str]) -> list[str]:
    lines = [f"{source}: rows with an empty {key} form a series of their own."] * ("" in new)
    seen = {_look(label): label for label in sorted(stored)}
    for label in sorted(new):
        if _look(label) and (twin := seen.setdefault(_look(label), label)) != label:
            return [*lines, f"{source}: {key} has {twin!r} and {label!r}, which stay two series."]
    return lines


def _look(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
