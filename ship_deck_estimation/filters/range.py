"""The range stage: the camera's height above the deck, also while the beam is blocked."""

import math
from collections import deque

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate, Sighting, State
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.beam import Obstruction
from ship_deck_estimation.filters.history import History
from ship_deck_estimation.filters.range_core import (
    FLOOR_ROW,
    LEVEL_ROW,
    RangeBelief,
    RangeCore,
    RangeSettings,
)
from ship_deck_estimation.filters.range_low_pass import LowPass
from ship_deck_estimation.filters.timeline import Timeline
from ship_deck_estimation.geometry import small_matrices
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import ImuSample, RangeSample

_STARTING_S = 0.3
_COASTING_AFTER_S = 0.3
_RATE_NOISE = math.radians(0.1)
# A beam flatter than this against the deck measures nothing that can be used.
_MIN_BEAM_COSINE = math.cos(math.radians(80.0))
# The attitude filter has chosen another quarter turn, or another lock.
_NEW_FRAME_TRACE = 1 + 2 * math.cos(math.radians(5.0))


class RangeFilter:
    """Readings, attitudes, and optionally sightings and IMU samples go in, in any order.

    The crane's samples are in the camera's axes, the deck's in the deck's.
    """

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self._core = RangeCore(settings, mounts)
        self._timeline: Timeline[RangeBelief, RangeSample | Sighting] | None = None
        self._low_pass: LowPass | None = None
        self._attitude: AttitudeEstimate | None = None
        self._waiting: deque[RangeSample] = deque(maxlen=1000)
        self._obstruction = Obstruction(settings.new_level_s)
        self._has_deck = False
        self._problems: list[str] = []

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar. It waits for an attitude of its time."""
        if math.isfinite(sample.range_m):
            self._waiting.append(sample)

    def add_sighting(self, sighting: Sighting) -> None:
        """Take the camera's position as the tracked lines show it."""
        if self._timeline and sighting.anchor is not None:
            self._timeline.insert(sighting.t, sighting)

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._add_signal(self._core.crane_forces, sample.t, sample.force)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        self._add_signal(
            self._core.deck_motions, sample.t, np.concatenate([sample.rate, sample.force])
        )

    def update(self, attitude: AttitudeEstimate) -> DistanceEstimate | None:
        """The distance at the attitude's time; None until a reading has met the deck."""
        previous, self._attitude, R = self._attitude, attitude, attitude.R_camera_deck
        if previous and np.vdot(previous.R_camera_deck, R) < _NEW_FRAME_TRACE:
            self._timeline = self._low_pass = None
            self._core.attitudes = History(11)
        self._problems = []
        if attitude.state is not State.LOST:
            self._add_signal(
                self._core.attitudes,
                attitude.t,
                np.array([*R.flat, attitude.bow_known, attitude.covariance.trace()]),
            )
        if -R[:, 2] @ self.mounts.beam_direction < _MIN_BEAM_COSINE:
            self._waiting.clear()
            self._problems.append(
                "The lidar's beam does not point at the deck: "
                "check its mount, and that its frame's x axis is along the beam."
            )
        while self._waiting and self._waiting[0].t <= attitude.t:
            self._take(self._waiting.popleft())

        if self._low_pass:
            return self._smoothed(self._low_pass, attitude)
        distance = self._fused(self._timeline.at(attitude.t), attitude) if self._timeline else None
        self._has_deck = distance is not None and distance.state is not State.LOST
        return distance

    def problems(self) -> list[str]:
        """What is amiss as of the last estimate."""
        return self._problems

    def _add_signal(self, history: History, t: float, values: Array) -> None:
        changed_t = history.add(t, values)
        if self._timeline:
            self._timeline.revise(changed_t)

    def _take(self, sample: RangeSample) -> None:
        core = self._core
        obstructed = self._obstruction.covers(sample.t, sample.range_m)
        if (
            obstructed
            and not (self._has_deck and self._timeline)
            and self.settings.method == "fused"
        ):
            return
        if self._timeline:
            self._timeline.insert(sample.t, sample)
        elif (height := core.height(sample)) is None:
            return
        elif self._low_pass:
            self._low_pass.add(sample.t, height)
        elif self.settings.method == "low_pass":
            self._low_pass = LowPass(self.settings, sample.t, height)
        else:
            self._timeline = Timeline(
                sample.t, core.begin(sample.t, height), core.advance, core.correct
            )

    def _smoothed(self, low_pass: LowPass, attitude: AttitudeEstimate) -> DistanceEstimate:
        height, variance, rate_variance = low_pass.at(attitude.t)
        distance, sigma = self._at_camera(height, variance, attitude)
        state = self._state(attitude.t - low_pass.begun_t, attitude.t - low_pass.t, sigma)
        speed = -low_pass.rate, math.sqrt(rate_variance)
        return DistanceEstimate(attitude.t, distance, sigma, *speed, state, blocked=False)

    def _fused(self, belief: RangeBelief, attitude: AttitudeEstimate) -> DistanceEstimate:
        t, beam, raised = attitude.t, belief.beam, belief.raised
        adopted = belief.adopted or (raised and t - belief.begun_t > self.settings.new_level_s)
        on_cargo = raised and not adopted
        row = FLOOR_ROW if on_cargo else LEVEL_ROW
        distance, sigma = self._at_camera(
            float(row @ belief.x), float(row @ belief.P @ row), attitude
        )

        blocked = (beam.blocked or on_cargo) and t - beam.t < _COASTING_AFTER_S
        if blocked:
            self._problems.append("The lidar's beam is blocked: the distance is still to the deck.")
        if adopted:
            self._problems.append(
                f"The distance is to a new level, {belief.x[model.STEP]:+.1f} m from the deck: "
                "the beam has rested on it for longer than range.new_level_s."
            )
        if (
            beam.accepted_t == beam.t > t - _COASTING_AFTER_S
            and beam.surface_t < t - _COASTING_AFTER_S
        ):
            self._obstruction.clear()
        unseen_s = math.inf if blocked else t - beam.accepted_t
        state = self._state(t - belief.begun_t, unseen_s, sigma)
        return DistanceEstimate(
            t, distance, sigma, *self._closing_speed(belief, attitude), state, blocked
        )

    def _closing_speed(
        self, belief: RangeBelief, attitude: AttitudeEstimate
    ) -> tuple[float, float]:
        """The z part of ω × q − v, at the camera, and its sigma."""
        x, in_use, row = belief.x, belief.spin[3], np.zeros(model.SIZE)
        lever_x, lever_y = in_use * x[model.POSITION], in_use * x[model.POSITION + 1]
        row[model.POSITION] = in_use * x[model.GYRO_BIAS + 1] - belief.spin[1]
        row[model.POSITION + 1] = belief.spin[0] - in_use * x[model.GYRO_BIAS]
        row[model.VELOCITY + 2] = -1.0
        swing = small_matrices.hat(attitude.rate) @ attitude.R_camera_deck[:, 2]
        speed = float(row @ x + swing @ self.mounts.crane_imu_position)
        row[model.GYRO_BIAS], row[model.GYRO_BIAS + 1] = -lever_y, lever_x
        # One sample's gyro noise, on the whole lever arm, is in the rate and not in the state.
        return speed, math.sqrt(row @ belief.P @ row + _RATE_NOISE**2 * (lever_x**2 + lever_y**2))

    def _at_camera(
        self, height: float, variance: float, attitude: AttitudeEstimate
    ) -> tuple[float, float]:
        """The camera's height from the IMU's, with the sigma that the attitude's error adds."""
        normal, beam = attitude.R_camera_deck[:, 2], self.mounts.beam_direction
        distance = float(height - normal @ self.mounts.crane_imu_position)
        lever = (
            small_matrices.hat(normal)
            @ beam
            * (distance / max(float(-normal @ beam), _MIN_BEAM_COSINE))
        )
        variance += (
            float(lever @ attitude.covariance @ lever) + self.settings.calibration_sigma_m**2
        )
        return distance, math.sqrt(variance)

    def _state(self, age_s: float, unseen_s: float, sigma: float) -> State:
        if age_s < _STARTING_S:
            return State.STARTING
        if sigma > self.settings.lost_sigma_m:
            return State.LOST
        return State.TRACKING if unseen_s < _COASTING_AFTER_S else State.COASTING
