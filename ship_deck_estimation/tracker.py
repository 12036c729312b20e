"""The deck tracker: the stages, wired together."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate, FilterEstimate, Miss, RotationMeasurement
from ship_deck_estimation.filters.attitude import AttitudeFilter
from ship_deck_estimation.filters.low_pass import RangeFilter
from ship_deck_estimation.integrity.monitored_filter import MonitoredFilter
from ship_deck_estimation.position.plane import DeckPlane
from ship_deck_estimation.position.world_heave import WorldHeaveFilter
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.deck_finder import DeckFinder
from ship_deck_estimation.vision.features import Features

_AVERAGING_S = 0.15  # the period at which the heave filters are updated


class DeckTracker:
    """Samples go in as they arrive, each in its sensor's axes; `estimate` gives the deck.

    The EKF is the `filter`. The settings may put the paper's `attitude_filter` or `range_filter` in
    its place, or both; what is not in use is None.
    """

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        settings = settings or TrackerSettings()
        self.mounts, self.settings = mounts, settings
        self.filter = MonitoredFilter(mounts, settings) if settings.uses_ekf else None
        fixed, low_pass = settings.attitude.gains == "fixed", settings.range.method == "low_pass"
        self.vision = DeckFinder(settings.vision, rotations=fixed)
        self.attitude_filter = AttitudeFilter(settings.attitude) if fixed else None
        self.range_filter = RangeFilter(settings.range) if low_pass else None
        self.plane = DeckPlane(settings.plane, has_lidar=mounts.lidar is not None)
        self.world_heave = WorldHeaveFilter(mounts.crane_imu_position)
        self._averaged_t = -math.inf

    @property
    def camera_offset_s(self) -> float:
        """The camera's time offset as learnt: true time = stamp + this."""
        return self.filter.camera_offset_s if self.filter else 0.0

    def pass_over_image(self, t: float) -> bool:
        """Whether the gyros make the image with this stamp needless. If so, it is skipped."""
        return bool(self.filter and not self.attitude_filter and self.filter.pass_over_image(t))

    def add_image(self, sample: ImageSample, camera: Camera) -> Features | Miss:
        """Look for the deck in an image."""
        if self.filter:
            self.vision.watched = self.filter.watched
        seen = self.vision.update(sample, camera)
        if isinstance(seen, Features):
            self.add_features(seen)
        return seen

    def add_features(self, features: Features) -> None:
        """Take what an image has shown."""
        if self.filter:
            self.filter.add_features(features)
        if features.rotation:
            self.add_sighting(features.rotation)
        self._average()

    def add_sighting(self, rotation: RotationMeasurement) -> None:
        """Take the rotation that an image's lines have shown. Only the paper's filter uses it."""
        if self.attitude_filter:
            self.attitude_filter.add_sighting(rotation)
            self._average()

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera, if its mount is known."""
        if self.mounts.crane_imu is None:
            return
        mounted = self.mounts.crane_imu.imu_sample(sample)
        if self.filter:
            self.filter.add_crane_imu(sample)
        if self.attitude_filter:
            self.attitude_filter.add_crane_imu(mounted)
        self.world_heave.add_crane_imu(mounted)
        self._average()
        self.vision.add_crane_imu(mounted)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel, if its mount is known."""
        if self.mounts.deck_imu is None:
            return
        if self.filter:
            self.filter.add_deck_imu(sample)
        if self.attitude_filter:
            self.attitude_filter.add_deck_imu(self.mounts.deck_imu.imu_sample(sample))
        self._average()

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar, if its mount is known."""
        if (low_pass := self.range_filter) and self.mounts.lidar:
            low_pass.add_range(self.mounts.lidar.range_sample(sample))
            known = self.filter_estimate(low_pass.t) if low_pass.t > -math.inf else None
            if known and known.attitude:
                low_pass.add_attitude(known.attitude)
        elif self.filter:
            self.filter.add_range(sample)
        self._average()

    def choose_spot(self, t: float, pixel: ArrayLike, camera: Camera) -> None:
        """Put the landing spot on whatever a pixel (2,) shows in the image with this stamp."""
        if self.attitude_filter or self.range_filter or not self.filter:
            raise InputError("The paper's filters keep no landing spot: use the default pipeline.")
        ray = self.filter.ray_through(np.asarray(pixel, float), camera)
        self.filter.choose_spot(t + self.filter.camera_offset_s, ray)

    def estimate(self, t: float) -> DeckEstimate:
        """The deck at a time near the newest sample's, or ahead of it. Asking changes nothing."""
        return self.plane.estimate(t, self.filter_estimate(t))

    def filter_estimate(self, t: float) -> FilterEstimate:
        """As `estimate`, before the last stage."""
        known = self.filter.estimate(t) if self.filter else FilterEstimate()
        if self.attitude_filter:  # The EKF's tilt and spot may be about another bow.
            known = FilterEstimate(self.attitude_filter.estimate(t), known.distance)
        if self.range_filter and self.mounts.lidar and known.attitude:
            distance = self.range_filter.estimate(known.attitude, self.mounts.lidar.pose)
            known = FilterEstimate(known.attitude, distance, known.tilt)
        return replace(known, world_heave=self.world_heave.estimate(t, known))

    def installation(self) -> Installation:
        """The corrections to the given mounts, clocks and lens, as learnt so far."""
        return self.filter.installation() if self.filter else {}

    def problems(self) -> list[str]:
        """The warnings as of the last sample."""
        problems = self.filter.problems() if self.filter else []
        return problems + (self.attitude_filter.problems() if self.attitude_filter else [])

    def _average(self) -> None:
        """Update both heave filters at the filters' own time, not at the times asked for."""
        t = max(each.t for each in (self.filter, self.attitude_filter, self.range_filter) if each)
        if t > self._averaged_t + _AVERAGING_S:
            self._averaged_t = t
            known = self.filter_estimate(t)
            self.plane.update(t, known)
            self.world_heave.update(t, known)
