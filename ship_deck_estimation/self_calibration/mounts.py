"""The extrinsics (mounts) of the tracker's sensors, as they were given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.quantities import Installation

DECK_FRAME = "deck"
"""The deck's name in a calibration file, whatever the root of the vessel's frame tree is called."""

SENSORS = ("lidar", "crane_imu", "deck_imu")
"""Those that have a mount."""

_POSE = "x y z qx qy qz qw"
_NO_POSE: tuple[float, ...] = ()


@dataclass(frozen=True)
class MountSettings:
    """Mounts that `/tf_static` lacks, or has wrong."""

    lidar: tuple[float, ...] = setting(
        _NO_POSE, _POSE, "The lidar in the optical frame, x along its beam."
    )
    crane_imu: tuple[float, ...] = setting(_NO_POSE, _POSE, "The crane's IMU in the optical frame.")
    deck_imu: tuple[float, ...] = setting(_NO_POSE, _POSE, "The vessel's IMU in the deck frame.")
    calibration: str = setting(
        "",
        "",
        "A `calibration.yaml` or `self_calibration.yaml`, whose mounts override TF and `mounts.*`.",
    )

    def __post_init__(self) -> None:
        for name in SENSORS:
            pose = np.array(getattr(self, name))
            whole = (
                len(pose) == 7
                and np.isfinite(pose).all()
                and abs(np.linalg.norm(pose[3:]) - 1) < 0.01
            )
            if len(pose) and not whole:
                raise InputError(
                    f"The parameter 'mounts.{name}' is {pose.tolist()}: "
                    f"give {_POSE}, with a unit quaternion."
                )


@dataclass(frozen=True)
class SensorFrames:
    """The `frame_id` of each sensor's messages; None for one that is absent or still silent."""

    camera: str
    lidar: str | None = None
    crane_imu: str | None = None
    deck_imu: str | None = None


@dataclass(frozen=True, eq=False)
class Mount:
    """A sensor's pose (4, 4) on its body, and its offset: camera time = stamp + this."""

    pose: Array
    time_offset_s: float = 0.0
    final: bool = False
    """Whether a lidar's x axis is the beam itself, whatever angle its messages give."""

    def imu_sample(self, sample: ImuSample) -> ImuSample:
        """The sample in the body's axes and on the camera's clock."""
        R = self.pose[:3, :3]
        return ImuSample(sample.t + self.time_offset_s, R @ sample.rate, R @ sample.force)

    def range_sample(self, sample: RangeSample) -> RangeSample:
        """The sample on the camera's clock."""
        return RangeSample(sample.t + self.time_offset_s, sample.range_m)


@dataclass(frozen=True, eq=False)
class Mounts:
    """The lidar and the crane's IMU in the optical frame, the vessel's IMU in the deck frame."""

    lidar: Mount | None
    crane_imu: Mount | None = None
    deck_imu: Mount | None = None
    learnt: Installation = field(default_factory=dict)
    """What a calibration file knows of the remaining errors, to start self-calibration from."""
    learnt_lens: tuple[float, ...] | None = None
    """The `lens_signature` of the lens calibration that `learnt` corrects."""

    @cached_property
    def crane_imu_position(self) -> Array:
        """(3,): at the camera where there is no IMU."""
        return self.crane_imu.pose[:3, 3].copy() if self.crane_imu else np.zeros(3)
