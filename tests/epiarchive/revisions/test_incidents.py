from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from backtest.cli import main
from epiarchive.revisions.incidents import without_incidents
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly

CASES = Path(__file__).parents[2] / "cases"
KINDS = ["rebasing", "glitch", "backlog", "gap", "stopped"]


@pytest.mark.parametrize("rate", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_planted_incident_is_found_alone_with_its_series_and_version(kind, rate):
    found = archive_of(plant(weekly(rate=rate), kind, 50)).incidents()
    assert set(found["kind"]) == {kind}
    assert set(found["version"]) == {version(50)}
    assert list(found["place"]) == (["p00", "p01", "p02"] if kind == "gap" else ["p00"])


@pytest.mark.parametrize(
    ("kind", "size", "expected"),
    [("rebasing", 0.001, 0.001), ("backlog", 2, 2), ("gap", 5, 42)],
)
def test_the_size_is_the_planted_one(kind, size, expected):
    found = archive_of(plant(weekly(rate=True), kind, 50, size)).incidents()
    assert found["size"].iloc[0] == pytest.approx(expected, rel=0.2)


def test_calm_feeds_have_no_incident():
    feeds = [archive_of(weekly(level, places=15, level=level)) for level in (1, 10, 3000)]
    feeds += [archive_of(weekly(level, places=15, level=level, rate=True)) for level in (1, 5)]
    for archive in [*feeds, ea.simulate(regions=20, days=365), ea.simulate(days=60, follow_up=28)]:
        assert archive.incidents().empty


def test_a_glitch_is_a_suspect_value_until_it_is_corrected():
    archive = archive_of(plant(weekly(rate=True), "glitch", 50, 1000))
    assert archive.until(version(49)).incidents().empty
    suspect = archive.until(version(50)).incidents()
    assert (suspect["kind"].tolist(), suspect["until"].isna().all()) == (["glitch"], True)
    assert "too high, so far uncorrected" in suspect["description"].item()
    assert archive.incidents()["until"].item() == version(51)


def test_a_rebasing_that_is_taken_back_was_a_glitch():
    values = weekly()
    values[0, 50:52] *= 3
    found = archive_of(values).incidents()
    assert found[["kind", "version", "until"]].to_numpy().tolist() == [
        ["glitch", version(50), version(52)]
    ]
    assert found["size"].item() == pytest.approx(3, rel=0.02)


def test_a_new_schedule_is_no_gap_and_a_silence_up_to_today_is_one():
    rows = ea.simulate(regions=1, days=200).sql("FROM archive")
    slower = rows["version"] + pd.to_timedelta((4 - rows["version"].dt.day_of_week) % 7, "D")
    rows["version"] = rows["version"].where(rows["version"] < "2024-04-06", slower)
    rows = rows.sort_values("version", kind="stable").drop_duplicates(
        ["time_value", "version"], keep="last"
    )
    assert ea.read_versions(rows).incidents().empty
    silent = archive_of(plant(weekly(), "gap", 50, 6)).until(version(54)).incidents()
    assert (set(silent["kind"]), silent["until"].isna().all()) == ({"gap"}, True)


@pytest.mark.parametrize("kind", ["rebasing", "glitch", "backlog"])
def test_the_restated_history_grows_as_the_calm_one_does(kind):
    calm = archive_of(weekly(level=3000)).arrays
    upset = archive_of(plant(weekly(level=3000), kind, 50)).arrays
    restated, times = without_incidents(upset, "cases"), np.unique(calm.changes.time)[30:60, None]
    days = times + 9 + 7 * np.arange(12)
    shares = [r.at(times, days) / r.at(times, calm.end) for r in (restated, calm.changes)]
    np.testing.assert_allclose(*shares, atol=0.15)
    np.testing.assert_array_equal(restated.at(times, calm.end), upset.changes.at(times, calm.end))


def test_a_change_of_unit_in_one_place_is_named_and_set_aside(tmp_path, capsys):
    archive = ea.read_versions(CASES / "unit-change-in-one-place.csv")
    assert archive.revision_overview().completeness["share"][[1, 2]].tolist() == pytest.approx(
        [0.85, 1], abs=0.005
    )
    profile = archive.profile().set_index("place")
    assert profile["first_share"].tolist() == pytest.approx([0.8, 0.8, 0.8, 1], abs=0.005)

    archive.save(tmp_path / "a.epi")
    files = [f"--incidents={tmp_path / 'i.csv'}", f"--report={tmp_path / 'r.html'}"]
    with pytest.raises(SystemExit, match="0"):
        main(["revisions", str(tmp_path / "a.epi"), *files])
    written = pd.read_csv(tmp_path / "i.csv")
    assert written.iloc[:, :4].to_numpy().tolist() == [["d", "rate", "2023-08-11", "rebasing"]]
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text()):
        assert "Re-basing in d on 2023-08-11" in text


def test_flusight_has_its_gap_and_its_rebasing(dataset):
    archive = dataset("flusight")
    texas = archive.incidents().query("location_name == 'Texas'").set_index("version")
    assert texas.loc["2024-05-04", ["kind", "size"]].tolist() == ["gap", 203]
    assert texas.loc["2024-11-16", "kind"] == "rebasing"
    overview = archive.revision_overview()
    assert overview.settling_lag <= 4
    assert "203 days" in str(overview)
    assert "nine in ten are out" not in str(overview)


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
def test_the_ecdc_rates_have_their_change_of_unit_and_their_glitch(data_file):
    archive = ea.read_snapshots(data_file("ecdc_sari_snapshots.tar.xz")).select(age="total")
    found = archive.incidents().astype({"version": str})
    found = found.set_index(["countryname", "kind", "version"])["size"].to_dict()
    assert found["Latvia", "rebasing", "2025-10-24"] == pytest.approx(0.001, rel=0.05)
    assert found["Ireland", "glitch", "2025-10-17"] == pytest.approx(1000, rel=0.05)
    then = archive.until("2025-10-17").incidents().query("countryname == 'Ireland'").iloc[-1]
    assert "too high, so far uncorrected" in then["description"]


def test_puerto_rico_stopped(dataset):
    found = dataset("covid_us").incidents("doctor_visits")
    assert found.query("kind == 'stopped'")["geo_value"].tolist() == ["pr"]


def test_a_source_that_keeps_restating_its_past_is_caught_each_time():
    values, releases = weekly(weeks=120), range(100, 118, 3)
    for release in releases:
        values[0, release:] *= 1.4
    found = archive_of(values.round()).incidents()
    assert found["kind"].tolist() == ["rebasing"] * len(releases)
    assert found["version"].tolist() == [version(release) for release in releases]


@pytest.mark.parametrize(
    ("kind", "known", "words"),
    [
        ("gap", 79, "Gap in p00: no new data between 2022-12-20 and 2023-01-17 (28 days)."),
        ("gap", 52, "Gap in p00: no new data since 2022-12-20 (21 days so far)."),
        ("stopped", 55, "period 2022-12-11 came between 2022-12-20 and 2023-01-31 (42 days)"),
    ],
)
def test_the_dates_of_a_pause_agree_with_its_length(kind, known, words):
    archive = archive_of(plant(weekly(), kind, 50)).until(version(known))
    assert words in archive.incidents()["description"][0]


def test_series_are_named_by_the_keys_that_differ():
    values = weekly(places=10)
    values[:4, 50:] *= 2
    rows = archive_of(values).sql("FROM archive")
    rows = rows.assign(system="sentinel", land=np.where(rows["place"] < "p05", "Eire", "Malta"))
    archive = ea.read_versions(rows, keys=["system", "place", "land"], signals="cases")
    words = str(archive.revision_overview())
    assert "Re-basing in 4 series of Eire on" in words and "sentinel" not in words
    assert archive.incidents()["description"][0].startswith("Re-basing in p00, Eire on")
