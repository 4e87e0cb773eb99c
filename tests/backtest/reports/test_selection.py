from html import escape

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.scoring.results import write_results
from backtest.scoring.truth import read_truth

AWKWARD = "</script><b>x"
KEY = "a.b['c\"]"


class Broken:
    def nowcast(self, history, task):
        raise nc.ModelError("<i>Never</i> works.")


@pytest.fixture(scope="module")
def archive():
    rows = ea.simulate(regions=2, days=110).sql("FROM archive")
    rows = rows.replace({"region": {"east": AWKWARD}}).rename(columns={"region": KEY})
    return ea.read_versions(rows, keys=[KEY])


@pytest.fixture(scope="module")
def result(archive):
    models = {"last-value": nc.LastValue(), AWKWARD: nc.BayesTrunc(), "broken": Broken()}
    with pytest.warns(ea.DataWarning):
        return bt.run(archive, models, versions=archive.releases[50:80:2], horizons=range(-3, 1))


@pytest.fixture(scope="module")
def pages(archive, result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    result.report(folder / "selection.html")
    archive.revision_overview().report(folder / "revisions.html")
    return folder


def prose(path):
    return path.read_text(encoding="utf-8").partition("<script>")[0]


def rows_with(chart, field):
    return next(rows for rows in chart.to_dict()["datasets"].values() if field in rows[0])


@pytest.mark.parametrize("name", ["selection.html", "revisions.html"])
def test_the_slider_changes_the_chart(pages, visit, name):
    page = visit(pages / name)
    lines = "() => [...document.querySelectorAll('#replay .mark-line path')].map(p => p.outerHTML)"
    before = page.evaluate(lines)
    page.locator("#replay input[type=range]").fill("0")
    page.wait_for_function(f"before => ({lines})().join() != before.join()", arg=before)
    assert len(page.evaluate(lines)) == len(before) > 0


def test_the_replay_names_its_version_in_any_time_zone(pages, visit):
    page = visit(pages / "selection.html")
    page.locator("#replay input[type=range]").fill("0")
    assert "As known on Tue 20 Feb 2024" in page.text_content("#replay svg")


@pytest.mark.parametrize("name", ["selection.html", "revisions.html"])
def test_a_phone_shows_the_page_whole_with_names_as_text(pages, visit, name):
    page = visit(pages / name, width=390)
    assert page.evaluate("() => document.documentElement.scrollWidth") == 390
    cut_off = """() => [...document.querySelectorAll('.role-legend text')]
        .filter(label => label.getBoundingClientRect().right > 390 - 14).length"""
    assert page.evaluate(cut_off) == 0
    assert {AWKWARD, KEY} <= set(page.locator("th").all_text_contents())
    assert page.locator("b", has_text="x").count() == 0


def test_a_model_keeps_its_colour(pages, visit):
    page = visit(pages / "selection.html")
    colours = "(marks, style) => marks.map(mark => getComputedStyle(mark)[style])"
    swatches = page.locator("#leaderboard .swatch").evaluate_all(colours, "backgroundColor")
    leader, second, _ = swatches
    assert len(set(swatches)) == 3
    for chart in ("over_time", "by_horizon", "coverage"):
        legend = page.locator(f"#{chart} .role-legend-symbol path")
        assert legend.evaluate_all(colours, "stroke") == [leader, second]
        labels = page.locator(f"#{chart} .role-legend-label").all_text_contents()
        assert labels == [AWKWARD, "last-value"]
    page.locator("#replay select").first.select_option(label="last-value")
    strokes = page.locator("#replay .mark-line path").evaluate_all(colours, "stroke")
    assert second in strokes
    assert leader not in strokes


def test_a_saved_chart_works_offline(result, visit, tmp_path):
    result.plot("replay", series=AWKWARD).save(tmp_path / "replay.html")
    title = visit(tmp_path / "replay.html").text_content(".role-title-text")
    assert title == f"Nowcasts by {AWKWARD}: {AWKWARD}"


def test_the_conclusion_comes_first_and_the_settings_last(pages):
    text = prose(pages / "selection.html")
    parts = [
        f"Use {escape(AWKWARD)}.",
        "Leaderboard",
        escape("<i>Never</i>"),
        "<span>--versions",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_the_replay_shows_what_was_known_and_predicted(archive, result):
    chart, version = result.plot("replay", model=AWKWARD, series="north"), archive.releases[54]
    known = archive.select({KEY: "north"}).as_of(version)
    reported = next(row for row in rows_with(chart, "reported") if row["step"] == 2)
    assert reported["reported"] == known["cases"].tail(len(reported["day"])).tolist()
    rows = result.predictions.set_index(["model", "version", KEY, "quantile"]).sort_index()
    fan = next(row for row in rows_with(chart, "median") if row["step"] == 2)
    for field, level in {"median": 0.5, "outer_lower": 0.025, "inner_upper": 0.75}.items():
        expected = rows.loc[(AWKWARD, version, "north", level), "value"].tolist()
        assert fan[field] == pytest.approx(expected, rel=1e-3)


def test_the_replay_saves_as_an_animation(result, tmp_path, monkeypatch):
    monkeypatch.setattr("epiarchive.display.theme.MOST_FRAMES", 3)
    result.plot("replay").save(tmp_path / "replay.gif")
    with Image.open(tmp_path / "replay.gif") as animation:
        assert animation.n_frames == 3


def test_the_parts_add_up_to_the_score(result):
    drawn = pd.DataFrame(rows_with(result.plot("wis"), "part")).groupby("model")["value"].sum()
    board = result.leaderboard().set_index("model")["wis"].dropna()
    assert drawn.to_dict() == pytest.approx(board.to_dict())


@pytest.mark.parametrize("options", [{"model": "broken"}, {"series": "nowhere"}])
def test_a_replay_of_nothing_is_refused(result, options):
    with pytest.raises(ea.InputError, match=next(iter(options.values()))):
        result.plot("replay", **options)


def simplest(archive, result):
    rows = archive.select({KEY: "north"}).sql("FROM archive").drop(columns=KEY)
    options = {"versions": archive.releases[[50]], "horizons": [0], "quantiles": [0.5]}
    return bt.run(ea.read_versions(rows), {"mine": nc.LastValue()}, **options)


def made_elsewhere(archive, result):
    return bt.score(result.predictions, archive.as_of().rename(columns={"cases": "value"}))


def too_young(archive, result):
    return bt.run(archive, {"mine": nc.LastValue()}, versions=archive.releases[-2:], horizons=[0])


def all_failed(archive, result):
    return bt.run(archive, {"broken": Broken()}, versions=archive.releases[50:52])


@pytest.mark.filterwarnings("ignore::epiarchive.DataWarning")
@pytest.mark.parametrize(
    ("make", "headline", "charts"),
    [
        (simplest, "Only mine", 3),
        (made_elsewhere, f"Use {AWKWARD}.", 7),
        (too_young, "No model can be recommended", 1),
        (all_failed, "No model can be recommended", 0),
    ],
)
def test_a_sparse_backtest_has_a_report(archive, result, visit, tmp_path, make, headline, charts):
    make(archive, result).report(tmp_path / "report.html")
    page = visit(tmp_path / "report.html")
    assert page.text_content(".lead").startswith(headline)
    assert page.locator(".chart").count() == charts
    assert not {"nan", "NaN", "None"} & set(page.inner_text("main").split())


def test_a_large_backtest_has_a_small_report(result, tmp_path):
    archive, rng = ea.simulate(regions=56, days=220), np.random.default_rng(0)
    models, versions, levels = list("abcde"), archive.releases[30:180], [0.025, 0.5, 0.975]
    axes = {"model": models, "version": versions, "region": archive.series["region"]}
    axes |= {"horizon": range(-7, 1), "quantile": levels}
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    rows.insert(3, "time_value", rows["version"] + pd.to_timedelta(rows["horizon"], "D"))
    rows["value"] = np.sort(rng.uniform(1, 999, (len(rows) // 3, 3))).ravel()
    rows.to_parquet(tmp_path / "predictions.parquet")
    settings = result.settings | {
        "keys": ["region"],
        "n_series": 56,
        "models": dict.fromkeys(models, "simulated"),
        "baseline": None,
        "versions": list(versions.strftime("%Y-%m-%d")),
        "horizons": list(axes["horizon"]),
        "quantiles": levels,
    }
    task = {"signal": "cases", "target_delay": None, "rolling_sum": 1, "total": None}
    truth = read_truth(archive, keys=["region"], **task)
    history = archive.select(region=archive.series["region"][:12])
    write_results(tmp_path, settings, pd.DataFrame(), truth, history)
    report = bt.Backtest.open(tmp_path).report(tmp_path / "r.html")
    assert "5 models on 56 series, at 150 versions" in prose(report)
    assert report.stat().st_size < 10_000_000
