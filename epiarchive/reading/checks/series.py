"""Series that went or came, and the key values that may be two spellings of one."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from epiarchive.core.changes import Track
from epiarchive.core.wording import counted, listing, some
from epiarchive.errors import InputError
from epiarchive.reading.cells.bins import binned
from epiarchive.reading.options import flag

Labels = Mapping[str, set[str]]  # each key's values

MOST_SUGGESTIONS = 5
_AGES = re.compile(r"(\d{2,3})(?:-(\d{2,3})|\+)")


def changed_series(
    name: str, given: Labels, stored: Labels, went: Sequence[Track], is_news: bool, fate: str
) -> tuple[list[str], list[str]]:
    """Cautions, and plain remarks. `is_news` says whether new series by themselves deserve a
    caution, and `fate` what becomes of those that went.
    """
    came = {key: sorted(given[key] - stored[key]) for key in stored if given[key] - stored[key]}
    pairs = [
        (key, old, new)
        for place, key in enumerate(given)
        if key in came
        for old, new in _pairs(
            came[key], {s[place] for s in went} - given[key], stored[key] - given[key]
        )
    ]
    aliases = [shlex.quote(f"{key}:{old}={new}") for key, old, new in pairs]
    new = "; ".join(f"{key} {some(list(map(repr, labels)), 5)}" for key, labels in came.items())
    if not (went or aliases or (came and is_news)):
        return [], [f"new series: {new}"] * bool(new and any(stored.values()))
    gone = f"{counted(len(went), 'series')} went ({some(['/'.join(s) for s in went], 5)})"
    found = listing([gone] * bool(went) + [f"new series came ({new})"] * bool(new))
    if aliases:
        remedy = (
            f"If {pairs[0][1]!r} and {pairs[0][2]!r} are the same, totals count it twice: take "
            "this back with `epiarchive undo` and add "
            f"{' '.join(f'--alias {alias}' for alias in aliases[:MOST_SUGGESTIONS])}."
        )
    elif went:
        remedy = f"{fate} If the file is cut short, take it back with `epiarchive undo`."
    else:
        remedy = (
            "If one is a stored series under a new name, take this back with `epiarchive undo` and "
            "add --alias KEY:OLD=NEW."
        )
    return [f"{name}: {found}. {remedy}"], []


def odd_labels(name: str, key: str, given: set[str], stored: set[str]) -> list[str]:
    """An empty key value, and two spellings side by side in one source."""
    new = given - stored
    lines = [f"{name}: rows with an empty {key} form a series of their own."] * ("" in new)
    seen = {_look(label): label for label in sorted(given & stored)}
    for label in sorted(new):
        if _look(label) and (twin := seen.setdefault(_look(label), label)) != label:
            return [
                *lines,
                f"{name}: {key} has {twin!r} and {label!r}, which stay two series. To join them, "
                f"take this back and add --alias {shlex.quote(f'{key}:{label}={twin}')}.",
            ]
    return lines


def check_ages(name: str, key: str, new: set[str], stored: set[str]) -> None:
    """Refuse raw ages, or other age groups, beside the stored ones."""
    groups = [_AGES.fullmatch(label) for label in sorted(stored - {"unknown"})]
    if not groups or not all(groups):
        return
    for label in sorted(new):
        own = _AGES.fullmatch(label)
        is_age = re.fullmatch(r"\d+(\.\d+)?", label)
        if is_age or (own and any(_overlap(own, group) for group in groups if group)):
            edges = {int(g[1]) for g in groups if g} | {int(g[2]) + 1 for g in groups if g and g[2]}
            raise InputError(
                f"{name}: {key} {label} does not fit the archive's age groups, "
                f"{listing(sorted(stored))}. Give the same {flag('bins')} as before, such as "
                f"{key}={','.join(map(str, sorted({0, *edges})))}."
            )


def stored_bins(stored: set[str]) -> str | None:
    """The bins that gave these labels, if all their groups are there to tell."""
    starts = sorted(int(group[1]) for label in stored if (group := _AGES.fullmatch(label)))
    if len(starts) < 2 or starts[0]:
        return None
    labels = binned(np.empty(0), starts)[1]
    return ",".join(map(str, starts)) if {*labels} == stored | {"unknown"} else None


def _pairs(
    came: Sequence[str], went: set[str], absent: Collection[str]
) -> Iterator[tuple[str, str]]:
    """For new values, the stored one that each most likely stands for."""
    looks, unpaired = {_look(label): label for label in sorted(absent)}, []
    for new in came:
        if old := looks.pop(_look(new), None):
            went = went - {old}
            yield old, new
        else:
            unpaired.append(new)
    for new in unpaired[:MOST_SUGGESTIONS]:
        words = set(new.casefold().split())
        candidates = {label.casefold(): label for label in sorted(went)}
        cutoff = 0 if len(went) == len(unpaired) else 0.5
        likely = [candidates[c] for c in get_close_matches(new.casefold(), candidates, 1, cutoff)]
        likely += [old for old in looks.values() if old and set(old.casefold().split()) < words]
        if likely:
            yield likely[0], new


def _look(label: str) -> str:
    """A value without its case, accents, spacing, footnote marks and the padding of numbers."""
    text = unicodedata.normalize("NFKD", label).casefold().strip()
    text = re.sub(
        r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$", "", re.sub("[\u2010-\u2015\u2212]", "-", text)
    )
    return re.sub(r"[\u0300-\u036f\s*†‡'’_]|(?<!\d)[-.](?!\d)|\.$", "", text)


def _overlap(one: re.Match[str], other: re.Match[str]) -> bool:
    return max(int(one[1]), int(other[1])) <= min(int(one[2] or 999), int(other[2] or 999))
