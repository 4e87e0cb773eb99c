"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from epiarchive.errors import InputError

Archive = Annotated[Path, typer.Argument(metavar="ARCHIVE", help="An archive folder.")]
Signal = Annotated[str | None, typer.Option(metavar="S", help="Needed if there are several.")]
Where = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="Keep only these series. Repeats.")
]
OutFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write CSV or Parquet, by the file's ending.")
]


def parse_where(conditions: list[str] | None) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions or []:
        key, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"Cannot read --where {condition}. Write KEY=VALUE.")
        where.setdefault(key, []).append(value)
    return where
