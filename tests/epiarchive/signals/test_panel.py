"""What holds for every tool."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import epiarchive as ea
from epiarchive import signals as sg
from epiarchive.errors import InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::epiarchive.errors.DataWarning", "error::RuntimeWarning"
)

ADD_COLUMNS = {
    "rolling_mean": lambda f: sg.rolling_mean(f, "cases", 3),
    "rolling_sum": lambda f: sg.rolling_sum(f, "cases", 3, align="centred"),
    "rolling_apply": lambda f: sg.rolling_apply(f, len, 3),
    "per_capita": lambda f: sg.per_capita(f, "cases", 1000),
    "new_counts": lambda f: sg.new_counts(f, "cases", initial=0),
    "median": lambda f: sg.detect_outliers(f, "cases"),
    "stl": lambda f: sg.detect_outliers(f, "cases", method="stl"),
    "dumps": lambda f: sg.redistribute(
        sg.flag_dumps(f, "cases", ratio=1.1, min_size=3), "cases", method="random"
    ),
    **{
        method: lambda f, method=method: sg.growth_rate(f, "cases", method=method)
        for method in ("rel_change", "linear_reg", "smooth_spline", "trend_filter")
    },
}
TOOLS = ADD_COLUMNS | {
    "complete": lambda f: sg.complete(f, fill=0),
    "sum_over": lambda f: sg.sum_over(f, "cases", "age_group"),
    "to_weeks": lambda f: sg.to_weeks(f, "cases"),
    "by_series": lambda f: sg.best_lag(sg.correlate(f, "cases", "deaths", lags=range(3))),
    "by_date": lambda f: sg.correlate(f, "cases", "deaths", by="time_value", method="spearman"),
}


def test_the_public_names_are_pinned():
    assert set(sg.__all__) == {
        *("complete", "sum_over", "to_weeks", "per_capita", "new_counts"),
        *("rolling_mean", "rolling_sum", "rolling_apply", "correlate", "best_lag"),
        *("growth_rate", "detect_outliers", "flag_dumps", "redistribute"),
        *("plot_series", "plot_correlation", "plot_growth_rate", "plot_outliers"),
    }


def test_importing_loads_no_slow_library():
    code = "import sys, epiarchive.signals; print({'altair', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("tool", ADD_COLUMNS.values(), ids=ADD_COLUMNS)
def test_a_series_gets_the_same_result_alone_and_sorted(tool, messy):
    before = messy.copy()
    result = tool(messy)
    assert_frame_equal(messy, before)
    assert_frame_equal(result[before.columns], before)

    def one(frame):
        return frame.query("geo_value == 'b' and age_group == 'old'").sort_values("time_value")

    assert_frame_equal(one(result), tool(one(messy)))


@pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)
def test_no_rows_one_row_and_no_values_give_the_usual_columns(tool, messy):
    columns = list(tool(messy))
    for frame, rows in [(messy[:0], 0), (messy[:1], 1), (messy[:1].assign(cases=np.nan), 1)]:
        result = tool(frame)
        assert (list(result), len(result)) == (columns, rows)


@pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)
def test_inside_slide_a_tool_sees_what_was_known_at_each_version(tool, messy):
    first = messy.dropna().assign(version=lambda f: f.time_value + pd.Timedelta(days=1))
    revised = first.assign(version=first.version + pd.Timedelta(days=3), cases=first.cases * 2)
    rows = pd.concat([first, revised])
    keys = ["geo_value", "age_group"]
    archive = ea.read_versions(rows, time_col="time_value", version_col="version", keys=keys)
    # The first release holds a single day.
    versions = [rows.version.min(), pd.Timestamp("2024-01-10")]
    replay = archive.slide(lambda snapshot, _: tool(snapshot), versions, before=20)
    for version in versions:
        known = rows[(rows.version <= version) & ((version - rows.time_value).dt.days <= 20)]
        newest = known.sort_values("version").groupby([*keys, "time_value"], as_index=False).last()
        result = replay[replay.version == version].reset_index(drop=True)
        expected = tool(newest.drop(columns="version"))
        assert_frame_equal(result.drop(columns="version"), expected, check_dtype=False)


@pytest.mark.parametrize("tool", TOOLS.values(), ids=TOOLS)
def test_two_rows_for_one_series_and_date_are_refused(tool, messy):
    twice = messy.query("geo_value == 'b' and age_group == 'old'").nlargest(1, "time_value")
    with pytest.raises(InputError, match="b, old has more than one row for 2024-01-21"):
        tool(pd.concat([messy, twice]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.to_dict(), "Expected a pandas frame"),
        (lambda f: f.drop(columns="cases"), "no column 'cases'"),
        (lambda f: f.drop(columns="time_value"), "no column 'time_value'"),
        (lambda f: f.assign(cases="3"), "not numbers"),
        (lambda f: f.assign(cases=np.inf), "infinite"),
        (lambda f: f.assign(time_value=f.time_value.astype(str)), "pd.to_datetime"),
        (lambda f: f.assign(time_value=f.time_value.shift()), "missing"),
        (lambda f: f.assign(time_value=f.time_value + pd.Timedelta(hours=1)), "time of day"),
        (lambda f: f.assign(rolling_mean="a"), "overwrite"),
        (lambda f: f[["time_value", "cases", "cases"]], "share a name"),
    ],
)
def test_an_unusable_frame_is_refused_with_the_cause(spoil, message, series):
    with pytest.raises(InputError, match=message):
        sg.rolling_mean(spoil(series([1, 2, 3])), "cases")


@pytest.mark.parametrize(
    ("tool", "options", "message"),
    [
        (sg.rolling_mean, {"window": 2.5}, "whole number"),
        (sg.rolling_mean, {"align": "right"}, "trailing, centred, leading"),
        (sg.rolling_sum, {"min_periods": 8}, "exceed"),
        (sg.rolling_sum, {"window": 10**12}, "past the limit"),
        (sg.new_counts, {"initial": "0"}, "must be a number"),
        (sg.detect_outliers, {"min_radius": -1}, "at least 0"),
        (sg.growth_rate, {"h": 0}, "at least 1"),
        (sg.growth_rate, {"penalty": 1}, "no penalty"),
        (sg.detect_outliers, {"window": 20}, "odd"),
        (sg.detect_outliers, {"multiplier": -1}, "above 0"),
        (sg.detect_outliers, {"season": 7}, "no season"),
        (sg.correlate, {"y": "cases", "lags": [0.5]}, "whole periods"),
        (sg.redistribute, {}, "flag_dumps first"),
    ],
)
def test_an_unusable_option_is_refused(tool, options, message, series):
    with pytest.raises(InputError, match=message):
        tool(series([1, 2, 3]), "cases", **options)


def test_a_mistyped_year_is_refused_before_it_fills_the_memory(series):
    frame = series(np.ones(3000)).assign(geo_value=np.arange(3000).astype(str))
    frame.loc[0, "time_value"] = pd.Timestamp("1824-01-01")
    with pytest.raises(InputError, match="mistyped year"):
        sg.rolling_mean(frame, "cases")


@pytest.mark.parametrize(
    ("labels", "keys"),
    [(["a", None], None), (pd.Categorical(["a", "b"], ["z", "b", "a"]), None), ([6, 36], "area")],
)
def test_missing_categorical_and_named_numeric_keys_tell_series_apart(labels, keys, series):
    frame = pd.concat([series([1, 2]), series([10, 20])]).assign(
        area=pd.Series(labels).repeat(2).array, checked=[True, False] * 2
    )
    result = sg.new_counts(frame, "cases", keys=keys)
    np.testing.assert_array_equal(result.new_counts, [np.nan, 1, np.nan, 10])
