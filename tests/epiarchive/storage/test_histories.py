"""Whatever happens to an archive, its snapshots equal a brute-force replay of the releases."""

import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from epiarchive import EpiArchive
from tests.epiarchive.histories import (
    DELETED,
    VERSIONS,
    History,
    Release,
    assert_holds,
    assert_snapshot,
    histories,
)


@contextmanager
def cramped_folder():
    """A place for an archive, with sizes so small that a few rows take every large-data path."""
    with tempfile.TemporaryDirectory() as parent, pytest.MonkeyPatch.context() as patch:
        patch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
        patch.setattr("epiarchive.storage.store.BLOCK_ROWS", 6)
        for name in "FILE_GROUPS", "ROW_GROUP_ROWS", "SPLIT_ROWS", "MAX_GENERATIONS":
            patch.setattr(f"epiarchive.storage.draft.{name}", 2)
        yield Path(parent) / "archive"


@given(histories())
@settings(max_examples=150)
def test_releases_may_arrive_in_any_order(history):
    assert_holds(history.archive(), history)


@given(histories(min_releases=3))
@settings(max_examples=30)
def test_a_folder_holds_the_same_through_compaction_and_reopening(history):
    with cramped_folder() as folder:
        history.archive(folder)
        assert_holds(EpiArchive.open(folder), history)


@given(histories(complete=[False]))
def test_one_table_of_versions_gives_the_same_as_its_releases(history):
    archive = replace(history, releases=history.releases[:1]).archive()
    history.add(archive, *history.releases)
    assert_holds(archive, history)


@given(histories(min_releases=2), st.data())
@settings(max_examples=150)
def test_a_removed_release_leaves_no_trace_and_can_come_back(history, data):
    archive = history.archive()
    gone = data.draw(st.sampled_from(history.releases))
    rest = replace(history, releases=[r for r in history.releases if r is not gone])
    archive.remove_release(gone.version)
    assert_holds(archive, rest)
    pd.testing.assert_frame_equal(archive.series, rest.archive().series)
    history.add(archive, gone)
    assert_holds(archive, history)


@given(histories(min_releases=3))
@settings(max_examples=15)
def test_a_saved_copy_still_takes_late_releases_and_removals(history):
    late, *others = history.releases
    with cramped_folder() as folder:
        replace(history, releases=others).archive().save(folder)
        history.add(EpiArchive.open(folder), late)
        EpiArchive.open(folder).remove_release(others[0].version)
        assert_holds(EpiArchive.open(folder), replace(history, releases=[late, *others[1:]]))


@given(histories())
def test_delivering_a_release_again_stores_nothing(history):
    archive = history.archive()
    for release in history.releases:
        assert history.add(archive, release)["stored"] == 0
    assert_holds(archive, history)


@given(histories(min_releases=2), st.data())
def test_a_release_may_arrive_one_series_at_a_time(history, data):
    assume(history.keys)
    parts = [
        replace(release, cells=cells, complete=False)
        for release in history.releases
        for geo in "ab"
        if (cells := {c: value for c, value in release.cells.items() if c[0] == geo})
    ]
    history = replace(history, releases=data.draw(st.permutations(parts)))
    assert_holds(history.archive(), history)


@given(histories(min_releases=2))
def test_a_corrected_release_replaces_the_stored_one_and_no_other(history):
    right, *others = history.releases
    wrong = replace(right, cells=dict.fromkeys(right.cells, 99.0))
    archive = replace(history, releases=[wrong, *others]).archive()
    history.add(archive, right, on_conflict="last")
    assert_holds(archive, history)


@given(histories(), st.sampled_from(list(VERSIONS)))
def test_a_cut_is_the_archive_that_the_earlier_releases_alone_would_give(history, version):
    earlier = replace(history, releases=[r for r in history.releases if r.version <= version])
    archive = history.archive()
    assume(version <= archive.versions_end and earlier.known(version))
    cut = archive.until(version)
    assert cut.versions_end == version
    assert_holds(cut, earlier)
    ever = {cell for day in VERSIONS for cell in earlier.known(day)}
    assert set(cut.signals) == {cell[-2] for cell in ever}
    assert cut.arrays.series == tuple(sorted({cell[:-2] for cell in ever}))


@given(histories())
@settings(max_examples=15)
def test_sql_gives_the_same_snapshots(history):
    version = history.releases[0].version
    with cramped_folder() as folder:
        for archive in history.archive(), history.archive(folder):
            snapshot = archive.sql("FROM as_of(?)", [version])
            assert_snapshot(snapshot, history.known(version), history.keys)


@given(histories(), st.integers(0, 4), st.integers(1, 6), st.integers(-1, 0))
def test_each_cell_of_a_triangle_is_read_from_its_snapshot(history, max_delay, window, min_lag):
    archive = history.archive()
    version = archive.versions_end
    assume(any(cell[-2] == "x" for cell in history.known(version)))
    triangle = archive.triangle("x", max_delay=max_delay, window=window, min_lag=min_lag)

    def moved(periods):
        if history.period != "month":
            return version + pd.Timedelta(days=periods * {"day": 1, "week": 7}[history.period])
        end = pd.offsets.MonthEnd().rollback(version)
        following = end + pd.offsets.MonthEnd(periods + 1) - pd.Timedelta(days=1)
        return min(end + pd.offsets.MonthEnd(periods) + (version - end), following)

    now = len(triangle.time_values) - 1 + min_lag
    assert moved(-1) < triangle.time_values[now] <= version if now >= 0 else window == 1
    for t, time in enumerate(map(pd.Timestamp, triangle.time_values)):
        for d, lag in enumerate(range(min_lag, max_delay + 1)):
            day, before = moved(t + lag - now), moved(t + lag - now - 1)
            known = history.known(day) if day <= version else {}
            expected = [known.get((*series, "x", time), np.nan) for series in triangle.series]
            np.testing.assert_array_equal(triangle.values[:, t, d], expected)
            published = any(before < release.version <= day for release in history.releases)
            assert triangle.reportable[t, d] == (day <= version)
            assert triangle.released[t, d] == (published and day <= version)


@pytest.mark.parametrize("days", [(31, 30), (30, 31)])
def test_a_release_that_only_deletes_is_kept_beside_a_late_or_removed_one(days):
    cell, (first, second) = ("x", pd.Timestamp("2024-01-29")), (f"2024-01-{day}" for day in days)
    deleting = Release(pd.Timestamp(first), {cell: DELETED})
    history = History((), "day", [deleting, Release(pd.Timestamp(second), {cell: 1.0})])
    assert_holds(archive := history.archive(), history)
    archive.remove_release(second)
    assert_holds(archive, replace(history, releases=[deleting]))
