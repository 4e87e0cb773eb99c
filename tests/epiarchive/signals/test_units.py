import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from epiarchive.errors import InputError
from epiarchive.signals import new_counts, per_capita


def test_a_population_is_a_number_a_mapping_or_a_table(messy):
    people = {"b": 4000, "a": 500, "unused": 1}
    table = pd.DataFrame(people.items(), columns=["geo_value", "population"])
    old = messy.query("age_group == 'old'").drop(columns="age_group")
    for frame, population in [(messy, table), (old, people)]:
        expected = frame.cases / frame.geo_value.map(people) * 100_000
        assert_allclose(per_capita(frame, "cases", population).per_capita, expected)
    assert_allclose(per_capita(messy, "cases", 50, per=1).per_capita, messy.cases / 50)


@pytest.mark.parametrize(
    ("population", "message"),
    [
        (pd.DataFrame({"geo_value": ["a"], "population": [5]}), "b, old has no population"),
        (pd.DataFrame({"geo_value": ["a", "b"], "population": [0, 5]}), "a, old has no population"),
        (pd.DataFrame({"geo_value": ["a", "a"], "population": [5, 6]}), "one row for each"),
        ({"a": 1, "b": 2}, "needs one key"),
    ],
)
def test_every_series_needs_exactly_one_population(population, message, messy):
    with pytest.raises(InputError, match=message):
        per_capita(messy, "cases", population)


def test_new_counts_keep_falls_and_do_not_reach_over_a_gap(series):
    totals = series([np.nan, 5, 8, 7, 9, 12, 20]).drop(index=4)
    nan = np.nan
    assert_array_equal(new_counts(totals, "cases").new_counts, [nan, nan, 3, -1, nan, 8])
    assert_array_equal(new_counts(totals, "cases", initial=0).new_counts, [nan, 5, 3, -1, nan, 8])
