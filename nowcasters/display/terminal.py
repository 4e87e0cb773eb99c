"""A nowcast as the terminal shows it."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from epiarchive.core.wording import chance, number_format, series_names, signed_percent
from nowcasters.trend.caveats import caveats, on_labels
from nowcasters.trend.summary import Trends

MOST_SERIES = 10
WIDTH = 100


def lead(trends: Trends, table: pd.DataFrame) -> str:
    """The trend in words, and for several series a line for each of the most notable."""
    keys, shown = trends.job.known.keys, trends.ranked[:MOST_SERIES]
    lines = [trends.headline()]
    if trends.whole:
        lines += [trends.level(trends.whole), trends.certainty(trends.whole)]
        lines += [trends.tally()] * (len(trends.calls) > 1)
    elif shown and not trends.estimated:
        lines.append(trends.certainty(shown[0]))
    lines += [f"All series are for {trends.shared}."] * bool(trends.shared)
    lines = [textwrap.fill(line, WIDTH) for line in [*lines, *caveats(trends)]]
    if shown and (len(trends.calls) > 1 or "r" in table):
        order = {series: place for place, series in enumerate(trends.calls)}
        rows = table.iloc[[order[call.series] for call in shown]]
        columns = {keys[place]: rows[keys[place]] for place in trends.places} | {
            f"{trends.span(shown[0])} to" if shown[0].periods > 1 else trends.span(shown[0]): rows[
                "time_value"
            ],
            "trend": rows["trend"],
            "change": rows["change"].map(signed_percent),
            "95% interval": [trends.reach(call) for call in shown],
            "chance of a rise": rows["probability_up"].map(chance),
        }
        if "r" in table:
            ends = rows[["r", "r_lower", "r_upper"]].to_numpy()
            columns["R"] = [
                "{:.2f} ({:.2f} to {:.2f})".format(*r) if r[0] >= 0 else "" for r in ends
            ]
        lines += ["", pd.DataFrame(columns).to_string(index=False)]
        if len(trends.ranked) > len(shown):
            lines.append("These are the most notable. --trend FILE writes all.")
        if "r" in table:
            lines.append("The reproduction number R is dated by the event, so it lags infections.")
    if explanation := on_labels(shown):
        lines.append(textwrap.fill(explanation, WIDTH))
    return "\n".join([*lines, ""])


def readable(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The wide table with counts as whole numbers, and each rate to its own sensible digits."""
    columns = ["reported", *(name for name in table if name.endswith("%") and name not in keys)]
    text = table.astype(dict.fromkeys(columns, object))
    for _, rows in table.groupby(series_names(table, keys)):
        reported = rows["reported"].dropna().to_numpy()
        form = number_format(reported if len(reported) else rows[columns[-1]].to_numpy())
        text.loc[rows.index, columns] = rows[columns].map(form)
    return text
