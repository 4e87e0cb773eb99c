"""The `nowcast` command, and the flags that describe a task."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive, OutFile, Signal, Where, parse_where
from epiarchive.core.wording import series_names
from epiarchive.display.terminal import emit, notice
from epiarchive.errors import InputError
from nowcasters import nowcasting
from nowcasters.registry import BUILT_IN
from nowcasters.result import Nowcast

SPEC_HELP = f"[LABEL=]NAME[:option=value,...]. NAME is {', '.join(BUILT_IN)} or module.Class."

Horizons = Annotated[
    str | None,
    typer.Option(metavar="FROM:TO", help="As in --horizons=-28:0. By default the recent periods."),
]
TargetDelay = Annotated[
    int | None, typer.Option(metavar="N", help="Predict the value at lag N, not the final one.")
]
RollingSum = Annotated[int, typer.Option(metavar="N", help="Predict sums over N periods.")]
Levels = Annotated[
    str | None, typer.Option(metavar="LEVELS", help="By default 0.025,0.1,0.25,0.5,0.75,0.9,0.975.")
]
Covariates = Annotated[
    list[Path] | None,
    typer.Option(metavar="ARCHIVE", help="Another archive to learn from. Repeats."),
]
Pool = Annotated[
    str | None, typer.Option(metavar="KEY", help="Fit the series that differ only in KEY together.")
]
Total = Annotated[str | None, typer.Option(metavar="KEY", help="Add the sum over KEY.")]
Bounds = Annotated[
    str | None,
    typer.Option(metavar="LOW:HIGH", help="The values' range, as in 0:100. An end may be empty."),
]
Impute = Annotated[
    bool, typer.Option("--impute", help="Include the cases without an event date, by imputation.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of all draws.")]


def nowcast(
    archive: Archive,
    model: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help=SPEC_HELP, show_default="auto")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use only what was known then.")
    ] = None,
    signal: Signal = None,
    where: Where = None,
    horizons: Horizons = None,
    target_delay: TargetDelay = None,
    rolling_sum: RollingSum = 1,
    quantiles: Levels = None,
    covariate: Covariates = None,
    pool: Pool = None,
    total: Total = None,
    seed: Seed = 0,
    bounds: Bounds = None,
    drop_newest: Annotated[
        int, typer.Option(metavar="N", help="Leave out the N newest, most volatile periods.")
    ] = 0,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say what the model found in each series.")
    ] = False,
    out: OutFile = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a chart as PNG, SVG or HTML.")
    ] = None,
) -> None:
    """Estimate what the newest values will become."""
    if model and len(model) > 1:
        raise InputError("A nowcast takes one --model. Compare several with backtest.")
    opened = EpiArchive.open(archive)
    result = nowcasting.nowcast(
        opened,
        model[0] if model else None,
        version=as_of,
        signal=signal,
        target_delay=target_delay,
        rolling_sum=rolling_sum,
        pool=pool,
        total=total,
        seed=seed,
        drop_newest=drop_newest,
        **parse_task(where, horizons, quantiles, covariate, bounds),
    )
    asked = result._question.horizons
    notice(f"{result.model} as of {result.version:%Y-%m-%d}, horizons {asked[0]} to {asked[-1]}.")
    for note in result.notes:
        notice(note)
    if explain:
        _explain(result)
    if plot is not None:
        result.plot(truth=opened if result.version < opened.versions_end else None).save(plot)
        notice(f"Wrote {plot}.")
    emit(result._with_reported(), out, on_screen=result.table())


def _explain(result: Nowcast) -> None:
    if (found := result.parameters.get("explanation")) is None:
        notice(f"{result.model} gives no explanation. auto does.")
        return
    for name, text in zip(series_names(found, result.keys), found["explanation"], strict=True):
        notice(f"\n{name}: {text}" if name else f"\n{text}")


def parse_task(
    where: list[str] | None,
    horizons: str | None,
    quantiles: str | None,
    covariates: list[Path] | None,
    bounds: str | None = None,
) -> dict[str, Any]:
    """The task's flags that need reading, as the library's arguments."""
    return {
        "where": parse_where(where),
        "horizons": None if horizons is None else _horizons(horizons),
        "quantiles": None if quantiles is None else quantiles.split(","),
        "covariates": [EpiArchive.open(path) for path in covariates or []],
    } | ({} if bounds is None else {"bounds": [end.strip() or None for end in bounds.split(":")]})


def _horizons(text: str) -> list[int]:
    horizons: list[int] = []
    for part in text.replace("−", "-").split(","):
        ends = re.fullmatch(r"\s*([-+]?\d{1,6})\s*(?::\s*([-+]?\d{1,6})\s*)?", part)
        if not ends or int(ends[1]) > int(ends[2] or ends[1]):
            raise InputError(
                f"Cannot read --horizons={text}. Write FROM:TO, older end first: -28:0."
            )
        horizons += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return horizons


COMMANDS = (nowcast,)
