"""Nowcasters: history in, distribution out."""

from nowcasters.auto import Auto
from nowcasters.bayes_trunc import BayesTrunc
from nowcasters.chain_ladder import ChainLadder
from nowcasters.conformance import check
from nowcasters.ensemble import Ensemble
from nowcasters.last_value import LastValue
from nowcasters.negbin import NegBin
from nowcasters.nobbs import NobBS
from nowcasters.nowcasting import nowcast
from nowcasters.protocol import Draws, Model, ModelError, Quantiles, Task
from nowcasters.regression import Regression
from nowcasters.result import Nowcast

__all__ = [
    "Auto",
    "BayesTrunc",
    "ChainLadder",
    "Draws",
    "Ensemble",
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
