"""What the commands print: results to standard output, notices to standard error."""

import re
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from epiarchive.core.wording import counted

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that data cannot drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr)


def emit(frame: pd.DataFrame, out: Path | None = None, on_screen: Any = None) -> None:
    """Write a file, or show a terminal a table, or give a pipe CSV.

    `on_screen` is another table for the terminal, or a function that makes it.
    """
    from epiarchive.core.writing import to_csv, write_table

    if out is not None:
        write_table(frame, out)
        notice(f"Wrote {counted(len(frame), 'row')} to {out}.")
    elif sys.stdout.isatty():
        show(frame if on_screen is None else on_screen() if callable(on_screen) else on_screen)
    else:
        to_csv(frame, sys.stdout)


def show(frame: pd.DataFrame, max_rows: int = 80) -> None:
    """Print a table for a person to read."""
    text = frame.to_string(
        index=False, max_rows=max_rows, min_rows=max_rows // 2, na_rep="", float_format=_number
    )
    print(printable(text) if len(frame) else "(no rows)")
    if len(frame) > max_rows:
        notice(f"{len(frame):,} rows in all. Use --out FILE, or a pipe, to get every one.")


def _number(value: float) -> str:
    if value.is_integer() or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"
