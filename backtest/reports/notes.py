"""The caveats beside a leaderboard, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from epiarchive.core.wording import counted, listing

# With fewer versions, only a large lead can be told from chance.
FEW_VERSIONS = 30
# Past this many names or incidents, a table tells the story better than a sentence.
MOST_NAMED, MOST_INCIDENTS = 5, 3
# A mean bias above this says that nearly all of a model's quantiles lay above the truth.
FAR_TOO_HIGH = 0.8

Settings = Mapping[str, Any]


def notes(board: pd.DataFrame, failures: pd.DataFrame, settings: Settings) -> list[str]:
    """A text for each caveat: on the truth, on missing answers, and on what was compared."""
    return [
        *_incidents(settings.get("incidents", ())),
        *_unscored(settings),
        *_unanswered(failures, settings),
        *_uneven(board, settings["targets"]),
        *_comparability(board, settings),
    ]


def some_of(names: Sequence[str]) -> str:
    """`a, b and c`, or `a, b, c, d, e and 7 more`."""
    if len(names) <= MOST_NAMED + 1:
        return listing(names)
    return listing([*names[:MOST_NAMED], f"{len(names) - MOST_NAMED:,} more"])


def some_series(names: Sequence[str]) -> str:
    """Likewise for the names of series, which may hold commas."""
    rest = len(names[MOST_NAMED:])
    return "; ".join(names[:MOST_NAMED]) + (f" and {rest:,} more" if rest else "")


def rows_left_out(counts: Mapping[str, int]) -> str:
    """How many submitted rows could not be scored, by reason."""
    return f"Rows left out: {listing([f'{count:,} {why}' for why, count in counts.items()])}."


def truth_in_words(settings: Settings) -> str:
    """What the predictions were scored against."""
    if not settings.get("settling_lags"):
        return settings["truth"]
    low, high = settings["settling_lags"]
    span = counted(high, settings["period"])
    span = span if low == high else f"{low} to {span}, by series"
    return f"{settings['truth']}, once a value has settled (after {span})"


def treatment(incident: Mapping[str, Any]) -> str:
    """What became of the targets that an incident bears on."""
    scored, unscored = (counted(incident[count], "target") for count in ("scored", "unscored"))
    if incident["kind"] == "rebasing":
        parts = [
            f"{scored} predicted before it, scored against the last value before it",
            f"{unscored} not scored, having had no time to settle before it",
        ]
    else:
        parts = [f"{scored} scored against the corrected value", f"{unscored} not scored"]
    counts = incident["scored"], incident["unscored"]
    return "; ".join(part for part, count in zip(parts, counts, strict=True) if count) + "."


def _incidents(incidents: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    largest = sorted(incidents, key=lambda incident: -incident["scored"] - incident["unscored"])
    for incident in largest[:MOST_INCIDENTS]:
        yield f"{incident['description']} It touches {treatment(incident)}"
    if rest := largest[MOST_INCIDENTS:]:
        yield f"{counted(len(rest), 'smaller incident')} touched the truth too: see the report."


def _unscored(settings: Settings) -> Iterator[str]:
    if settings.get("left_out"):
        yield rows_left_out(settings["left_out"])
    if settings["targets"]["scored"] and settings.get("young_archive"):
        yield (
            "The archive is too young to show when values stop changing. Its truth may still be "
            "incomplete, which flatters models that correct too little."
        )
    if settings["targets"]["scored"] and (young := settings.get("unsettled_series")):
        yield (
            f"The ranking leaves out {counted(len(young), 'series')} whose targets have not yet "
            f"settled: {some_series(young)}. To score them at a fixed lag, give --target-delay."
        )


def _unanswered(failures: pd.DataFrame, settings: Settings) -> Iterator[str]:
    for model, reasons in failures.groupby("model")["reason"]:
        times = counted(len(reasons), "time")
        yield f"{model} failed {times}. The usual reason: {reasons.mode().iloc[0]}"
    for gap in settings.get("gaps", ()):
        yield (
            f"{gap['model']} gave no answer for {counted(gap['targets'], 'target')}, at "
            f"{_horizons(gap['horizons'])}: {gap['reason']}"
        )


def _uneven(board: pd.DataFrame, targets: Mapping[str, int]) -> Iterator[str]:
    def lacking(models: pd.DataFrame) -> str:
        return some_of([f"{row.model} lacks {row.missing:,}" for row in models.itertuples()])

    ranked, scored = board[board["n"] > 0], counted(targets["scored"], "target")
    if len(partial := ranked[ranked["missing"] > 0]):
        how = "Two models are compared on the targets that both answered."
        if (ranked["n"] + ranked["missing"]).min() < targets["scored"]:
            # The first release ranked all models on the same targets.
            how = f"The ranking uses the {targets['shared']:,} that all answered."
        partial = partial.sort_values("missing", ascending=False, kind="stable")
        yield f"Of {scored}, {lacking(partial)}. {how}"
    if targets["scored"] and len(aside := board[board["n"] == 0]):
        yield f"Not ranked, for answering too few of the {scored}: {lacking(aside)}."


def _comparability(board: pd.DataFrame, settings: Settings) -> Iterator[str]:
    if len(settings.get("hub_targets", ())) > 1:
        yield (
            f"The scores are means over the targets {some_of(settings['hub_targets'])}, whose "
            "units may differ. Choose one with --where target=NAME."
        )
    bias, versions = board["bias"].dropna(), settings["targets"]["versions"]
    if len(bias) > 1 and versions >= FEW_VERSIONS and (bias > FAR_TOO_HIGH).all():
        yield (
            "Every model is nearly always above the truth. Is the truth the same target? "
            "Predictions of sums need a truth that is summed too."
        )
    if not settings["levels"]["uniform"]:
        yield (
            "The predictions differ in their quantile levels. Each target is scored at the levels "
            "that all its predictions have; a lone median is scored as it is."
        )
    if unpaired := [str(level) for level in settings["levels"]["unpaired"]]:
        yield (
            f"Unpaired quantile levels: {some_of(unpaired)}. They count towards WIS, "
            "which then has no split into dispersion, overprediction and underprediction."
        )


def _horizons(horizons: list[int]) -> str:
    """`horizon 0`, `horizons -3 to 0` or `horizons -7, -2 and 0`."""
    if len(horizons) > 2 and horizons[-1] - horizons[0] < len(horizons):
        return f"horizons {horizons[0]} to {horizons[-1]}"
    return f"horizon{'s' * (len(horizons) > 1)} {some_of(list(map(str, horizons)))}"
