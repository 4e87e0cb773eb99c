"""Numbers as people write them: either decimal mark, any thousands mark, any word for missing."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

MISSING = (
    *("", "na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "null", "none", "nil", "\\n", "(null)"),
    *("-", "--", "---", "–", "—", ".", "..", "...", ":", "?", "#n/a", "#na", "#nv", "#n/d", "n/d"),
    *("missing", "unknown", "not available", "k.a.", "k. a."),
)


def tidied(texts: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Without the spaces around each cell, and null where it says that it is missing."""
    texts = pc.utf8_trim_whitespace(texts.cast(pa.string()))
    words = pa.array([*MISSING, *(word.strip().lower() for word in missing)])
    return pc.if_else(pc.is_in(pc.utf8_lower(texts), words), None, texts)


def is_number(texts: pa.Array, decimal: str) -> pa.Array:
    mark, other = ("\\.", ",") if decimal == "." else (",", "\\.")
    group = f"[{other} '’\u00a0\u202f\u2009]"
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"  # India groups by two
    pattern = (
        rf"^'?[-+−]?(({whole})({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?[\s\x{{a0}}\x{{202f}}]?%?$"
    )
    return pc.match_substring_regex(texts, pattern)


def plain(texts: pa.Array, decimal: str) -> pa.Array:
    """Numbers rewritten as a program would write them. 4.5% is 4.5."""
    texts = pc.replace_substring(texts, "−", "-")
    texts = pc.replace_substring_regex(texts, rf"^'?\+|[^-+\deE{decimal}]", "")
    return pc.replace_substring(texts, decimal, ".")


def evidence(texts: pa.Array) -> dict[str, str]:
    """An example of the cells that need the decimal mark `.`, or `,`, or fit `either`."""
    marked = texts.filter(pc.match_substring_regex(texts, "[.,]"))
    point, comma = is_number(marked, "."), is_number(marked, ",")
    kinds = {".": pc.and_not(point, comma), ",": pc.and_not(comma, point)}
    kinds["either"] = pc.and_(point, comma)
    return {kind: marked.filter(fits)[0].as_py() for kind, fits in kinds.items() if fits.true_count}
