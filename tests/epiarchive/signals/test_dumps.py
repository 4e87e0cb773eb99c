import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from epiarchive.errors import DataWarning, InputError
from epiarchive.signals import flag_dumps, redistribute

METHODS = ["proportional", "random"]


def test_backlogs_and_large_negative_values_are_flagged(series):
    values = np.full(60, 10.0)
    values[[10, 20, 30, 40, 50]] = 300, 45, -25, -5, np.nan
    result = flag_dumps(series(values), "cases")
    assert result.excess[result.dump].to_dict() == {10: 290, 30: -35}
    assert (result.excess[~result.dump] == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_real_dumps_are_spread_and_totals_kept(method, dataset):
    result = redistribute(flag_dumps(dataset("corrections"), "deaths"), "deaths", method=method)
    totals = result.groupby("geo_value")[["deaths", "corrected"]].sum()
    assert_allclose(totals.corrected, totals.deaths, rtol=1e-12)
    ohio = result.query("geo_value == 'oh'").tail(3)
    assert ohio.deaths.tolist() == [721, 2559, 1204]
    assert ohio.dump.all()
    assert ohio.corrected.max() < 300
    assert result.query("deaths <= -20").corrected.min() >= 0


@pytest.mark.filterwarnings("ignore::epiarchive.errors.DataWarning")
@given(
    rows=st.dictionaries(
        st.tuples(st.sampled_from("ab"), st.integers(0, 25)),
        st.tuples(st.none() | st.integers(-50, 500), st.just(0) | st.integers(-900, 900)),
        min_size=1,
        max_size=30,
    ),
    method=st.sampled_from(METHODS),
    window=st.none() | st.integers(1, 10),
)
def test_any_excess_keeps_each_total_and_each_missing_value(rows, method, window):
    frame = pd.DataFrame(
        (geo, pd.Timestamp(day, unit="D"), np.nan if y is None else y, 0 if y is None else excess)
        for (geo, day), (y, excess) in rows.items()
    ).set_axis(["geo_value", "time_value", "cases", "excess"], axis=1)
    result = redistribute(frame, "cases", method=method, window=window)
    totals = result.groupby("geo_value")[["cases", "corrected"]].sum()
    assert_allclose(totals.corrected, totals.cases, atol=1e-9)
    assert_array_equal(result.corrected.isna(), frame.cases.isna())
    assert not (result.query("cases >= 0 and excess == 0").corrected < -1e-9).any()


@pytest.mark.parametrize(
    ("values", "excess", "expected"),
    [
        ([7, 10, np.nan, 30, 100, 5], 80, [7, 30, np.nan, 90, 20, 5]),
        ([7, 10, np.nan, 30, -15, 5], -20, [7, 5, np.nan, 15, 5, 5]),
        ([7, 0, 0, 0, 40, 5], 30, [7, 10, 10, 10, 10, 5]),
    ],
)
def test_the_window_shares_a_dump_by_its_values(values, excess, expected, series):
    frame = series(values).assign(excess=[0, 0, 0, 0, excess, 0])
    assert_allclose(redistribute(frame, "cases", window=3).corrected, expected)


def test_random_shares_are_whole_seeded_and_proportional_on_average(series):
    frame = series([100, 300, 40_000]).assign(excess=[0, 0, 40_000])
    one, again, other = (
        redistribute(frame, "cases", method="random", seed=seed).corrected for seed in (1, 1, 2)
    )
    assert one.tolist() == again.tolist() != other.tolist()
    assert_array_equal(one, one.round())
    assert one[0] == pytest.approx(10_100, abs=4 * np.sqrt(40_000 * 0.25 * 0.75))
    with pytest.raises(InputError, match="fractions"):
        redistribute(frame.assign(cases=0.5), "cases", method="random")


@pytest.mark.parametrize("method", METHODS)
def test_what_earlier_periods_cannot_take_stays_with_a_warning(method, series):
    frame = series([4, 6, -30]).assign(excess=[3, 0, -30])
    with pytest.warns(DataWarning, match="the rest stays"):
        assert redistribute(frame, "cases", method=method).corrected.tolist() == [0, 0, -20]
