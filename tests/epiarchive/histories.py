"""Small made-up histories, and what was known in them worked out the slow, obvious way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from epiarchive import EpiArchive
from epiarchive.core.calendar import to_day
from epiarchive.core.changes import Changes, pack
from epiarchive.storage.spool import Spool
from epiarchive.storage.store import Header, MemoryStore
from epiarchive.storage.writes import Delivery, deliver

DELETED = "deleted"
PERIODS = {
    "day": pd.date_range("2024-01-29", periods=5),
    "week": pd.date_range("2024-01-07", periods=5, freq="7D"),
    "month": pd.date_range("2023-11-30", periods=5, freq="ME"),
}
VERSIONS = pd.to_datetime(
    [
        "2024-01-30",
        "2024-01-31",
        "2024-02-01",
        "2024-02-08",
        "2024-02-29",
        "2024-03-01",
        "2024-04-03",
    ]
)


@dataclass(frozen=True)
class Release:
    version: pd.Timestamp
    cells: dict  # (*keys, signal, time_value): a number, NaN or DELETED
    complete: bool = False  # an absent cell of one of its signals is deleted

    @property
    def signals(self):
        return sorted({cell[-2] for cell in self.cells})


@dataclass(frozen=True)
class History:
    keys: tuple
    period: str
    releases: list  # in order of arrival

    def known(self, version):
        state = {}
        for release in sorted(self.releases, key=lambda release: release.version):
            if release.version <= version:
                if release.complete:
                    state = {c: v for c, v in state.items() if c[-2] not in release.signals}
                state |= release.cells
        return {cell: value for cell, value in state.items() if value != DELETED}

    def delivery(self, releases, **options):
        rows = [(c, r.version, value) for r in releases for c, value in r.cells.items()]
        tracks = tuple(sorted({cell[:-1] for cell, _, _ in rows}))
        address = [pack(tracks.index(c[:-1]), to_day(c[-1]), to_day(v)) for c, v, _ in rows]
        deleted = np.array([value == DELETED for _, _, value in rows])
        values = np.array([np.nan if value == DELETED else value for _, _, value in rows], float)
        spool = Spool()
        spool.add(Changes(tracks, np.array(address), values, deleted, np.arange(len(rows))))
        days = tuple(sorted({to_day(release.version) for release in releases}))
        return Delivery(
            name="source",
            keys=self.keys,
            signals=tuple(sorted({track[-1] for track in tracks})),
            rows=spool,
            releases=days,
            versions_end=days[-1],
            locate=lambda row: f"row {row}",
            overruled=lambda rows, reason: None,
            period=self.period,
            complete=releases[0].complete,
            **options,
        )

    def add(self, archive, *releases, **options):
        """Deliver some releases as one table."""
        return archive._write(lambda d: deliver(d, self.delivery(releases, **options)), "test")

    def archive(self, folder=None):
        """The releases, added one by one."""
        archive = EpiArchive(MemoryStore(Header()))
        self.add(archive, self.releases[0])
        if folder is not None:
            archive.save(folder)
            archive = EpiArchive.open(folder)
        for release in self.releases[1:]:
            self.add(archive, release)
        return archive


@st.composite
def histories(draw, complete=(False, True), min_releases=1):
    keys = draw(st.sampled_from([(), ("geo",), ("geo", "age")]))
    period = draw(st.sampled_from(list(PERIODS)))
    cell = st.tuples(
        *[st.sampled_from(["a", "b"]) for _ in keys],
        st.sampled_from(draw(st.sampled_from([["x"], ["x", "y"]]))),
        st.sampled_from(list(PERIODS[period])[: draw(st.sampled_from([1, 2, 5]))]),
    )
    value = st.sampled_from([1.0, 2.0, 0.0, -3.0, 1e-300, np.nan, DELETED])
    versions = draw(st.lists(st.sampled_from(list(VERSIONS)), min_size=min_releases, unique=True))
    cells = st.dictionaries(cell, value, min_size=1, max_size=8)
    releases = [Release(v, draw(cells), draw(st.sampled_from(complete))) for v in versions]
    return History(keys, period, releases)


def assert_snapshot(frame, known, keys):
    """The frame has a sorted line for each series and period known, with exactly its values."""
    signals = list(frame.columns[len(keys) + 1 :])
    assert list(frame.columns[: len(keys) + 1]) == [*keys, "time_value"]
    assert {cell[-2] for cell in known} <= set(signals)
    lines = sorted({(*cell[:-2], cell[-1]) for cell in known})
    assert list(zip(*(frame[c] for c in [*keys, "time_value"]), strict=True)) == lines
    for signal in signals:
        expected = [known.get((*line[:-1], signal, line[-1]), np.nan) for line in lines]
        np.testing.assert_array_equal(frame[signal], expected)


def assert_holds(archive, history):
    assert list(archive.releases) == sorted({release.version for release in history.releases})
    for version in VERSIONS[archive.versions_end >= VERSIONS]:
        assert_snapshot(archive.as_of(version), history.known(version), history.keys)
