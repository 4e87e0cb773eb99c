"""The scores of each prediction, as one DuckDB query.

With quantiles q at levels τ and truth y, the weighted interval score (Bracher et al. 2021) is

    WIS = mean over τ of 2 (1{y < q} − τ) (q − y).

Where levels pair up as τ and 1 − τ it splits into dispersion, overprediction and underprediction.
A prediction's quantiles are first laid side by side in one row. Every sum then runs in the order of
the levels, so the scores do not depend on how the rows are ordered or shared between threads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from backtest.scoring.columns import describe
from epiarchive.core import sql
from epiarchive.errors import InputError

# Levels are rounded to this many digits, so that 0.35000000000000003 pairs with 0.65.
DIGITS = 10
MOST_LEVELS = 500
PARTS = ("dispersion", "overprediction", "underprediction")

Quantiles = Mapping[float, str]  # by level, the SQL for the quantile; NULL where there is none


@dataclass(frozen=True)
class Levels:
    """The quantile levels in the predictions, and whether all predictions have them all."""

    values: tuple[float, ...]
    uniform: bool

    @classmethod
    def of(cls, connection: DuckDBPyConnection) -> "Levels":
        counts = connection.sql(
            "SELECT model, quantile, count(*) AS n FROM predictions GROUP BY ALL"
        ).df()
        values = tuple(sorted(set(counts["quantile"].tolist()))) or (0.5,)
        if len(values) > MOST_LEVELS:
            raise InputError(f"{len(values):,} quantile levels are too many. Keep {MOST_LEVELS}.")
        by_model = counts.groupby("model")["n"]
        uniform = (by_model.size() == len(values)).all() and (by_model.nunique() == 1).all()
        return cls(values, bool(uniform))

    @property
    def unpaired(self) -> list[float]:
        return [level for level in self.values if _partner(level) not in self.values]


def target(keys: Sequence[str]) -> str:
    """The columns that tell targets apart."""
    return sql.names(["version", *keys, "time_value"])


def comparable(keys: Sequence[str], levels: Levels) -> str:
    """The predictions at the levels that all models gave for the target, since WIS depends on them.

    A lone median narrows nobody's levels: its WIS is that of equal quantiles at any paired levels.
    """
    if levels.uniform:
        return "predictions"
    return f"""(
        SELECT * FROM (
            SELECT *, quantile <> 0.5 OR count(*) OVER (PARTITION BY model, {target(keys)}) > 1
                AS _spread
            FROM predictions)
        QUALIFY NOT _spread
            OR count_if(_spread) OVER (PARTITION BY {target(keys)}, quantile)
                = count(DISTINCT model) FILTER (_spread) OVER (PARTITION BY {target(keys)}))"""


def check_comparable(connection: DuckDBPyConnection, keys: Sequence[str], levels: Levels) -> None:
    if levels.uniform:
        return
    one = f"model, {target(keys)}"
    lost = connection.sql(
        f"SELECT {one} FROM predictions ANTI JOIN {comparable(keys, levels)} USING ({one}) "
        "ORDER BY ALL LIMIT 1"
    ).df()
    if len(lost):
        raise InputError(
            f"The prediction with {describe(lost.iloc[0])} and the others for that target have no "
            "quantile level in common. Give all models the same levels, or score them apart."
        )


def scores_query(keys: Sequence[str], levels: Levels) -> str:
    """One row for each model and target that has a truth, from `predictions` and `targets`."""
    natural = {level: f"_q{i}" for i, level in enumerate(levels.values)}
    logged = {level: f"_log{column}" for level, column in natural.items()}
    median = natural.get(0.5, "NULL::DOUBLE")
    scores = {
        "median": median,
        "wis": _wis(natural, "truth"),
        **_parts(natural, "truth"),
        "log_wis": _wis(logged, "_log_truth"),
        **{f"log_{part}": value for part, value in _parts(logged, "_log_truth").items()},
        "ae": f"abs({median} - truth)",
        "ape": f"100 * abs({median} - truth) / nullif(abs(truth), 0)",
        "bias": _bias(natural, median),
        **_coverage(natural),
        "known_at": "known_at",
        "wis_then": _wis(natural, "truth_then"),
    }
    pivot = (f"max(if(quantile = {_number(t)}, value, NULL)) AS {q}" for t, q in natural.items())
    logs = (f"ln(1 + {_positive(natural[level])}) AS {q}" for level, q in logged.items())
    return f"""
        SELECT model, {target(keys)}, horizon, truth,
            {", ".join(f"{value} AS {sql.name(name)}" for name, value in scores.items())}
        FROM (
            SELECT *, {", ".join(logs)},
                if(truth >= 0, ln(1 + abs(truth)), NULL) AS _log_truth
            FROM (
                SELECT model, {target(keys)}, min(horizon) AS horizon, {", ".join(pivot)}
                FROM {comparable(keys, levels)} GROUP BY model, {target(keys)})
            JOIN targets USING ({target(keys)})
            WHERE truth IS NOT NULL)"""


def _wis(quantiles: Quantiles, y: str) -> str:
    losses = (f"2 * (({y} < {q})::INT - {_number(t)}) * ({q} - {y})" for t, q in quantiles.items())
    return f"list_avg([{', '.join(losses)}])"


def _parts(quantiles: Quantiles, y: str) -> dict[str, str]:
    """NULL for a prediction with a level that lacks its partner."""
    terms: dict[str, list[str]] = {part: [] for part in PARTS}
    paired = []
    for level, lower in quantiles.items():
        upper = quantiles.get(_partner(level), "NULL::DOUBLE")
        paired.append(f"({lower} IS NULL) = ({upper} IS NULL)")
        if level <= 0.5:
            weight = 1 if level == 0.5 else 2
            terms["dispersion"].append(f"{_number(2 * level)} * ({upper} - {lower})")
            terms["overprediction"].append(f"{weight} * {_positive(f'{lower} - {y}')}")
            terms["underprediction"].append(f"{weight} * {_positive(f'{y} - {upper}')}")
    count = " + ".join(f"({q} IS NOT NULL)::INT" for q in quantiles.values())
    condition = " AND ".join([*paired, f"{y} IS NOT NULL"])
    return {
        part: f"if({condition}, list_sum([{', '.join(summed)}]::DOUBLE[]) / ({count}), NULL)"
        for part, summed in terms.items()
    }


def _bias(quantiles: Quantiles, median: str) -> str:
    """1 − 2τ, for the level nearest the median whose quantile reaches the truth."""
    below = (f"if({q} <= truth, {_number(level)}, 0)" for level, q in quantiles.items())
    above = (f"if({q} >= truth, {_number(level)}, 1)" for level, q in quantiles.items())
    return f"""CASE WHEN truth = {median} THEN 0
        WHEN truth < {median} THEN 1 - 2 * greatest({", ".join(below)})
        WHEN truth > {median} THEN 1 - 2 * least({", ".join(above)}) END"""


def _coverage(quantiles: Quantiles) -> dict[str, str]:
    return {
        f"coverage_{round(100 - 200 * level, DIGITS - 2):.10g}": (
            f"(({lower} <= truth)::INT * (truth <= {quantiles[_partner(level)]})::INT)::DOUBLE"
        )
        for level, lower in reversed(list(quantiles.items()))
        if level < 0.5 and _partner(level) in quantiles
    }


def _partner(level: float) -> float:
    return round(1 - level, DIGITS)


def _positive(value: str) -> str:
    # Unlike greatest(value, 0), this keeps NULL.
    return f"((({value}) + abs({value})) / 2)"


def _number(value: float) -> str:
    return f"'{value!r}'::DOUBLE"
