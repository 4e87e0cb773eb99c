"""On reports simulated from a model, its intervals cover: 50% within 5 points, 95% within 3."""

from functools import partial

import numpy as np
import pytest

import nowcasters as nc
from tests.nowcasters.engines.counts import simulated

RUNS = 800


def assert_covers(draws, truth, rng):
    """Over all open periods, and for the newest alone."""
    draws = draws["value"].to_numpy().reshape(*truth.shape, -1)
    for periods in slice(None), -1:
        half, most = simulated.coverage(draws[:, periods], truth[:, periods], rng)
        assert abs(half - 50) <= 5 and abs(most - 95) <= 3, (periods, half, most)


@pytest.mark.parametrize(
    ("model", "simulate"),
    [
        (nc.NegBin(max_delay=6, draws=400), lambda rng, n: simulated.from_negbin(rng, (n,))),
        (nc.NobBS(max_delay=9, weekday=True, draws=400), simulated.from_nobbs),
        (
            nc.NobBS(max_delay=9, weekday=True, family="negbin", draws=400),
            partial(simulated.from_nobbs, size=8),
        ),
        (nc.BayesTrunc(max_delay=7, draws=400), simulated.from_bayes_trunc),
        (nc.ChainLadder(max_delay=6, draws=400), simulated.from_chain_ladder),
    ],
    ids=["negbin", "nobbs", "nobbs-negbin", "bayes-trunc", "chain-ladder"],
)
def test_intervals_cover(model, simulate):
    rng = np.random.default_rng(0)
    reports = simulate(rng, RUNS)
    horizons = range(1 - model.max_delay, 1)
    nowcast = nc.nowcast(simulated.archive_of(reports, keys=["run"]), model, horizons=horizons)
    assert_covers(nowcast.draws, reports.sum(axis=-1)[:, -len(horizons) :], rng)


def test_the_total_over_ages_covers():
    rng = np.random.default_rng(0)
    reports = simulated.from_negbin(rng, (RUNS, 3))
    archive = simulated.archive_of(reports, keys=["run", "age"])
    model = nc.NegBin(max_delay=6, draws=400)
    nowcast = nc.nowcast(archive, model, horizons=range(-5, 1), pool="age", total="age")
    assert_covers(nowcast.draws.query("age == 'total'"), reports.sum(axis=(1, 3))[:, -6:], rng)
