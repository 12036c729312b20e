from itertools import accumulate

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory, running_product

TWIST = np.array([0.2, -0.1, 0.9, 2.0, 0.3, 0.1])


def screw(times, **more):
    """A steady screw motion, which passes many half turns."""
    return Trajectory("screw", times, se3.exp(np.outer(times, TWIST)), **more)


def test_the_spline_follows_a_screw_between_its_samples():
    times = np.linspace(0.5, 19.5, 77)
    found = screw(np.arange(0, 20, 0.1)).poses_at(times)
    assert_allclose(found, screw(times).poses, atol=1e-4)


def test_gaps_and_restarts_are_not_covered():
    times = np.r_[np.arange(0, 10), np.arange(20, 40)] / 10
    trajectory = screw(times, segments=(times >= 3).astype(int))
    asked = np.array([-0.01, 0.0, 0.85, 0.9, 1.5, 2.05, 2.95, 3.05, 3.9, 3.91])
    assert trajectory.covers(asked).tolist() == [0, 1, 1, 1, 0, 1, 0, 1, 1, 0]


def test_velocities_beside_a_gap_do_not_reach_across_it():
    trajectory = screw(np.r_[np.arange(0, 10), np.arange(60, 70)] / 10)
    velocities = trajectory.velocities_at(np.array([0.5, 0.9, 6.0]), half_window_s=0.2)
    assert_allclose(velocities, [TWIST] * 3, atol=1e-6)


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_the_running_product_is_the_plain_one(count):
    matrices = np.random.default_rng(0).normal(size=(count, 3, 3))
    assert_allclose(running_product(matrices), list(accumulate(matrices, np.matmul)), atol=1e-9)


def test_a_gyro_integrates_without_its_bias_and_restarts_after_a_gap():
    times, bias = np.r_[np.arange(0, 500), np.arange(600, 700)] / 100, np.array([0.01, 0.02, 0.03])
    trajectory = GyroLog("gyro", times, np.tile(TWIST[:3] + bias, (600, 1))).integrate(bias)
    assert_allclose(trajectory.rotations[499], so3.exp(4.99 * TWIST[:3]), atol=1e-9)
    assert trajectory.segments[[499, 500]].tolist() == [0, 1]


@pytest.mark.parametrize("times", [[0.0], [0.0, 0.0], [1.0, 0.0], [0.0, np.nan]])
def test_times_must_rise(times):
    with pytest.raises(ValueError, match=r"[Tt]imes"):
        Trajectory("bad", np.array(times), np.tile(np.eye(4), (len(times), 1, 1)))
