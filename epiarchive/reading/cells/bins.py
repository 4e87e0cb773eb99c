"""Age groups."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from epiarchive.core.calendar import Floats, Ints
from epiarchive.errors import InputError

OLDEST = 90
SI_PNI = (0, 5, 12, 18, *range(30, OLDEST + 1, 10))  # Brazil's immunisation programme


def bin_edges(bins: int | str | Sequence[int]) -> tuple[int, ...]:
    """The lowest age of each group, from a width, `SI-PNI`, or the ages themselves."""
    if str(bins).upper() == "SI-PNI":
        return SI_PNI
    parts = str(bins).split(",") if np.ndim(bins) == 0 else list(map(str, np.asarray(bins)))
    edges = [int(part) for part in parts if part.strip().isdecimal()]
    if len(edges) < len(parts) or not any(edges) or edges != sorted(set(edges)):
        raise InputError(
            f"Cannot make bins of {bins!r}. Give a width such as 10, SI-PNI, or rising whole "
            "numbers such as 0,18,60."
        )
    return (*range(0, OLDEST, edges[0]), OLDEST) if len(edges) == 1 else tuple(sorted({0, *edges}))


def binned(ages: Floats, edges: Sequence[int]) -> tuple[Ints, list[str]]:
    """Each age's place in a list of labels. A case of unknown age is still a case."""
    labels = [f"{low:02}-{high - 1:02}" for low, high in pairwise(edges)]
    codes = np.where(ages >= 0, np.searchsorted(edges, ages, side="right"), 0)
    return codes, ["unknown", *labels, f"{edges[-1]:02}+"]
