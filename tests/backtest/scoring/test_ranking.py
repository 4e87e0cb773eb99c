import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
from epiarchive.errors import DataWarning
from tests.backtest.tables import CASES, days, predictions, truth

N = 40
DAY = np.arange(N)

pytestmark = pytest.mark.filterwarnings("ignore:Every model is nearly always above")


def compare(errors, table=None):
    """Score models whose absolute errors are given; NaN is a gap."""
    rows = [predictions(name, 100 + np.broadcast_to(e, N)) for name, e in errors.items()]
    result = bt.score(rows, truth(np.full(N, 100)) if table is None else table)
    return result, result.leaderboard().set_index("model")


def test_a_clear_winner_is_best_and_a_close_one_is_tied():
    noise = np.random.default_rng(0).uniform(5, 15, (3, N))
    close = noise[1] - noise[1].mean() + noise[0].mean() + 0.1
    result, board = compare({"last-value": 3 * noise[2], "close": close, "good": noise[0]})
    assert board["verdict"].to_dict() == {"good": "best", "close": "tied", "last-value": "worse"}
    np.testing.assert_allclose(board["difference"], board["wis"] - board["wis"].min(), atol=1e-9)
    np.testing.assert_allclose(board["relative_skill"], board["wis"] / board["wis"].max())
    assert (board["difference_lower"] <= board["difference"]).all()
    assert (board["difference"] <= board["difference_upper"]).all()
    assert result.recommendation().startswith("Use good.")
    assert "tied with close" in result.recommendation()


def test_a_large_lead_that_could_be_chance_does_not_read_as_a_tie():
    result, board = compare({"good": 10, "uneven": np.where(DAY < 8, 60, 9)})
    assert board["verdict"].to_dict() == {"good": "best", "uneven": "tied"}
    words = result.recommendation()
    assert "lead over uneven is not proven" in words and "tied" not in words
    assert "not make them equally good: uneven scored 9.20 higher (95% interval -" in words


def test_a_model_that_equals_the_baseline_does_not_displace_it():
    result, board = compare({"copy": DAY, "last-value": DAY})
    assert board["verdict"].to_dict() == {"last-value": "best", "copy": "tied"}
    assert "No model improved on this baseline" in result.recommendation()


def test_a_model_with_gaps_is_compared_on_the_targets_of_both():
    hard = np.where(DAY < 4, 30.0, 10.0)
    with pytest.warns(DataWarning, match="Of 40 targets, skipper lacks 4"):
        result, board = compare({"steady": hard, "skipper": np.where(DAY < 4, np.nan, 11)})
    assert board["wis"].to_dict() == {"steady": 12, "skipper": 11}
    assert board["difference"].to_dict() == {"steady": 0, "skipper": 1}
    assert board["missing"].to_dict() == {"steady": 0, "skipper": 4}
    assert result.leader == "steady"
    assert "skipper is lower only because it is over easier targets" in result.recommendation()


@pytest.mark.filterwarnings("ignore:Of 40 targets")
def test_the_gaps_of_a_third_model_change_nothing_for_those_that_answer_everything():
    errors = {"good": np.where(DAY < 6, 1, 11), "last-value": np.where(DAY < 6, 50, 10)}
    _, alone = compare(errors)
    result, board = compare(errors | {"gaps": np.where(DAY < 6, np.nan, 20)})
    columns = ["wis", "mae", "n", "difference"]
    pd.testing.assert_frame_equal(board.loc[list(errors), columns], alone[columns])
    assert result.leader == "good"


@pytest.mark.filterwarnings("ignore:Of 40 targets")
@pytest.mark.parametrize("skipped", [8, 12, 24])
def test_gaps_that_its_rivals_share_do_not_cost_a_model_the_lead(skipped):
    fair, good = np.where(skipped > DAY, np.nan, 11), np.where(skipped >= DAY, np.nan, 1)
    result, board = compare({"hub-baseline": 30, "fair": fair, "good": good})
    assert board["verdict"].to_dict() == {"good": "best", "fair": "worse", "hub-baseline": "worse"}
    assert "97% below that of hub-baseline" in result.recommendation()


def test_teams_that_skip_an_optional_horizon_can_win():
    folder = CASES / "optional-horizon"
    with pytest.warns(DataWarning, match="team-good lacks 13"):
        result = bt.score(sorted(folder.glob("*-*.csv")), folder / "truth.csv")
    board = result.leaderboard()
    assert board["model"].tolist() == ["team-good", "team-fair", "hub-baseline"]
    assert board["wis"].round(1).tolist()[:2] == [1.3, 11.0]


def test_the_newest_days_of_doctor_visits_stay_in_the_ranking(data_file):
    archive = ea.read_versions(data_file("covid_archive_dv.rds")).select(geo_value="ca")
    task = {
        "signal": "doctor_visits",
        "versions": archive.releases[40:60:2],
        "horizons": range(-9, 1),
    }
    with pytest.warns(DataWarning, match="chain-ladder"):
        result = bt.run(archive, ["auto", "chain-ladder", "last-value"], **task)
    board = result.leaderboard().set_index("model")
    assert board["n"]["auto"] == board["n"]["last-value"] == 100
    assert board["wis"]["auto"] == pytest.approx(result.scores.query("model == 'auto'").wis.mean())


@pytest.mark.parametrize(("skipped", "error"), [(4, 100), (16, 10)], ids=["hard", "many"])
def test_a_model_cannot_win_by_skipping(skipped, error):
    gap = np.arange(N) < skipped
    with pytest.warns(DataWarning):
        result, board = compare({"all": np.where(gap, error, 10), "some": np.where(gap, np.nan, 9)})
    assert board["verdict"].to_dict() == {"all": "best", "some": "unreliable"}
    assert "some scored better (9.00), but skipped" in result.recommendation()


def test_targets_do_not_look_hard_merely_because_a_good_model_skipped_them():
    with pytest.warns(DataWarning):
        result, _ = compare({"all": 10, "most": np.where(DAY < 6, np.nan, 1)})
    assert result.leader == "most"


def test_a_model_that_seldom_answers_does_not_shrink_the_comparison():
    with pytest.warns(DataWarning, match=r"Not ranked.*rare lacks 35"):
        _, board = compare({"a": DAY, "b": 2 * DAY, "rare": np.where(DAY < 5, 0.5, np.nan)})
    assert board["n"].to_dict() == {"a": N, "b": N, "rare": 0}
    assert board["wis"]["a"] == DAY.mean()
    assert np.isnan(board["wis"]["rare"])
    assert board["relative_skill"].notna().all()


@pytest.mark.filterwarnings("ignore:Of 40 targets")
def test_gaps_in_different_places_are_not_alike():
    early, late = np.where(DAY < 26, 2, np.nan), np.where(DAY > 17, 1, np.nan)
    _, board = compare({"all": 3, "early": early, "late": late})
    assert board["n"].to_dict() == {"all": N, "late": 22, "early": 26}
    assert board["verdict"].tolist() == ["best", "unreliable", "unreliable"]


def test_a_perfect_model_leaves_the_others_with_finite_skill():
    _, board = compare({"perfect": 0, "last-value": 4, "half": 2})
    assert board["verdict"].tolist() == ["best", "worse", "worse"]
    assert board["relative_skill"].tolist() == pytest.approx([0, 0.5, 1])


def test_a_single_model_is_no_choice():
    result, board = compare({"mine": 2})
    assert board["verdict"].tolist() == ["best"]
    assert result.recommendation().startswith("Only mine was scored")


@pytest.mark.parametrize(
    ("versions", "verdict"), [(1, "undecided"), (9, "undecided"), (10, "worse")]
)
def test_with_fewer_than_ten_versions_it_is_too_early_to_tell(versions, verdict):
    rows = [predictions("a", [1] * versions), predictions("b", [5] * versions)]
    result = bt.score(rows, truth([0] * versions))
    assert result.leaderboard()["verdict"].tolist() == ["best", verdict]
    assert result.selection().empty == (versions == 1)
    assert ("too early to tell" in result.recommendation()) == (verdict == "undecided")


def test_the_best_so_far_is_picked_from_scores_known_at_the_time():
    table = truth(np.full(N, 100)).assign(as_of=days(N) + pd.Timedelta(days=5))
    result, _ = compare({"fades": np.where(DAY < 10, 1, 4), "steady": 2}, table)
    picks = result.selection()
    # The totals are level after 15 days. The 16th, which is day 15, is known on day 20.
    assert picks["version"].tolist() == days(N)[5:].tolist()
    assert picks["model"].tolist() == ["fades"] * 15 + ["steady"] * 20
    assert picks["wis"].tolist() == [1] * 5 + [4] * 10 + [2] * 20
    assert "would have scored 2.43, against 2.00 for steady" in result.recommendation()


def test_narrow_intervals_are_pointed_out():
    rows = predictions("a", 100 + DAY, {0.025: -9.5, 0.5: 0, 0.975: 9.5})
    advice = bt.score(rows, truth(np.full(N, 100))).recommendation()
    assert "95% intervals held the truth 25% of the time, so they are too narrow" in advice


def test_models_that_are_all_too_high_put_the_truth_in_doubt():
    assert "summed too" in " ".join(compare({"a": 100, "b": 90})[0].notes())
    assert compare({"a": 100, "b": -90})[0].notes() == []
