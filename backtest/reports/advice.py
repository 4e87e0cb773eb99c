"""A leaderboard in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.scoring.bootstrap import FEWEST_VERSIONS
from epiarchive.core.wording import counted, listing, number, percent

# Coverage this near to nominal, or within two standard errors of it, passes without remark.
COVERAGE_SLACK = 0.1
# With fewer versions, a lucky streak is hard to tell from skill.
FEW_VERSIONS = 30
# Past this many models with gaps, the leaderboard tells the story better than sentences.
MOST_NAMED = 5
MOST_INCIDENTS = 3

Settings = Mapping[str, Any]


def recommend(
    board: pd.DataFrame, selection: pd.DataFrame, settings: Settings, command: bool
) -> str:
    ranked = board[board["n"] > 0]
    if ranked.empty:
        return " ".join(["No model can be recommended.", *_why_nothing(settings)])
    leader = ranked.iloc[0]
    paragraphs = [
        [
            *_conclusion(ranked, settings),
            *_rivals(board, settings["targets"]["scored"]),
        ],
        [*_calibration(leader), *_picking(selection, ranked)],
        [*_evidence(leader, settings), *_unscored(settings["targets"])],
    ]
    if command and (line := (settings.get("nowcast_commands") or {}).get(leader["model"])):
        paragraphs += [["To run it on the newest data:"], [line]]
    return "\n\n".join(" ".join(sentences) for sentences in paragraphs if sentences)


def notes(board: pd.DataFrame, failures: pd.DataFrame, settings: Settings) -> list[str]:
    targets, levels = settings["targets"], settings["levels"]
    found = list(_incidents(settings.get("incidents", ())))
    if settings.get("left_out"):
        found.append(rows_left_out(settings["left_out"]))
    for model, reasons in failures.groupby("model")["reason"]:
        times = counted(len(reasons), "time")
        found.append(f"{model} failed {times}. The usual reason: {reasons.mode().iloc[0]}")
    for gap in settings.get("gaps", ()):
        found.append(
            f"{gap['model']} gave no answer for {counted(gap['targets'], 'target')}, at "
            f"{_horizons(gap['horizons'])}: {gap['reason']}"
        )
    if len(partial := board[(board["n"] > 0) & (board["missing"] > 0)]):
        partial = partial.sort_values("missing", ascending=False, kind="stable")
        named = [f"{row.model} lacks {row.missing:,}" for row in partial.itertuples()]
        how = "Each is compared with the others on the targets that both answered."
        if (board["n"] + board["missing"])[board["n"] > 0].min() < targets["scored"]:
            # The first release ranked all models on the same targets.
            how = f"The ranking uses the {targets['shared']:,} that all answered."
        found.append(f"Of {counted(targets['scored'], 'target')}, {_some(named)}. {how}")
    if targets["scored"] and len(aside := board[board["n"] == 0]):
        named = [f"{row.model} lacks {row.missing:,}" for row in aside.itertuples()]
        found.append(
            f"Not ranked, for answering too few of the {counted(targets['scored'], 'target')}: "
            f"{_some(named)}."
        )
    if len(settings.get("hub_targets", ())) > 1:
        found.append(
            f"The scores are means over the targets {_some(settings['hub_targets'])}, whose units "
            "may differ. Choose one with --where target=NAME."
        )
    bias = board["bias"].dropna()
    if len(bias) > 1 and targets["versions"] >= FEW_VERSIONS and (bias > 0.8).all():
        found.append(
            "Every model is nearly always above the truth. Is the truth the same target? "
            "Predictions of sums need a truth that is summed too."
        )
    if not levels["uniform"]:
        found.append(
            "The predictions differ in their quantile levels. Each target is scored at the levels "
            "that all its predictions have; a lone median is scored as it is."
        )
    if unpaired := [str(level) for level in levels["unpaired"]]:
        found.append(
            f"Unpaired quantile levels: {_some(unpaired)}. They count towards WIS, "
            "which then has no split into dispersion, overprediction and underprediction."
        )
    return found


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
        yield f"The report lists {counted(len(rest), 'smaller incident')} that touched the truth."


def _conclusion(ranked: pd.DataFrame, settings: Settings) -> Iterator[str]:
    baseline = settings["baseline"]
    name, wis = ranked.iloc[0][["model", "wis"]]
    score = f"mean weighted interval score (WIS, lower is better) was {number(wis)}"
    if len(ranked) == 1:
        alone = "was scored" if len(settings["models"]) == 1 else "could be ranked"
        yield f"Only {name} {alone}, so there is no choice to make. Its {score}."
        return
    gain = ""
    for base in ranked[(ranked["model"] == baseline) & (ranked["difference"] > 0)].itertuples():
        # The difference is on the targets of both. Their mean is known if either has no gap.
        if base.missing == 0 or ranked["missing"].iloc[0] == 0:
            theirs = base.wis if base.missing else wis + base.difference
            gain = f", {percent(base.difference / theirs)} below that of {baseline}"
    if (verdicts := set(ranked["verdict"])) & {"undecided"} and not verdicts & {"tied", "worse"}:
        yield f"It is too early to tell which is best. So far {name} leads: its {score}{gain}."
    else:
        yield f"Use {name}. Its {score}{gain}."
    if name == baseline and not (ranked["difference"] < 0).any():
        yield "No model improved on this baseline."


def _rivals(board: pd.DataFrame, scored: int) -> Iterator[str]:
    tied, worse = (board[board["verdict"] == verdict] for verdict in ("tied", "worse"))
    if len(tied):
        yield (
            f"It is tied with {_some(list(tied['model']))}: a lead of this size could be chance, "
            "so speed or simplicity may decide."
        )
    if len(worse):
        rival = worse.iloc[0]
        yield (
            f"It did better than {_some(list(worse['model']))} by more than chance: "
            f"{rival['model']} scored {number(rival['difference'])} higher (95% interval "
            f"{number(rival['difference_lower'])} to {number(rival['difference_upper'])})."
        )
    if len(undecided := board[board["verdict"] == "undecided"]):
        early = "It is too early to tell for some: whether" if len(tied) + len(worse) else "Whether"
        yield (
            f"{early} its lead over {_some(list(undecided['model']))} is chance cannot be told "
            f"from fewer than {FEWEST_VERSIONS} versions."
        )
    for row in board[(board["verdict"] == "unreliable") & (board["difference"] < 0)].itertuples():
        yield (
            f"{row.model} scored better ({number(row.wis)}), but skipped too many targets or too "
            f"hard ones to rely on: {row.missing:,} of {scored:,}."
        )
    lower = (board["wis"] < board["wis"].iloc[0]) & (board["difference"] > 0)
    if len(flattered := board[lower]):
        yield (
            f"The mean WIS of {_some(list(flattered['model']))} is lower only because it is over "
            "easier targets."
        )


def _calibration(leader: pd.Series) -> Iterator[str]:
    widths = {
        float(name.removeprefix("coverage_")) / 100: share
        for name, share in leader.dropna().items()
        if name.startswith("coverage_")
    }
    if not widths or leader["dispersion"] == 0:
        yield "It gives a single value, without a measure of uncertainty."
        return
    nominal = min(widths, key=lambda width: abs(width - 0.95))
    excess = widths[nominal] - nominal
    slack = max(COVERAGE_SLACK, 2 * np.sqrt(nominal * (1 - nominal) / leader["n"]))
    remark = ", so they are too narrow: allow for more uncertainty than they show"
    if excess >= -slack:
        remark = ", so they are wider than they need be" if excess > slack else ""
    held = percent(widths[nominal])
    yield f"Its {100 * nominal:g}% intervals held the truth {held} of the time{remark}."


def _picking(selection: pd.DataFrame, ranked: pd.DataFrame) -> Iterator[str]:
    if len(ranked) < 2 or selection.empty:
        return
    name, start = ranked["model"].iloc[0], f"{selection['version'].iloc[0]:%Y-%m-%d}"
    if (selection["model"] == name).all():
        yield f"On the scores known at the time, {name} led at every version from {start} on."
        return
    picked, best = (np.average(selection[c], weights=selection["n"]) for c in ("wis", "leader_wis"))
    yield (
        f"Picking the best model so far at each version from {start} on would have scored "
        f"{number(picked)}, against {number(best)} for {name}, which is chosen with hindsight."
    )


def _evidence(leader: pd.Series, settings: Settings) -> Iterator[str]:
    targets = settings["targets"]
    basis = counted(targets["scored"], "target")
    if leader["n"] < targets["scored"]:
        basis = f"{leader['n']:,} of {basis}"
    yield f"This rests on {basis} from {counted(targets['versions'], 'version')}."
    if FEWEST_VERSIONS <= targets["versions"] < FEW_VERSIONS:
        yield "That is a short record, in which only a large lead can be told from chance."
    if leader["failures"]:
        yield f"{leader['model']} itself failed {counted(leader['failures'], 'time')}."


def _unscored(targets: Mapping[str, int]) -> Iterator[str]:
    reasons = {
        "too_young": "too young to be final",
        "rebased": "re-based before they had settled",
        "without_truth": "without a truth",
    }
    if named := [
        f"{counted(targets[k], 'target')} {reason}"
        for k, reason in reasons.items()
        if targets.get(k)
    ]:
        yield f"Not scored: {listing(named)}."


def _why_nothing(settings: Settings) -> Iterator[str]:
    targets = settings["targets"]
    yield from _unscored(targets)
    if targets["too_young"]:
        yield "Try earlier versions, or a shorter --target-delay."
    elif not targets["without_truth"] and not targets.get("rebased"):
        yield "There were no predictions to compare."


def _horizons(horizons: list[int]) -> str:
    """`horizon 0`, `horizons -3 to 0` or `horizons -7, -2 and 0`."""
    if len(horizons) > 2 and horizons[-1] - horizons[0] < len(horizons):
        return f"horizons {horizons[0]} to {horizons[-1]}"
    return f"horizon{'s' * (len(horizons) > 1)} {_some(list(map(str, horizons)))}"


def _some(names: list[str]) -> str:
    rest = (
        [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED + 1 else names[MOST_NAMED:]
    )
    return listing([*names[:MOST_NAMED], *rest])
