"""A simulated outbreak whose truth is known."""

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, Ints, to_day, weekday
from epiarchive.core.changes import Changes, pack
from epiarchive.core.limits import check_limit
from epiarchive.errors import InputError
from epiarchive.storage.store import Header, MemoryStore

START = "2024-01-01"
MAX_DELAY = 28
NAMES = ("east", "north", "south", "west")

# Monday first: fewer people seek care at weekends, and far fewer reports are sent.
EVENT_WEEKDAYS = np.array([1.15, 1.1, 1.05, 1.05, 1.0, 0.85, 0.8])
REPORT_WEEKDAYS = np.array([1.0, 1.2, 1.1, 1.1, 1.0, 0.45, 0.25])


def simulate(seed: int = 0, regions: int = 4, days: int = 200, follow_up: int = 0) -> EpiArchive:
    """A simulated outbreak: daily `cases` by `region` from 2024-01-01, with a release every day.

    It comes in waves, with weekday effects, delays that drift, and duplicates that are later
    withdrawn. Nothing changes past lag 28.

    Args:
        seed: The source of its randomness.
        regions: The number of series.
        days: The number of days with events.
        follow_up: Days of further releases. With 28, the newest snapshot is the truth.

    Returns:
        An archive in memory.

    Raises:
        InputError: A number is negative, or the whole is past the limit on size.

    >>> simulate(regions=2, days=30)
    <EpiArchive of cases: 2 series, days, 30 releases to 2024-01-30>
    """
    if regions < 1 or days < 1 or follow_up < 0:
        raise InputError("Need at least one region and one day, and a follow_up of 0 or more.")
    check_limit("triangle cells", regions * days * (MAX_DELAY + 1), "Simulate less.")
    rng = np.random.default_rng(seed)
    time = to_day(START) + np.arange(days)
    cases = rng.poisson(_expected_cases(rng, regions, days) * EVENT_WEEKDAYS[weekday(time)])
    reports = rng.multinomial(cases, _delay_weights(rng, regions, time))
    totals = np.cumsum(reports, axis=-1) + _standing_duplicates(rng, reports)

    names = NAMES if regions <= len(NAMES) else [f"region {i + 1:04}" for i in range(regions)]
    tracks = tuple((name, "cases") for name in names[:regions])
    version = time[:, None] + np.arange(MAX_DELAY + 1)
    address = pack(np.arange(regions)[:, None, None], time[:, None], version).ravel()
    rows = Changes(tracks, address, totals.ravel().astype(float), np.zeros(len(address), bool))
    releases = tuple(range(int(time[0]), int(time[-1]) + follow_up + 1))
    header = Header(("region",), ("cases",), releases=releases, versions_end=releases[-1])
    return EpiArchive(MemoryStore(header, rows.take(rows.version <= releases[-1]).compacted()))


def _expected_cases(rng: np.random.Generator, regions: int, days: int) -> Floats:
    size, length, phase = rng.uniform([40, 110, 0], [250, 170, 2], (regions, 3)).T[..., None]
    waves = 1.1 * np.sin(2 * np.pi * np.arange(days) / length - phase)
    return size * np.exp(waves + rng.normal(0, 0.06, (regions, days)))


def _delay_weights(rng: np.random.Generator, regions: int, time: Ints) -> Floats:
    """By region, day and lag. The mean delay wanders between about three and seven days."""
    scale, phase = rng.uniform([2.3, 0], [3.2, 2 * np.pi], (regions, 2)).T[..., None]
    scale = scale * np.exp(0.2 * np.sin(2 * np.pi * (time - time[0]) / 180 + phase))
    lag = np.arange(MAX_DELAY + 1)
    weights = (lag + 0.7) * np.exp(-lag / scale[..., None])
    weights *= REPORT_WEEKDAYS[weekday(time[:, None] + lag)]
    weights *= rng.gamma(40, 1 / 40, weights.shape)
    return weights / weights.sum(axis=-1, keepdims=True)


def _standing_duplicates(rng: np.random.Generator, reports: Ints) -> Ints:
    """Three in a hundred early reports come twice, and are corrected a week later."""
    duplicates = rng.binomial(reports, 0.03 * (np.arange(MAX_DELAY + 1) <= MAX_DELAY - 7))
    standing = np.cumsum(duplicates, axis=-1)
    standing[..., 7:] -= standing[..., :-7].copy()
    return standing
