"""The `epiarchive` command, assembled from the three packages' own."""

import inspect
import io
import os
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.replaying import COMMANDS as REPLAYING
from backtest.cli.scoring import COMMANDS as SCORING
from epiarchive.cli import ingest, inspection, maintenance
from epiarchive.display.terminal import notice
from epiarchive.errors import DataWarning, EpiArchiveError
from nowcasters import cli as nowcasting

app = typer.Typer(
    name="epiarchive",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *ingest.COMMANDS,
    *inspection.COMMANDS,
    *nowcasting.COMMANDS,
    *REPLAYING,
    *SCORING,
    *maintenance.COMMANDS,
):
    text, _, example = inspect.cleandoc(command.__doc__ or "").partition("\n\nExample")
    app.command(
        help=text,
        short_help=text.partition("\n")[0],  # else it is cut off at the terminal's edge
        epilog=f"\b\nExample{example}",  # \b keeps a command on one line
    )(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epiarchive {metadata.version('epiarchive')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Keep every version of revised surveillance data, replay nowcasters, and pick one to trust."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input exits 2, with one message and no traceback."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # for --model my_module.MyModel
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe gets the same bytes as a file, whatever the locale.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="epiarchive")
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (EpiArchiveError, OSError) as error:
        notice(f"Error: {error}")
        sys.exit(2)
    except Exception as error:
        # DuckDB and Arrow have errors of their own for this.
        if not isinstance(error, MemoryError) and "OutOfMemory" not in type(error).__name__:
            raise
        notice(
            "Error: There is not enough memory for this. Ask for fewer series (--where), horizons "
            "or versions, or raise the limit on memory (ulimit -v). Nothing stored has changed."
        )
        sys.exit(2)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    notice(f"Note: {message}")
