"""The bulletin's page: what goes into each of its parts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from epiarchive.core.changes import Track
from epiarchive.core.wording import series_names, target_name
from epiarchive.display.page import write_page
from epiarchive.display.theme import Chart, plottable
from nowcasters.bulletin.hindsight import since_last_release, track_record
from nowcasters.display.charts import Plotted, fan_layers, fan_rows
from nowcasters.display.record import record_chart
from nowcasters.protocol import QUANTILES
from nowcasters.running import notes
from nowcasters.running.fitting import Outcome
from nowcasters.running.job import Job
from nowcasters.running.naming import is_generic
from nowcasters.trend.calls import LABELS, Call
from nowcasters.trend.caveats import caveats, on_labels
from nowcasters.trend.summary import Trends

# So many series get a chart. The table has all of them.
MOST_CHARTS = 60
# Each label has a shape of its own, so that none is told by colour alone.
ARROWS = dict(zip(LABELS, "▼▽–△▲", strict=True))
SPARK_WIDTH, SPARK_HEIGHT = 90, 24


@dataclass(frozen=True)
class Row:
    """One series on the page.

    Attributes:
        reason: Why it has no call, if it has none.
        figures: Its row of the trend table, with R if that was asked for.
        before: Its label at the release before, if known.
        spark: The points of two lines: the values as reported, and the nowcast.
        data: The rows of its chart, if it gets one.
    """

    name: str
    call: Call | None
    reason: str
    figures: Mapping[str, Any]
    before: str | None
    spark: tuple[str, str]
    data: pd.DataFrame | None


def write_bulletin(
    path: str | PathLike[str],
    trends: Trends,
    outcomes: Sequence[Outcome],
    table: pd.DataFrame,
    plotted: Plotted,
    command: str,
    title: str | None,
) -> None:
    """Write the page. `table` is the trend table, and `command` what made the nowcast."""
    job, shown = trends.job, trends.ranked[:MOST_CHARTS]
    answered = [outcome for outcome in outcomes if outcome.error is None]
    change, before = since_last_release(trends, shown)
    record = track_record(trends)
    rows = list(_rows(trends, table, fan_rows(plotted), before))
    target = target_name(job.question.signal, job.question.rolling_sum, job.known.period)
    example = None
    if record:
        name = next(row.name for row in rows if row.name in set(record.trials["series"]))
        example = name, record_chart(record.trials[record.trials["series"] == name], target)
    write_page(
        path,
        "nowcasters.bulletin",
        "bulletin.html",
        job=job,
        title=title or _title(trends),
        trends=trends,
        rows=rows,
        change=change,
        reproduction=_on_reproduction(rows[0].figures),
        large=Chart(fan_layers(plotted).properties(data=pd.DataFrame())),
        small=Chart(fan_layers(plotted, small=True).properties(data=pd.DataFrame())),
        on_target=list(notes.on_target(job, answered)),
        cautions=[*_on_failures(outcomes), *notes.cautions(job, answered)],
        caveats=caveats(trends),
        on_labels=on_labels(trends.ranked),
        record=record,
        example=example,
        labels=LABELS,
        arrows=ARROWS,
        spark_size=(SPARK_WIDTH, SPARK_HEIGHT),
        command=command,
    )


def python_call(job: Job, generation_time: tuple[float, float] | None, title: str | None) -> str:
    """The Python that repeats a bulletin."""
    question, horizons = job.question, job.question.horizons
    defaults = {"quantiles": QUANTILES, "rolling_sum": 1, "seed": 0, "impute": False}
    options = {field.name: getattr(question, field.name) for field in fields(question)}
    if len(horizons) == horizons[-1] - horizons[0] + 1:
        options["horizons"] = range(horizons[0], horizons[-1] + 1)
    given = [f"{name}={value!r}" for name, value in options.items() if value != defaults.get(name)]
    given += ["covariates=covariates"] * bool(job.covariates)
    call = f"archive, {job.label!r}, version='{job.known.versions_end:%F}', {', '.join(given)}"
    extra = "" if generation_time is None else f", generation_time={tuple(generation_time)}"
    extra += f", title={title!r}" if title else ""
    return f"nc.nowcast({call}).report('bulletin.html'{extra})"


def _title(trends: Trends) -> str:
    """It names the signal or, if that name says nothing, what the series have in common."""
    job, signal, word = trends.job, trends.job.question.signal, "of"
    if is_generic(signal):
        word = "for"
        signal = trends.shared if len(trends.calls) > 1 else trends.name(next(iter(trends.calls)))
    target = target_name(signal, job.question.rolling_sum, job.known.period)
    return f"Nowcast {word} {target}" if signal else f"Nowcast{target}"


def _rows(
    trends: Trends, table: pd.DataFrame, drawn: pd.DataFrame, before: Mapping[Track, str]
) -> Iterator[Row]:
    """The notable series first, then those whose call is withheld, and last those without data."""
    figures = dict(
        zip(series_names(table, trends.job.known.keys), table.to_dict("records"), strict=True)
    )
    places = drawn.groupby("series").indices
    days = drawn["time_value"].to_numpy("datetime64[D]").astype(float)
    across = (days - days.min()) / (np.ptp(days) or 1)
    lines = drawn[["imputed" if "imputed" in drawn else "reported", "median"]].to_numpy(float)
    uncalled = [series for series, call in trends.calls.items() if not call]
    uncalled.sort(key=lambda series: series not in trends.withheld)
    for rank, series in enumerate([*(call.series for call in trends.ranked), *uncalled]):
        name = ", ".join(series)
        own = places.get(name, np.empty(0, int))
        data = (
            plottable(drawn.iloc[own].drop(columns="series"))
            if rank < min(MOST_CHARTS, len(trends.ranked) or MOST_CHARTS) and len(own)
            else None
        )
        spark = _sparkline(across[own], lines[own])
        about = trends.name(series), trends.calls[series], trends.reason(series)
        yield Row(*about, figures[name], before.get(series), spark, data)


def _sparkline(across: np.ndarray, lines: np.ndarray) -> tuple[str, str]:
    """SVG points for two lines, on a scale that includes 0."""
    known = lines[np.isfinite(lines)]
    low, high = known.min(initial=0), known.max(initial=0)
    down = 1 - (lines - low) / (high - low or 1)
    reported, nowcast = (
        " ".join(
            f"{x * SPARK_WIDTH:.0f},{y * SPARK_HEIGHT:.1f}"
            for x, y in zip(across.tolist(), line.tolist(), strict=True)
            if y == y
        )
        for line in down.T
    )
    return reported, nowcast


def _on_reproduction(figures: Mapping[str, Any]) -> str:
    if not np.isfinite(figures.get("r", np.nan)):
        return ""
    middle, lower, upper = (f"{figures[name]:.2f}" for name in ("r", "r_lower", "r_upper"))
    return (
        f"The reproduction number is {middle} (95% interval {lower} to {upper}). It is dated by "
        "the event, so it lags infections."
    )


def _on_failures(outcomes: Sequence[Outcome]) -> list[str]:
    failed = [outcome for outcome in outcomes if outcome.error is not None]
    if not failed:
        return []
    count, name = sum(len(outcome.series) for outcome in failed), ", ".join(failed[0].series[0])
    return [f"{count:,} series could not be nowcast, among them {name}: {failed[0].reason}"]
