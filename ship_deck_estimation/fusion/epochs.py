"""Sorts samples, which arrive in any order, into epochs: one predict and update per image."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ship_deck_estimation.estimation.history import LATE_S
from ship_deck_estimation.estimation.timeline import Timeline
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.imu_signal import FORCE, GYRO
from ship_deck_estimation.fusion.measurements.beam import NO_RETURN
from ship_deck_estimation.fusion.spot import Change
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.fusion.steps import REPLAY_S, Event, Steps
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.features import Features

# The period of epochs without images, and their delay, which lets late images arrive first.
EPOCH_S, _EPOCH_LAG_S = 0.1, 0.2
# An image is skipped if the attitude's sigma has grown by less than this since the last one.
_MAX_SIGMA_GROWTH = math.radians(0.02)
# Larger images cost more and measure better, so the period between those that are used follows
# from this rate (pixels/s), within these limits.
_PIXEL_RATE, _IMAGE_PERIODS_S = 6.5e6, (0.105, 0.14)


class EpochFilter(ABC):
    """Takes samples in their sensors' axes and times, and replays the epochs that they change."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        self.mounts, self.settings = mounts, settings or TrackerSettings()
        self._steps = Steps(self.settings, mounts, None)
        self._image_t = -math.inf
        self._begin(self._steps.begin(-math.inf))

    @property
    def t(self) -> float:
        """The time of the last correction."""
        return self._state.t

    @property
    def camera_offset_s(self) -> float:
        """The camera's time offset as learnt: true time = stamp + this."""
        return float(self._state.x[layout.CAMERA_OFFSET])

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera, if its mount is known."""
        if self.mounts.crane_imu:
            self._add_imu(layout.CRANE, sample.t + self.mounts.crane_imu.time_offset_s, sample)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel, if its mount is known."""
        if self.mounts.deck_imu:
            self._add_imu(layout.VESSEL, sample.t + self.mounts.deck_imu.time_offset_s, sample)

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar, if its mount is known."""
        if self.mounts.lidar:
            t = sample.t + self.mounts.lidar.time_offset_s
            reading = sample.range_m if 0 < sample.range_m < math.inf else NO_RETURN
            added = self._steps.ranges.add(t, np.array([reading])) < math.inf
            self._advance_to(t, t - 1e-6 if added else math.inf, self._state.x[layout.LIDAR_OFFSET])

    def pass_over_image(self, t: float) -> bool:
        """Skip the image with this stamp if the gyros predict well enough. True if skipped."""
        state, period_s = self._state, t - self._image_t
        unseen_s = t + self.camera_offset_s - state.seen_t
        pixels = state.camera.width * state.camera.height if state.camera else 0
        longest_s = min(max(pixels / _PIXEL_RATE, _IMAGE_PERIODS_S[0]), _IMAGE_PERIODS_S[1])
        if not 0 < period_s <= unseen_s + 1e-3 < longest_s - period_s:
            return False
        growth = self._steps.advanced(state, state.seen_t + unseen_s).P[:3, :3] - state.P[:3, :3]
        if bridged := bool(growth.trace() < _MAX_SIGMA_GROWTH**2):
            self._image_t = t
        return bridged

    @abstractmethod
    def _after_epoch(self, dt: float, has_image: bool) -> None:
        """Called after each epoch, `dt` after the last, for decisions such as starting a map."""

    def _begin(self, state: FilterState) -> None:
        """Restart from this state, and discard the history."""
        stamp = state.t - state.x[layout.CAMERA_OFFSET]
        self._timeline: Timeline[FilterState, Event] = Timeline(
            stamp, state, self._steps.step, REPLAY_S
        )
        self._state, self._stamp = state, stamp

    def _add_imu(self, body: int, t: float, sample: ImuSample) -> None:
        signals = self._steps.signals
        changed_t = min(
            signals[GYRO + body].add(t, sample.rate), signals[FORCE + body].add(t, sample.force)
        )
        self._advance_to(t, changed_t, body * self._state.x[layout.VESSEL_OFFSET])

    def _advance_to(self, t: float, changed_t: float, offset_s: float) -> None:
        """After a sample at `t`: replay from `changed_t`, and run the epochs that are now due."""
        if not math.isfinite(t):
            return
        if self.t == -math.inf:
            self._begin(self._steps.begin(t - EPOCH_S - _EPOCH_LAG_S))
        offset_s -= self.camera_offset_s
        self._timeline.revise(max(changed_t + offset_s, self._stamp - LATE_S))
        # Advance only to the slowest live sensor, because one sensor's clock may run ahead.
        others = [each.newest_t for each in (*self._steps.signals[:2], self._steps.ranges)]
        now = min([t, *(each for each in others if each > t - LATE_S)]) + offset_s
        while now > self._stamp + EPOCH_S + _EPOCH_LAG_S:
            self._apply(max(self._stamp + EPOCH_S, now - LATE_S), None)

    def _apply(self, stamp: float, features: Features | None) -> None:
        self._timeline.insert(stamp, features)
        dt, self._stamp = max(stamp - self._stamp, 0.0), max(stamp, self._stamp)
        self._state = self._timeline.at(math.inf)
        self._after_epoch(dt, features is not None)
        self._timeline.trim()

    def _change(self, change: Change, stamp: float = math.inf) -> None:
        """Change the state as of a stamp, by default now."""
        self._timeline.insert(min(stamp, self._stamp), change)
        self._state = self._timeline.at(math.inf)
