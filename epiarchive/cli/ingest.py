"""The commands `ingest` and `dataset`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epiarchive import datasets, readers
from epiarchive.display.terminal import notice, printable
from epiarchive.errors import InputError
from epiarchive.reading.account import RECALLED

COLUMNS, DATES, RULES, FILES = "Columns", "Dates", "Conflicts and gaps", "How the file is written"
JOB = "The weekly job"


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def ingest(
    source: Annotated[list[str], Argument(help="Files, folders or patterns.", show_default=False)],
    into: Annotated[Path, Option(metavar="ARCHIVE", help="The archive's folder.")],
    layout: Annotated[
        str | None,
        _option(
            COLUMNS, "NAME", "versions, snapshots, linelist, increments, triangle or extracts."
        ),
    ] = None,
    time_col: Annotated[str | None, _option(COLUMNS, "COLUMN", "The period or event date.")] = None,
    version_col: Annotated[
        str | None, _option(COLUMNS, "COLUMN", "The version or report date.")
    ] = None,
    delay_col: Annotated[
        str | None, _option(COLUMNS, "COLUMN", "The delay, in place of a report date.")
    ] = None,
    keys: Annotated[
        list[str] | None, _option(COLUMNS, "COLUMN", "Tells series apart. Repeats.", "--key")
    ] = None,
    signals: Annotated[
        list[str] | None, _option(COLUMNS, "COLUMN", "Holds values. Repeats.", "--signal")
    ] = None,
    bins: Annotated[
        list[str] | None,
        _option(COLUMNS, "COLUMN=BINS", "Age groups as a key: 10, SI-PNI or 0,18,60."),
    ] = None,
    period: Annotated[str | None, _option(DATES, "NAME", "day, week or month.")] = None,
    week_start: Annotated[
        str | None, _option(DATES, "WEEKDAY", "Where weeks of events start (sunday).")
    ] = None,
    version: Annotated[
        str | None,
        _option(DATES, "DATE", "A snapshot's date, or the day up to which the source is complete."),
    ] = None,
    version_shift: Annotated[
        int | None, _option(DATES, "DAYS", "Add this to every version.")
    ] = None,
    keep_strays: Annotated[
        bool, _option(DATES, "", "Keep dates years away from all others.", "--keep-strays")
    ] = False,
    keep_undated: Annotated[
        bool,
        _option(DATES, "", "Count cases without an event date as `undated`.", "--keep-undated"),
    ] = False,
    on_conflict: Annotated[
        str | None,
        _option(
            RULES, "RULE", "For two values of one key and version: error (default), first or last."
        ),
    ] = None,
    absent: Annotated[
        str | None,
        _option(RULES, "RULE", "For a row that a release omits: keep (default) or delete."),
    ] = None,
    left_out: Annotated[
        Path | None, _option(RULES, "FILE", "Write the rows left out, with their reasons.")
    ] = None,
    date_order: Annotated[str | None, _option(FILES, "ORDER", "dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, _option(FILES, "MARK", "The decimal mark: . or ,")] = None,
    missing: Annotated[
        list[str] | None, _option(FILES, "TEXT", "Another spelling of missing. Repeats.")
    ] = None,
    encoding: Annotated[str | None, _option(FILES, "NAME", "For example cp1250.")] = None,
    sheet: Annotated[
        str | None, _option(FILES, "NAME", "A workbook's sheet, or an R file's data frame.")
    ] = None,
    alias: Annotated[
        list[str] | None, _option(JOB, "KEY:OLD=NEW", "Two spellings of one series. Repeats.")
    ] = None,
    git: Annotated[
        bool, _option(JOB, "", "Take each day's last commit of the file as a release.", "--git")
    ] = False,
    dry_run: Annotated[
        bool, _option(JOB, "", "Print the account, and store nothing.", "--dry-run")
    ] = False,
    strict: Annotated[
        bool, _option(JOB, "", "On any caution, store nothing and exit with 2.", "--strict")
    ] = False,
) -> None:
    """Create an archive, or add a release to it.

    What the options leave unsaid is taken from how the archive was fed before, or else inferred,
    and printed. A release is checked against the archive before it is stored.

    Example: epiarchive ingest cases_2024-04-25.csv --into cases.epi --strict
    """
    # A flag that is not set says nothing, so that a remembered one holds.
    options = {name: value for name, value in locals().items() if value is not False}
    options["bins"] = dict(map(_column_and_bins, bins or ()))
    account = readers.ingest(**options)
    for line in account.inferred:
        notice(f"Read {line}" if line.startswith(RECALLED) else f"Inferred {line}")
    for line in dict.fromkeys(account.cautions):
        notice(line)
    print(printable(str(account)))
    if account.reasons:
        notice(
            f"The rows left out are in {left_out}."
            if left_out
            else "--left-out FILE lists those rows."
        )
    if not account._written:
        notice("Dry run: nothing was stored." if dry_run else f"{into} already held all of it.")


def dataset(
    name: Annotated[str | None, Argument(help="A data set's name, or its file's.")] = None,
) -> None:
    """Download a public data file, and print its path.

    Without a name, list the data sets.

    Example: epiarchive dataset mpox
    """
    if name is None:
        for label, entry in datasets.CATALOGUE.items():
            print(f"{label:26}{entry.about}")
    else:
        print(datasets.path(name))
        notice(datasets.credit(name))


def _column_and_bins(text: str) -> tuple[str, str]:
    column, _, bins = text.rpartition("=")
    if not column:
        raise InputError(f"--bins {text} needs a column, as in age=10, age=SI-PNI or age=0,18,60.")
    return column, bins


COMMANDS = (ingest, dataset)
