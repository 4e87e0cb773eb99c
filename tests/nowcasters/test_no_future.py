"""No model can see past its version. Every model in the registry is put through this."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.registry import BUILT_IN

VERSION = pd.Timestamp("2024-03-20")
# At its defaults, one calibrated nowcast is 60 fits.
QUICKER = {"calibrated": "calibrated:model=bayes-trunc:draws=200,lookback=8"}
SPECS = [*(QUICKER.get(name, name) for name in BUILT_IN), "regression:method=lm,log=true"]
TASKS = {
    "plain": {},
    "summed": {"rolling_sum": 3, "target_delay": 10, "total": "region"},
    "pooled": {"pool": "region"},
}


@pytest.fixture(scope="module")
def tables():
    rows = [ea.simulate(seed, regions=2, days=110).sql("FROM archive") for seed in (1, 2)]
    return rows[0], rows[1].rename(columns={"cases": "visits"})


def deleted(table):
    return table[table["version"] <= VERSION]


def changed(table):
    """Other values, missing values, fewer releases and a new series, all after the version."""
    rng, signal = np.random.default_rng(0), table.columns[-1]
    later = table[(table["version"] > VERSION) & (table["version"].dt.day_of_week == 3)].copy()
    later[signal] = np.where(rng.random(len(later)) < 0.1, np.nan, rng.normal(0, 1e4, len(later)))
    return pd.concat([deleted(table), later, later[later["region"] == "east"].assign(region="a")])


def nowcast(spec, task, tables):
    archive, covariate = (ea.read_versions(table, keys=["region"]) for table in tables)
    options = {"version": VERSION, "horizons": [-2, 0], "covariates": [covariate], **TASKS[task]}
    return nc.nowcast(archive, spec, **options).predictions


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("spec", SPECS)
def test_what_comes_after_the_version_leaves_the_nowcast_identical(spec, task, tables):
    original = nowcast(spec, task, tables)
    assert len(original) == 14 * (3 if task == "summed" else 2)
    for alter in (deleted, changed):
        altered = nowcast(spec, task, map(alter, tables))
        pd.testing.assert_frame_equal(altered, original, check_exact=True)


def test_a_model_is_handed_nothing_from_after_the_version(tables):
    seen = []

    class Spy:
        def nowcast(self, history, task):
            seen.extend([history, *task.covariates])
            return nc.LastValue().nowcast(history, task)

    nowcast(Spy(), "plain", map(changed, tables))
    assert len(seen) == 4
    for archive in seen:
        assert archive.path is None
        assert archive.versions_end == archive.releases.max() == VERSION
        assert archive.sql("SELECT max(version) FROM archive").iloc[0, 0] == VERSION
        with pytest.raises(ea.InputError, match="past the end"):
            archive.as_of("2024-03-21")
