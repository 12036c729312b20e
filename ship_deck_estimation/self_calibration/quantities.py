"""What is learnt: each quantity's place in the state, its prior, and how it reads to a person."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.self_calibration.settings import SelfCalibrationSettings

_DEG = 180 / math.pi


@dataclass(frozen=True)
class Quantity:
    """`size` states from `start` on. They belong to a `sensor`, and `prior` names their setting.

    A state times `factor` is in `unit`, and the setting times `prior_factor` is a state's sigma.
    """

    label: str
    sensor: str
    start: int
    size: int
    unit: str
    factor: float
    prior: str
    prior_factor: float = 1.0

    @property
    def states(self) -> slice:
        """Its place in the state."""
        return slice(self.start, self.start + self.size)

    def prior_sigma(self, settings: SelfCalibrationSettings) -> float:
        """In the state's unit."""
        return getattr(settings, self.prior) * self.prior_factor * settings.enabled


def _imu(sensor: str, name: str, body: int) -> dict[str, Quantity]:
    mount, gyro, force = (
        start + 3 * body for start in (state.MOUNT, state.GYRO_SCALE, state.FORCE_SCALE)
    )
    return {
        f"{sensor}_rotation": Quantity(
            f"{name} IMU's rotation", sensor, mount, 3, "°", _DEG, "imu_deg", 1 / _DEG
        ),
        f"{sensor}_gyro_gain": Quantity(
            f"{name} gyro's gain", sensor, gyro, 3, "%", 100, "imu_scale"
        ),
        f"{sensor}_accelerometer_gain": Quantity(
            f"{name} accelerometer's gain", sensor, force, 3, "%", 100, "imu_scale"
        ),
    }


QUANTITIES = {
    "lidar_direction": Quantity(
        "The lidar's direction", "lidar", state.BEAM, 2, "°", _DEG, "lidar_deg", 1 / _DEG
    ),
    "lidar_time_offset": Quantity(
        "The lidar's time offset", "lidar", state.LIDAR_OFFSET, 1, "ms", 1e3, "lidar_offset_s"
    ),
    "focal_length": Quantity("The focal length", "camera", state.FOCAL, 1, "%", 100, "focal"),
    "k1": Quantity("The lens's k1", "camera", state.RADIAL, 1, "", 1, "k1"),
    "readout_time": Quantity(
        "The shutter's readout time", "camera", state.READOUT, 1, "ms", 1e3, "readout_s"
    ),
    "camera_time_offset": Quantity(
        "The camera's time offset", "camera", state.CAMERA_OFFSET, 1, "ms", 1e3, "camera_offset_s"
    ),
    **_imu("crane_imu", "The crane", state.CRANE),
    **_imu("deck_imu", "The vessel", state.DECK),
    "deck_imu_time_offset": Quantity(
        "The vessel IMU's time offset",
        "deck_imu",
        state.DECK_OFFSET,
        1,
        "ms",
        1e3,
        "deck_imu_offset_s",
    ),
    "deck_imu_clock_drift": Quantity(
        "The vessel clock's drift",
        "deck_imu",
        state.DECK_DRIFT,
        1,
        "ppm",
        1e6,
        "deck_imu_drift_ppm",
        1e-6,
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
