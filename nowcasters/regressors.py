"""Ways to turn training rows into quantiles for one new row.

Each takes features, responses, the new row, the levels and a seed. It gives the quantiles and, if
it is linear, the coefficients of its central estimate, intercept first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epiarchive.calendar import Floats
from epiarchive.errors import InputError
from nowcasters.protocol import ModelError
from nowcasters.registry import resolve

Regressor = Callable[[Floats, Floats, Floats, Floats, int], tuple[Floats, Floats]]

FOLDS = 5


def choose(method: Any) -> Regressor:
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
    fits = {q: _pinball(x / x_size, y / y_size, q) * y_size / x_size for q in {*levels, 0.5}}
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


def _pinball(x: Floats, y: Floats, level: float) -> Floats:
    """The fit is the multipliers of the dual: max yᵀa with Xᵀa = 0 and level − 1 ≤ a ≤ level."""
    from scipy.optimize import linprog

    zeros, options = np.zeros(x.shape[1]), {"presolve": False}
    solved = linprog(
        -y, A_eq=x.T, b_eq=zeros, bounds=(level - 1, level), method="highs-ds", options=options
    )
    if not solved.success:
        raise ModelError(f"The quantile regression did not converge: {solved.message}")
    return -solved.eqlin.marginals


def _with_intercept(x: Floats) -> Floats:
    return np.insert(x, 0, 1.0, axis=-1)


def _size(values: Floats) -> Floats:
    largest = np.abs(values).max(axis=0)
    return np.where(largest > 0, largest, 1)
