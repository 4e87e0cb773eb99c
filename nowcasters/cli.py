"""The `nowcast` command, and the flags that describe a task."""

import re
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from epiarchive.archive import EpiArchive
from epiarchive.cli.options import Archive, OutFile, Signal, Where, parse_where
from epiarchive.core.wording import series_names
from epiarchive.display.terminal import emit, notice
from epiarchive.errors import InputError
from nowcasters import nowcasting
from nowcasters.display.terminal import lead, readable
from nowcasters.registry import BUILT_IN
from nowcasters.result import Nowcast
from nowcasters.running.notes import on_youth
from nowcasters.trend.caveats import caveats
from nowcasters.trend.summary import Trends

SPEC_HELP = f"[LABEL=]NAME[:option=value,...]. NAME is {', '.join(BUILT_IN)} or module.Class."
_PATHS = "archive", "covariate", "report"
# A model's warning that the headline gives as well.
_ONE_RELEASE = "A series with only one release"

Horizons = Annotated[
    str | None,
    typer.Option(
        metavar="FROM:TO", help="As in --horizons=-28:0. By default all incomplete periods."
    ),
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
    context: typer.Context,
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
    impute: Impute = False,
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
    trend: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each series' change and trend.")
    ] = None,
    generation_time: Annotated[
        str | None,
        typer.Option(metavar="MEAN,SD", help="In days. Gives the reproduction number too."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write the bulletin, which works offline."),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The bulletin's title, before its date.")
    ] = None,
) -> None:
    """Estimate the newest values, and say whether they are rising.

    Example: epiarchive nowcast cases.epi --report bulletin.html
    """
    if model and len(model) > 1:
        raise InputError("A nowcast takes one --model. Compare several with backtest.")
    if title and report is None:
        raise InputError("--title names the bulletin. Give --report FILE.html too.")
    opened, generation = EpiArchive.open(archive), _generation_time(generation_time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nowcasting.GapWarning)
        warnings.filterwarnings("ignore", _ONE_RELEASE)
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
            impute=impute,
            **parse_task(where, horizons, quantiles, covariate, bounds),
        )
    table = result._trend_table(generation) if trend or generation or report else None
    trends = None if table is None else result._trends
    if trends is None and all(outcome.draws is not None for outcome in result._answered):
        # Unasked, a trend is not worth a second nowcast of horizons that the user left out.
        spanned = Trends.of(result._job, result._outcomes, widen=False)
        trends = spanned if spanned.ranked or spanned.withheld else None
    said = ""
    if trends is not None:
        notice(lead(trends, trends.to_frame() if table is None else table))
        said = " ".join([*caveats(trends), *on_youth(result._job)])
    asked = result._question.horizons
    notice(f"{result.model} as of {result.version:%Y-%m-%d}, horizons {asked[0]} to {asked[-1]}.")
    for note in result.notes:
        if note not in said:
            notice(note)
    if explain:
        _explain(result)
    if plot is not None:
        later = result.version < opened.versions_end and not impute
        result.plot(truth=opened if later else None).save(plot)
        notice(f"Wrote {plot}.")
    if trend is not None and table is not None:
        emit(table, trend)
    if report is not None:
        result._report(report, generation, title, _command(context, f"{result.version:%Y-%m-%d}"))
        notice(f"Wrote {report}.")
    if out or not (report and sys.stdout.isatty()):
        emit(result._with_reported(), out, on_screen=lambda: readable(result.table(), result.keys))


def _generation_time(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        mean, sd = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"Cannot read --generation-time {text}. Write the mean and the sd in days: 4.7,2.9."
        ) from None
    return mean, sd


def _command(context: typer.Context, version: str) -> str:
    """The command as given, pinned to its version. Paths lose their folders, which are private."""
    words = ["epiarchive", "nowcast"]
    for option in context.command.params:
        given = version if option.name == "as_of" else context.params[option.name or ""]
        if given == option.default or option.name in ("out", "plot", "trend", "explain"):
            continue
        for value in given if isinstance(given, list | tuple) else [given]:
            text = Path(value).resolve().name if option.name in _PATHS else str(value)
            flag = option.opts[0]
            if value is True or option.name == "archive":
                words.append(flag if value is True else text)
            else:
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)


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
