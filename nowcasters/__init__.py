"""Nowcasters: history in, distribution out."""

from nowcasters.conformance import check
from nowcasters.models.auto import Auto
from nowcasters.models.bayes_trunc import BayesTrunc
from nowcasters.models.calibrated import Calibrated
from nowcasters.models.chain_ladder import ChainLadder
from nowcasters.models.ensemble import Ensemble
from nowcasters.models.hazard import Hazard
from nowcasters.models.last_value import LastValue
from nowcasters.models.negbin import NegBin
from nowcasters.models.nobbs import NobBS
from nowcasters.models.regression import Regression
from nowcasters.nowcasting import nowcast
from nowcasters.protocol import Draws, Model, ModelError, Quantiles, Task
from nowcasters.result import Nowcast

__all__ = [
    "Auto",
    "BayesTrunc",
    "Calibrated",
    "ChainLadder",
    "Draws",
    "Ensemble",
    "Hazard",
    "LastValue",
    "Model",
    "ModelError",
    "NegBin",
    "NobBS",
    "Nowcast",
    "Quantiles",
    "Regression",
    "Task",
    "check",
    "nowcast",
]
