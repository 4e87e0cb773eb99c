import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.core.wording import number, percent

DAYS = pd.date_range("2024-01-01", periods=200)


def developing(steps, days=DAYS, **keys):
    """Rows in which every period has the value `steps[lag]` from each lag in days on."""
    parts = [
        pd.DataFrame({**keys, "time_value": days, "version": days + pd.Timedelta(days=lag)}).assign(
            cases=float(value)
        )
        for lag, value in steps.items()
    ]
    rows = pd.concat(parts, ignore_index=True)
    return rows[rows["version"] <= days[-1]]


def test_a_known_pattern_is_described_exactly():
    archive = ea.read_versions(developing({2: 40, 3: 85, 6: 97, 9: 100}))
    overview = archive.revision_overview(within_latest=0.05)
    assert (overview.latency, overview.share_revised, overview.settling_lag) == (2, 1, 6)
    assert overview.revision_size == pytest.approx(0.6)
    shares = [0, 0, 0.4, 0.85, 0.85, 0.85, 0.97, 0.97, 0.97, 1]
    assert overview.completeness["share"][:10].tolist() == pytest.approx(shares)
    assert overview.completeness["settled"][:8].tolist() == [0] * 6 + [1] * 2
    for phrase in [
        "can be called final after 6 days",
        "comes 2 days after",
        "All values are revised later, typically 3 times",
        "off by 60%",
        "40% of the final one after 2 days, 85% after 3 days and 97% after 6 days",
    ]:
        assert phrase in str(overview)


def test_completeness_equals_what_the_snapshots_show():
    archive = ea.simulate(regions=2, days=130)
    final = archive.as_of().groupby("time_value")["cases"].sum()[:70]
    table = archive.revision_overview().completeness
    for lag in (0, 3, 12):
        seen = [archive.as_of(day + pd.Timedelta(days=lag)) for day in final.index]
        then = np.array(
            [s["cases"][s["time_value"] == d].sum() for s, d in zip(seen, final.index, strict=True)]
        )
        expected = [then.sum() / final.sum(), *np.quantile(then / final, [0.1, 0.9])]
        assert table.loc[lag, ["share", "lower", "upper"]].tolist() == pytest.approx(expected)


def test_the_settling_lag_agrees_with_epiprocess(dataset, reference):
    archive = dataset("us_deaths").select(geo_value="ca")
    table = reference("nchs_revisions.csv")
    watched = table[table["time_value"] >= archive.releases[0]]
    overview = archive.revision_overview(within_latest=0.05)
    assert overview.n_values == len(watched)
    assert overview.latency == watched["min_lag"].median()
    assert overview.share_revised == (watched["n_revisions"] > 0).mean()
    # epiprocess counts the source's gaps and clean-ups as delay, which can only lengthen the lag.
    days = np.quantile(watched["lag_near_latest"], [0.8, 0.9], method="inverted_cdf")
    assert days[0] // 7 <= overview.settling_lag < days[1] // 7


def test_without_incidents_the_settling_lag_is_that_of_the_revision_summary():
    archive = ea.simulate(regions=2)
    days = archive.revision_summary(within_latest=0.05)["lag_near_latest"]
    expected = np.quantile(days, 0.9, method="inverted_cdf")
    assert archive.revision_overview(within_latest=0.05).settling_lag == expected


def test_an_archive_read_in_blocks_gives_the_same_overview(tmp_path, monkeypatch):
    archive = ea.read_versions(
        ea.simulate(regions=3).sql("FROM archive WHERE version > time_value + 2")
    )
    whole = archive.revision_overview()
    archive.save(tmp_path / "a.epi")
    monkeypatch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
    monkeypatch.setattr("epiarchive.storage.store.BLOCK_ROWS", 2000)
    opened = ea.EpiArchive.open(tmp_path / "a.epi")
    assert len(list(opened.arrays.blocks("cases"))) > 2
    parts = opened.revision_overview()
    assert str(parts) == str(whole)
    pd.testing.assert_frame_equal(parts.completeness, whole.completeness)
    pd.testing.assert_frame_equal(parts.by_series, whole.by_series)


def test_each_series_has_its_own_figures():
    rows = [developing({0: 5, 1: 10}, place="fast"), developing({4: 5, 20: 10}, place="slow")]
    table = ea.read_versions(pd.concat(rows)).revision_overview().by_series
    assert table[["place", "latency", "settling_lag"]].to_numpy().tolist() == [
        ["fast", 0, 1],
        ["slow", 4, 20],
    ]


def test_periods_from_before_the_first_release_do_not_count():
    old = pd.DataFrame(
        {"time_value": DAYS - pd.Timedelta(days=200), "version": DAYS[0], "cases": 9}
    )
    overview = ea.read_versions(pd.concat([old, developing({0: 5, 3: 10})])).revision_overview()
    assert (overview.n_values, overview.latency, overview.share_revised) == (140, 0, 1)


def test_values_that_stay_at_zero_do_not_count():
    busy = developing({0: 4, 2: 7, 5: 10}, place="busy")
    empty = [developing({0: 0}, place=f"empty {number}") for number in range(12)]
    alone, beside = (
        ea.read_versions(pd.concat([busy, *e])).revision_overview() for e in ([], empty)
    )
    assert (beside.settling_lag, beside.share_revised, str(beside)) == (5, 1, str(alone))
    pd.testing.assert_frame_equal(beside.completeness, alone.completeness)


@pytest.mark.parametrize("within_latest", [0.05, 0.2, 0.5])
def test_nothing_is_final_while_much_of_the_total_is_missing(within_latest):
    small = [developing({0: 1}, place=f"small {number}") for number in range(12)]
    archive = ea.read_versions(
        pd.concat([developing({0: 60, 2: 85, 4: 100}, place="large"), *small])
    )
    overview = archive.revision_overview(within_latest=within_latest)
    assert overview.settling_lag == archive.profile()["settling_lag"].max() == 4
    assert overview.by_series["settling_lag"].tolist() == [4] + [0] * 12


def test_shares_that_hardly_differ_are_told_once():
    overview = ea.read_versions(
        developing({0: 40, 2: 79, 3: 80, 4: 97, 9: 100})
    ).revision_overview()
    assert "at lag 0, 79% after 2 days and 97% after 4 days" in str(overview)


def test_a_signal_without_a_telling_name_is_not_named():
    rows = developing({0: 5, 2: 10}).rename(columns={"cases": "value"})
    assert str(ea.read_versions(rows).revision_overview()).startswith("Values can be called final")


def test_values_of_opposite_signs_do_not_cancel_out():
    rows = [developing({0: 5, 2: 10}, place="a"), developing({0: -5, 2: -10}, place="b")]
    overview = ea.read_versions(pd.concat(rows)).revision_overview()
    assert overview.completeness["share"][:3].tolist() == [0.5, 0.5, 1]


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [
        (developing({1: 7}), "final when first reported"),
        (developing({0: 0}), "final when first reported"),
        (developing({0: 3, 2: 0}), "final after 2 days"),
        (developing({0: 12, 2: 10}), "all end lower"),
        (developing({0: 0, 2: 10}), "typically starts at 0"),
        (developing({0: 5, 80: 10}), "may take longer still"),
        (developing({0: 5, 2: 10}, DAYS[:21]), "at least 10 days old"),
        (developing({0: 5}).assign(version=DAYS[-1]), "too early to say"),
    ],
)
def test_unusual_archives_get_fitting_words_and_a_report(rows, phrase, tmp_path):
    overview = ea.read_versions(rows).revision_overview()
    overview.report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<script>")[0]
    assert phrase in str(overview)
    assert phrase in text
    assert "nan" not in text.split()


def test_delay_charts_follow_a_change_in_the_delays():
    rows = pd.concat(
        [
            developing({0: 60, 2: 100})[lambda r: r["time_value"] < DAYS[100]],
            developing({0: 20, 5: 100}, DAYS[100:]),
        ]
    )
    overview = ea.read_versions(rows).revision_overview()
    lags = overview.plot("delay_quantiles").altair.data.query("quantile == 0.5 and not truncated")
    assert (lags["lag"].iloc[0], lags["lag"].iloc[-1]) == (0, 5)
    datasets = overview.plot("delay_replay").to_dict()["datasets"].values()
    steps = next(rows for rows in datasets if {"step", "share"} <= set(rows[0]))
    assert steps[0]["share"][:3] == [0.6, 0.6, 1]
    # The newest periods are still incomplete, which must not make the delays look short.
    assert steps[-1]["share"][:6] == [0.2] * 5 + [1]


def test_rounding_claims_neither_none_nor_all():
    assert [percent(s) for s in (0, 0.002, 0.5, 0.997, 1)] == ["0%", "0.2%", "50%", "99.7%", "100%"]
    assert [number(v) for v in (0, 0.001234, 12.34, 12345.6)] == ["0", "0.00123", "12.3", "12,346"]
