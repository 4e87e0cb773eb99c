"""Later cuts of a line list: each snapshot is what the newest cut made by then said."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiarchive as ea

pytestmark = pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
DAYS = pd.date_range("2024-01-01", periods=60)


def simulated(seed=0, size=400):
    rng = np.random.default_rng(seed)
    onset = rng.integers(0, 40, size)
    reported = DAYS[onset + rng.integers(0, 8, size)]
    place = rng.choice(["north", "south"], size)
    return pd.DataFrame({"place": place, "onset": DAYS[onset], "reported": reported})


def cut(cases, day):
    return cases[cases["reported"] <= DAYS[day]]


def counted(cases):
    return cases.groupby(["place", "onset"]).size().to_dict()


def held(archive, day=None, signal=None):
    signal = signal or archive.signals[0]
    rows = archive.as_of(None if day is None else DAYS[day]).set_index(["place", "time_value"])
    return rows[signal][rows[signal].fillna(0) != 0].to_dict()


def history(archive, last):
    return archive.slide(lambda snapshot, _: snapshot, DAYS[: last + 1])


def cleaned(cases, day, rng):
    """Of the cases reported by a day, one is removed, one redated and one moved."""
    removed, redated, moved = rng.choice(cut(cases, day).index, 3, replace=False)
    cases = cases.drop(removed)
    cases.loc[redated, "onset"] -= pd.Timedelta(days=int(rng.integers(1, 20)))
    cases.loc[moved, "place"] = rng.choice(["north", "south", "west"])
    return cases


@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_cleaning_is_a_revision_dated_at_the_cut_and_old_cuts_may_come_again(seed):
    cases, rng = simulated(seed), np.random.default_rng(seed)
    cuts = {DAYS[15]: cut(cases, 15)}
    archive = ea.read_linelist(cuts, keys="place")
    for before, day in (15, 22), (22, 29), (29, 36):
        cases, earlier = cleaned(cases, before, rng), history(archive, before)
        cuts[DAYS[day]] = cut(cases, day)
        archive.append(cut(cases, day), DAYS[day])
        assert held(archive) == counted(cut(cases, day))
        pd.testing.assert_frame_equal(history(archive, before), earlier)
        between = cut(cases, day - 1)[lambda f, before=before: f["reported"] > DAYS[before]]
        assert held(archive, day - 1) == counted(pd.concat([cuts[DAYS[before]], between]))
    everything = history(archive, 36)
    pd.testing.assert_frame_equal(history(archive.append(cuts), 36), everything)


def test_a_cut_without_new_reports_is_dated_by_its_name(take, saved):
    cases = cut(simulated(), 20)
    take(
        saved(pd.concat([cases, cases[5:8]]).to_csv(index=False), "a_2024-01-21.csv"), keys="place"
    )
    with pytest.raises(ea.InputError, match="give the day it was made with --version"):
        take(cases)
    account, archive = take(saved(cases.to_csv(index=False), "a_2024-01-24.csv"), strict=True)
    assert (
        "corrections of earlier reports, dated 2024-01-24: 3 taken out, 0 added" in account.inferred
    )
    assert [archive.as_of(DAYS[day])["count"].sum() - len(cases) for day in (22, 23)] == [3, 0]


def test_correcting_the_earliest_onset_counts_the_case_once():
    cases = simulated()
    wrong = cases.assign(
        onset=cases["onset"].mask(cases.index == cut(cases, 20).index[0], "2023-06-01")
    )
    archive = ea.read_linelist(cut(wrong, 20), keys="place").append(cut(cases, 27))
    assert held(archive) == counted(cut(cases, 27))


@pytest.mark.parametrize("column", ["onset", "reported"])
def test_what_a_moving_window_leaves_behind_stays(column):
    cases = simulated()
    archive = ea.read_linelist(cut(cases, 20), keys="place")
    for day in 27, 34, 41:
        cases = cases.drop(cut(cases, day - 7).query("onset >= @DAYS[@day - 10]").index[0])
        archive.append(cut(cases, day)[lambda f, day=day: f[column] >= DAYS[day - 18]])
        assert held(archive) == counted(cut(cases, day))


def test_regions_may_come_in_files_of_their_own():
    cases = simulated()
    archive = ea.read_linelist(cut(cases, 20), keys="place")
    for place in "north", "south":
        archive.append(cut(cases, 27)[lambda f, place=place: f["place"] == place])
    assert held(archive, 24) == counted(cut(cases, 24))


def test_the_rest_of_a_stored_day_is_not_taken_for_a_correction():
    cases = simulated()
    archive = ea.read_linelist(cut(cases, 20))
    with pytest.raises(ea.InputError, match="conflicts"):
        archive.append(cut(cases, 27).query("reported >= @DAYS[20]").sort_values("reported")[3:])


def test_a_renamed_region_is_not_counted_twice(take):
    cases = simulated()
    take(cut(cases, 20), keys="place")
    renamed = cut(cases, 27).replace({"south": "South Region"})
    account, archive = take(renamed)
    assert "--alias 'place:south=South Region'" in account.cautions[0]
    assert held(archive) == counted(renamed)


@pytest.mark.parametrize(("share", "words"), [(0.8, "cut short"), (2, "doubled")])
def test_a_cut_that_changes_much_draws_a_caution(share, words, take):
    take(cut(simulated(), 20), keys="place")
    later = pd.concat([cut(simulated(), 27)] * 2)
    with pytest.raises(ea.InputError, match=words):
        take(later[: int(share * len(later) / 2)], strict=True)


def test_a_lone_first_case_that_goes_is_named_and_removed_on_request(take):
    cases, lone = (
        simulated(),
        simulated()[:1].assign(onset=pd.Timestamp("2023-12-01"), reported=DAYS[9]),
    )
    take(pd.concat([lone, cut(cases, 20)]), keys="place")
    assert "--absent" in take(cut(cases, 27), dry_run=True)[0].cautions[0]
    assert held(take(cut(cases, 27), absent="delete", strict=True)[1]) == counted(cut(cases, 27))


def test_an_old_list_under_a_new_name_draws_a_caution(take, saved):
    text = cut(simulated(), 20).to_csv(index=False)
    for _ in range(2):
        take(saved(text, "list_2024-01-22.csv"), strict=True)
    assert "same content" in take(saved(text, "list_2024-01-29.csv"))[0].cautions[0]


@pytest.mark.parametrize("still_undated", [0, 20])
def test_a_case_leaves_undated_at_the_cut_that_fills_its_date_in(still_undated):
    cases = simulated()
    hidden = cut(cases, 20).index[:50]

    def hiding(rows, day):
        return cut(cases.assign(onset=cases["onset"].mask(cases.index.isin(rows))), day)

    def undated(rows):
        return cases.loc[rows].groupby(["place", "reported"]).size().to_dict()

    archive = ea.read_linelist(hiding(hidden, 20), keys="place", keep_undated=True)
    archive.append(hiding(hidden[:still_undated], 27), strict=True)
    for day, rows in (20, hidden), (26, hidden), (27, hidden[:still_undated]):
        assert held(archive, day, "undated") == undated(rows)
        assert held(archive, day, "count") == counted(hiding(rows, day))


def test_quiet_days_after_an_outbreak_are_releases_but_a_silent_day_within_it_is_none():
    daily = np.array([200] * 20 + [0] + [200] * 7 + [60, 20, 8, 3] + [1] * 10 + [0, 0, 1] * 6)
    days = DAYS.repeat(daily)
    archive = ea.read_linelist(pd.DataFrame({"onset": days, "reported": days}))
    assert list(DAYS.difference(archive.releases)) == [DAYS[20]]


def test_corrected_increments_are_a_revision_too():
    def table(cases):
        counts = cases.groupby(["place", "onset", "reported"]).size()
        return counts.rename("n").reset_index()

    cases = simulated()
    archive = ea.read_increments(table(cut(cases, 20)))
    later = cut(cleaned(cases, 20, np.random.default_rng(1)), 27)
    archive.append(table(later))
    assert (held(archive, 20), held(archive)) == (counted(cut(cases, 20)), counted(later))


@given(st.integers(0, 10**6), st.integers(0, 29), st.integers(1, 29))
@settings(max_examples=25)
def test_a_later_zero_row_changes_nothing_before_it(seed, version, wait):
    rows = simulated(seed, 25).groupby(["onset", "reported"]).size().rename("n").reset_index()
    day = DAYS[version]
    zero = {"onset": [day], "reported": [day + pd.Timedelta(days=wait)], "n": [0]}
    plain, padded = (
        ea.read_increments(table, period="day", version="2024-03-31").until(day)
        for table in (rows, pd.concat([rows, pd.DataFrame(zero)]))
    )
    assert list(padded.releases) == list(plain.releases)
    pd.testing.assert_frame_equal(padded.sql("FROM archive"), plain.sql("FROM archive"))


def test_the_earliest_onsets_of_a_short_list_may_all_be_corrected():
    reported = ["2024-01-04", "2024-01-04", "2024-01-05", "2024-01-08"]
    cut = pd.DataFrame({"onset": ["2024-01-03"] * 3 + ["2024-01-06"], "reported": reported})
    archive = ea.read_linelist(cut[:3].assign(onset=["2024-01-02", "2024-01-02", "2024-01-03"]))
    archive.append(cut, strict=True)
    assert archive.as_of()["count"].tolist()[:5] == [0, 3, 0, 0, 1]
    assert archive.as_of("2024-01-07")["count"].tolist()[:2] == [2, 1]


@pytest.mark.parametrize("lost", [3, 4, 12])
def test_the_account_counts_the_cases_that_stay_before_a_cut(lost, take):
    early = pd.DataFrame({"place": "north", "onset": ["2023-12-30"] * lost, "reported": DAYS[0]})
    cases = pd.concat([early.astype({"onset": DAYS.dtype}), simulated()])
    take(cut(cases, 20), keys="place")
    account, archive = take(cut(simulated(), 27))
    assert f"{lost} stored cases from before" in str(account.inferred + account.cautions)
    assert held(archive) == counted(cut(cases, 27))


def test_a_window_under_a_remembered_delete_draws_a_caution_but_cleaning_does_not(take):
    cases = simulated()
    take(cut(cases, 20), keys="place", absent="delete")
    take(cut(cases, 27).sort_values("onset")[1:], strict=True)
    account, _ = take(cut(cases, 34)[lambda rows: rows["onset"] > DAYS[0]])
    assert "--absent keep" in account.cautions[0]
