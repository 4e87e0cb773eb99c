"""Clean and explore a snapshot: plain functions on the frames that `as_of` returns.

Every function works per series and over calendar time, and leaves its input as it was. The keys
are the columns that hold no numbers, dates or booleans, unless `keys=` names them.
"""

from epiarchive.signals.correlation import best_lag, correlate
from epiarchive.signals.dumps import flag_dumps, redistribute
from epiarchive.signals.growth import growth_rate
from epiarchive.signals.outliers import detect_outliers
from epiarchive.signals.plots import plot_correlation, plot_growth_rate, plot_outliers, plot_series
from epiarchive.signals.reshape import complete, sum_over, to_weeks
from epiarchive.signals.rolling import rolling_apply, rolling_mean, rolling_sum
from epiarchive.signals.units import new_counts, per_capita

__all__ = [
    "best_lag",
    "complete",
    "correlate",
    "detect_outliers",
    "flag_dumps",
    "growth_rate",
    "new_counts",
    "per_capita",
    "plot_correlation",
    "plot_growth_rate",
    "plot_outliers",
    "plot_series",
    "redistribute",
    "rolling_apply",
    "rolling_mean",
    "rolling_sum",
    "sum_over",
    "to_weeks",
]
