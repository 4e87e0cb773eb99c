"""Imputation on simulated line lists whose hidden onsets are known."""

import numpy as np
import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from nowcasters.running import imputation
from nowcasters.running.question import Question
from tests.nowcasters.engines.counts.simulated import DELAYS, START, coverage, steady

MODEL = "nobbs:max_delay=13,draws=400"


def archive_of(dated, undated, days, filled=None, wait=0, period="D"):
    """From reports by place, period and lag. `filled` are undated until `wait` periods later."""
    place, time, lag = np.indices(dated.shape).reshape(3, -1)
    dates = pd.date_range(START, periods=sum(dated.shape[1:]) + wait, freq=period)
    filled = 0 * dated if filled is None else filled

    def signal(name, *parts):
        rows = pd.concat(
            pd.DataFrame({"place": place, "time": t, "version": v, name: n.ravel()})
            for t, v, n in parts
        ).query(f"version < {days}")
        rows = rows.groupby(["place", "time", "version"], as_index=False).sum()
        rows = rows.assign(time=dates[rows["time"]], version=dates[rows["version"]])
        rows["place"] = rows["place"].astype(str).str.zfill(3)
        return ea.read_increments(rows, time_col="time", version_col="version", keys=["place"])

    report = time + lag
    cases = signal("cases", (time, report, dated), (time, report + wait, filled))
    waiting = (report, report, undated + filled), (report, report + wait, -filled)
    return cases.merge(signal("undated", *waiting))


def hide(reports, share=0.4, seed=0):
    hidden = np.random.default_rng(seed).binomial(reports, share)
    return reports - hidden, hidden


def impute(archive, model=MODEL, **task):
    return nc.nowcast(archive, model, impute=True, **task)


@pytest.mark.parametrize("period", ["D", "7D"])
def test_a_growing_outbreak_is_recovered_while_the_undated_share_drifts(period):
    reports = steady(300 * 1.08 ** np.arange(42))[None]
    share = 0.15 + 0.4 * np.add.outer(np.arange(42), np.arange(7)) / 48
    archive = archive_of(*hide(reports, share), days=42, period=period)
    table = impute(archive, horizons=range(-14, 1)).table()
    truth = reports[0].sum(axis=1)[-15:]
    np.testing.assert_allclose(table["50%"], truth, rtol=0.1)
    assert table["50%"][:9].sum() == pytest.approx(truth[:9].sum(), rel=0.01)


def test_intervals_cover_all_cases():
    rng = np.random.default_rng(0)
    reports = rng.poisson(40 * DELAYS, (120, 35, 7))
    model = "bayes-trunc:max_delay=6,draws=400"
    draws = impute(archive_of(*hide(reports), days=35), model, horizons=range(-11, 1)).draws
    draws = draws["value"].to_numpy().reshape(120, 12, -1)
    half, most = coverage(draws, reports.sum(axis=2)[:, -12:], rng)
    assert abs(half - 50) <= 6 and abs(most - 95) <= 3


def test_every_reported_case_is_placed_exactly_once():
    reports = steady(30, periods=20)[None]
    archive = archive_of(*hide(reports), days=20)
    nowcast = impute(archive, "last-value", horizons=range(-19, 1))
    totals = nowcast.draws.groupby("draw")["value"].sum()
    known = archive.as_of()[["cases", "undated"]].sum()
    # The periods around lend delays to the first days, which put a few cases before the first.
    assert totals.max() <= known.sum() and totals.min() >= known.sum() - 15
    assert nowcast.parameters["imputed"]["imputed"].sum() == pytest.approx(
        known["undated"], rel=0.05
    )


@pytest.mark.parametrize("staying", [0, 0.5])
def test_a_case_whose_date_is_filled_in_later_is_not_counted_twice(staying):
    reports = steady(1000, periods=60)[None]
    dated, hidden = hide(reports)
    filled, undated = hide(hidden, staying, seed=1)
    archive = archive_of(dated, undated, days=60, filled=filled, wait=5)
    table = impute(archive, horizons=range(-14, 1)).table()
    np.testing.assert_allclose(table["50%"], reports[0].sum(axis=1)[-15:], rtol=0.1)
    assert table["50%"].sum() == pytest.approx(reports[0, -15:].sum(), rel=0.02)


def test_a_target_delay_counts_the_undated_cases_reported_by_then():
    reports = steady(2000)[None]
    table = impute(
        archive_of(*hide(reports), days=42), horizons=range(-8, 1), target_delay=2
    ).table()
    np.testing.assert_allclose(table["50%"], reports[0, -9:, :3].sum(axis=1), rtol=0.06)


def test_a_series_without_undated_cases_keeps_its_nowcast():
    dated, undated = hide(np.stack([steady(), steady(seed=1)]), np.array([0, 0.4])[:, None, None])
    archive = archive_of(dated, undated, days=42)
    task = {"horizons": [-3, 0], "where": {"place": "000"}}
    assert impute(archive, "last-value", **task).table().eval("`97.5%` == reported").all()


def test_an_answer_does_not_depend_on_the_other_horizons():
    archive = archive_of(*hide(steady()[None]), days=42)
    few, many = (impute(archive, horizons=h).draws for h in ([-3, 0], range(-41, 3)))
    assert few.equals(many[many["time_value"].isin(few["time_value"])].reset_index(drop=True))


def test_the_imputed_part_is_summed_like_the_target():
    dated, undated = hide(np.stack([steady(500), steady(500, seed=1)]))
    archive = archive_of(dated, undated, days=42)
    question = Question("cases", (0,), (0.5,), None, 7, None, "place", 0)
    parts = imputation.imputed_so_far(archive, question).set_index(["place", "time_value"])
    week = parts.loc[("total", START + pd.Timedelta(days=30)), "imputed"]
    assert week == pytest.approx(undated[:, 24:31].sum(), rel=0.03)
    assert "(40%) have no event date" in imputation.note(archive, question)


def test_a_series_without_a_dated_case_fails_alone():
    dated, undated = hide(np.stack([steady(), steady(seed=1)]), np.array([0.4, 1])[:, None, None])
    with pytest.warns(ea.DataWarning, match="no delays to impute by"):
        nowcast = impute(archive_of(dated, undated, days=42), horizons=[-1, 0])
    assert nowcast.failures["place"].tolist() == ["001"]
    assert "1 series have no dated case" in " ".join(nowcast.notes)
    assert nowcast.plot().to_dict()


def test_a_model_without_draws_is_refused():
    with pytest.raises(nc.ModelError, match="needs joint draws"):
        impute(archive_of(*hide(steady()[None]), days=42), "regression")


def test_an_archive_without_undated_cases_is_refused_with_the_remedy():
    with pytest.raises(ea.InputError, match="--keep-undated"):
        nc.nowcast(ea.simulate(regions=1, days=20), impute=True)


def test_an_imputing_model_conforms():
    class WithUndated:
        """The check's histories have no undated cases: here they are a copy of the dated."""

        def nowcast(self, history, task):
            rows = history.arrays.changes
            if not len(rows):
                raise nc.ModelError("Nothing is known.")
            copy = history.sql("SELECT region, time_value, version, cases AS undated FROM archive")
            both = history.merge(ea.read_versions(copy, keys=["region"]))
            return imputation.Imputing(nc.BayesTrunc(draws=100)).nowcast(both, task)

    assert nc.check(WithUndated()) is None


@pytest.mark.parametrize("task", [{}, {"rolling_sum": 3, "target_delay": 4, "total": "place"}])
def test_what_comes_after_the_version_leaves_the_imputation_identical(task):
    dated, hidden = hide(np.stack([steady(), steady(seed=1)]))
    filled, undated = hide(hidden, 0.5, seed=1)
    later = np.add.outer(np.arange(42), np.arange(7)) >= 30
    cut, whole, other = (
        impute(archive, version=START + pd.Timedelta(days=29), horizons=[-4, 0], **task)
        for archive in (
            archive_of(dated, undated, 30, filled, wait=3),
            archive_of(dated, undated, 42, filled, wait=3),
            archive_of(dated * ~later, undated + 50 * later, 42, filled * ~later, wait=3),
        )
    )
    for nowcast in whole, other:
        pd.testing.assert_frame_equal(nowcast.draws, cut.draws, check_exact=True)
        assert nowcast.notes == cut.notes


def test_a_line_list_with_blank_onsets_is_read_and_imputed():
    rng = np.random.default_rng(0)
    onset = START + pd.to_timedelta(np.repeat(np.arange(40), 200), "D")
    report = onset + pd.to_timedelta(rng.choice(7, len(onset), p=DELAYS), "D")
    cases = pd.DataFrame({"onset": onset.where(rng.random(len(onset)) > 0.3), "report": report})
    cases = cases[report <= onset[-1]]
    archive = ea.read_linelist(cases, time_col="onset", version_col="report", keep_undated=True)
    table = impute(archive, horizons=range(-9, 1)).table()
    assert table["50%"].mean() == pytest.approx(200, rel=0.05)
