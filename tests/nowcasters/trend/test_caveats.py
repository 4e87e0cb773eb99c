import numpy as np
import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from nowcasters.bulletin.hindsight import since_last_release, track_record
from nowcasters.display.charts import fan_rows
from nowcasters.trend.calls import Call
from nowcasters.trend.summary import Trends
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly
from tests.nowcasters.bulletin.test_page import run, words
from tests.nowcasters.trend.test_calls import settled


@pytest.fixture
def told(tmp_path, capsys):
    """What the terminal says, the page's summary, and the whole page."""

    def tell(archive, *flags):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        archive.save(folder / "a.epi")
        files = "--out", folder / "n.csv", "--report", folder / "b.html"
        run("nowcast", folder / "a.epi", *files, *flags)
        page = words(folder / "b.html")
        return " ".join(capsys.readouterr().err.split()), page.split("The charts need")[0], page

    return tell


def rows_of(values):
    return archive_of(values).sql("FROM archive")


def test_one_release_gives_no_call_and_says_why_once(told):
    archive = archive_of(weekly()[:, 30:])
    first = archive.until(version(0))
    with pytest.warns(ea.DataWarning):
        assert nc.nowcast(first).trend().drop(columns="place").isna().all(axis=None)
    terminal, summary, _ = told(first)
    assert "too early to tell the trend" in summary
    assert terminal.startswith("It is too early")
    assert terminal.count(" release") == 1
    terminal, summary, _ = told(archive.until(version(1)))
    assert "only 2 releases" in summary
    assert (terminal.count("only 2 releases"), "one release" in terminal) == (1, False)


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
def test_a_backtest_scores_no_call_at_the_first_release():
    archive = archive_of(weekly()[:, 30:])
    calls = bt.run(
        archive, "auto", versions=archive.releases[:3], horizons=range(-3, 0)
    ).trend_calls
    assert calls["version"].min() == version(1)


def test_a_new_series_that_is_taken_as_it_stands_gets_no_call():
    values = weekly()
    values[0, :79] = np.nan
    trends = nc.nowcast(archive_of(values), "last-value")._trends
    assert [call.series for call in trends.ranked if call.series == ("p00",)] == []
    assert "1 too new to tell" in trends.tally()


def test_a_suspect_value_gets_no_call_and_neither_does_its_total(told):
    archive = archive_of(plant(weekly(), "glitch", 79, 1000))
    trend = nc.nowcast(archive, total="place").trend()
    assert trend["place"][trend["trend"].isna()].tolist() == ["p00", "total"]
    terminal, summary, page = told(archive)
    assert "1 with a suspect value" in summary
    assert "p00 stands out" not in summary
    assert "p00 no callsuspect value" in page.replace("p00no", "p00 no")
    assert terminal.count("Suspected glitch") == 1


def test_an_incident_is_named_by_the_keys_that_differ(told):
    rows = rows_of(plant(weekly(), "glitch", 79, 1000)).assign(country="Utopia", ages="all")
    terminal, summary, _ = told(ea.read_versions(rows, keys=["country", "place", "ages"]))
    assert "Suspected glitch in p00 on" in terminal
    assert "Suspected glitch in p00 on" in summary


def test_a_suspect_part_takes_the_call_from_a_published_whole():
    values = plant(weekly(places=30), "glitch", 79, 1000)
    rows = rows_of(np.concatenate([values, values.sum(axis=0, keepdims=True)]))
    trends = nc.nowcast(ea.read_versions(rows.replace({"p30": "national"})))._trends
    assert [i.series for i in trends.job.profile.incidents if i.suspected] == [("p00",)]
    assert set(trends.withheld) == {("p00",), ("national",)}


@pytest.mark.parametrize(("mean_delay", "warned"), [(20, True), (0.5, False)])
def test_a_window_with_little_in_is_called_an_extrapolation(mean_delay, warned, told):
    days = pd.date_range("2024-02-01", "2024-08-01").repeat(30)
    delays = np.random.default_rng(0).exponential(mean_delay, len(days)).round()
    cases = pd.DataFrame({"onset": days, "report": days + pd.to_timedelta(delays, "D")})
    archive = ea.read_linelist(cases, time_col="onset", version_col="report")
    for text in told(archive, "--as-of=2024-08-01")[:2]:
        assert ("could miss a sudden turn" in text) == warned


@pytest.mark.parametrize(("release", "warned"), [(48, False), (51, True), (53, True), (56, False)])
def test_the_year_end_gets_a_warning(release, warned, told):
    for text in told(archive_of(weekly(places=1)).until(version(release)))[:2]:
        assert ("Christmas and New Year" in text) == warned


def test_the_models_holidays_get_a_warning(told):
    archive = ea.simulate(regions=1, days=60)
    model = "--model=auto:holidays=2024-02-20"
    assert "a public holiday" in told(archive, model)[0]


@pytest.mark.parametrize(
    ("kind", "at", "phrase"), [("gap", 74, "Gap in all 3"), ("rebasing", 79, "Re-basing in p00")]
)
def test_an_incident_at_this_release_is_in_the_summary(kind, at, phrase, told):
    terminal, summary, _ = told(archive_of(plant(weekly(), kind, at, 5 if kind == "gap" else 2)))
    assert phrase in summary
    assert terminal.count(phrase) == 1
    assert phrase not in told(archive_of(plant(weekly(), kind, at - 3)))[1]


def test_the_notes_say_of_no_unlisted_incident_that_it_is_stepped_around():
    values = plant(plant(weekly(), "glitch", 50), "rebasing", 76)
    assert "auto steps around the re-basing when" in " ".join(nc.nowcast(archive_of(values)).notes)


def test_the_record_counts_each_outcome_once_and_at_most_ten_releases(told):
    values = weekly(places=2)
    values[0, :, 62:] = values[1, :, 60:] = np.nan
    values[:, 64:, 0] += np.arange(16)  # the releases go on
    trials = track_record(nc.nowcast(archive_of(values))._trends).trials
    assert not trials.duplicated(["series", "time_value"]).any()
    assert trials["version"].nunique() == 10
    assert "run on 10 earlier releases" in told(archive_of(values))[2]


@pytest.mark.parametrize(
    "names", [("Bundesweit", "Bayern", "Berlin"), ("DE", "DE-BY", "DE-BE"), ("all_ages", "a", "b")]
)
def test_the_whole_of_rates_is_known_by_its_name(names):
    rows = rows_of(weekly(rate=True)).replace(dict(zip(["p00", "p01", "p02"], names, strict=True)))
    assert nc.nowcast(ea.read_versions(rows))._trends.whole.series == names[:1]


def test_nothing_stands_out_or_changes_in_flat_series(told):
    rows = settled([100] * 20).sql("FROM archive")
    archive = ea.read_versions(pd.concat([rows.assign(place=name) for name in "ab"]))
    summary = told(archive)[1]
    assert "No series stands out" in summary
    assert "no call has changed" in summary


def test_changed_calls_are_counted_over_all_series_and_not_the_charted():
    archive = archive_of(weekly(places=6))
    now, then = nc.nowcast(archive), nc.nowcast(archive, version=version(78))
    changed = (now.trend()["trend"] != then.trend()["trend"]).sum()
    sentence, _ = since_last_release(now._trends, now._trends.ranked[:2])
    assert f"has changed in {changed} series" in sentence


@pytest.mark.parametrize(("last", "explained"), [(102, True), (200, False)])
def test_a_sure_rise_within_chance_is_explained(last, explained, told):
    for text in told(settled([100] * 20 + [last]), "--model=last-value")[:2]:
        assert ("no more than chance variation" in text) == explained


def test_percentages_that_pass_100_get_a_note():
    values = weekly(places=1)
    archive = archive_of((values / np.nanmax(values[0, :, -1]) * 95).clip(max=99.5))
    assert "--bounds 0:100" in " ".join(nc.nowcast(archive).notes)
    assert "--bounds" not in " ".join(nc.nowcast(archive, bounds=(0, 100)).notes)
    assert "--bounds" not in " ".join(nc.nowcast(archive_of(values / 1.5)).notes)


@pytest.mark.parametrize("where", [None, {"place": "p00"}])
def test_a_stopped_series_is_not_drawn_far_beyond_its_last_report(where):
    result = nc.nowcast(
        archive_of(plant(weekly(), "stopped", 60)), horizons=range(-25, 1), where=where
    )
    own = fan_rows(result._plotted).query("series == 'p00'")
    drawn, reported = (own.dropna(subset=c)["time_value"].max() for c in ("median", "reported"))
    assert drawn - reported == pd.Timedelta(weeks=2)
    result.plot().to_dict()


def test_generic_signals_and_shared_keys_read_naturally(told):
    rows = rows_of(weekly()).rename(columns={"cases": "value"}).assign(system="SARI")
    archive = ea.read_versions(rows, keys=["system", "place"])
    terminal, summary, page = told(archive)
    assert "Nowcast for SARI, " in summary
    assert "we expect the figure for p0" in summary
    assert (terminal.count("SARI"), "SARI, p0" in page, "of value" in page) == (1, False, False)
    assert "Severe infections, 18 Jul 2023" in told(archive, "--title=Severe infections")[1]


@pytest.mark.parametrize(
    ("lower", "upper", "text"),
    [(5, np.inf, "+500% or more"), (-1, np.inf, ""), (np.inf, np.inf, ""), (0, 1, "0% to +100%")],
)
def test_an_open_interval_is_worded_plainly(lower, upper, text):
    call = Call((), 0, 1, (lower, lower, upper), 1, "rising", (1, 1, 1), True, 1, 0)
    assert Trends.reach(call) == text
