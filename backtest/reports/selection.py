"""The model selection report."""

from os import PathLike
from typing import Any

import pandas as pd

from backtest.reports.advice import earlier
from backtest.reports.charts import model_colours, ranked, smoothing
from backtest.reports.notes import some_series, treatment, truth_in_words
from backtest.reports.replay_chart import target_of
from backtest.reports.results import Results
from backtest.scoring.trend_calls import label_columns
from epiarchive.core.wording import series_names
from epiarchive.display.page import write_page
from epiarchive.display.theme import PALETTE
from nowcasters.trend.calls import LABELS

_MOST_SERIES, _MOST_REASONS = 60, 3


def write_report(backtest: Results, path: str | PathLike[str]) -> None:
    """Write one HTML file that works offline. It holds summaries, whatever the backtest's size."""
    settings, board = backtest.settings, backtest.leaderboard()
    models = list(ranked(backtest)["model"])
    headline, stop, rest = backtest.recommendation(command=False).partition(". ")
    write_page(
        path,
        "backtest.reports",
        "selection.html",
        backtest=backtest,
        settings=settings,
        target=target_of(backtest),
        truth=truth_in_words(settings),
        headline=headline + stop,
        paragraphs=rest.split("\n\n"),
        board=board.to_dict("records"),
        intervals=[width for width in (50, 95) if f"coverage_{width}" in board],
        colours=model_colours(backtest),
        ranked=models,
        drawn=models[: len(PALETTE)],
        answered=len(backtest.sql("SELECT 1 FROM predictions LIMIT 1")) > 0,
        weekdays=pd.DatetimeIndex(settings["versions"]).day_of_week.nunique(),
        smoothing=smoothing(backtest),
        by_series=_by_series(backtest, models[: len(PALETTE)]),
        trend=_trend_calls(backtest.trend_scores(), settings["period"]),
        labels=LABELS[::-1],
        failures=_failures(backtest.failures),
        incidents=[
            incident | {"treatment": treatment(incident), "names": some_series(incident["series"])}
            for incident in settings.get("incidents", ())
        ],
    )


def _trend_calls(trend: pd.DataFrame, period: str) -> list[dict[str, Any]]:
    """Each model's row, with its turns in words, and each label's count and share true."""
    rows = trend.to_dict("records")
    for row in rows:
        row["labels"] = [[row[column] for column in label_columns(label)] for label in LABELS[::-1]]
        row["turns"] = [
            f"{earlier(row[f'{turns}_earlier'], period)} ({row[turns]:,})" if row[turns] else "–"
            for turns in ("upturns", "downturns")
        ]
    return rows


def _by_series(backtest: Results, models: list[str]) -> list[tuple[str, list[float]]]:
    """Each model's WIS on the series that weigh most in the leader's."""
    if not backtest.keys or not models:
        return []
    keys = list(backtest.keys)
    wide = backtest.summary(by=["series"]).pivot(index=keys, columns="model", values="wis")
    wide = wide[models].nlargest(_MOST_SERIES, models[0])
    names = series_names(wide.index.to_frame(), keys)
    return list(zip(names, wide.to_numpy().tolist(), strict=True))


def _failures(failures: pd.DataFrame) -> list[dict[str, Any]]:
    """Each model's commonest reasons. Those that differ only in their numbers count as one."""
    kind = failures["reason"].astype(str).str.replace(r"\d+", "", regex=True)
    counts = failures.groupby([failures["model"], kind.rename("kind")]).agg(
        reason=("reason", "first"),
        fits=("version", "size"),
        first=("version", "min"),
        last=("version", "max"),
    )
    commonest = counts.sort_values(["model", "fits"], ascending=[True, False])
    return commonest.groupby("model").head(_MOST_REASONS).reset_index().to_dict("records")
