"""From finished fits to a backtest's predictions and failures."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from epiarchive.core import sql
from epiarchive.core.calendar import Calendar, to_dates
from epiarchive.core.frames import series_frame
from epiarchive.errors import DataWarning
from nowcasters.running.question import Question

BATCH_ROWS = 1_000_000
MOST_REASONS = 5


class Gathered:
    """Reads the view `fits` that `Parts.gathered` provides."""

    def __init__(
        self, connection: duckdb.DuckDBPyConnection, labels: Sequence[str], keys: Sequence[str]
    ) -> None:
        self._connection, self._labels, self._keys = connection, labels, keys

    def write_predictions(self, path: Path, question: Question, calendar: Calendar) -> None:
        """Sorted by model, version, series, period and level, a batch at a time."""
        texts = dict.fromkeys(self._keys, pa.string())
        schema = pa.schema(
            {"model": pa.string(), "version": pa.date32(), **texts, "time_value": pa.date32()}
            | {"horizon": pa.int64(), "quantile": pa.float64(), "value": pa.float64()}
        )
        levels = np.array(question.quantiles)
        fits = self._connection.sql(
            'SELECT model, version, series, horizons, "values" FROM fits '
            'WHERE "values" IS NOT NULL ORDER BY model, version, series'
        ).arrow(1 + BATCH_ROWS // (len(question.horizons) * len(levels)))
        with (
            path.open("wb") as file,
            pq.ParquetWriter(file, schema, use_dictionary=schema.names[:-1]) as writer,
        ):
            for batch in fits:
                values = batch["values"].flatten().to_numpy().reshape(-1, len(levels))
                target, level = np.nonzero(~np.isnan(values))
                fit = batch["horizons"].value_parent_indices().to_numpy()[target]
                horizon = batch["horizons"].flatten().to_numpy()[target].astype(np.int64)
                version = batch["version"].to_numpy()[fit]
                time = calendar.label(calendar.index(version) + horizon).astype(np.int32)
                names = batch["series"].flatten()
                columns = [
                    pa.array(self._labels, pa.string()).take(batch["model"].to_numpy()[fit]),
                    version,
                    *(names.take(fit * len(texts) + place) for place in range(len(texts))),
                    *(time, horizon, levels[level], values[target, level]),
                ]
                writer.write_table(pa.table(columns, schema=schema))

    def calls(self, calendar: Calendar) -> pd.DataFrame:
        """The trend that each fit with draws gave, and the horizon at its window's end."""
        keys = "".join(f"series[{n}] AS {sql.name(key)}, " for n, key in enumerate(self._keys, 1))
        calls = self._connection.execute(
            f"""
            SELECT $labels[model + 1] AS model, version, {keys} call.last AS time_value,
                call.periods AS periods, call.change[1] AS change, call.change[2] AS change_lower,
                call.change[3] AS change_upper, call.probability_up AS probability_up,
                call.label AS trend, call.reported_change AS reported_change
            FROM fits WHERE call IS NOT NULL""",
            {"labels": list(self._labels)},
        ).df()
        time, version = calls["time_value"].to_numpy(int), calls["version"].to_numpy(int)
        return calls.assign(
            version=to_dates(version),
            time_value=to_dates(time),
            horizon=-calendar.lag(time, version),
        )

    def gaps(self) -> list[dict[str, Any]]:
        """Why fits that succeeded left horizons out: each model's commonest reasons.

        Reasons that differ only in their numbers count as one.
        """
        rows = self._connection.execute(
            f"""
            SELECT model, min(gap.reason), count(*) AS n, list_sort(list(DISTINCT gap.horizon))
            FROM (SELECT model, unnest(gaps) AS gap FROM fits)
            GROUP BY model, regexp_replace(gap.reason, '[0-9]+', '', 'g')
            QUALIFY row_number() OVER (PARTITION BY model ORDER BY n DESC, min(gap.reason))
                <= {MOST_REASONS}
            ORDER BY 1, 3 DESC, 2"""
        ).fetchall()
        return [
            {"model": self._labels[model], "reason": reason, "targets": count, "horizons": horizons}
            for model, reason, count, horizons in rows
        ]

    def failures(self) -> pd.DataFrame:
        rows = self._connection.execute(
            "SELECT model, version, series, reason FROM fits WHERE reason IS NOT NULL ORDER BY ALL"
        ).fetchall()
        frame = series_frame([row[2] for row in rows], self._keys)
        frame.insert(0, "version", to_dates([row[1] for row in rows]))
        frame.insert(0, "model", pd.Series([self._labels[row[0]] for row in rows], dtype=str))
        return frame.assign(reason=pd.Series([row[3] for row in rows], dtype=str))

    def seconds(self) -> dict[str, float]:
        spent = self._connection.execute(
            "SELECT model, sum(seconds) FROM fits GROUP BY 1 ORDER BY 1"
        )
        return {self._labels[model]: round(seconds, 3) for model, seconds in spent.fetchall()}

    def repeat_warnings(self) -> None:
        """One warning for each model that gave any, wherever its fits ran."""
        for model, count, example in self._connection.execute(
            "SELECT model, count(DISTINCT token), min(warning) FROM fits "
            "WHERE warning IS NOT NULL GROUP BY 1 ORDER BY 1"
        ).fetchall():
            text = (
                f"{self._labels[model]} warned in {count:,} of its nowcasts, for example: {example}"
            )
            warnings.warn(text, DataWarning, stacklevel=3)
