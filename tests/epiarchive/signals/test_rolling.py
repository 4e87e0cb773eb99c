import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from epiarchive.errors import InputError
from epiarchive.signals import rolling_apply, rolling_mean, rolling_sum


@pytest.mark.parametrize(
    ("align", "before", "after"),
    [("trailing", 3, 0), ("centred", 2, 2), ("centred", 2, 1), ("leading", 0, 4)],
)
def test_windows_run_over_calendar_time(align, before, after, messy, around):
    window = before + after + 1
    windows = list(around(messy, before, after))
    sums = [rows.cases.sum(min_count=window) for rows in windows]
    means = [rows.cases.mean() for rows in windows]
    assert_array_equal(rolling_sum(messy, "cases", window, align=align).rolling_sum, sums)
    lenient = rolling_mean(messy, "cases", window, align=align, min_periods=1)
    assert_allclose(lenient.rolling_mean, means)
    own = rolling_apply(
        messy, lambda rows: {"n": len(rows), "start": rows.time_value.iloc[0]}, window, align=align
    )
    assert own.n.tolist() == [len(rows) for rows in windows]
    assert own.start.tolist() == [rows.time_value.min() for rows in windows]


@pytest.mark.parametrize("freq", ["W-SUN", "MS", "ME"])
def test_a_window_counts_weeks_or_months_in_such_data(freq, series):
    result = rolling_sum(series([1, 2, 3, 4, 5], freq).drop(index=2), "cases", 2, name="two")
    assert_array_equal(result.two, [np.nan, 3, np.nan, 9])


def test_zeros_after_large_values_sum_to_exactly_zero(series):
    result = rolling_sum(series([1e15, 0.1, 0.7, 0, 0, 0]), "cases", 3)
    assert result.rolling_sum.iloc[-1] == 0


def test_a_function_that_changes_its_window_harms_no_other(series):
    def spoil(rows):
        total = rows.cases.sum()
        rows.loc[:, "cases"] = 0.0
        return total

    assert rolling_apply(series([1, 2, 3]), spoil, 2).rolling_apply.tolist() == [1, 3, 5]


def test_a_function_must_summarise_its_window(series):
    with pytest.raises(InputError, match="must return one value"):
        rolling_apply(series([1, 2, 3]), lambda rows: rows.cases * 2)
