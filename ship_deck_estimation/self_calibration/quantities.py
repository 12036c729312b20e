"""What is learnt: each quantity's prior, and how it reads to a person."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.self_calibration.settings import SelfCalibrationSettings

_DEG = 180 / math.pi


@dataclass(frozen=True)
class Quantity:
    """`size` values. They belong to a `sensor`, and `prior` names their setting.

    A value times `factor` is in `unit`, and the setting times `prior_factor` is a value's sigma.
    """

    label: str
    sensor: str
    size: int
    unit: str
    factor: float
    prior: str
    prior_factor: float = 1.0

    def prior_sigma(self, settings: SelfCalibrationSettings) -> float:
        """In SI units and radians."""
        return getattr(settings, self.prior) * self.prior_factor * settings.enabled


def _imu(sensor: str, name: str) -> dict[str, Quantity]:
    gain = sensor, 3, "%", 100, "imu_scale"
    return {
        f"{sensor}_rotation": Quantity(
            f"{name} IMU's rotation", sensor, 3, "°", _DEG, "imu_deg", 1 / _DEG
        ),
        f"{sensor}_gyro_gain": Quantity(f"{name} gyro's gain", *gain),
        f"{sensor}_accelerometer_gain": Quantity(f"{name} accelerometer's gain", *gain),
    }


QUANTITIES = {
    "lidar_direction": Quantity(
        "The lidar's direction", "lidar", 2, "°", _DEG, "lidar_deg", 1 / _DEG
    ),
    "lidar_time_offset": Quantity(
        "The lidar's time offset", "lidar", 1, "ms", 1e3, "lidar_offset_s"
    ),
    "lidar_zero": Quantity("The lidar's zero", "lidar", 1, "mm", 1e3, "lidar_zero_m"),
    "lidar_gain": Quantity("The lidar's gain", "lidar", 1, "%", 100, "lidar_gain"),
    "focal_length": Quantity("The focal length", "camera", 1, "%", 100, "focal"),
    "k1": Quantity("The lens's k1", "camera", 1, "", 1, "k1"),
    "principal_point": Quantity(
        "The principal point", "camera", 2, "°", _DEG, "principal_point_deg", 1 / _DEG
    ),
    "readout_time": Quantity("The shutter's readout time", "camera", 1, "ms", 1e3, "readout_s"),
    "camera_time_offset": Quantity(
        "The camera's time offset", "camera", 1, "ms", 1e3, "camera_offset_s"
    ),
    **_imu("crane_imu", "The crane"),
    **_imu("deck_imu", "The vessel"),
    "deck_imu_time_offset": Quantity(
        "The vessel IMU's time offset", "deck_imu", 1, "ms", 1e3, "deck_imu_offset_s"
    ),
    "deck_imu_clock_drift": Quantity(
        "The vessel clock's drift", "deck_imu", 1, "ppm", 1e6, "deck_imu_drift_ppm", 1e-6
    ),
}


@dataclass(frozen=True)
class Learnt:
    """A quantity's correction to what was given, and its sigmas, in SI units and radians."""

    value: Array
    sigma: Array


def describe(name: str, learnt: Learnt) -> str:
    """The correction in a person's units, such as `+0.52 ± 0.03, -1.40 ± 0.02 °`."""
    quantity = QUANTITIES[name]
    sigmas = learnt.sigma * quantity.factor
    places = int(np.clip(1 - np.floor(np.log10(sigmas.min() + 1e-12)), 0, 4))
    pairs = zip(learnt.value * quantity.factor, sigmas, strict=True)
    figures = ", ".join(f"{value:+.{places}f} ± {sigma:.{places}f}" for value, sigma in pairs)
    return f"{figures} {quantity.unit}".rstrip()


Installation = Mapping[str, Learnt]
"""By the names of `QUANTITIES`."""
