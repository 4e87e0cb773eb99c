"""Writing output files, whole or not at all.

No text that we put in a CSV file can run as a formula in a spreadsheet.
"""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from epiarchive.errors import InputError

# Text that already starts with apostrophes gets one more, so that the guard can always be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_FULL = errno.ENOSPC, errno.EFBIG, errno.EDQUOT


def write_table(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write CSV or Parquet, by the path's ending. The file appears whole or not at all."""
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"Cannot tell the format of {path}. End its name with .csv or .parquet.")
    with replacing(path) as staged:
        if path.suffix.lower() == ".csv":
            with staged.open("w", encoding="utf-8", newline="") as stream:
                to_csv(frame, stream)
        else:
            frame.to_parquet(staged, index=False)


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A file to write to, which then takes the place of `path` in one step.

    If writing fails, `path` stays as it was, and an `InputError` names it.
    """
    target = Path(path).resolve()  # a link stays a link
    staged = target.with_name(f".{uuid.uuid4().hex}.part")
    with naming_write_errors(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield staged
            with staged.open("rb+") as file:
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, staged)
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)


@contextmanager
def naming_write_errors(path: str | PathLike[str]) -> Iterator[None]:
    """Turn a failure to write, ours or DuckDB's, into an `InputError` that names `path`."""
    try:
        yield
    except Exception as error:
        # DuckDB takes a moment to import, so it is known by its error's name.
        if not isinstance(error, OSError) and type(error).__name__ != "IOException":
            raise
        text = os.strerror(code) if (code := getattr(error, "errno", None)) else str(error)
        full = [cause for cause in map(os.strerror, _FULL) if cause in text]
        remedy = "Free some space, or choose another disk." if full else "Choose another path."
        raise InputError(f"Cannot write {path}: {(full or [text])[0]}. {remedy}") from None


def to_csv(frame: pd.DataFrame, stream: IO[str]) -> None:
    """Numbers are written exactly, and whole ones without a decimal point."""
    safe = pd.DataFrame({place: _cells(column) for place, (_, column) in enumerate(frame.items())})
    header = [guarded(str(name)) for name in frame.columns]
    safe.to_csv(stream, index=False, header=header, lineterminator="\n")


def unguarded(text: str) -> str:
    """The text that a CSV cell stands for."""
    if text.startswith('="') and text.endswith('"') and text[2:-1].isdigit():
        return text[2:-1]  # how Excel is told to keep leading zeros
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def guarded(cell: Any) -> Any:
    """The cell as CSV holds it: text that looks like a formula gets an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _cells(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        known = column.dropna()
        whole = ((known == known.round()) & (known.abs() < 2**53)).all()
        return column.astype("Int64") if whole else column
    if column.dtype.kind in "iubMm":
        return column
    risky = any(guarded(cell) is not cell for cell in column.drop_duplicates())
    return column.astype(object).map(guarded) if risky else column
