from xml.etree import ElementTree

import pandas as pd
import pytest
from PIL import Image

import epiarchive as ea

AWKWARD = "</script><b>x \\ \"q' {a.b[0]}"


@pytest.fixture(scope="module")
def archive():
    return ea.simulate(regions=2, days=50)


def drawn_texts(chart, folder):
    chart.save(folder / "chart.svg")
    return set(ElementTree.parse(folder / "chart.svg").getroot().itertext())


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<svg"), ("new/a.html", b"<!doctype")]
)
def test_a_chart_saves_in_the_format_of_its_ending(archive, tmp_path, name, start):
    archive.plot().save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_chart_shows_in_a_notebook(archive):
    assert (
        "Simulated cases"
        in archive.plot().titled("Simulated cases")._repr_mimebundle_()["text/html"]
    )


def test_what_cannot_be_drawn_or_saved_is_refused(archive, tmp_path):
    with pytest.raises(ea.InputError, match=r"Use \.png, \.svg, \.html\."):
        archive.plot().save(tmp_path / "no-slider.gif")
    (tmp_path / "folder.svg").mkdir()
    with pytest.raises(ea.InputError, match="Cannot write"):
        archive.plot().save(tmp_path / "folder.svg")
    with pytest.raises(ea.InputError, match="Choose from: completeness"):
        archive.revision_overview().plot("pie")
    with pytest.raises(ea.InputError, match="at least one version"):
        archive.plot(versions=[])


def test_each_version_is_drawn_as_it_was_known(archive):
    north = archive.select(region="north")
    data = north.plot(versions=["2024-01-20", "2024-02-10"]).altair.data
    then = data[data["version"] == "20 Jan 2024"]
    assert then["value"].tolist() == north.as_of("2024-01-20")["cases"].tail(len(then)).tolist()
    assert then["time_value"][then["end"]].tolist() == ["2024-01-20"]
    assert len(data) - len(then) == len(north.as_of("2024-02-10"))


def test_a_chart_of_many_series_says_which_it_shows(tmp_path):
    chart = ea.simulate(regions=14, days=20).plot()
    assert "The largest 12 of 14 series" in drawn_texts(chart, tmp_path)


def test_the_heat_map_tells_a_missed_release_from_a_correction():
    rows = pd.DataFrame(
        {
            "time_value": ["2024-01-01", "2024-01-01", "2024-01-02"],
            "version": ["2024-01-01", "2024-01-03", "2024-01-03"],
            "cases": [5, 3, 4],
        }
    )
    cells = ea.read_versions(rows).triangle().plot().altair.data
    first = cells[cells["time_value"] == "2024-01-01"]
    assert first[["released", "change"]].to_numpy().tolist() == [[True, 5], [False, 0], [True, -2]]
    assert cells.groupby("time_value").size().tolist() == [3, 2, 1]


def test_awkward_names_are_drawn_as_text(archive, tmp_path):
    rows = archive.sql("FROM archive").replace({"region": {"east": AWKWARD}})
    rows = rows.rename(columns={"region": "a.b['c\"]", "cases": 'x.y["z"]\\'})
    chart = ea.read_versions(rows).plot()
    assert "</script><b>" not in chart._repr_mimebundle_()["text/html"]
    texts = drawn_texts(chart, tmp_path)
    assert {AWKWARD, 'x.y["z"]\\'} <= texts


def test_the_delay_replay_saves_as_an_animation(tmp_path, monkeypatch):
    monkeypatch.setattr("epiarchive.display.theme.MOST_FRAMES", 3)
    ea.simulate(regions=1).revision_overview().plot("delay_replay").save(tmp_path / "a.gif")
    # Pillow merges equal frames, so three frames are three different pictures.
    with Image.open(tmp_path / "a.gif") as animation:
        assert animation.n_frames == 3
