"""The mistakes of keeping an archive up to date."""

import pandas as pd
import pytest

import epiarchive as ea

CASES = pd.DataFrame(
    {
        "onset": ["2024-03-01", "2024-03-01", "2024-03-02", "2024-03-03", "2024-03-01"],
        "reported": ["2024-03-02", "2024-03-04", "2024-03-04", "2024-03-05", "2024-03-06"],
        "age": [3, 40, 70, 41, 9],
    }
)
SNAPSHOT = pd.DataFrame({"region": ["north"], "date": ["2024-03-01"], "cases": [5]})


@pytest.mark.parametrize("later", [CASES, CASES[4:]], ids=["whole list", "new reports"])
def test_dated_exports_of_a_line_list_count_each_case_once(later, tmp_path):
    CASES[:4].to_csv(tmp_path / "list_2024-03-05.csv", index=False)
    later.to_csv(tmp_path / "list_2024-03-07.csv", index=False)
    pd.testing.assert_frame_equal(
        ea.read_linelist(tmp_path).as_of(), ea.read_linelist(CASES).as_of()
    )


def test_other_age_groups_than_the_stored_ones_are_refused():
    bins = {"age": [0, 18, 65]}
    archive = ea.read_linelist(CASES[1:4], bins=bins).append(CASES[4:], bins=bins)
    with pytest.raises(ea.InputError, match="00-17, 18-64 and 65"):
        archive.append(CASES[4:].assign(reported="2024-03-07"), bins={"age": 10})


def test_part_of_a_stored_day_is_told_what_overruling_it_would_do():
    archive, extra = ea.read_linelist(CASES), CASES[4:].assign(onset="2024-02-29")
    with pytest.raises(ea.InputError, match="take the place of all"):
        archive.append(extra)
    with pytest.warns(ea.DataWarning, match="take the place of all"):
        archive.append(extra, on_conflict="last")


def test_a_report_in_the_wrong_year_is_named_and_can_be_taken_out():
    archive = ea.read_linelist(CASES[:4])
    before = archive.as_of()
    with pytest.warns(ea.DataWarning, match="remove-release 2024-03-06:2025-03-06"):
        archive.append(CASES[4:].assign(reported="2025-03-06"))
    archive.remove_release("2024-03-06", through="2025-03-06")
    pd.testing.assert_frame_equal(archive.as_of(), before)


@pytest.mark.parametrize(
    ("release", "version", "words"),
    [
        (SNAPSHOT.assign(region="North"), "2024-03-09", "--alias region:north=North"),
        (SNAPSHOT, "2023-03-09", "long after its version"),
        (SNAPSHOT, "2042-03-09", "If its year is wrong"),
    ],
)
def test_a_snapshot_that_looks_mistyped_draws_a_warning(release, version, words):
    archive = ea.read_snapshots(SNAPSHOT, version="2024-03-02")
    with pytest.warns(ea.DataWarning, match=words):
        archive.append(release, version)
