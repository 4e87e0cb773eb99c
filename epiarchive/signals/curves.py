"""Curves through a whole series, with a penalty λ on roughness.

Generalised cross-validation chooses the λ of least RSS / (n − degrees of freedom)². It takes the
errors to be independent, and left alone would trace a weekday pattern or the wiggles of a rolling
mean. So only curves that bend at most once in five values may compete.

The points x increase, and the matrix D gives the change of slope at each inner one.
"""

from typing import Any

import numpy as np

from epiarchive.errors import InputError

_VALUES_PER_BEND = 5
# The penalties tried: for the spline evenly on the log scale, from one that nearly interpolates
# to one that leaves a line or would swamp double precision; for the trend filter by halving.
_SPLINE_PENALTIES, _LEAST_PENALTY, _GREATEST_PENALTY = 50, 0.1, 1e10
_HALVINGS = 30
# The usual settings of an interior-point method, which here takes a few dozen steps.
_MAX_STEPS, _SOLVED_GAP = 200, 1e-14
_GAP_KEPT = 0.1  # each step aims at this share of the duality gap
_TO_BOUNDARY = 0.99  # and goes at most this share of the way to a bound


def smoothing_spline(x: np.ndarray, y: np.ndarray, penalty: float | None) -> Any:
    """The cubic spline f that minimises ‖y − f(x)‖² + λ∫f″²."""
    from scipy.interpolate import make_smoothing_spline

    return make_smoothing_spline(x, y, lam=_spline_penalty(x, y) if penalty is None else penalty)


def _spline_penalty(x: np.ndarray, y: np.ndarray) -> float:
    """SciPy's own search is far slower, and stops at λ = n, which is too low for a slow trend.

    The residuals are λDᵀγ, where (R + λDDᵀ)γ = Dy and γᵀRγ = ∫f″². The degrees of freedom are
    taken from evenly spaced points, where the spline shrinks each wave by a known factor.
    """
    from scipy import sparse
    from scipy.linalg import solve_banded

    n, step, d = len(y), np.diff(x), _changes_of_slope(x)
    r = sparse.diags_array(
        [step[1:-1] / 6, (step[:-1] + step[1:]) / 3, step[1:-1] / 6], offsets=[-1, 0, 1]
    )
    r, gram = _bands(r), _bands(d @ d.T)
    cosines = np.cos(np.pi * np.arange(1.5, n - 1) / n)
    roughness = 12 * (1 - cosines) ** 2 / (2 + cosines) / step.mean() ** 3
    scores = {}
    tried = np.geomspace(_LEAST_PENALTY, min(n**4, _GREATEST_PENALTY), _SPLINE_PENALTIES)
    for penalty in step.mean() ** 3 * tried:
        bends = (1 / (1 + penalty * roughness)).sum()
        if bends <= n / _VALUES_PER_BEND:
            residuals = penalty * (solve_banded((2, 2), r + penalty * gram, d @ y) @ d)
            scores[penalty] = (residuals**2).sum() / (n - 2 - bends) ** 2
    return min(scores, key=scores.__getitem__)


def trend_filter(x: np.ndarray, y: np.ndarray, penalty: float | None) -> np.ndarray:
    """The values f that minimise ½‖y − f‖² + λ‖Df‖₁. They lie on straight pieces."""
    n, d = len(y), _changes_of_slope(x)
    line = np.polynomial.Polynomial.fit(x, y, 1)(x)
    scale = np.abs(y - line).max()
    if scale <= 1e-12 * np.abs(y).max():
        return line
    # A line costs no penalty, so only the rest is fitted, on a scale that suits fixed tolerances.
    rest = (y - line) / scale
    # Solving Dᵀz = rest by summing twice gives the least penalty that leaves no joint.
    largest = np.abs(np.cumsum(np.cumsum(rest)[:-1] * np.diff(x))).max()
    if penalty is not None:
        return line + scale * _solve(d, rest, min(penalty / scale, largest))[0]

    best, best_score = np.zeros(n), (rest**2).sum() / (n - 2) ** 2
    for candidate in largest * 0.5 ** np.arange(1, _HALVINGS + 1):
        fit, joints = _solve(d, rest, candidate)
        # A smooth arc takes a run of joints that all turn the same way, and is one bend.
        bends = np.count_nonzero(joints * np.diff(joints, prepend=0))
        spare = n - 2 - np.count_nonzero(joints)
        if bends > n / _VALUES_PER_BEND or not spare:
            break
        score = ((rest - fit) ** 2).sum() / spare**2
        if score < best_score:
            best, best_score = fit, score
    return line + scale * best


def _solve(d: Any, y: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    """The trend filter's fit, and the sign of its change of slope at each inner point.

    The dual problem is to minimise ½‖y − λDᵀu‖² over −1 ≤ u ≤ 1, with f = y − λDᵀu. DDᵀ is banded,
    so each step of a primal-dual interior-point method costs in proportion to the length of y.
    """
    from scipy.linalg import solve_banded

    transposed, m = d.T, d.shape[0]
    bands = penalty * _bands(d @ transposed)
    # Row 0 belongs to the bound u ≤ 1, row 1 to u ≥ −1.
    side = np.array([[1.0], [-1.0]])
    slack, multiplier, fit = np.ones((2, m)), np.ones((2, m)), y
    for _ in range(_MAX_STEPS):
        gap = (slack * multiplier).mean()
        if gap < _SOLVED_GAP:
            return fit, (side * (multiplier > slack)).sum(axis=0)
        aim = _GAP_KEPT * gap / slack
        system = bands.copy()
        system[2] += (multiplier / slack).sum(axis=0)
        move = solve_banded((2, 2), system, d @ fit - aim[0] + aim[1], check_finite=False)
        slack_move = -side * move
        multiplier_move = aim - multiplier - multiplier * slack_move / slack
        reach = max((-slack_move / slack).max(), (-multiplier_move / multiplier).max())
        length = _TO_BOUNDARY / max(_TO_BOUNDARY, reach)
        slack, multiplier = slack + length * slack_move, multiplier + length * multiplier_move
        fit = fit - length * penalty * (transposed @ move)
    raise InputError("The trend filter did not converge. Use a shorter series or another method.")


def _changes_of_slope(x: np.ndarray) -> Any:
    from scipy import sparse

    per_step = 1 / np.diff(x)
    diagonals = [per_step[:-1], -per_step[:-1] - per_step[1:], per_step[1:]]
    return sparse.diags_array(diagonals, offsets=[0, 1, 2], shape=(len(x) - 2, len(x))).tocsr()


def _bands(matrix: Any) -> np.ndarray:
    """Five diagonals, laid out for `solve_banded`."""
    return np.array([np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in range(2, -3, -1)])
