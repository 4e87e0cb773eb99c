"""The settings that a nowcast and a backtest share: checked once, with defaults from the data."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.limits import check_limit
from epiarchive.errors import DataWarning, InputError
from nowcasters.options import whole
from nowcasters.protocol import QUANTILES
from nowcasters.running.horizons import default_horizons
from nowcasters.running.sums import TOTAL

Bounds = tuple[float | None, float | None]

UNDATED = "undated"  # the signal that holds the cases without an event date

WHOLE = re.compile(r"(grand )?totals?|all( ages)?|overall|national|0+\+", re.IGNORECASE)


@dataclass(frozen=True)
class Question:
    """What is to be predicted. The fields are the arguments of `nowcast`, checked."""

    signal: str
    horizons: tuple[int, ...]
    quantiles: tuple[float, ...]
    target_delay: int | None
    rolling_sum: int
    pool: str | None
    total: str | None
    seed: int
    bounds: Bounds | None = None
    impute: bool = False

    @classmethod
    def about(
        cls,
        archive: EpiArchive,
        *,
        signal: str | None,
        horizons: int | Iterable[int] | None,
        quantiles: float | Iterable[float] | None,
        target_delay: int | None,
        rolling_sum: int,
        pool: str | None,
        total: str | None,
        seed: int,
        bounds: Sequence[float | None] | None = None,
        impute: bool = False,
    ) -> Self:
        signal = choose_signal(archive, signal, impute)
        _check_keys(archive, pool, total)
        if horizons is None:
            horizons = default_horizons(archive, signal)
        wanted = tuple(sorted({whole(h, "A horizon") for h in _several(horizons)}))
        if not wanted:
            raise InputError("No horizon was given. Write the older end first, as in -4:0.")
        rolling_sum = whole(rolling_sum, "rolling_sum", least=1)
        check_limit("lags", max(-wanted[0], wanted[-1]) + rolling_sum, "Ask for nearer horizons.")
        if target_delay is not None:
            target_delay = whole(target_delay, "target_delay", least=0)
            check_limit("lags", target_delay, "Lower the target delay.")
        levels = QUANTILES if quantiles is None else _levels(quantiles)
        return cls(
            signal,
            wanted,
            levels,
            target_delay,
            rolling_sum,
            pool,
            total,
            whole(seed, "seed"),
            _bounds(bounds),
            bool(impute),
        )

    def without_newest(self, count: int) -> Self:
        if count >= len(self.horizons):
            raise InputError(f"Leaving out {count} horizons leaves none. Ask for older ones too.")
        return replace(self, horizons=self.horizons[: len(self.horizons) - count])

    def target(self, period: str) -> str:
        """What is predicted, in words."""
        value = "final value" if self.target_delay is None else f"value at lag {self.target_delay}"
        summed = f", summed over {self.rolling_sum} {period}s" if self.rolling_sum > 1 else ""
        undated = ", with the undated cases" if self.impute else ""
        return f"the {value} of {self.signal}{undated}{summed}"


def choose_signal(archive: EpiArchive, signal: str | None, impute: bool = False) -> str:
    """The signal to predict: the one named, or the only one besides the undated cases."""
    if impute and UNDATED not in archive.signals:
        raise InputError(
            f"There is nothing to impute: the archive has no signal {UNDATED!r}. Read the line "
            "list with --keep-undated (keep_undated=True in Python)."
        )
    if impute and signal == UNDATED:
        raise InputError(f"Imputing adds {UNDATED} to the dated cases. Leave out --signal.")
    others = [name for name in archive.signals if name != UNDATED]
    return archive.arrays.signal(others[0] if signal is None and len(others) == 1 else signal)


def _several(values: Any) -> Iterable[Any]:
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _levels(quantiles: Any) -> tuple[float, ...]:
    try:
        levels = sorted({round(float(level), 10) for level in _several(quantiles)})
    except (TypeError, ValueError):
        levels = []
    if not levels or not all(low < high for low, high in pairwise([0, *levels, 1])):
        raise InputError(
            f"Quantile levels lie between 0 and 1, as in 0.1,0.5,0.9; got {quantiles}."
        )
    return tuple(levels)


def _bounds(bounds: Any) -> Bounds | None:
    if bounds is None:
        return None
    try:
        low, high = (None if end is None or np.isinf(float(end)) else float(end) for end in bounds)
        if (-np.inf if low is None else low) < (np.inf if high is None else high):
            return None if low is None and high is None else (low, high)
    except (TypeError, ValueError):
        pass
    raise InputError(
        "Bounds are the lowest and the highest possible value, as in --bounds 0:100 "
        f"(bounds=(0, 100) in Python); got {bounds}."
    )


def _check_keys(archive: EpiArchive, pool: str | None, total: str | None) -> None:
    for option, key in (("pool", pool), ("total", total)):
        if key is not None and key not in archive.keys:
            known = ", ".join(archive.keys) or "none"
            raise InputError(f"Cannot {option} {key!r}: the archive's keys are {known}.")
    values = (
        {series[archive.keys.index(total)] for series in archive.arrays.series} if total else set()
    )
    if TOTAL in values:
        raise InputError(
            f"There is already a series with {total}={TOTAL}. Select the others with --where."
        )
    if sums := sorted(value for value in values if WHOLE.fullmatch(value)):
        warnings.warn(
            f"The total includes {total}={sums[0]}. If that is itself a total, select the others "
            "with --where.",
            DataWarning,
            stacklevel=4,
        )
