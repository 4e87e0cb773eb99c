"""From the steps between releases to the share of its target that a value has reached."""

from dataclasses import dataclass

import numpy as np

from epiarchive.core.calendar import Floats, Ints
from nowcasters.engines.ladder.releases import Releases

DISPERSION_HALF_LIFE = 12


@dataclass(frozen=True, eq=False)
class Completeness:
    """Shares of the target, by release and lag.

    Attributes:
        reported: What is there already. Above 1 where values tend to fall.
        falling: What later releases will take away.
        doubt: The sampling variance of log `reported`.
        dispersion: Variance over size of the changes: 1 for events reported one by one, more for
            batches.
    """

    reported: Floats
    falling: Floats
    doubt: Floats
    dispersion: float

    @property
    def moving(self) -> Floats:
        """What later releases will add or take away."""
        return np.maximum(1 - self.reported + 2 * self.falling, 0)


def chain(
    releases: Releases, rises: Floats, falls: Floats, phases: Ints, exposure: Floats
) -> Completeness:
    """Multiply the steps up.

    `rises` and `falls` are indexed [release, phase, lag]: the relative change by the next release
    that was expected then, for a value of that lag in a release of that phase (its weekday, or 0).
    `exposure` is the sum of the values that they were estimated from. A step spans as many lags as
    releases have been apart, so weekly releases of daily data need no invented cells.
    """
    n_releases, n_phases, n_lags = rises.shape
    moves = _moves(releases, phases, n_phases)
    kept = np.ascontiguousarray(1 / np.maximum(1 + rises - falls, 0.05).T)
    lost = np.ascontiguousarray(falls.T)
    reported = np.ones((n_lags + max(moves), n_phases, n_releases))
    falling = np.zeros_like(reported)
    for lag in reversed(range(n_lags - 1)):
        reported[lag] = kept[lag] * sum(move @ reported[lag + gap] for gap, move in moves.items())
        later = sum(move @ falling[lag + gap] for gap, move in moves.items())
        falling[lag] = lost[lag] * reported[lag] + later

    own = np.arange(n_releases), phases
    phi = dispersion(releases, (rises - falls)[own[0][1:], phases[:-1]])
    gross = (rises + falls)[own]
    doubt = phi * gross / (1 + gross) * exposure / (exposure + releases.unit) ** 2
    doubt = np.minimum(np.cumsum(doubt[:, ::-1], axis=1)[:, ::-1], 1)
    return Completeness(reported[:n_lags].T[own], falling[:n_lags].T[own], doubt, phi)


def dispersion(releases: Releases, expected: Floats) -> float:
    """Given each step's expected relative change. The mean over lags is geometric."""
    (before, change), unit = releases.steps, releases.unit
    weight = releases.recency(DISPERSION_HALF_LIFE)[1:, 0]
    weight = weight / np.sqrt(np.abs(change).sum(axis=1) / unit + 10)
    weight = weight / weight[-1:]
    size, squares = weight @ np.abs(change), weight @ (change - before * expected) ** 2
    by_lag, say = np.log((squares + unit**2) / (size + unit) / unit), np.sqrt(size / unit)
    return unit * max(1.0, float(np.exp(say @ by_lag / (say.sum() + 1))))


def _moves(releases: Releases, phases: Ints, n_phases: int) -> dict[int, Floats]:
    """For each gap, the chance [phase, next phase] that the next release comes that much later."""
    gaps = np.minimum(releases.gaps, len(releases.lags))
    onward = np.zeros((gaps.max(initial=1), n_phases, n_phases))
    onward[0] = 1e-9 * np.roll(np.eye(n_phases), 1, axis=1)
    np.add.at(onward, (gaps - 1, phases[:-1], phases[1:]), releases.recency(8 * n_phases)[1:, 0])
    onward **= 2  # so that the odd missed release does not pass for a habit
    onward /= onward.sum(axis=(0, 2), keepdims=True)
    return {gap + 1: move for gap, move in enumerate(onward) if move.any()}
