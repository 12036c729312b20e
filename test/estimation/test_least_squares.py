import numpy as np
import pytest
from scipy import optimize

from ship_deck_estimation.estimation.least_squares import (
    NormalEquations,
    covariance_root,
    gauss_newton,
    robust_linear_fit,
)
from ship_deck_estimation.estimation.observability import conditioned, fewest_to_hold, noise_shares
from ship_deck_estimation.estimation.robust import cauchy_weights, median_cauchy_weights
from ship_deck_estimation.geometry.integration import RunningIntegral

T = np.linspace(0, 2, 60)
DECAY = 3 * np.exp(-1.5 * T) + np.random.default_rng(0).normal(0, 0.02, 60) + (T > 1.8)


def residuals(x):
    return x[0] * np.exp(-x[1] * T) - DECAY


def linearise(x):
    roots = np.sqrt(cauchy_weights(residuals(x) ** 2, 0.1))
    jacobian = np.column_stack([np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T)])
    return NormalEquations.of(jacobian * roots[:, None], residuals(x) * roots)


def test_reweighted_gauss_newton_finds_scipys_minimum_under_cauchys_loss():
    start = np.array([2.5, 1.0])
    found = gauss_newton(start, linearise, np.add, iterations=100, tolerance=1e-9)
    expected = optimize.least_squares(residuals, start, loss="cauchy", f_scale=0.1).x
    assert found.state == pytest.approx(expected, abs=1e-4)
    assert found.iterations < 100


def test_a_held_parameter_stays():
    free = np.array([False, True])
    found = gauss_newton(np.array([3.0, 1.0]), linearise, np.add, iterations=20, free=free).state
    assert found[0] == 3.0
    assert found[1] == pytest.approx(1.5, abs=0.02)


def test_a_linear_fit_ignores_outliers_and_leaves_the_unseen_at_zero():
    design = np.random.default_rng(1).normal(size=(200, 3, 3)) * [1, 1, 0]
    target = design @ [2.0, -1.0, 5.0]
    target[::10] += 50
    fit = robust_linear_fit(design, target, lambda each: median_cauchy_weights(each, 2.0, 1e-6))
    assert fit.unknowns == pytest.approx([2, -1, 0], abs=1e-3)


def test_the_covariance_holds_across_units_that_differ_by_many_orders():
    units = np.diag([1e8, 1e-8])
    root = covariance_root(units @ [[2.0, 1.0], [1.0, 1.0]] @ units)
    assert units @ root @ root.T @ units == pytest.approx(np.array([[1, -1], [-1, 2]]))


def test_a_direction_that_only_noise_excites_has_a_share_of_one():
    shares, directions = noise_shares(covariance_root(np.diag([100.0, 4.0])), 4 * np.eye(2))
    assert shares == pytest.approx([0.04, 1.0])
    assert np.abs(directions[:, 1]) == pytest.approx([0.0, 0.5])


@pytest.mark.parametrize("preferred", [0, 1])
def test_of_two_parameters_that_move_together_only_the_preferred_is_held(preferred):
    covariance = 0.01 * np.eye(3) + 1e4 * np.outer([1, 1, 0], [1, 1, 0])
    held = fewest_to_hold(
        np.zeros(3, dtype=bool),
        lambda held: np.diag(conditioned(covariance, held)),
        np.ones(3),
        1 + np.eye(3)[preferred],
    )
    assert np.flatnonzero(held).tolist() == [preferred]


def test_the_running_integral_of_a_cosine_is_a_sine():
    times = np.sort(np.random.default_rng(2).uniform(0, 3, 2000))
    integral = RunningIntegral(times, np.outer(np.cos(times), [1, -2]))
    found = np.diff(integral.at(np.array([0.5, 2.0])), axis=0)
    assert found[0] == pytest.approx((np.sin(2) - np.sin(0.5)) * np.array([1, -2]), abs=1e-4)
