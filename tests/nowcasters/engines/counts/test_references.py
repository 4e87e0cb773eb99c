"""Each count model against its R original, from the original file. See tests/reference."""

import numpy as np
import pandas as pd
import pytest

import nowcasters as nc

DRAWS = 20_000
MPOX = {
    "mpox_poisson": {},
    "mpox_poisson_weekday": {"weekday": True},
    "mpox_nb_weekday": {"weekday": True, "family": "negbin"},
}


def assert_matches(nowcast, expected):
    """Within the larger of 3 counts and a fifth of the reference's 95% interval."""
    expected = expected.set_index("time_value")
    ours = nowcast.table().set_index("time_value").loc[expected.index]
    assert len(ours)
    tolerance = np.maximum(3, 0.2 * (expected["q0.975"] - expected["q0.025"]))
    for column in expected.filter(regex="^q"):
        miss = (ours[f"{100 * float(column[1:]):g}%"] - expected[column]).abs()
        assert (miss <= tolerance).all(), (column, miss[miss > tolerance])


@pytest.mark.parametrize(
    ("table", "version", "window"),
    [
        ("srag_negbin.csv", "2022-04-02", 31),
        ("srag_negbin_mcmc.csv", "2022-04-02", 31),
        ("srag_negbin_mcmc.csv", "2020-07-04", 27),
    ],
)
def test_negbin_matches_inla_and_mcmc(table, version, window, dataset, reference):
    expected = reference(table)
    if "version" in expected:
        expected = expected[expected["version"] == version]
    model = nc.NegBin(window=window, max_delay=15, draws=DRAWS)
    nowcast = nc.nowcast(dataset("belo_horizonte"), model, version=version, horizons=range(-15, 1))
    assert_matches(nowcast, expected)


@pytest.mark.parametrize("case", MPOX)
def test_nobbs_matches_jags(case, dataset, reference):
    model = nc.NobBS(window=28, draws=DRAWS, **MPOX[case])
    nowcast = nc.nowcast(dataset("mpox"), model, version="2022-08-15", horizons=range(-27, 1))
    assert_matches(nowcast, reference("mpox_nobbs.csv").query("case == @case"))
    if model.weekday:
        expected = reference("mpox_nobbs_weekday.csv").query("case == @case")
        effects = nowcast.parameters["weekday_effects"][:6]
        assert effects["weekday"].str[:3].tolist() == expected["day"].tolist()
        np.testing.assert_allclose(effects["mean"], expected["mean"], rtol=0.1)


def test_bayes_trunc_matches_surveillance(dataset, reference):
    cases = ["version", "window"]
    quantiles = reference("mers_bayes_trunc.csv").fillna(0).groupby(cases)
    cdfs = reference("mers_delay_cdf.csv").fillna(0).groupby(cases)
    assert len(quantiles) == len(cdfs) == 4
    for (version, window), expected in quantiles:
        model = nc.BayesTrunc(
            max_delay=14,
            window=int(window) or None,
            prior_mean=3.245283,
            prior_var=86.71263,
            draws=DRAWS,
        )
        nowcast = nc.nowcast(dataset("mers"), model, version=version, horizons=range(-14, 1))
        assert_matches(nowcast, expected)
        cdf = nowcast.parameters["delay_distribution"]["cdf"]
        np.testing.assert_allclose(cdf, cdfs.get_group((version, window))["cdf"], 0, 1e-8)


def test_chain_ladder_matches_baselinenowcast(dataset, reference):
    expected = reference("germany_chain_ladder.csv")
    nowcast = nc.nowcast(
        dataset("germany_hospitalisations"),
        nc.ChainLadder(window=60, max_delay=40),
        where={"age_group": "00+"},
        version="2021-12-01",
        horizons=range(-40, 1),
    )
    ours = pd.merge(expected, nowcast.parameters["point"], on="time_value")
    assert len(ours) == len(expected)
    np.testing.assert_allclose(ours["estimate"], ours["point"], rtol=0.005)


def test_hazard_matches_jags(dataset, reference):
    model = nc.Hazard(window=35, max_delay=10, changes="2022-08-10", draws=DRAWS)
    nowcast = nc.nowcast(dataset("mpox"), model, version="2022-08-22", horizons=range(-9, 1))
    expected = reference("mpox_hazard.csv").pivot(index="time_value", columns="quantile")["value"]
    assert_matches(nowcast, expected.add_prefix("q").reset_index())
