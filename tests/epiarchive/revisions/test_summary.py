import statistics

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings

import epiarchive as ea
from epiarchive.revisions.summary import settling_lag
from tests.epiarchive.histories import VERSIONS, histories


def test_the_table_equals_that_of_epiprocess(dataset, reference):
    archive = dataset("us_deaths").select(geo_value="ca")
    ours, theirs = archive.revision_summary(within_latest=0.05), reference("nchs_revisions.csv")
    # Where the final value is 0, epiprocess gives the first lag and we the lag that reached 0.
    final = archive.as_of().set_index("time_value")["mortality"]
    ends_at_zero = theirs["time_value"].map(final) == 0
    theirs["lag_near_latest"] = theirs["lag_near_latest"].mask(ends_at_zero, theirs["max_lag"])
    pd.testing.assert_frame_equal(ours, theirs, check_like=True, check_dtype=False, rtol=1e-14)


@given(histories())
@settings(max_examples=40)
def test_the_table_follows_its_definitions(history):
    archive, updates = history.archive(), {}
    assume("x" in archive.signals)
    for version in VERSIONS:
        for (*series, signal, time), value in history.known(version).items():
            if signal == "x" and not np.isnan(value) and time <= archive.versions_end:
                seen = updates.setdefault((*series, time), [])
                if not seen or seen[-1][1] != value:
                    seen.append(((version - time).days, value))
    expected = []
    for cell, seen in sorted(updates.items()):
        lags, values = zip(*seen, strict=True)
        far = [i for i, v in enumerate(values[:-1]) if abs(v - values[-1]) >= 0.6 * abs(values[-1])]
        spread, near = max(values) - min(values), lags[max(far, default=-1) + 1]
        sizes = min(values), max(values), statistics.median(values)
        expected.append((*cell, len(seen) - 1, lags[0], lags[-1], near, spread, *sizes))
    table = archive.revision_summary("x", within_latest=0.6, waiting_period=0)
    assert list(table.drop(columns="rel_spread").itertuples(index=False, name=None)) == expected


def test_an_archive_too_large_for_memory_gives_the_same(tmp_path, monkeypatch):
    archive = ea.simulate(days=100)
    archive.save(tmp_path)
    header, table = archive.arrays, archive.revision_summary()
    lag = settling_lag(archive.arrays.blocks("cases"), header)
    monkeypatch.setattr("epiarchive.queries.arrays.CACHED_ROWS", 0)
    monkeypatch.setattr("epiarchive.storage.store.BLOCK_ROWS", len(archive.arrays.changes) // 5)
    large = ea.EpiArchive.open(tmp_path)
    assert len(list(large.arrays.blocks("cases"))) > 3
    pd.testing.assert_frame_equal(large.revision_summary(), table)
    assert settling_lag(large.arrays.blocks("cases"), header) == lag > 0


def test_a_negative_share_is_refused():
    with pytest.raises(ea.InputError, match="within_latest is a share"):
        ea.simulate(days=30).revision_summary(within_latest=-1)
