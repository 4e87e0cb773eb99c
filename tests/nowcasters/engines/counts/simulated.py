"""Archives made from simulated reports, and reports simulated from each count model."""

import numpy as np
import pandas as pd

import epiarchive as ea

DELAYS = np.array([0.2, 0.3, 0.2, 0.12, 0.08, 0.06, 0.04])
START = pd.Timestamp("2024-01-01")  # a Monday


def archive_of(reports, released=None, keys=(), freq="D", first_lag=0, end=None):
    """The archive at the newest period, from reports by one axis for each key, period and lag.

    `released` says of each version's number, counted from 0, whether the source published.
    """
    reports = np.asarray(reports, float)
    periods = reports.shape[-2]
    # Room for a late release to carry the last lags' reports.
    totals = np.pad(reports, [(0, 0)] * (reports.ndim - 1) + [(0, 7 if released else 0)]).cumsum(-1)
    *series, period, lag = np.indices(totals.shape).reshape(totals.ndim, -1)
    version = period + lag + first_lag
    known = (version >= 0) & (version < (periods + first_lag if end is None else end))
    if released:
        known &= released(version)
    dates = pd.date_range(START, periods=periods + totals.shape[-1], freq=freq)
    columns = {
        key: np.char.zfill(n[known].astype(str), 4) for key, n in zip(keys, series, strict=True)
    }
    frame = pd.DataFrame(columns).assign(
        time_value=dates[period[known]], version=dates[version[known]], count=totals.ravel()[known]
    )
    return ea.read_versions(frame, time_col="time_value", version_col="version", keys=list(keys))


def steady(mean=100, periods=42, delays=DELAYS, seed=0):
    """Poisson reports by period and lag."""
    means = np.multiply.outer(np.broadcast_to(mean, periods), delays)
    return np.random.default_rng(seed).poisson(means)


def walk(rng, shape, sd, order=1):
    values = rng.normal(0, sd, shape)
    for _ in range(order):
        values = values.cumsum(axis=-1)
    return values - values.mean(axis=-1, keepdims=True)


def negative_binomial(rng, mean, size):
    return rng.poisson(mean * rng.gamma(size, 1 / size, mean.shape))


def from_negbin(rng, shape, periods=20, lags=7, level=2.5):
    beta = walk(rng, (*shape, periods), 0.05, order=2)
    gamma = walk(rng, (*shape, lags), 0.5)
    return negative_binomial(rng, np.exp(level + beta[..., None] + gamma[..., None, :]), size=8)


def from_nobbs(rng, runs, periods=28, lags=10, size=None):
    alpha = 4 + walk(rng, (runs, periods), 0.15)
    beta = rng.dirichlet(np.full(lags, 0.1), runs)
    gamma = np.append(rng.normal(0, 0.5, (runs, 6)), np.zeros((runs, 1)), axis=1)
    mean = np.exp(alpha + gamma[:, np.arange(periods) % 7])[..., None] * beta[:, None]
    return rng.poisson(mean) if size is None else negative_binomial(rng, mean, size)


def from_bayes_trunc(rng, runs, periods=30, lags=8):
    """Totals have mean 20 and variance 220."""
    totals = negative_binomial(rng, np.full((runs, periods), 20.0), size=2)
    return rng.multinomial(totals, rng.dirichlet(np.full(lags, 0.1), (runs, 1)))


def from_hazard(rng, runs, periods=42, lags=8, level=4.5, by_report_day=0.0, offsets=0.0):
    """`by_report_day` is added to the logits, by day of the report; `offsets` by run."""
    day = np.add.outer(np.arange(periods), np.arange(lags))
    by_day = np.broadcast_to(by_report_day, (runs, periods + lags))[:, day]
    baseline = -0.8 + 0.3 * np.sin(np.arange(lags))
    hazard = 1 / (1 + np.exp(-baseline - by_day - np.reshape(offsets, (-1, 1, 1))))
    hazard[..., -1] = 1
    share = -np.diff(np.cumprod(1 - hazard, axis=-1), prepend=1)
    mean = np.exp(level + walk(rng, (runs, periods), 0.1))[..., None] * share
    return negative_binomial(rng, mean, size=30)


def from_chain_ladder(rng, runs, periods=60):
    """Fixed delays, and totals that wander."""
    return rng.poisson(np.exp(5 + walk(rng, (runs, periods), 0.1))[..., None] * DELAYS)


def coverage(draws, truth, rng):
    """The shares of truths, in percent, inside the central 50% and 95% intervals.

    A truth that ties with draws takes a random place among them.
    """
    below, tied = (draws < truth[..., None]).sum(-1), (draws == truth[..., None]).sum(-1)
    rank = (below + rng.random(truth.shape) * (tied + 1)) / (draws.shape[-1] + 1)
    return [100 * np.mean(np.abs(rank - 0.5) < level / 2) for level in (0.5, 0.95)]
