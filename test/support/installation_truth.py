"""What self-calibration should learn of a simulated installation."""

import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.simulation.deck import DeckSimulation


def true_corrections(simulation: DeckSimulation) -> dict[str, Array]:
    """By the names of `QUANTITIES`, at the recording's end."""
    rig, t = simulation.rig, simulation.scenario.duration_s
    faults = rig.faults
    (lidar, *imus), (given_lidar, *given_imus) = rig.poses(t), rig.given_poses()
    beam = lidar[:3, 0] @ given_lidar[:3, :3]
    values = {
        "lidar_direction": beam[1:] / beam[0],
        "lidar_zero": 0.0,
        "lidar_gain": 0.0,
        "principal_point": np.zeros(2),
        "focal_length": 1 / (1 + faults.focal_error) - 1,
        "k1": -faults.k1_error,
        "readout_time": faults.readout_s,
        "deck_imu_clock_drift": faults.deck_imu_drift,
    }
    for sensor in ("lidar", "camera", "deck_imu"):
        values[f"{sensor}_time_offset"] = faults.offset_s(sensor, t) - faults.offset_s("crane_imu")
    for sensor, true, given in zip(("crane_imu", "deck_imu"), imus, given_imus, strict=True):
        gains = 1 / simulation.imu_errors[sensor].gain - 1
        values[f"{sensor}_rotation"] = so3.log(true[:3, :3] @ given[:3, :3].T)
        values[f"{sensor}_gyro_gain"], values[f"{sensor}_accelerometer_gain"] = gains[:3], gains[3:]
    return {name: np.atleast_1d(value) for name, value in values.items()}


def worst_learnt(learnt: Installation, simulation: DeckSimulation) -> tuple[str, float]:
    """The quantity that is off by the most of its own sigmas, and by how many."""
    truth = true_corrections(simulation)
    scores = {
        name: float(np.abs((each.value - truth[name]) / each.sigma).max())
        for name, each in learnt.items()
    }
    return max(scores.items(), key=lambda each: each[1])
