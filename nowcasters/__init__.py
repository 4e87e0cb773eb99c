"""Nowcasters: history in, distribution out."""

from nowcasters.conformance import check
from nowcasters.last_value import LastValue
from nowcasters.nowcasting import nowcast
from nowcasters.protocol import Draws, Model, ModelError, Quantiles, Task
from nowcasters.regression import Regression
from nowcasters.result import Nowcast

__all__ = [
    "Draws",
    "LastValue",
    "Model",
    "ModelError",
    "Nowcast",
    "Quantiles",
    "Regression",
    "Task",
    "check",
    "nowcast",
]
