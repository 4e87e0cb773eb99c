import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly
from tests.epiarchive.revisions.test_overview import DAYS, developing

SHARES = [0.6, 0.85, 0.95, 0.985]


def test_each_series_has_its_own_profile():
    rows = [
        developing({0: 500, 1: 1000}, place="fast"),
        developing({4: 400, 6: 900, 20: 1000}, place="slow"),
    ]
    profile = ea.read_versions(pd.concat(rows)).profile().set_index("place")
    assert profile[["first_lag", "settling_lag"]].to_numpy().tolist() == [[0, 1], [4, 20]]
    assert profile.loc["slow", "completeness"] == [0.4] * 2 + [0.9] * 14 + [1]
    assert set(profile["schedule"]) == {"daily"}


@pytest.mark.parametrize("kind", [None, "rebasing", "glitch", "backlog", "gap", "stopped"])
def test_the_simulated_delays_are_recovered_whatever_the_incident(kind):
    row = archive_of(plant(weekly(level=3000), kind, 50)).profile().iloc[0]
    assert (row["first_lag"], row["settling_lag"]) == (1, 4)
    assert row["completeness"] == pytest.approx(SHARES, abs=0.025)
    assert (row["schedule"], row["n_incidents"]) == ("weekly, on Tuesday", bool(kind))


def test_periods_that_are_still_filling_up_do_not_flatter_a_young_archive():
    values = weekly(places=1, level=30_000)
    values[:, :40] = values[:, 47:] = np.nan
    assert archive_of(values).profile()["first_share"].item() == pytest.approx(0.6, abs=0.06)


def test_sparse_series_borrow_and_never_set_a_busy_ones_lag():
    rng = np.random.default_rng(0)
    rates = {"city": 200, **{f"district {number}": 0.03 for number in range(30)}}
    lists = []
    for place, rate in rates.items():
        onset = np.repeat(np.arange(365), rng.poisson(rate, 365))
        report = onset + rng.integers(0, 29, len(onset))
        lists.append(pd.DataFrame({"place": place, "onset": onset, "report": report}))
    cases = pd.concat(lists).query("report < 365")
    cases[["onset", "report"]] = cases[["onset", "report"]].apply(
        pd.to_datetime, unit="D", origin="2023-01-01"
    )
    profile = ea.read_linelist(
        cases, time_col="onset", version_col="report", keys=["place"]
    ).profile()
    assert profile["settling_lag"].between(26, 28).all()
    assert profile["borrows"].tolist() == [False] + [True] * 30
    assert profile["first_share"][0] == pytest.approx(1 / 29, abs=0.003)


def test_the_first_lag_follows_a_change_and_rests_on_the_past_alone():
    rows = [developing({1: 5}, DAYS[:100]), developing({20: 5}, DAYS[99:])]
    archive = ea.read_versions(pd.concat(rows))
    assert archive.until(DAYS[90]).profile()["first_lag"].item() == 1
    assert archive.profile()["first_lag"].item() == 20


@pytest.mark.parametrize("kind", ["rebasing", "glitch", "backlog", "gap", "stopped"])
def test_a_later_incident_changes_nothing_earlier(kind):
    calm, upset = (archive_of(v).until(version(49)) for v in (weekly(), plant(weekly(), kind, 50)))
    pd.testing.assert_frame_equal(upset.profile(), calm.profile(), check_exact=True)


def test_an_archive_on_disk_read_in_parts_gives_the_same(tmp_path, monkeypatch):
    archive = archive_of(plant(weekly(places=9), "rebasing", 50))
    whole = archive.profile(), archive.incidents()
    archive.save(tmp_path / "a.epi")
    monkeypatch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
    monkeypatch.setattr("epiarchive.revisions.steps.CACHED_ROWS", 300)
    monkeypatch.setattr("epiarchive.revisions.steps.BATCH_ROWS", 500)
    opened = ea.EpiArchive.open(tmp_path / "a.epi")
    pd.testing.assert_frame_equal(opened.profile(), whole[0])
    pd.testing.assert_frame_equal(opened.incidents(), whole[1])


def test_an_archive_before_its_first_release_has_an_empty_profile():
    early = ea.simulate(regions=1, days=5).until("2023-01-01")
    assert (early.profile().empty, early.incidents().empty) == (True, True)


def test_undated_late_changes_are_neither_delays_nor_incidents(dataset):
    archive = dataset("germany_sari")
    assert archive.profile()["settling_lag"].between(3, 7).all()
    assert archive.versions_end not in set(archive.incidents()["version"])


def test_the_week_in_progress_counts(dataset):
    archive = dataset("germany_rsv")
    assert set(archive.profile()["first_lag"]) == {-1}
    text = str(archive.revision_overview())
    assert "final once the week is over" in text
    assert "53% of the final one while the week is in progress" in text
