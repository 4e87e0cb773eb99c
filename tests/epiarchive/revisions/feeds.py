"""Simulated feeds as tables of releases, and incidents to plant in them."""

import numpy as np
import pandas as pd

import epiarchive as ea

START = pd.Timestamp("2022-01-02")


def weekly(seed=0, places=3, weeks=80, level=300, rate=False):
    """By place, release and week, each value as it stood. NaN before a week's first report."""
    rng = np.random.default_rng(seed)
    week, phase = np.arange(weeks), rng.uniform(0, 2 * np.pi, (places, 1))
    mean = level * np.exp(1.2 * np.sin(2 * np.pi * week / 40 + phase))
    cases = rng.poisson(mean * rng.gamma(50, 1 / 50, mean.shape))
    delays = rng.dirichlet(60 * np.array([0.6, 0.25, 0.1, 0.035, 0.015]), (places, weeks))
    known = rng.multinomial(cases, delays).cumsum(axis=-1)
    lag = week[:, None] - week
    values = np.where(lag >= 0, known[:, week, lag.clip(0, 4)], np.nan)
    return values / 37 if rate else values


def archive_of(values):
    """Weeks are named by their Sunday, and each release comes nine days after one."""
    place, release, week = np.nonzero(~np.isnan(values))
    rows = {
        "place": [f"p{number:02}" for number in place],
        "time_value": START + pd.to_timedelta(7 * week, "D"),
        "version": version(release),
        "cases": values[place, release, week],
    }
    return ea.read_versions(pd.DataFrame(rows), keys=["place"])


def version(release):
    return START + pd.to_timedelta(7 * release + 9, "D")


def plant(values, kind, at, size=None):
    """A copy with an incident in the first place, at the release numbered `at`."""
    values = values.copy()
    own, whole = values[0], not (values % 1 > 0).any()
    if kind == "rebasing":
        own[at:] *= size or 1.3
    elif kind == "glitch":
        own[at, at - 1 : at + 1] *= size or 100
    elif kind == "backlog":
        own[at:, at - 9 : at - 1] *= size or 1.5
    elif kind == "gap":
        values[:, at : at + (size or 3)] = np.nan
    elif kind == "stopped":
        own[:, at:] = np.nan
    return values.round() if whole else values
