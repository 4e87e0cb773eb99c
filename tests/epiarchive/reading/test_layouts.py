"""The five layouts, the forms that we recognise, and what users of the R tools ran into."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading import intake

DAYS = pd.date_range("2024-01-01", periods=40)
NEW = np.random.default_rng(0).poisson([30, 20, 10, 5], (20, 4)) + 1


def increments():
    time, lag = np.indices(NEW.shape).reshape(2, -1)
    frame = pd.DataFrame({"date": DAYS[time], "report_date": DAYS[time + lag], "n": NEW.ravel()})
    return frame[time + lag < len(NEW)]


def totals():
    return increments().assign(n=lambda frame: frame.groupby("date")["n"].cumsum())


def known(version):
    return increments().query("report_date <= @version").groupby("date", as_index=False)["n"].sum()


def triangle():
    frame = increments().assign(lag=lambda f: (f["report_date"] - f["date"]).dt.days)
    wide = frame.pivot(index="date", columns="lag", values="n")
    return wide.add_prefix("value_").add_suffix("d").reset_index()


def cases():
    frame = increments()
    return frame.loc[frame.index.repeat(frame["n"]), ["date", "report_date"]]


SOURCES = {
    "versions": lambda: totals().rename(columns={"report_date": "version"}),
    "snapshots": lambda: {day: known(day) for day in DAYS[: len(NEW)]},
    "linelist": cases,
    "increments": increments,
    "triangle": triangle,
}


@pytest.mark.parametrize("layout", SOURCES)
def test_each_layout_is_recognised_and_gives_the_same_snapshots(layout, tmp_path):
    account = ea.ingest(SOURCES[layout](), tmp_path / "a")
    assert f"layout: {layout}" in account.inferred
    assert ea.ingest(SOURCES[layout](), tmp_path / "a").stored == 0
    read = getattr(ea, f"read_{layout}")(SOURCES[layout]())
    for archive in ea.EpiArchive.open(tmp_path / "a"), read:
        for day in DAYS[: len(NEW)]:
            assert archive.as_of(day).to_numpy().tolist() == known(day).to_numpy().tolist()


@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-11"])
def test_a_line_list_may_come_whole_again_or_as_its_new_reports(start):
    archive = ea.read_linelist(cases().query("report_date <= '2024-01-10'"))
    archive.append(cases().query("report_date >= @start"))
    assert archive.as_of()["count"].tolist() == known(DAYS[-1])["n"].tolist()


def test_two_values_for_one_version_are_refused_in_either_order():
    frame = pd.DataFrame({"time_value": DAYS[0], "version": DAYS[1], "x": [1, 2]})
    for rows in frame, frame[::-1]:
        with pytest.raises(ea.InputError, match=r"(?s)row 1\).*row 2\).*--on-conflict"):
            ea.read_versions(rows)
    with pytest.warns(ea.DataWarning, match="1 conflicts with another row"):
        assert ea.read_versions(frame, on_conflict="last").as_of()["x"].item() == 2


def test_snapshots_are_read_one_at_a_time_and_only_changes_are_kept(tmp_path, monkeypatch):
    for day in DAYS[: len(NEW)]:
        known(day).to_csv(tmp_path / f"cases_{day:%Y-%m-%d}.csv", index=False)
    tables, held, open_table = [], [], intake.open_table

    def watched(*arguments):
        held.append(len(tables) - len(delivered))
        tables.append(table := open_table(*arguments))
        return table

    delivered, deliver = [], intake.deliver
    monkeypatch.setattr(intake, "open_table", watched)
    monkeypatch.setattr(intake, "deliver", lambda *a: delivered.append(1) or deliver(*a))
    assert len(ea.read_snapshots(tmp_path).sql("FROM archive")) == len(increments())
    assert held == [0] * len(NEW)


def test_no_tolerance_swallows_the_revision_of_a_tiny_rate():
    rates = [1e-300, np.nextafter(1e-300, 1)]
    archive = ea.read_versions(
        pd.DataFrame({"time_value": DAYS[0], "version": DAYS[:2], "rate": rates})
    )
    assert [archive.as_of(day)["rate"].item() for day in DAYS[:2]] == rates


def test_weekly_data_may_come_out_on_another_weekday():
    sundays = pd.date_range("2024-01-07", periods=4, freq="7D")
    frame = pd.DataFrame(
        {"time_value": sundays, "version": sundays + pd.Timedelta(days=11), "x": 1}
    )
    archive = ea.read_versions(frame)
    assert archive.period == "week"
    assert [len(archive.as_of(day)) for day in ("2024-01-24", "2024-01-25")] == [1, 2]


def test_totals_passed_as_increments_are_noticed_and_the_reverse():
    with pytest.warns(ea.DataWarning, match="If they are running totals"):
        ea.read_increments(totals())
    with pytest.warns(ea.DataWarning, match="If they are increments"):
        ea.read_versions(increments())


def test_between_weekly_releases_of_daily_events_there_is_no_release():
    frame = cases().assign(report_date=lambda f: f["report_date"] + pd.offsets.Week(weekday=4))
    cells = ea.read_linelist(frame).triangle().to_frame().query("status != 'not yet reportable'")
    friday = cells["version"].dt.day_name() == "Friday"
    assert set(cells.loc[~friday, "status"]) == {"no release"}
    assert cells.loc[friday, "increment"].sum() == len(frame)


def test_a_weekly_line_list_as_of_tuesday_holds_nothing_from_wednesday():
    archive = ea.read_linelist(cases(), period="week")
    assert archive.as_of("2024-01-16")["count"].sum() == known("2024-01-16")["n"].sum()


@pytest.mark.parametrize(
    ("bins", "labels"),
    [
        (10, ["00-09", "10-19", "90+", "unknown"]),
        ("SI-PNI", ["00-04", "12-17", "90+", "unknown"]),
        ("0,18,60", ["00-17", "60+", "unknown"]),
    ],
)
def test_ages_are_binned_and_a_case_of_unknown_age_still_counts(bins, labels):
    frame = pd.DataFrame({"onset": DAYS[0], "reported": DAYS[1], "age": [4, 17.5, 103, None]})
    snapshot = ea.read_linelist(frame, bins={"age": bins}).as_of()
    assert (list(snapshot["age"].unique()), snapshot["count"].sum()) == (labels, 4)


def test_the_account_adds_up_and_the_rows_left_out_can_be_written(tmp_path):
    (tmp_path / "cases.csv").write_text(
        "onset,reported\n2024-01-01,2024-01-02\n,2024-01-02\n2024-01-05,2024-01-02\n"
        "soon,2024-01-02\n2024-01-02,2024-01-02\n2024-01-02,2024-01-02\n"
    )
    account = ea.ingest(tmp_path / "cases.csv", tmp_path / "a", left_out=tmp_path / "out.csv")
    assert account.read == 6
    assert ea.EpiArchive.open(tmp_path / "a").as_of()["count"].sum() == 3
    assert pd.read_csv(tmp_path / "out.csv")[["row", "reason"]].to_numpy().tolist() == [
        [3, "without onset"],
        [4, "reported before their onset"],
        [5, "with an unreadable onset"],
    ]


def test_a_failed_ingest_of_many_files_stores_none(tmp_path):
    ea.ingest({DAYS[0]: known(DAYS[0])}, tmp_path / "a")
    broken = known(DAYS[2]).assign(n=["1", "2", "many"])
    with pytest.raises(ea.InputError, match="many"):
        ea.ingest({DAYS[1]: known(DAYS[1]), DAYS[2]: broken}, tmp_path / "a")
    assert list(ea.EpiArchive.open(tmp_path / "a").releases) == [DAYS[0]]


def test_delphi_version_5_is_recognised(tmp_path):
    (tmp_path / "v5.csv").write_text(
        "signal,report_time,geo_type,geo_value,fill_method,reference_time,value\n"
        "flu,2024-01-17T18:00:00Z,county,01001,source,2024-01-06,3\n"
        "flu,2024-01-10,county,01001,source,2024-01-06,1\n"
        "flu,2024-01-10,county,01001,fill_ave,2024-01-06,2\n"
        "rsv,2024-01-17T18:00:00Z,county,01001,source,2024-01-13,4\n"
    )
    archive = ea.read_versions(tmp_path / "v5.csv")
    assert archive.keys == ("geo_type", "geo_value", "fill_method")
    assert (archive.signals, archive.period) == (("flu", "rsv"), "week")
    assert archive.as_of("2024-01-16")["flu"].tolist() == [2, 1]
    assert archive.select(fill_method="source").as_of("2024-01-17")["flu"][0] == 3


def test_delphi_version_4_dates_a_weekly_issue_by_its_saturday_and_knows_deletions(tmp_path):
    (tmp_path / "v4.csv").write_text(
        "source,signal,geo_type,geo_value,time_type,time_value,issue,lag,value,stderr,"
        "sample_size,missing_value\n"
        "nchs,deaths,state,ca,week,202110,202112,2,5,,,0\n"
        "nchs,deaths,state,ca,week,202111,202112,1,2,,,0\n"
        "nchs,deaths,state,ca,week,202111,202113,2,,,,4\n"
    )
    archive = ea.read_versions(tmp_path / "v4.csv")
    assert list(archive.releases.strftime("%F")) == ["2021-03-27", "2021-04-03"]
    assert archive.as_of("2021-03-27")["deaths"].tolist() == [5, 2]
    assert list(archive.as_of()["time_value"]) == [pd.Timestamp("2021-03-07")]
