from xml.etree import ElementTree

import pandas as pd
import pytest

from epiarchive import signals as sg
from epiarchive.errors import InputError

ODD = "cases.new['all']"


def drawn(chart, mark, folder):
    """The outlines of the marks of one kind, as rendered."""
    chart.save(folder / "chart.svg")
    groups = ElementTree.parse(folder / "chart.svg").iter()
    marks = (group for group in groups if f"mark-{mark} role-mark" in group.get("class", ""))
    return [path.get("d") for group in marks for path in group]


def by_lag(frame):
    return sg.plot_correlation(sg.correlate(frame, ODD, "deaths", lags=range(5)))


def by_date(frame):
    return sg.plot_correlation(sg.correlate(frame, ODD, "deaths", lags=[0, 7], by="time_value"))


@pytest.mark.parametrize(
    ("draw", "lines"),
    [
        (lambda f: sg.plot_series(f, ODD), 4),
        (lambda f: sg.plot_series(f, [ODD, "deaths"]), 8),
        (lambda f: sg.plot_growth_rate(sg.growth_rate(f, ODD)), 4),
        (lambda f: sg.plot_outliers(sg.detect_outliers(f, ODD), ODD), 4),
        (lambda f: by_lag(sg.sum_over(f, [ODD, "deaths"], ["geo.value", "age_group"])), 1),
        (by_lag, 4),
        (by_date, 2),
    ],
)
def test_every_line_is_drawn_whatever_the_columns_are_called(draw, lines, messy, tmp_path):
    chart = draw(messy.rename(columns={"cases": ODD, "geo_value": "geo.value"}))
    paths = drawn(chart, "line", tmp_path)
    assert sum("L" in path and "NaN" not in path for path in paths) == lines


def test_a_gap_breaks_the_line_and_a_lone_value_gets_a_dot(series, tmp_path):
    chart = sg.plot_series(series(range(8)).drop(index=[2, 3, 5]), "cases")
    assert [path.count("M") for path in drawn(chart, "line", tmp_path)] == [3]
    assert len(drawn(chart, "symbol", tmp_path)) == 1


def test_each_outlier_gets_a_dot(series, tmp_path):
    found = sg.detect_outliers(series([5] * 9 + [90] + [5] * 9 + [-7, 5, 5]), "cases")
    assert len(drawn(sg.plot_outliers(found, "cases"), "symbol", tmp_path)) == 2


def test_too_many_series_are_refused_rather_than_cut(series):
    frame = pd.concat(series([1, 2]).assign(geo_value=str(i)) for i in range(11))
    with pytest.raises(InputError, match="would have 11"):
        sg.plot_series(frame, "cases")
