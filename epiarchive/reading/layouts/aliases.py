"""Giving each key value the spelling under which its series is stored."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epiarchive.core.changes import Changes, pack
from epiarchive.core.wording import some
from epiarchive.errors import InputError
from epiarchive.reading.files.table import fold
from epiarchive.reading.layouts.rows import Rows
from epiarchive.reading.options import flag
from epiarchive.storage.store import Store

Aliases = dict[str, dict[str, str]]  # by key: from a spelling in a source to the stored one

_NO_BREAK = re.compile("[\u00a0\u2007\u202f]")


def stored_labels(store: Store, rows: Rows) -> dict[str, set[str]]:
    """Each key's stored values. Empty where they cannot matter, since listing them is slow."""
    keys = store.header.keys
    if keys != tuple(rows.plans[0].keys):
        return {key: set() for key in rows.plans[0].keys}
    given = {place: tuple(rows.labels[key]) for place, key in enumerate(keys)}
    if not rows.plans[0].options.alias and not store.lacking(given):
        return {}
    tracks = store.tracks()
    return {key: {track[place] for track in tracks} for place, key in enumerate(keys)}


def with_aliases(
    known: Aliases, stated: Sequence[str], rows: Rows, stored: Mapping[str, set[str]]
) -> Aliases:
    """The known aliases and those stated as `KEY:OLD=NEW`.

    Whichever of the two spellings is stored stays. If neither is, OLD is read as NEW.
    """
    aliases = {key: dict(pairs) for key, pairs in known.items()}
    for text in stated:
        key, old, new = _parsed(text, rows, stored)
        pairs, held = aliases.setdefault(key, {}), stored.get(key, set())
        if old == new:
            pairs.pop(old, None)
            continue
        old, new = pairs.get(old, old), pairs.get(new, new)
        if old == new:
            continue
        if {old, new} <= held:
            raise InputError(
                f"--alias {text}: the archive holds both {old!r} and {new!r}, and stored series "
                "are never merged. Take back the ingest that brought the second with "
                "`epiarchive undo`, then give the alias."
            )
        spelt, kept = (new, old) if old in held else (old, new)
        aliases[key] = {a: kept if b == spelt else b for a, b in pairs.items()} | {spelt: kept}
    return {key: pairs for key, pairs in aliases.items() if pairs}


def respell(rows: Rows, aliases: Aliases, stored: Mapping[str, set[str]]) -> None:
    """Apply the aliases, and join values that differ from a stored one only invisibly."""
    renames = []
    for key in rows.plans[0].keys:
        given, held, pairs = rows.labels[key], stored.get(key, set()), aliases.get(key, {})
        twins = {_visible(spelt): kept for spelt, kept in pairs.items()}
        twins |= {_visible(label): label for label in sorted(held - given, reverse=True)}
        found = {
            label: pairs.get(label, twins.get(_visible(label))) for label in given - held if twins
        }
        found |= {label: pairs[label] for label in given & pairs.keys()}
        renames.append({old: new for old, new in sorted(found.items()) if new not in (None, old)})
        if renames[-1]:
            rows.labels[key] = {renames[-1].get(label) or label for label in given}
            shown = some([f"{old!r} as {new!r}" for old, new in renames[-1].items()], 3)
            rows.account.inferred.append(f"spelling of {key}: {shown}")

    def renamed(block: Changes) -> Changes:
        names = [
            (*(r.get(label, label) for r, label in zip(renames, track, strict=False)), track[-1])
            for track in block.tracks
        ]
        place = {track: number for number, track in enumerate(sorted(set(names)))}
        track = np.array([place[name] for name in names], int)[block.track]
        return replace(block, tracks=tuple(place), address=pack(track, block.time, block.version))

    if any(renames):
        rows.spool = rows.spool.edited(renamed)


def _visible(label: str) -> str:
    return _NO_BREAK.sub(" ", unicodedata.normalize("NFC", label)).strip(" ")


def _parsed(text: str, rows: Rows, stored: Mapping[str, set[str]]) -> tuple[str, str, str]:
    name, _, pair = text.partition(":")
    keys = list(rows.plans[0].keys)
    key = next((key for key in keys if fold(key) == fold(name)), None)
    if key is None or "=" not in pair:
        raise InputError(
            f"Cannot read {text!r} for {flag('alias')}. Write KEY:OLD=NEW, where KEY is one of the "
            f"archive's keys: {some(keys)}."
        )
    # A value such as >=65 holds the sign itself, so the split that gives known values is taken.
    known = rows.labels[key] | stored.get(key, set())
    splits = [(pair[: sign.start()], pair[sign.end() :]) for sign in re.finditer("=", pair)]
    return key, *max(splits, key=lambda split: len(known.intersection(split)))
