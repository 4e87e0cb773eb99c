"""Checks of the models' options."""

import math
import operator
import warnings
from numbers import Integral, Real
from typing import Any

from epiarchive.core.limits import check_limit
from epiarchive.errors import DataWarning, InputError


def require(model: Any, name: str, holds: bool, what: str) -> None:
    if not holds:
        raise InputError(
            f"{type(model).__name__}'s {name} must be {what}, not {getattr(model, name)!r}."
        )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_positive(model: Any, *names: str) -> None:
    for name in names:
        value = getattr(model, name)
        require(model, name, is_number(value) and value > 0, "a number above 0")


def check_choice(model: Any, name: str, *choices: str | bool) -> None:
    listed = " or ".join(str(choice).lower() for choice in choices)
    require(model, name, getattr(model, name) in choices, listed)


def check_sizes(model: Any) -> None:
    """Check `draws`, and `max_delay` and `window` if the model has them."""
    for name, least in ("max_delay", 0), ("window", 1), ("draws", 1):
        value: Any = getattr(model, name, None)
        if value is not None or name == "draws":
            whole = is_number(value) and isinstance(value, Integral)
            require(model, name, whole and value >= least, f"a whole number of {least} or more")
    check_limit("draws", model.draws, "Ask for fewer.")
    if None not in (getattr(model, name, None) for name in ("window", "max_delay")):
        what = f"above max_delay ({model.max_delay}), so that one period shows every lag"
        require(model, "window", model.window > model.max_delay, what)


def warn_of_unseen_lag(lag: int | None) -> None:
    warnings.warn(
        f"No period in the window is old enough to show lag {lag}. The nowcast leaves out "
        "reports that take longer than the oldest period has had.",
        DataWarning,
        stacklevel=3,
    )


def whole(value: Any, name: str, least: int | None = None) -> int:
    """The value as an integer. Raises `InputError` if it is not one, or is below `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None
    if least is not None and number < least:
        raise InputError(f"{name} must be {least} or more, not {number}.")
    return number
