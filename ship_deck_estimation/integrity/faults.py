"""The table of fault hypotheses. Each is a step (a sudden change) in some filter states."""

from dataclasses import dataclass
from enum import Enum, auto
from math import radians

import numpy as np

from ship_deck_estimation.fusion import layout
from ship_deck_estimation.geometry.arrays import Indices

NAMES = {
    "camera": "camera",
    "lidar": "lidar",
    "crane_imu": "crane's IMU",
    "deck_imu": "vessel's IMU",
}
"""The sensors, and what messages call them."""


class Remedy(Enum):
    """What may be tried once a fault is suspected."""

    LEARN = auto()
    """Keep the sensor, and estimate the faulty states again. Accepted if that ends the alarm."""
    EXCLUDE = auto()
    """Do without the sensor until it fits again."""
    NONE = auto()


@dataclass(frozen=True)
class FaultMode:
    """A step in `count` states from `start` on, all in one unit.

    Attributes:
        message: What has happened to the sensor and, after a colon, any advice to the user.
        noise: The sigma of normal model errors. An alarm needs a step of at least six times this.
        size: The step's prior sigma in the protection levels, which matters while it is unobserved.
        largest: The step's prior sigma when suspects are ranked, and when it is estimated again.
    """

    sensor: str
    message: str
    start: int
    count: int
    noise: float
    size: float
    largest: float
    remedy: Remedy = Remedy.LEARN

    @property
    def states(self) -> Indices:
        """The indices of the fault's states."""
        return np.arange(self.start, self.start + self.count)


_ZOOM = "has a changed focal length: lock its zoom and focus"
_CLOCK = "has stamps that have jumped or are far off: check its clock"
_GYRO = "has a gyro bias that has stepped: check it for shocks and heat"
_FORCE = "has an accelerometer bias that has stepped: check it for shocks and heat"
_MOUNT = "has turned, or is far off its given mount: check that it is tight"
_OUT = Remedy.EXCLUDE


def _imu_faults(sensor: str, body: int) -> tuple[FaultMode, ...]:
    gyro, force, mount = (s + 3 * body for s in (layout.GYRO_BIAS, layout.FORCE_BIAS, layout.MOUNT))
    return (
        FaultMode(sensor, _GYRO, gyro, 3, radians(0.015), radians(0.15), radians(2)),
        FaultMode(sensor, _FORCE, force, 3, 0.008, 0.04, 0.5),
        FaultMode(sensor, _MOUNT, mount, 3, radians(0.05), radians(0.2), radians(5)),
    )


ZERO = FaultMode(
    "lidar",
    "does not follow the surface under its beam: clear the beam and lens, and check its mount",
    layout.LIDAR_ZERO, 1, 0.004, 0.1, 0.5, _OUT,
)  # fmt: skip
GAIN = FaultMode(
    "lidar",
    "disagrees with the accelerometers about the scale: check its unit",
    layout.LIDAR_GAIN, 1, 0.01, 0.0, 1.0, _OUT,
)  # fmt: skip
JUMP = FaultMode(
    "camera",
    "has images that jump",
    layout.ATTITUDE, 3, radians(0.02), 0.0, radians(3), Remedy.NONE,
)  # fmt: skip
SHIFT = FaultMode(
    "camera",
    "has a shifted principal point: switch its stabiliser off, and calibrate it",
    layout.CENTRE, 2, 2e-4, 0.002, 0.02,
)  # fmt: skip
FAULTS = (
    FaultMode("camera", _ZOOM, layout.FOCAL, 1, 3e-4, 0.01, 0.1),
    SHIFT,
    FaultMode("camera", _CLOCK, layout.CAMERA_OFFSET, 1, 0.004, 0.05, 0.3),
    JUMP,
    ZERO,
    FaultMode("lidar", ZERO.message, layout.LIDAR_DRIFT, 1, 0.003, 0.02, 0.05, _OUT),
    GAIN,
    FaultMode("lidar", _CLOCK, layout.LIDAR_OFFSET, 1, 0.005, 0.05, 0.3, _OUT),
    FaultMode("lidar", _MOUNT, layout.BEAM, 2, radians(0.03), radians(0.3), radians(5), _OUT),
    *_imu_faults("crane_imu", layout.CRANE),
    *_imu_faults("deck_imu", layout.VESSEL),
    FaultMode("deck_imu", _CLOCK, layout.VESSEL_OFFSET, 1, 0.008, 0.05, 0.4),
)
WATCHED = np.concatenate([fault.states for fault in FAULTS])
"""The states of all faults, in the table's order."""
