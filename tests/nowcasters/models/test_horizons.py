"""`regression` and the count models: each horizon has its own answer, or its own reason."""

import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.protocol import ask
from tests.nowcasters.engines.counts.simulated import archive_of, steady

COUNTS = ["negbin", "nobbs:weekday=true", "bayes-trunc", "hazard"]
MODELS = [*COUNTS, "regression"]


@pytest.fixture(scope="module")
def cases():
    return ea.simulate(regions=1, days=100)


def answer(spec, archive, horizons):
    task = nc.Task(archive.signals[0], archive.versions_end, tuple(horizons), None)
    return ask(nc.registry.build(spec), archive, task.at_end_of(archive))


@pytest.mark.parametrize("spec", MODELS)
def test_a_horizon_without_an_answer_has_a_reason(spec):
    horizons = range(-60, 1)
    found = answer(spec, archive_of(steady(periods=55)), horizons)
    missing = {h for h, value in zip(horizons, found.values[0, 0], strict=True) if pd.isna(value)}
    assert -60 in missing and 0 not in missing
    assert set(found.reasons) == missing


@pytest.mark.parametrize("spec", COUNTS)
def test_a_period_that_was_never_reported_is_named_as_such(spec):
    rows = archive_of(steady()).sql("FROM archive WHERE time_value <> '2024-01-28'")
    found = answer(f"{spec.partition(':')[0]}:max_delay=6", ea.read_versions(rows), [-14, 0])
    assert list(found.reasons) == [-14] and "up to lag 6" in found.reasons[-14]


@pytest.mark.parametrize("spec", MODELS)
def test_an_answer_does_not_depend_on_the_other_horizons(spec, cases):
    few, many = answer(spec, cases, [-2, 1]), answer(spec, cases, [-40, -2, 0, 1, 9])
    assert (few.values == many.values[..., [1, 3]]).all()


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
@pytest.mark.parametrize("spec", MODELS)
@pytest.mark.parametrize("place", [0, -1])
def test_a_row_dated_a_year_after_its_version_changes_nothing(spec, place, cases):
    rows, version = cases.sql("FROM archive"), cases.releases[place]
    stray = rows[:1].assign(time_value=version + pd.Timedelta(days=365), version=version, cases=9)
    astray = ea.read_versions(pd.concat([rows, stray]), keys=["region"])
    assert (answer(spec, astray, [-3, 0]).values == answer(spec, cases, [-3, 0]).values).all()
