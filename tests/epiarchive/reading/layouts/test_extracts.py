"""Exports of a register without report dates: each is a version."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea

DAYS = pd.date_range("2024-01-01", periods=30)


@pytest.mark.parametrize("at_once", [True, False])
def test_dated_exports_of_cases_are_recognised(at_once, cases, take):
    for source in [cases / "extracts"] if at_once else sorted((cases / "extracts").iterdir()):
        _, archive = take(source, strict=True)
    assert archive.signals == ("count",)
    assert archive.as_of("2024-01-05")["count"].tolist() == [3, 4, 4, 2, 0]
    assert archive.as_of("2024-01-08")["count"].tolist() == [3, 4, 4, 4, 3, 6, 0, 0]


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
@pytest.mark.parametrize("order", [[9, 14, 19, 24], [24, 9, 19, 14]])
def test_each_snapshot_counts_its_own_export_whatever_came_and_went(order):
    rng = np.random.default_rng(0)
    exports = {
        DAYS[day]: pd.DataFrame(
            {"place": rng.choice(list("abcde"), 6), "onset": DAYS[rng.integers(0, day, 6)]}
        )
        for day in order
    }
    (first, export), *later = exports.items()
    archive = ea.read_snapshots(export, version=first, layout="extracts", keys="place")
    for day, export in later:
        archive.append(export, day)
    for day, export in exports.items():
        held = archive.as_of(day).set_index(["place", "time_value"])["count"]
        assert held[held != 0].to_dict() == export.groupby(["place", "onset"]).size().to_dict()


def test_exports_of_recent_cases_only_draw_a_caution_whose_remedy_keeps_the_older(take):
    cases = pd.DataFrame({"onset": DAYS.repeat(4)})
    take(cases[:80], version=DAYS[20], layout="extracts")
    assert "--absent keep" in take(cases[28:108], version=DAYS[27], dry_run=True)[0].cautions[0]
    _, archive = take(cases[28:108], version=DAYS[27], absent="keep", strict=True)
    assert archive.as_of()["count"].tolist() == [4] * 27 + [0]


def test_a_window_that_moves_by_one_day_draws_a_caution_but_a_lost_first_case_does_not(take):
    cases = pd.DataFrame({"onset": DAYS.repeat([1] + [5] * 29)})
    take(cases[:131], version=DAYS[27], layout="extracts")
    take(cases[1:136], version=DAYS[28], strict=True)
    assert "--absent keep" in take(cases[6:141], version=DAYS[29])[0].cautions[0]
