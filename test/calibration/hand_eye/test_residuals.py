from dataclasses import replace

import numpy as np
import pytest

from calibration_nodes.hand_eye.pairs import choose_pairs
from calibration_nodes.hand_eye.problem import Estimate, Problem
from calibration_nodes.hand_eye.residuals import Comparison
from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory

VOYAGE, MOUNT = Voyage(duration_s=12.0, roll_deg=8.0), mount((3, 1, 2), (-100, 20, -88))


def exact(pose, rate_hz, as_gyro):
    sensor = SimulatedSensor("exact", pose, rate_hz, noise_m=0.0, noise_deg=0.0)
    trajectory = sensor.trajectory(VOYAGE, np.random.default_rng(int(rate_hz)))
    if as_gyro:
        return GyroLog(
            "gyro", trajectory.times, trajectory.velocities_at(trajectory.times, 1e-3)[:, :3]
        )
    return replace(trajectory, segments=(trajectory.times > 7).astype(int))


@pytest.mark.parametrize(
    ("gyro", "sensor_world"), [(None, False), (None, True), ("reference", False), ("sensor", False)]
)
def test_the_jacobian_matches_finite_differences(gyro, sensor_world):
    reference = exact(np.eye(4), 100.0, gyro == "reference")
    sensor = exact(MOUNT, 50.0, gyro == "sensor")
    estimate = Estimate(MOUNT, 0.0, 1.0, np.zeros(3), np.ones(0 if gyro else 1))
    count = 17 if gyro else 18
    given = np.zeros(count, dtype=bool)
    problem = Problem(
        reference, sensor, given, np.zeros(3), np.ones(count), (0.0, 12.0), sensor_world
    )
    inner = [each[5:-5] for each in problem.trajectories(estimate)]  # A lag needs poses beyond.
    pairs = choose_pairs(*(each[np.abs(each.times - 7) > 0.1] for each in inner), 0.0)
    comparison = Comparison(problem, pairs, estimate)
    jacobian = comparison.jacobian(comparison.measured, comparison.velocities()[0])
    for index, step in enumerate(1e-6 * np.eye(count)):
        numeric = (
            Comparison(problem, pairs, estimate.moved(step)).residuals - comparison.residuals
        ) / 1e-6
        assert (
            np.linalg.norm(jacobian[:, :, index] - numeric) <= 0.02 * np.linalg.norm(numeric) + 1e-6
        )


def turning(times, yaw):
    rotations = so3.exp(np.outer(yaw, [0, 0, 1]))
    return Trajectory("boat", times, se3.from_parts(rotations, np.outer(times, [2, 0, 0])))


def test_no_motion_ends_in_a_gap_or_leaves_its_segment():
    slow = turning(np.arange(400) / 10, np.zeros(400))
    fast = turning(np.arange(2000) / 50, np.zeros(2000))
    fast = replace(fast, segments=(fast.times > 30).astype(int))[np.abs(fast.times - 15) > 2]
    pairs = choose_pairs(slow, fast, lag_s=0.0)
    start, end = pairs.times[pairs.first], pairs.times[pairs.second]
    assert np.abs(pairs.times - 15).min() > 2
    assert not np.any((start < 30) & (end > 30.02))
    assert np.any((start < 13) & (end > 17))


def test_a_long_recording_keeps_a_bounded_number_of_poses_mostly_in_its_turns():
    times = np.arange(20_000) / 10
    boat = turning(times, 0.2 * np.clip(times - 900, 0, 200))
    pairs = choose_pairs(boat, boat, lag_s=0.0, most_poses=1000)
    assert len(pairs.times) <= 1000
    assert np.mean(np.abs(pairs.times - 1000) < 100) > 0.7
