"""How often two equally good models are called different, beside a paired t-test.

    python -m benchmarks.ties [--quick]

Each cell gives the rate on steady simulated errors, then on errors that a wave multiplies. A second
table gives how often a model with larger errors is found to be worse: with one steady target a
version (ρ = 0.6), then with five in a wave (ρ = 0.8).
"""

import argparse

import numpy as np
from scipy.signal import lfilter
from scipy.stats import ttest_rel

from backtest.scoring.difference import difference_interval

AUTOCORRELATIONS = (0.0, 0.6, 0.8, 0.9, 0.95)


def simulated_errors(trials: int, n: int, rho: float, wave: bool) -> np.ndarray:
    """By trial, model and version: two models' absolute AR(1) errors."""
    noise = np.random.default_rng(0).normal(size=(trials, 2, n + 100))
    errors = np.abs(lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[..., 100:])
    return errors * (1 + 15 * wave * np.exp(-(((np.arange(n) / n - 0.3) / 0.08) ** 2)))


def errors_in_a_wave(trials: int, n: int, targets: int = 5) -> np.ndarray:
    """The same, summed over several targets whose errors are persistent."""
    errors = simulated_errors(trials * targets, n, 0.8, wave=True)
    return errors.reshape(trials, targets, 2, n).sum(axis=1)


def share_called_different(pairs: np.ndarray) -> float:
    lower, upper = np.array([difference_interval(*pair) for pair in pairs]).T
    return float(np.mean((lower > 0) | (upper < 0)))


def share_by_t_test(pairs: np.ndarray) -> float:
    return float(np.mean(ttest_rel(pairs[:, 0], pairs[:, 1], axis=1).pvalue < 0.05))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 trials a cell, not 4,000")
    trials = 200 if parser.parse_args().quick else 4000
    print("| Versions |", " | ".join(f"ρ = {rho:g}" for rho in AUTOCORRELATIONS), "|")
    print("|---" * (1 + len(AUTOCORRELATIONS)) + "|")
    rows = [(str(n), n, share_called_different) for n in (10, 15, 20, 30, 50, 150)]
    for label, n, share in [*rows, ("150, by a paired t-test", 150, share_by_t_test)]:
        cells = (
            ", ".join(
                f"{share(simulated_errors(trials, n, rho, wave)):.1%}" for wave in (False, True)
            )
            for rho in AUTOCORRELATIONS
        )
        print(f"| {label} |", " | ".join(cells), "|", flush=True)
    print("\n| Versions | Errors 2 times as large | 4 times | 10 times |\n|---|---|---|---|")
    for n in (10, 20, 50):
        both = simulated_errors(trials // 4, n, 0.6, wave=False), errors_in_a_wave(trials // 4, n)
        cells = (
            ", ".join(f"{share_called_different(pairs * [[k], [1]]):.0%}" for pairs in both)
            for k in (2, 4, 10)
        )
        print(f"| {n} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
