"""The boat of `rig-calib demo`."""

from pathlib import Path

import numpy as np

from calibration_nodes.hand_eye.simulation import SimulatedSensor, Voyage, mount
from ship_deck_estimation.recordings.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.recordings.trajectory_files import write_gyro_log, write_tum

_NAVIGATION = SimulatedSensor("base_link", rate_hz=50.0)
# The lidar faces aft, the camera's clock was never set and its odometry has no scale.
_LIDAR = SimulatedSensor("lidar", mount((-2.4, -0.6, 2.8), (0, 3, 180)), time_offset_s=0.045)
_CAMERA = SimulatedSensor(
    "camera",
    mount((3.1, 0.8, 1.9), (-100, 1, -88)),
    rate_hz=15.0,
    time_offset_s=7200.31,
    scale=2.5,
    drift_m=0.0005,
    drift_deg=0.001,
)
_GYRO = SimulatedSensor("imu", mount((0, 0, 0), (178, 2, 30)), rate_hz=100.0, time_offset_s=-0.012)


def write_demo_boat(folder: Path, seed: int = 0) -> tuple[list[Path], Calibration]:
    """Write each sensor's recording. Returns their paths, the reference's first, and the truth."""
    voyage, rng = Voyage(duration_s=120.0, roll_deg=4.0, seed=seed), np.random.default_rng(seed)
    paths = []
    for sensor in (_NAVIGATION, _LIDAR, _CAMERA):
        paths.append(folder / f"{sensor.name}.tum")
        write_tum(paths[-1], sensor.trajectory(voyage, rng))
    paths.append(folder / f"{_GYRO.name}.csv")
    write_gyro_log(paths[-1], _GYRO.gyro_log(voyage, rng))
    truth = {
        sensor.name: SensorCalibration(sensor.pose, sensor.time_offset_s, sensor.scale)
        for sensor in (_LIDAR, _CAMERA, _GYRO)
    }
    return paths, Calibration(_NAVIGATION.name, truth)
