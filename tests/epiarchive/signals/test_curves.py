import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import lsq_linear

from epiarchive.signals.curves import smoothing_spline, trend_filter


def test_the_spline_smooths_as_much_as_exact_cross_validation_does():
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.integers(1, 3, 150))
    y = np.sin(x / 8) + rng.normal(0, 0.2, len(x))
    assert_allclose(smoothing_spline(x, y, None)(x), make_smoothing_spline(x, y)(x), atol=0.02)


@pytest.mark.parametrize("penalty", [0.01, 1, 30, 1e9])
def test_the_trend_filter_agrees_with_a_general_solver(penalty):
    rng = np.random.default_rng(0)
    x, y = np.cumsum(rng.integers(1, 4, 50)), rng.normal(size=50).cumsum()
    d = np.diff(np.diff(np.eye(50), axis=0) / np.diff(x)[:, None], axis=0)
    dual = lsq_linear(d.T, y, (-penalty, penalty), method="bvls", tol=1e-14, max_iter=1000).x
    assert_allclose(trend_filter(x, y, penalty), y - d.T @ dual, atol=1e-5)
