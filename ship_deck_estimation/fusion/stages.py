"""The deck filter, one output at a time: attitude, distance, or roll and pitch.

These take the crane's samples in the camera's axes and the deck's in the deck's, all on one clock.
Alone, each runs a filter of its own, with self-calibration off. Given a `deck_filter`, it is a view
of that one.
"""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.attitude.settings import AttitudeSettings, GravitySettings
from ship_deck_estimation.attitude.vertical import Vertical
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    RotationMeasurement,
    State,
    Tilt,
)
from ship_deck_estimation.estimation.history import HORIZON_S
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.position.settings import RangeSettings
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.self_calibration.settings import SelfCalibrationSettings

_EXACT = TrackerSettings(self_calibration=SelfCalibrationSettings(enabled=False))
_ALIGNED = Mount(np.eye(4))
# Attitudes that stand in for images are taken this often. The track is none of the images'.
_STAND_IN_PERIOD_S, _STAND_IN_TRACK = 0.045, -1
# This many samples running from further back than this mean that the clock was set back.
_SET_BACK_SAMPLES, _SET_BACK_S = 10, 2.0


class _Stage:
    def __init__(self, deck_filter: DeckFilter) -> None:
        self._filter = deck_filter

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._filter.add_crane_imu(_as_sent(sample, self._filter.mounts.crane_imu))

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        self._filter.add_deck_imu(_as_sent(sample, self._filter.mounts.deck_imu))

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Apply an image's measurement at its own time."""
        self._filter.add_sighting(sighting)

    def problems(self) -> list[str]:
        """What is amiss as of the last sample, each with its remedy."""
        return self._filter.problems()


class AttitudeFilter(_Stage):
    """Rotation measurements and IMU samples go in, in any order; the attitude comes out."""

    def __init__(
        self,
        settings: AttitudeSettings | None = None,
        *,
        deck_filter: DeckFilter | None = None,
        vertical: Vertical | None = None,
    ) -> None:
        self.settings = settings or AttitudeSettings()
        self._vertical = vertical or Vertical()
        alone = replace(_EXACT, attitude=self.settings)
        super().__init__(deck_filter or DeckFilter(Mounts(None, _ALIGNED, _ALIGNED), alone))

    @property
    def up(self) -> Array | None:
        """(3,): roughly against gravity, in the camera's axes, by the crane's IMU."""
        return self._vertical.up

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        super().add_crane_imu(sample)
        self._vertical.add(sample)

    def estimate(self, t: float) -> AttitudeEstimate | None:
        """The attitude at a time near the newest sample's; None before the first measurement."""
        return self._filter.estimate(t).attitude


class RangeFilter(_Stage):
    """Readings and attitudes go in, and optionally the images' measurements and IMU samples."""

    def __init__(
        self, settings: RangeSettings, mounts: Mounts, *, deck_filter: DeckFilter | None = None
    ) -> None:
        self.settings, self.mounts = settings, mounts
        self._next_stand_in_t = math.inf if deck_filter else -math.inf
        imus = mounts.crane_imu or _ALIGNED, mounts.deck_imu or _ALIGNED
        alone = replace(_EXACT, range=settings)
        super().__init__(deck_filter or DeckFilter(Mounts(mounts.lidar, *imus), alone))

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar."""
        offset_s = self.mounts.lidar.time_offset_s if self.mounts.lidar else 0.0
        self._filter.add_range(RangeSample(sample.t - offset_s, sample.range_m))

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Apply an image's measurement, which also shows how the camera has moved."""
        self._next_stand_in_t = max(self._next_stand_in_t, sighting.t + HORIZON_S)
        super().add_sighting(sighting)

    def update(self, attitude: AttitudeEstimate) -> DistanceEstimate | None:
        """The distance at the attitude's time; None until a reading has met the deck.

        While no image's measurement comes, the attitude stands in for it.
        """
        t, R = attitude.t, attitude.R_camera_deck
        if t >= self._next_stand_in_t and attitude.state is not State.LOST:
            self._next_stand_in_t = t + _STAND_IN_PERIOD_S
            self._filter.add_sighting(
                RotationMeasurement(t, R, attitude.covariance, lock=_STAND_IN_TRACK)
            )
        return self._filter.estimate(t).distance


class GravityFilter:
    """The deck's IMU samples go in, roll and pitch come out."""

    def __init__(
        self, settings: GravitySettings | None = None, *, deck_filter: DeckFilter | None = None
    ) -> None:
        self.settings = settings or GravitySettings()
        self._filter = deck_filter or self._own_filter()
        self._is_view = deck_filter is not None
        self._newest_t, self._stale_samples = -math.inf, 0

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample. One that is unfit is bridged."""
        stale = sample.t < self._newest_t - _SET_BACK_S
        self._stale_samples = stale * (self._stale_samples + 1)
        if self._stale_samples >= _SET_BACK_SAMPLES and not self._is_view:
            self._filter, self._newest_t = self._own_filter(), -math.inf
        self._newest_t = max(self._newest_t, sample.t)
        self._filter.add_deck_imu(_as_sent(sample, self._filter.mounts.deck_imu))

    def estimate(self, t: float) -> Tilt | None:
        """Roll and pitch at a time near the last sample's, or None while they are unknown."""
        return self._filter.estimate(t).tilt

    def _own_filter(self) -> DeckFilter:
        gyro = AttitudeSettings(
            gyro_noise_deg_s=self.settings.gyro_noise_deg,
            gyro_bias_deg_s=self.settings.gyro_bias_deg_s,
        )
        settings = replace(_EXACT, attitude=gyro, gravity=self.settings)
        return DeckFilter(Mounts(None, None, _ALIGNED), settings)


def _as_sent(sample: ImuSample, mount: Mount | None) -> ImuSample:
    """The inverse of `Mount.imu_sample`."""
    if mount is None:
        return sample
    R = mount.pose[:3, :3]
    return ImuSample(sample.t - mount.time_offset_s, sample.rate @ R, sample.force @ R)
