"""What the user gets of the deck filter: protected estimates, and warnings."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.estimates import SENSOR_NAMES, FilterEstimate, State
from ship_deck_estimation.estimation.history import roughness
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.projection import significant_twist
from ship_deck_estimation.integrity import messages
from ship_deck_estimation.integrity.protection import protected
from ship_deck_estimation.integrity.recovering_filter import STEP_PAUSE_S, RecoveringFilter
from ship_deck_estimation.integrity.sensor_checks import CameraCheck, ImuCheck
from ship_deck_estimation.integrity.verification import LONG_PROBATION_S
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.features import Features

# A gyro shows motion when more than this share of its variance is signal.
_SIGNAL_SHARE = 0.5
# The crane IMU's gravity is checked against the deck's normal for this long after an image.
_NORMAL_KNOWN_S = 2.0
# No camera sees a deck while it looks up by more than 15°.
_DOWN, _SKYWARD_COSINE = np.array([0.0, 0.0, -1.0]), math.cos(math.radians(105.0))
_UP = np.array([0.0, 0.0, 1.0])


class MonitoredFilter(RecoveringFilter):
    """Checks each sample as it enters. Its estimates are usable only while all sources agree."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        super().__init__(mounts, settings)
        self._camera_check = CameraCheck()
        self._imu_checks = [ImuCheck(R) for R in self._steps.imu_rotations]

    def add_crane_imu(self, sample: ImuSample) -> None:
        state, check = self._state, self._imu_checks[layout.CRANE]
        if state.t < state.seen_t + _NORMAL_KNOWN_S and self._is_verified:
            super().add_crane_imu(check.checked(sample, state.normal @ state.R))
        else:
            super().add_crane_imu(check.checked(sample, _DOWN, _SKYWARD_COSINE))

    def add_deck_imu(self, sample: ImuSample) -> None:
        super().add_deck_imu(self._imu_checks[layout.VESSEL].checked(sample, _UP))

    def add_range(self, sample: RangeSample) -> None:
        if self._lidar_check.passes(sample.range_m):
            super().add_range(sample)

    def add_features(self, features: Features) -> None:
        gyros = (roughness(each.rows, math.inf, 0)[2] for each in self._steps.signals[:2])
        moving = significant_twist(self._state).any() or max(gyros) > _SIGNAL_SHARE
        if self._camera_check.passes(features, bool(moving)):
            super().add_features(features)

    def estimate(self, t: float) -> FilterEstimate:
        known, excluded = super().estimate(t), self.excluded()
        withheld = State.LOST if self._alarm else None if self._is_verified else State.STARTING
        if not self._verification.scale_is_verified(self._state):
            known = replace(known, distance=None, spot=None)
        tilt_unverified = self._disagreement is not None or t < self._assumed_t + STEP_PAUSE_S
        if self._alarm or tilt_unverified or self._heading.contradicts:
            known = replace(known, tilt=None)
        if "lidar" in excluded:
            known = replace(known, clearance_m=math.nan)
        known = protected(known, self._margins, self.settings.integrity, withheld)
        return replace(known, excluded=tuple(excluded))

    def excluded(self) -> dict[str, str]:
        """The sensors that are not used, each with the reason and the remedy."""
        crane, vessel = self._imu_checks
        lidar = self._lidar_fault or self._lidar_check.fault
        faults = self._camera_check.fault, lidar, crane.fault, vessel.fault
        return {sensor: fault for sensor, fault in zip(SENSOR_NAMES, faults, strict=True) if fault}

    def problems(self) -> list[str]:
        """What is amiss as of the last sample, each with its remedy."""
        state, excluded = self._state, self.excluded()
        problems = [messages.of_exclusion(*each) for each in excluded.items()]
        suspects = self._disagreement if self._is_confirmed else None
        lasting = state.t > state.begun_t + LONG_PROBATION_S or suspects is not None
        if self._heading.contradicts and lasting and not self._is_verified:
            problems.append(messages.GYROS_DISAGREE)
        elif suspects is not None:
            problems.append(messages.of_disagreement(suspects, not self._lately_unexplained))
        if self._earlier_faults:
            problems.append(messages.of_step(self._blamed))
        if self._dropped_calibration:
            problems.append(messages.STALE_CALIBRATION)
        if self._alarm or "camera" in excluded:
            return problems
        problems += messages.of_map(state, self._waiting_s, self._why_no_deck, self._spots)
        if state.is_mapped and self._has_vessel_gyro and self._is_verified:
            problems += messages.of_bow(state)
        if self.beam is not None and "lidar" not in excluded:
            problems += messages.of_beam(state, self.beam)
        return problems
