import numpy as np
import pytest

from backtest.scoring.difference import difference_interval
from benchmarks.ties import errors_in_a_wave, share_called_different, simulated_errors


@pytest.mark.parametrize("wave", [False, True])
@pytest.mark.parametrize(("n", "rho"), [(10, 0.9), (15, 0.9), (30, 0.0), (50, 0.6), (150, 0.8)])
def test_equally_good_models_are_called_different_at_most_seven_times_in_a_hundred(n, rho, wave):
    assert 0.02 <= share_called_different(simulated_errors(1000, n, rho, wave)) <= 0.07


def test_the_best_of_four_equal_models_is_seldom_called_better_than_another():
    def any_worse(errors):
        leader, *rivals = sorted(errors, key=sum)
        return any(difference_interval(ours, leader, len(rivals))[0] > 0 for ours in rivals)

    runs = simulated_errors(1000, 60, 0.6, wave=False).reshape(500, 4, 60)
    assert np.mean([any_worse(errors) for errors in runs]) <= 0.07


@pytest.mark.parametrize("wave", [False, True])
def test_errors_twice_as_large_are_told_apart(wave):
    pairs = simulated_errors(200, 150, 0.6, wave) * [[2], [1]]
    assert share_called_different(pairs) > 0.9


@pytest.mark.parametrize(("n", "least"), [(12, 0.6), (18, 0.8)])
def test_a_steady_lead_through_a_wave_is_told_from_chance_in_one_season(n, least):
    pairs = errors_in_a_wave(300, n)
    assert share_called_different(pairs) <= 0.07
    assert share_called_different(pairs * [[4], [1]]) > least


def test_many_small_wins_do_not_prove_a_lead_that_one_wave_undoes():
    size = np.where(np.arange(60) // 5 == 6, 100.0, 1.0)
    lower, upper = difference_interval(size * np.where(size > 1, 0.9, 2), size)
    assert lower < 0 < upper


def test_the_interval_covers_a_true_difference():
    pairs = simulated_errors(1000, 100, 0.6, False) * [[1.5], [1]]
    lower, upper = np.array([difference_interval(*pair) for pair in pairs]).T / 100
    true = 0.5 * np.sqrt(2 / np.pi)
    assert 0.91 <= np.mean((lower < true) & (true < upper)) <= 0.98


def test_an_outbreak_followed_by_months_of_quiet_still_tells_models_apart():
    pairs = simulated_errors(300, 260, 0.6, wave=False) * np.exp(-np.arange(260) / 15)
    quiet = np.random.default_rng(1).exponential(0.002, pairs.shape)
    assert share_called_different(pairs + quiet) <= 0.07
    assert share_called_different(pairs * [[5], [1]] + quiet) > 0.6


def test_too_few_versions_give_no_interval():
    assert np.isnan(difference_interval(np.full(5, 9.0), np.ones(5))).all()


def test_one_bad_day_among_perfect_ones_proves_nothing():
    lower, upper = difference_interval(np.r_[np.zeros(99), 50], np.zeros(100))
    assert lower <= 0 < upper
