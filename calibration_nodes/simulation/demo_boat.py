"""The boat of `rig-calib demo`."""

from pathlib import Path

import numpy as np

from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from calibration_nodes.simulation.trajectory_bag import write_bag
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.io.trajectories.files import write_gyro_log, write_tum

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
    """Write a bag, and a file a sensor. Returns the files, the reference's first, and the truth."""
    voyage, rng = Voyage(duration_s=120.0, roll_deg=4.0, seed=seed), np.random.default_rng(seed)
    posed = [sensor.trajectory(voyage, rng) for sensor in (_NAVIGATION, _LIDAR, _CAMERA)]
    gyro = _GYRO.gyro_log(voyage, rng)
    paths = [*(folder / f"{each.name}.tum" for each in posed), folder / f"{gyro.name}.csv"]
    for path, trajectory in zip(paths, posed, strict=False):
        write_tum(path, trajectory)
    write_gyro_log(paths[-1], gyro)
    offsets_s = [sensor.time_offset_s for sensor in (_NAVIGATION, _LIDAR, _CAMERA, _GYRO)]
    write_bag(folder / "bag", zip([*posed, gyro], offsets_s, strict=True))
    truth = {
        sensor.name: SensorCalibration(sensor.pose, sensor.time_offset_s, sensor.scale)
        for sensor in (_LIDAR, _CAMERA, _GYRO)
    }
    return paths, Calibration(_NAVIGATION.name, truth)
