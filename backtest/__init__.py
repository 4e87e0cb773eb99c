"""Replay nowcasters over past versions, score them, choose one, and report."""

from backtest.backtesting import run
from backtest.external import score
from backtest.result import Backtest

__all__ = ["Backtest", "run", "score"]
