from xml.etree import ElementTree

import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc

VERSION = "2024-03-01"


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=3, days=70, follow_up=28)


@pytest.fixture
def texts(tmp_path):
    def draw(chart):
        chart.save(tmp_path / "chart.svg")
        return set(ElementTree.parse(tmp_path / "chart.svg").getroot().itertext())

    return draw


def test_the_fan_holds_the_nowcast_what_was_reported_and_the_truth(archive, texts):
    north = archive.select(region="north")
    nowcast = nc.nowcast(north, "bayes-trunc", version=VERSION, horizons=range(-6, 1))
    chart, table = nowcast.plot(truth=north), nowcast.table()
    data = chart.altair.data.tail(7)
    drawn = data[["reported", "outer_lower", "inner_lower", "median", "inner_upper", "outer_upper"]]
    wanted = table[["reported", "2.5%", "25%", "50%", "75%", "97.5%"]]
    assert drawn.to_numpy().tolist() == wanted.to_numpy().tolist()
    final = north.as_of().set_index("time_value")["cases"]
    assert data["truth"].tolist() == final[table["time_value"]].tolist()
    assert {"Nowcast", "50% interval", "95% interval", "Reported by 1 Mar 2024"} <= texts(chart)


def test_the_truth_is_summed_as_the_nowcast_is(archive):
    where = {"region": ["east", "north"]}
    options = {"where": where, "total": "region", "rolling_sum": 7, "horizons": 0}
    nowcast = nc.nowcast(archive, "last-value", version=VERSION, **options)
    data = nowcast.plot(truth=archive).altair.data.set_index(["series", "time_value"])
    final = archive.select(where).as_of().groupby("time_value")["cases"].sum()
    assert data.loc[("total", VERSION), "truth"] == final[:VERSION].tail(7).sum()


def test_a_target_that_has_not_reached_its_lag_has_no_truth(archive):
    north = archive.select(region="north")
    nowcast = nc.nowcast(north, "last-value", version=VERSION, target_delay=10)
    data = nowcast.plot(truth=north.until("2024-03-05")).altair.data
    assert data.dropna(subset="truth")["time_value"].max() == "2024-02-24"


def test_the_truth_may_be_a_table(archive):
    nowcast = nc.nowcast(archive, "last-value", version=VERSION)
    from_table, from_archive = (
        nowcast.plot(truth=t).altair.data for t in (archive.as_of(), archive)
    )
    pd.testing.assert_frame_equal(from_table, from_archive)
    with pytest.raises(ea.InputError, match="one row for each region, time_value"):
        nowcast.plot(truth=archive.as_of().drop(columns="region"))


@pytest.mark.parametrize(
    ("quantiles", "legend"), [([0.5], set()), ([0.1, 0.5, 0.9], {"80% interval"})]
)
def test_the_legend_names_the_intervals_there_are(archive, texts, quantiles, legend):
    nowcast = nc.nowcast(archive, "last-value", version=VERSION, quantiles=quantiles, horizons=0)
    assert {text for text in texts(nowcast.plot()) if "interval" in text} == legend


@pytest.mark.parametrize(
    ("model", "kind", "labels"),
    [
        ("nobbs:weekday=true,window=28", "weekday_effects", {"Mon", "Sat", "east", "south"}),
        ("bayes-trunc", "delay_distribution", {"Lag in days", "100%"}),
        ("bayes-trunc", "delay_quantiles", {"Quantile", "0.5"}),
    ],
)
def test_fitted_parameters_are_drawn(archive, texts, model, kind, labels):
    assert labels <= texts(nc.nowcast(archive, model, version=VERSION).plot(kind))


def test_a_parameter_that_the_model_lacks_is_refused(archive):
    with pytest.raises(ea.InputError, match="last-value has no weekday_effects"):
        nc.nowcast(archive, "last-value").plot("weekday_effects")
