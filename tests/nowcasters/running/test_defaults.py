"""A nowcast without options covers what is incomplete, and says what a reader must know."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.display.terminal import readable
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly
from tests.epiarchive.revisions.test_overview import DAYS, developing

CASES = Path(__file__).parents[2] / "cases"


def test_horizons_reach_back_until_a_tenth_or_less_is_to_come():
    archive = ea.read_versions(developing({0: 100, 20: 850, 30: 950, 40: 1000}))
    assert nc.nowcast(archive, "last-value").table()["horizon"].tolist() == list(range(-30, 1))


def test_belo_horizontes_nowcast_joins_its_settled_weeks(dataset):
    table = nc.nowcast(dataset("belo_horizonte"), version="2021-03-05").table()
    assert -13 <= table["horizon"][0] <= -9
    assert table["50%"][0] <= 1.15 * table["reported"][0]


def test_the_week_in_progress_is_nowcast(dataset):
    result = nc.nowcast(dataset("germany_rsv"), version="2025-03-13")
    row = result.table().query("location == 'DE' and age_group == '00+'").iloc[-1]
    assert (row["horizon"], row["part_period"]) == (1, True)
    assert row["50%"] > 1.5 * row["reported"]
    assert "still in progress" in " ".join(result.notes)
    assert result.trend()["time_value"].max() == pd.Timestamp("2025-03-09")


@pytest.mark.parametrize("model", ["negbin", "chain-ladder", "nobbs"])
def test_a_published_model_gets_a_note_that_names_the_backlog(model):
    archive = ea.read_increments(CASES / "backlog.csv")
    notes = " ".join(nc.nowcast(archive, model, horizons=-10).notes)
    assert "Backlog on 2024-04-24" in notes
    assert "takes the backlog in its window for ordinary delays" in notes
    assert "acklog" not in " ".join(nc.nowcast(archive, model, version="2024-04-23").notes)


def test_a_horizon_without_an_answer_is_named_with_its_reason():
    class Partial:
        def nowcast(self, history, task):
            values = np.where(np.array(task.horizons) < -1, 5, np.nan)
            return nc.Draws(values[None], reasons={-1: "Too early.", 0: "Too early."})

    expected = "No answer for horizons -1 to 0 in 2 series. Too early."
    with pytest.warns(ea.DataWarning, match=expected):
        assert expected in nc.nowcast(ea.simulate(regions=2, days=30), Partial()).notes


def test_a_stale_covariate_gets_a_note():
    target, covariate = (
        ea.read_versions(CASES / "stale-covariate" / f"{n}.csv") for n in ("target", "cov")
    )
    assert "is stale" in " ".join(nc.nowcast(target, covariates=covariate).notes)
    assert "stale" not in " ".join(
        nc.nowcast(target, covariates=covariate, version="2024-06-12").notes
    )


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
def test_a_row_dated_a_year_ahead_is_named_and_moves_no_default():
    archive = ea.simulate(regions=1, days=150)
    rows = archive.sql("FROM archive")
    odd = rows.iloc[[2000]].assign(time_value=lambda row: row["version"] + pd.Timedelta(days=365))
    plain = nc.nowcast(archive, "last-value")
    result = nc.nowcast(ea.read_versions(pd.concat([rows, odd]), keep_strays=True), "last-value")
    assert f"{odd['time_value'].item():%F}" in " ".join(result.notes)
    pd.testing.assert_frame_equal(result.trend(), plain.trend())
    pd.testing.assert_frame_equal(result.table(), plain.table())


def test_bounds_keep_a_percentage_in_its_range():
    archive = ea.read_versions(
        developing({0: 60.5, 2: 99.5}).assign(
            cases=lambda r: r["cases"].where(r["time_value"] < DAYS[-2], 90.5)
        )
    )
    free, kept = (nc.nowcast(archive, bounds=b).predictions["value"] for b in (None, (0, 100)))
    assert (free.max() > 100, kept.max()) == (True, 100)


def test_counts_are_shown_whole_and_rates_with_like_digits():
    table = pd.DataFrame(
        {"k": ["count", "rate"], "reported": [1383.0, 4.25], "50%": [1405.9, 4.312345]}
    )
    assert readable(table, ["k"]).to_numpy().tolist() == [
        ["count", "1,383", "1,406"],
        ["rate", "4.25", "4.31"],
    ]


def later_first_lag():
    rows = [developing({1: 50, 3: 80}, DAYS[:100]), developing({20: 50, 22: 80}, DAYS[99:])]
    return ea.read_versions(pd.concat(rows)), DAYS[60]


FUTURES = {
    "a longer first lag": later_first_lag,
    **{
        kind: lambda kind=kind: (
            archive_of(plant(plant(weekly(), "backlog", 45), kind, 50)),
            version(49),
        )
        for kind in ("rebasing", "glitch", "backlog", "gap", "stopped")
    },
}


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
@pytest.mark.parametrize("model", ["auto", "ensemble"])
@pytest.mark.parametrize("future", FUTURES)
def test_no_later_incident_sways_a_default_or_a_note(future, model):
    archive, day = FUTURES[future]()
    past = ea.read_versions(archive.sql("FROM archive WHERE version <= ?", [day]))
    whole, cut = (nc.nowcast(a, model, version=day, covariates=a) for a in (archive, past))
    pd.testing.assert_frame_equal(whole.predictions, cut.predictions, check_exact=True)
    assert whole.notes == cut.notes
