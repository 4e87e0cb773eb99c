"""A leaderboard in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from backtest.reports.notes import FEW_VERSIONS, Settings, some_of
from backtest.scoring.difference import FEWEST_VERSIONS
from epiarchive.core.wording import counted, listing, number, percent

# Coverage this near to nominal, or within two standard errors of it, passes without remark.
COVERAGE_SLACK = 0.05
# A lead within this share of the score is one that other things may outweigh.
SMALL_LEAD = 0.1
SAME_TIME = "at the same time"


def recommend(
    board: pd.DataFrame,
    selection: pd.DataFrame,
    trend: pd.DataFrame,
    settings: Settings,
    command: bool,
) -> str:
    """Which model to use and why, in paragraphs. `trend` holds the scores of the trend calls."""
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
        [*_trend_calls(trend, settings["period"])],
        [*_evidence(leader, settings), *_unscored(settings["targets"])],
    ]
    if command and (line := (settings.get("nowcast_commands") or {}).get(leader["model"])):
        paragraphs += [["To run it on the newest data:"], [line]]
    return "\n\n".join(" ".join(sentences) for sentences in paragraphs if sentences)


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
    is_close = tied["difference"] <= SMALL_LEAD * board["wis"].iloc[0]
    if len(close := tied[is_close]):
        yield (
            f"It is tied with {some_of(list(close['model']))}: the lead is small and could be "
            "chance, so speed or simplicity may decide."
        )
    if len(behind := tied[~is_close]):
        yield (
            f"Its lead over {some_of(list(behind['model']))} is not proven, since this record is "
            "too short or too uneven to rule out chance. That does not make them equally good: "
            f"{_distance(behind.iloc[0])}."
        )
    if len(worse):
        yield (
            f"It did better than {some_of(list(worse['model']))} by more than chance: "
            f"{_distance(worse.iloc[0])}."
        )
    if len(undecided := board[board["verdict"] == "undecided"]):
        early = "It is too early to tell for some: whether" if len(tied) + len(worse) else "Whether"
        yield (
            f"{early} its lead over {some_of(list(undecided['model']))} is chance cannot be told "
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
            f"The mean WIS of {some_of(list(flattered['model']))} is lower only because it is over "
            "easier targets."
        )


def _distance(rival: pd.Series) -> str:
    return (
        f"{rival['model']} scored {number(rival['difference'])} higher (95% interval "
        f"{number(rival['difference_lower'])} to {number(rival['difference_upper'])})"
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


def _trend_calls(trend: pd.DataFrame, period: str) -> Iterator[str]:
    """How the best model that gives draws answered "is it rising?"."""
    if trend.empty:
        return
    row = trend.iloc[0]
    said = [
        f'"{label}" came true in {percent(row[f"true_{label}"])} of {counted(n, "call")}'
        for label in ("rising", "falling")
        if (n := row[f"n_{label}"])
    ]
    yield f"On the trend, {row['model']} made {counted(row['n'], 'call')} that can be checked."
    if said:
        yield f"Its {listing(said)}."
    yield (
        f"Its 95% interval held the change {percent(row['coverage_95'])} of the time. Its Brier "
        f"score (lower is better) was {row['brier']:.2f}, against {row['brier_unadjusted']:.2f} "
        "for the figures as reported."
    )
    for turn in ("upturn", "downturn"):
        if turns := row[f"{turn}s"]:
            when = earlier(row[f"{turn}s_earlier"], period)
            which = f"On average over {counted(turns, turn)}, it saw the turn"
            yield (
                f"{which if turns > 1 else f'It saw the one {turn}'} {when} "
                f"{'as' if when == SAME_TIME else 'than'} the reported figures showed it."
            )


def earlier(periods: float, period: str) -> str:
    """`2.5 days earlier`, `0.3 weeks later` or `at the same time`."""
    if not (size := round(abs(float(periods)), 1)):
        return SAME_TIME
    return f"{size:g} {period}{'s' * (size != 1)} {'earlier' if periods > 0 else 'later'}"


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
        "rebased": "re-based before settling",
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
