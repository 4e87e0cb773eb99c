"""A key tells series apart. It never cuts one in two."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading.files import table

WEEKS = pd.date_range("2024-01-07", periods=30, freq="7D")


def history():
    """Simulated: each release lists all weeks of two regions, and the newest is at 80%."""
    rows = [
        (region, WEEKS[week], WEEKS[release] + pd.Timedelta(days=11), week, release)
        for release in range(len(WEEKS))
        for week in range(release + 1)
        for region in ("north", "south")
    ]
    frame = pd.DataFrame(rows, columns=["region", "date", "version", "w", "r"])
    final = 100 + 10 * frame["w"] + 500 * (frame["region"] == "north")
    return frame.assign(cases=final * np.where(frame["w"] == frame["r"], 0.8, 1))


def with_column(label):
    frame = history()
    return frame.assign(extra=label(frame)).drop(columns=["w", "r"])


FALSE_KEYS = {
    "labels stretches of periods": lambda f: np.where(f["w"] < 20, "winter", "summer"),
    "changes as a value matures": lambda f: np.where(f["w"] == f["r"], "p", "d"),
    "labels stretches of versions": lambda f: np.where(f["r"] < 20, "old system", "new system"),
    "marks rows within a series": lambda f: np.where((f["w"] + f["r"]) % 5 == 0, "*", ""),
    "names rows": lambda f: [f"r{number:x}" for number in range(len(f))],
}


@pytest.mark.parametrize("reason", FALSE_KEYS)
def test_a_column_that_would_cut_series_is_no_key_and_the_account_says_why(reason, take):
    account, archive = take(with_column(FALSE_KEYS[reason]).sample(frac=1, random_state=0))
    assert archive.keys == ("region",)
    unused = [line for line in account.inferred if "not used" in line]
    assert unused == [f"column not used: extra, which {reason}"]


@pytest.mark.parametrize("reason", list(FALSE_KEYS)[:3])
def test_later_releases_show_what_the_first_cannot(reason):
    frame = with_column(FALSE_KEYS[reason])
    releases = {day: rows.drop(columns="version") for day, rows in frame.groupby("version")}
    assert ea.read_snapshots(dict(list(releases.items())[::4])).keys == ("region",)


@pytest.mark.parametrize("reason", list(FALSE_KEYS)[:3])
def test_the_full_pass_shows_what_the_sample_cannot(reason, monkeypatch):
    monkeypatch.setattr(table, "SAMPLE_ROWS", 2)
    assert ea.read_versions(with_column(FALSE_KEYS[reason])).keys == ("region",)


def test_a_key_that_only_the_sample_takes_for_a_season_stays(monkeypatch):
    monkeypatch.setattr(table, "SAMPLE_ROWS", 30)
    frame = history().query("r == 29").drop(columns=["w", "r"]).rename(columns={"region": "unit"})
    late = (frame["unit"] == "north") == (frame["date"] < WEEKS[15])
    assert ea.read_versions(pd.concat([frame[~late], frame[late]])).keys == ("unit",)


@pytest.mark.parametrize(
    "label", [lambda f: "sentinel", lambda f: f["region"].str.upper()], ids=["constant", "name"]
)
def test_a_column_that_is_fixed_for_each_series_stays_a_key(label):
    assert ea.read_versions(with_column(label)).keys == ("region", "extra")


def test_sources_that_publish_on_different_days_stay_apart():
    frame = history().query("w == r").drop(columns=["w", "r"]).rename(columns={"region": "unit"})
    frame["version"] += pd.to_timedelta(2 * (frame["unit"] == "south"), "D")
    assert ea.read_versions(frame).keys == ("unit",)


@pytest.mark.parametrize("rota", ["ab", "aabbccc"])
def test_sites_that_are_sampled_in_turn_stay_apart(rota):
    days = pd.date_range("2024-01-01", periods=70)
    frame = pd.DataFrame({"plant": list(rota * 70)[:70], "date": days, "load": 1.5})
    archive = ea.read_snapshots(frame.assign(weekday=days.day_name()), version="2024-04-01")
    assert archive.keys == ("plant",)


def test_a_constant_season_stays_a_key_with_a_caution_and_no_key_can_be_asked_for():
    frame = pd.DataFrame({"season": "2023/24", "date": WEEKS, "season_week": range(30), "x": 1})
    with pytest.warns(ea.DataWarning, match="season has one value.*--key ''"):
        archive = ea.read_snapshots(frame, version="2024-09-01")
    assert (archive.keys, archive.signals) == (("season",), ("x",))
    assert ea.read_snapshots(frame, version="2024-09-01", keys=[""]).keys == ()


@pytest.mark.parametrize(("factor", "cautions"), [(0.3, 0), (3, 1)])
def test_a_fast_and_a_slow_source_stay_apart(factor, cautions, take):
    frame = with_column(FALSE_KEYS["changes as a value matures"])
    frame["cases"] *= np.where(frame["extra"] == "d", factor, 1)
    account, archive = take(frame)
    assert archive.keys == ("region", "extra")
    assert sum("If it is a status" in line for line in account.cautions) == cautions


def test_a_status_that_tells_rows_apart_is_a_key():
    frame = history().drop(columns=["w", "r"]).rename(columns={"region": "status"})
    assert ea.read_versions(frame.replace({"north": "final"})).keys == ("status",)


def test_a_season_does_not_cut_the_history(cases):
    archive = ea.read_versions(cases / "season-column.csv")
    assert (archive.keys, archive.signals) == ((), ("consultations",))


def test_a_key_that_was_asked_for_stays_when_the_next_file_comes():
    frame = with_column(FALSE_KEYS["labels stretches of periods"])
    archive = ea.read_versions(frame[:-60], keys=["region", "extra"])
    assert archive.append(frame[-60:]).keys == ("region", "extra")


def test_numbers_without_which_rows_would_clash_are_a_key():
    frame = history().drop(columns=["w", "r"])
    frame["Kreis"] = np.where(frame.pop("region") == "north", 1001, 1002)
    archive = ea.read_versions(frame)
    assert (archive.keys, archive.signals) == (("Kreis",), ("cases",))


def test_row_numbers_are_no_signal(cases, take):
    assert take(cases / "row-numbers")[1].signals == ("value",)


@pytest.mark.parametrize("name", ["id", "OBJECTID", "lfd", "record_id"])
def test_ids_are_neither_signal_nor_key(name):
    frame = history().drop(columns=["w", "r"]).reset_index(names=name)
    archive = ea.read_versions(frame)
    assert (archive.keys, archive.signals) == (("region",), ("cases",))


def test_an_archive_keeps_row_numbers_that_it_has_stored(cases, take):
    take(cases / "row-numbers/2024-03-14.csv", signals=["X", "value"])
    assert take(cases / "row-numbers/2024-03-21.csv")[1].as_of()["X"].tolist() == [1, 2, 3, 4]


def test_a_key_that_names_cases_is_refused():
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(30_000) % 1000, "D")
    frame = pd.DataFrame({"id": range(30_000), "onset": days, "reported": days})
    with pytest.raises(ea.InputError, match="id names cases, not series"):
        ea.read_linelist(frame, keys=["id"])


def test_each_of_delphis_samples_is_a_series(cases):
    assert ea.read_versions(cases / "delphi-samples.csv").as_of()["s"].tolist() == [100, 900]


def test_a_key_that_the_archive_lacks_is_named(cases, take):
    take(cases / "partitioned/target=flu")
    account, archive = take(cases / "partitioned")
    assert archive.keys == ("location",)
    assert "not a key of the archive, so not used: target" in account.cautions[0]


def noise(frame, labels):
    return np.random.default_rng(0).choice(labels, len(frame))


@pytest.mark.parametrize(
    "label",
    [
        lambda f: noise(f, ["up", "down", "stable"]),
        lambda f: np.where(f["cases"] % 70 < 30, "low", "high"),
        lambda f: "Week " + f["w"].astype(str),
        lambda f: "export-" + f["r"].astype(str) + ".csv",
        lambda f: 2023 + (f["w"] > 20),
        lambda f: np.where(f["w"] > 20, 20242025, 20232024),
    ],
    ids=["trend", "level", "week", "file", "first year", "both years"],
)
def test_what_only_describes_a_row_is_neither_key_nor_signal(label):
    archive = ea.read_versions(with_column(label).iloc[::-1])
    assert (archive.keys, archive.signals) == (("region",), ("cases",))


@pytest.mark.parametrize("name", ["is_final", "revision", "Version", "Sr. No."])
def test_flags_and_serial_numbers_are_no_signal(name):
    frame = pd.DataFrame({name: [0, 1], "date": WEEKS[:2], "deaths": [7, 3]})
    assert ea.read_snapshots(frame, version="2024-02-01").signals == ("deaths",)


@pytest.mark.parametrize("name", ["number", "index", "NO", "final"])
@pytest.mark.parametrize("more", [{}, {"rate": 0.5}])
def test_a_signal_may_have_the_name_of_an_id(name, more, take):
    frame = pd.DataFrame({"date": WEEKS[:3], name: [12, 40, 95], **more})
    assert take(frame, version="2024-02-01")[1].as_of()[name].tolist() == [12, 40, 95]


def test_an_id_that_recurs_is_a_key(take):
    frame = history().drop(columns=["w", "r"])
    frame.columns = ["id", "date", "report_date", "load"]
    archive = take(frame)[1]
    assert (archive.keys, archive.signals) == (("id",), ("load",))


def test_cases_of_the_current_week_are_a_signal_and_its_number_is_none():
    frame = pd.DataFrame({"date": WEEKS[:3], "Current week": [5, 7, 31], "KW": [1, 2, 3], "x": 1})
    assert ea.read_snapshots(frame, version="2024-02-01").signals == ("Current week", "x")


def test_series_that_follow_one_another_stay_apart_or_draw_a_caution():
    frame = pd.DataFrame({"date": WEEKS[:6], "x": list("aaabbb"), "cases": 4})
    with pytest.warns(ea.DataWarning, match="x is no key.*--key x"):
        assert ea.read_snapshots(frame, version="2024-03-01").keys == ()
    frame = frame.rename(columns={"x": "jurisdiction"})
    assert ea.read_snapshots(frame, version="2024-03-01").keys == ("jurisdiction",)
