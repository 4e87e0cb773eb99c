import re
import resource
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import epiarchive as ea
import nowcasters as nc
from backtest.cli import main
from nowcasters.bulletin.hindsight import track_record
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly

HOSTILE = "</script><img src=x onerror=alert(1)> {{7*7}} 'a\""


def words(path):
    page = path.read_text(encoding="utf-8")
    page = re.sub(r"<(script|style)>.*?</\1>", "", page, flags=re.S)
    return " ".join(re.sub(r"<[^>]*>", "", page).split())


def run(*arguments):
    with pytest.raises(SystemExit, match="0"):
        main([str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def bulletin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bulletin")
    rows = archive_of(plant(weekly(places=5), "rebasing", 76)).sql("FROM archive")
    ea.read_versions(rows.replace({"p03": HOSTILE}), keys=["place"]).save(folder / "a.epi")
    flags = "--total", "place", "--horizons=-4:0", "--out", folder / "n.csv"
    run("nowcast", folder / "a.epi", *flags, "--report", folder / "bulletin.html")
    return folder / "bulletin.html"


def test_it_gives_level_direction_certainty_change_incidents_record_and_method(bulletin):
    result = nc.nowcast(
        ea.EpiArchive.open(bulletin.with_name("a.epi")), total="place", horizons=range(-4, 1)
    )
    row = result.table().query("place == 'total' and horizon == -1").iloc[0]
    trend = result.trend().set_index("place").loc["total"]
    phrases = [
        f"{trend['trend'].capitalize()} in total: ",
        f"{abs(trend['change']):.0%} on the week before",
        f"to end at {row['50%']:,.0f} (95% interval {row['2.5%']:,.0f} to {row['97.5%']:,.0f})",
        "The chance that the final figures show a rise",
        f"At the release before, on {version(78).day} {version(78):%b %Y}",
        "All series",
        f"Re-basing in p00 on {version(76):%F}",
        "The 95% interval held",
        "epiarchive nowcast a.epi",
    ]
    text = words(bulletin)
    places = [text.index(phrase) for phrase in phrases]
    assert places == sorted(places)
    assert str(bulletin.parent) not in bulletin.read_text(encoding="utf-8")


def test_its_command_makes_the_same_page(bulletin, monkeypatch):
    before = bulletin.read_bytes()
    monkeypatch.chdir(bulletin.parent)
    run(*shlex.split(re.search(r"epiarchive (nowcast .*\.html)", words(bulletin))[1]))
    assert bulletin.read_bytes() == before


def test_the_table_sorts_and_names_stay_text(bulletin, visit):
    page = visit(bulletin)
    assert page.locator(".chart svg").count() == 6 + 1
    names = page.locator("tbody th")
    assert names.all_inner_texts()[0] == "total"
    page.get_by_role("button", name="place").click()
    assert names.all_inner_texts() == [HOSTILE, "p00", "p01", "p02", "p04", "total"]
    page.get_by_role("button", name="Reported so far").click()
    cells = page.locator("tbody td:nth-child(5)").all_inner_texts()
    reported = [int(text.replace(",", "")) for text in cells]
    assert reported == sorted(reported, reverse=True)


def test_it_fits_a_phone_and_a_sheet_of_a4(bulletin, visit):
    page = visit(bulletin, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page = visit(bulletin)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # 182 mm
    assert page.evaluate("document.documentElement.scrollWidth") == 688


def test_the_record_is_that_of_the_nowcasts_made_on_those_days():
    archive = archive_of(weekly(places=1))
    trials = track_record(nc.nowcast(archive)._trends).trials
    final = archive.as_of().set_index("time_value")["cases"]
    assert len(trials) == 10
    assert trials["truth"].tolist() == final[trials["time_value"]].tolist()
    for trial in trials.iloc[[0, -1]].itertuples():
        then = nc.nowcast(archive, version=trial.time_value + pd.Timedelta(days=9)).table()
        row = then.set_index("time_value").loc[trial.time_value]
        assert (trial.reported, trial.median) == pytest.approx(
            (row["reported"], row["50%"]), rel=0.01
        )


@pytest.mark.parametrize(
    ("archive", "model", "phrase"),
    [
        (lambda: archive_of(weekly(places=1)), "last-value", "too narrow for this source"),
        (lambda: archive_of(weekly(places=1)).until(version(2)), "auto", "too early to tell"),
        (
            lambda: archive_of(weekly(places=2)).until(version(0)),
            "last-value",
            "too early to tell the",
        ),
        (lambda: archive_of(plant(weekly(rate=True), "glitch", 79, 1000)), "auto", "Suspected"),
        (lambda: archive_of(plant(weekly(), "stopped", 60)), "auto", "1 without recent data"),
    ],
)
def test_awkward_feeds_get_fitting_words(archive, model, phrase, tmp_path):
    nc.nowcast(archive(), model).report(tmp_path / "b.html")
    assert phrase in words(tmp_path / "b.html")
    assert not {"nan", "inf", "None"} & set(re.findall(r"\w+", words(tmp_path / "b.html")))


def limited(kind, size, *arguments):
    def limit():
        resource.setrlimit(kind, (size, size))

    program = "from backtest.cli import main; main()"
    command = [sys.executable, "-B", "-c", program, *map(str, arguments)]  # -B: no cut-off .pyc
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)


def test_under_a_cap_on_memory_a_page_is_written_and_a_picture_gets_a_message(bulletin, tmp_path):
    start = resource.RLIMIT_AS, 4_000_000 * 1024, "nowcast", bulletin.with_name("a.epi")
    assert limited(*start, "--plot", tmp_path / "n.html").returncode == 0
    assert "vegaEmbed" in (tmp_path / "n.html").read_text(encoding="utf-8")
    picture = limited(*start, "--plot", tmp_path / "n.png")
    assert (picture.returncode, "ulimit -v" in picture.stderr) == (2, True)


def test_on_a_full_disk_the_earlier_report_stays_whole(bulletin, tmp_path):
    (report := tmp_path / "r.html").write_text("the good report" * 1000)
    done = limited(
        resource.RLIMIT_FSIZE, 8192, "revisions", bulletin.with_name("a.epi"), "--report", report
    )
    assert (done.returncode, f"Cannot write {report}" in done.stderr) == (2, True)
    assert (report.read_text(), list(tmp_path.iterdir())) == ("the good report" * 1000, [report])
