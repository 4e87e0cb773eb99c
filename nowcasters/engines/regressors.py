"""Ways to turn training rows into quantiles for one new row.

Each takes features, responses, the new row, the levels and a seed. It gives the quantiles and, if
it is linear, the coefficients of its central estimate, intercept first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epiarchive.core.calendar import Floats
from epiarchive.errors import InputError
from nowcasters.protocol import ModelError
from nowcasters.registry import resolve

Regressor = Callable[[Floats, Floats, Floats, Floats, int], tuple[Floats, Floats]]

FOLDS = 5  # scikit-learn's default for cross-validation


def choose(method: Any) -> Regressor:
    """The regressor that the option `method` names. Raises `InputError` if there is none."""
    if isinstance(method, str):
        if method in ("lm", "quantile"):
            return least_squares if method == "lm" else quantile_regression
        if "." in method and isinstance(found := resolve(method), type):
            method = found()
    if isinstance(method, type) or not (hasattr(method, "fit") and hasattr(method, "predict")):
        raise InputError(
            f"method must be lm, quantile or a scikit-learn regressor, such as "
            f"sklearn.linear_model.Ridge; got {method!r}."
        )
    return partial(any_estimator, method)


def least_squares(
    x: Floats, y: Floats, new: Floats, levels: Floats, seed: int
) -> tuple[Floats, Floats]:
    """Ordinary least squares, with the Student's t prediction interval of a new observation."""
    from scipy.special import stdtrit
    from statsmodels.regression.linear_model import OLS

    fit = OLS(y, _with_intercept(x), hasconst=True).fit()
    new = _with_intercept(new)
    spread = np.sqrt(fit.scale * max(1 + new @ fit.normalized_cov_params @ new, 1))
    return new @ fit.params + spread * stdtrit(fit.df_resid, levels), fit.params


def quantile_regression(
    x: Floats, y: Floats, new: Floats, levels: Floats, seed: int
) -> tuple[Floats, Floats]:
    """One exact fit a level. Crossing quantiles are repaired outward from the median."""
    # The solver's tolerances are absolute, so tiny rates and huge counts are brought near 1.
    x_size, y_size = _size(x := _with_intercept(x)), _size(y)
    asked = [0.5, *sorted({*levels} - {0.5})]  # the median first, so that no other level sways it
    fitted = _pinball(x / x_size, y / y_size, asked) * y_size / x_size
    fits = dict(zip(asked, fitted, strict=True))
    ordered = sorted(fits)
    predicted = np.array([fits[q] @ _with_intercept(new) for q in ordered])
    middle = ordered.index(0.5)
    predicted[middle:] = np.maximum.accumulate(predicted[middle:])
    predicted[middle::-1] = np.minimum.accumulate(predicted[middle::-1])
    return predicted[np.searchsorted(ordered, levels)], fits[0.5]


def any_estimator(
    estimator: Any, x: Floats, y: Floats, new: Floats, levels: Floats, seed: int
) -> tuple[Floats, Floats]:
    """The estimator's prediction as the median, spread by its errors on stretches left out."""
    from sklearn.base import clone
    from sklearn.model_selection import cross_val_predict

    estimator = clone(estimator)
    unseeded = (
        k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None
    )
    estimator.set_params(**dict.fromkeys(unseeded, seed))
    spread = np.zeros(len(levels))
    if (levels != 0.5).any():
        errors = y - cross_val_predict(estimator, x, y, cv=min(FOLDS, len(y)))
        spread = np.quantile(errors, levels) - np.quantile(errors, 0.5)
    return estimator.fit(x, y).predict(new[None])[0] + spread, np.empty(0)


def _pinball(x: Floats, y: Floats, levels: list[float]) -> Floats:
    """A fit is the multipliers of the dual: max yᵀa with Xᵀa = 0 and level − 1 ≤ a ≤ level.

    Only the bounds differ between levels, so each solution is the next one's start. That makes
    HiGHS five times as fast as it is through SciPy.
    """
    from highspy import Highs, HighsModelStatus

    (n, p), solver = x.shape, Highs()
    rows, ones, zeros = np.arange(n), np.ones(n), np.zeros(p)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.addVars(n, -ones, ones)
    solver.changeColsCost(n, rows, (-y).tolist())
    starts, places = np.arange(p) * n, np.tile(rows, p)
    solver.addRows(p, zeros, zeros, n * p, starts, places, x.T.ravel().tolist())
    fits = []
    for level in levels:
        solver.changeColsBounds(n, rows, (level - 1) * ones, level * ones)
        solver.run()
        if (status := solver.getModelStatus()) != HighsModelStatus.kOptimal:
            reason = solver.modelStatusToString(status)
            raise ModelError(f"The quantile regression did not converge: {reason}.")
        fits.append(solver.getSolution().row_dual)
    return -np.array(fits)


def _with_intercept(x: Floats) -> Floats:
    return np.insert(x, 0, 1.0, axis=-1)


def _size(values: Floats) -> Floats:
    largest = np.abs(values).max(axis=0)
    return np.where(largest > 0, largest, 1)
