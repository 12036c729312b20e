"""The deck tracker: the stages, wired together."""

import math
from functools import cached_property

from numpy.typing import ArrayLike

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import DeckEstimate, Miss, RotationMeasurement
from ship_deck_estimation.fusion.deck_filter import DeckFilter
from ship_deck_estimation.fusion.stages import AttitudeFilter, GravityFilter, RangeFilter
from ship_deck_estimation.position.plane import DeckPlane
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mount_check import MountCheck
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.spot_view import spot_ray

_AVERAGING_S = 0.15


class DeckTracker:
    """Samples go in as they arrive, each in its sensor's axes; `estimate` gives the deck."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        self.mounts, self.settings = mounts, settings or TrackerSettings()
        self.vision = DeckFinder(self.settings.vision)
        self.filter = DeckFilter(mounts, self.settings)
        self.plane = DeckPlane(self.settings.plane, has_lidar=mounts.lidar is not None)
        self._averaged_t = -math.inf
        self.mount_check = MountCheck()
        """Runs only while the filter rejects a gyro, to name the cause."""

    def add_image(self, sample: ImageSample, camera: Camera) -> RotationMeasurement | Miss:
        """Look for the deck in an image."""
        self.vision.beam = self.filter.beam
        seen = self.vision.update(sample, camera)
        if isinstance(seen, RotationMeasurement):
            self.add_sighting(seen)
        return seen

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Take what an image has shown."""
        self.filter.add_sighting(sighting)
        self._average()
        if any(self.filter.rejected_gyros):
            self.mount_check.add_sighting(sighting)

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera, if its mount is known."""
        self.filter.add_crane_imu(sample)
        self._average()
        if self.mounts.crane_imu:
            sample = self.mounts.crane_imu.imu_sample(sample)
            self.vision.add_crane_imu(sample)
            if any(self.filter.rejected_gyros):
                self.mount_check.add_crane_imu(sample)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel, if its mount is known."""
        self.filter.add_deck_imu(sample)
        self._average()
        if self.mounts.deck_imu and any(self.filter.rejected_gyros):
            self.mount_check.add_deck_imu(self.mounts.deck_imu.imu_sample(sample))

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar."""
        self.filter.add_range(sample)
        self._average()

    def choose_spot(self, t: float, pixel: ArrayLike, camera: Camera) -> None:
        """Move the landing spot to a pixel (2,) of the image with this stamp, just added."""
        t += self.filter.camera_offset_s
        self.filter.choose_spot(t, spot_ray(pixel, camera, self.installation(), self.estimate(t)))

    def estimate(self, t: float) -> DeckEstimate:
        """The deck at a time near the newest sample's, or ahead of it. Asking changes nothing."""
        known = self.filter.estimate(t)
        return self.plane.estimate(t, known.attitude, known.distance, known.tilt, known.spot)

    def installation(self) -> Installation:
        """The corrections to the given mounts, clocks and lens, as learnt so far."""
        return self.filter.installation()

    def problems(self) -> list[str]:
        """What is amiss as of the last sample."""
        causes = self.mount_check.warnings() if any(self.filter.rejected_gyros) else []
        return self.filter.problems() + causes

    def _average(self) -> None:
        """Heave's mean follows the filter's own time, and not the times that are asked for."""
        if (t := self.filter.t) > self._averaged_t + _AVERAGING_S:
            self._averaged_t, known = t, self.filter.estimate(t)
            self.plane.update(t, known.attitude, known.distance, known.tilt, known.spot)

    @cached_property
    def attitude(self) -> AttitudeFilter:
        """A view of `filter`."""
        vertical = self.vision.vertical
        return AttitudeFilter(self.settings.attitude, deck_filter=self.filter, vertical=vertical)

    @cached_property
    def range(self) -> RangeFilter:
        """A view of `filter`."""
        return RangeFilter(self.settings.range, self.mounts, deck_filter=self.filter)

    @cached_property
    def gravity(self) -> GravityFilter:
        """A view of `filter`."""
        return GravityFilter(self.settings.gravity, deck_filter=self.filter)
