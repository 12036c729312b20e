import numpy as np
import pytest

from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_model import PARAMETERS, GyroMount
from ship_deck_estimation.geometry import so3


def test_the_jacobian_agrees_with_finite_differences():
    stamps = np.arange(0, 10, 0.002)
    gyro = GyroTrack(stamps, np.sin(np.outer(stamps, [0.5, 0.7, 0.9])))
    turn = so3.exp(np.radians([20, -50, 70]))
    mount = GyroMount(turn, 0.03, np.array([0.01, 0.02, -0.03]), np.full(3, 0.01))
    t = np.arange(1, 9, 0.1)
    steps = 1e-6 * np.eye(PARAMETERS)
    differences = [
        mount.moved(step).increments(gyro, t) - mount.increments(gyro, t) for step in steps
    ]
    assert mount.jacobian(gyro, t) == pytest.approx(np.stack(differences, -1) / 1e-6, abs=2e-4)
