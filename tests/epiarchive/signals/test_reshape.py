import numpy as np
import pandas as pd
import pytest
from epiweeks import Week
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from epiarchive.errors import InputError
from epiarchive.signals import complete, sum_over, to_weeks

KEYS = ["geo_value", "age_group"]


def test_completing_equals_resampling_each_series(messy):
    by_series = messy.set_index("time_value").groupby(KEYS)[["cases", "deaths"]]
    expected = by_series.apply(lambda rows: rows.sort_index().asfreq("D")).reset_index()
    assert_frame_equal(complete(messy), expected)


@pytest.mark.parametrize("freq", ["D", "W-SAT", "MS", "ME"])
def test_only_absent_periods_take_the_fill(freq, series):
    result = complete(series([1, np.nan, 3, 4, 5], freq).drop(index=[2, 3]), fill=0)
    assert_frame_equal(result, series([1, np.nan, 0, 0, 5], freq))


def test_start_and_end_extend_a_series_and_never_cut_it(series):
    result = complete(series([1, 2, 3]), fill={"cases": 9}, start="2023-12-31", end="2024-01-02")
    assert_frame_equal(result, series([9, 1, 2, 3], start="2023-12-31"))


def test_sparse_days_can_be_declared_days(series):
    mondays = series([1, 2], "7D")
    assert len(complete(mondays)) == 2
    assert len(complete(mondays, period="day")) == 8
    with pytest.raises(InputError, match="period='day'"):
        to_weeks(mondays, "cases")
    with pytest.raises(InputError, match="does not fit weeks"):
        complete(series([1, 2]), period="week")


def test_a_flag_stays_boolean_and_is_not_filled(series):
    result = complete(series([1, 2, 3]).assign(dump=True).drop(index=1), fill=0)
    assert result.dump.tolist() == [True, pd.NA, True]


@pytest.mark.parametrize(("skip_missing", "needed"), [(False, 2), (True, 1)])
def test_a_total_needs_every_series_unless_told_otherwise(skip_missing, needed, messy):
    signals = ["cases", "deaths"]
    expected = messy.groupby(["geo_value", "time_value"])[signals].sum(min_count=needed)
    result = sum_over(messy, signals, "age_group", skip_missing=skip_missing)
    assert_frame_equal(result, expected.reset_index())


def test_summing_over_every_key_leaves_one_series(messy):
    expected = messy.groupby("time_value").cases.sum(min_count=4).reset_index()
    assert_frame_equal(sum_over(messy, "cases", KEYS), expected)
    with pytest.raises(InputError, match="Cannot sum over 'deaths'"):
        sum_over(messy, "cases", "deaths")


@pytest.mark.parametrize(("system", "known_as"), [("mmwr", "cdc"), ("iso", "iso")])
def test_weeks_are_dated_and_numbered_as_epiweeks_does(system, known_as, series):
    days = series(np.ones(5000), start="2013-12-25")
    first, last = (to_weeks(days, "cases", system=system, label=end) for end in ("first", "last"))
    weeks = [Week(row.year, row.week, known_as) for row in first.itertuples()]
    assert first.time_value.dt.date.tolist() == [week.startdate() for week in weeks]
    assert last.time_value.dt.date.tolist() == [week.enddate() for week in weeks]


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_a_week_with_fewer_than_seven_values_is_marked(how, messy):
    weeks = messy.groupby([*KEYS, messy.time_value.dt.to_period("W-SAT")]).cases
    result = to_weeks(messy, "cases", how=how)
    assert_array_equal(result.cases, weeks.agg(how).where(weeks.count() > 0))
    assert_array_equal(result.part_week, weeks.count() < 7)
