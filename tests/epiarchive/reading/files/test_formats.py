"""What R, Excel, Parquet and JSON files say in their own ways."""

import json
import time

import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading.files import jsonfile


@pytest.mark.parametrize(
    ("name", "regions"), [("latin1.rds", ["Œuvre", "Šibenik"]), ("binary-key.parquet", ["north"])]
)
def test_keys_are_the_text_that_was_saved(name, regions, cases):
    assert ea.read_versions(cases / name).series["region"].tolist() == regions


@pytest.mark.parametrize("name", ["serials-1904.xlsx", "zone-offset.parquet"])
def test_dates_are_those_that_were_saved(name, cases):
    assert ea.read_versions(cases / name).as_of()["time_value"][0] == pd.Timestamp("2024-03-01")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="The time zone cannot be set here")
@pytest.mark.parametrize(("zone", "day"), [("CET-1", "2024-03-01"), ("UTC0", "2024-02-29")])
def test_r_times_without_a_zone_are_local_and_say_so(zone, day, cases, monkeypatch, request):
    request.addfinalizer(lambda: (monkeypatch.undo(), time.tzset()))
    monkeypatch.setenv("TZ", zone)
    time.tzset()
    with pytest.warns(ea.DataWarning, match="the zone decides their day"):
        archive = ea.read_versions(cases / "local-midnight.rds")
    assert archive.as_of()["time_value"][0] == pd.Timestamp(day)


def test_a_reply_that_was_cut_short_draws_a_caution(cases):
    with pytest.warns(ea.DataWarning, match="reply was cut short"):
        ea.read_versions(cases / "delphi-truncated.json")


@pytest.mark.parametrize(
    ("name", "message"),
    [("nested_2024-03-05.json", "nested lists.*cumVisitsByAge"), ("far.ods", "far from its table")],
)
def test_a_refusal_names_the_cause(name, message, cases, take):
    with pytest.raises(ea.InputError, match=message):
        take(cases / name)


def test_a_huge_cell_is_a_line_too_long(saved):
    path = saved(f"place,date,version,x\n{'a' * 5_000_000},2024-03-01,2024-03-02,1\n")
    with pytest.raises(ea.InputError, match="row 2: the line is too long"):
        ea.read_versions(path)


def test_json_lines_in_blocks_may_change_their_types_and_columns(saved, monkeypatch):
    days = pd.date_range("2024-01-01", periods=40).strftime("%FT23:00:00-05:00")
    records = [{"date": day, "version": "2024-03-01", "x": n} for n, day in enumerate(days)]
    records[20]["x"], records[30]["x"], records[35]["note"] = 20.5, "NA", "late"
    path = saved("".join(json.dumps(record) + "\n" for record in records), "t.jsonl")
    whole = ea.read_versions(path).as_of()
    monkeypatch.setattr(jsonfile, "BLOCK_CHARACTERS", 300)
    pd.testing.assert_frame_equal(ea.read_versions(path).as_of(), whole)
    assert whole["x"].sum() == sum(range(40)) + 0.5 - 30


def test_an_arrow_file_is_read(cases, tmp_path):
    pd.read_parquet(cases / "zone-offset.parquet").to_feather(tmp_path / "t.arrow")
    assert ea.read_versions(tmp_path / "t.arrow").as_of()["value"].tolist() == [1, 2]
