"""The range stage: the camera's height above the deck, also while the beam is blocked."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    RotationMeasurement,
    State,
)
from ship_deck_estimation.estimation.timeline import Timeline
from ship_deck_estimation.filters import range_model as model
from ship_deck_estimation.filters.beam_check import BeamCheck
from ship_deck_estimation.filters.beam_screen import BeamScreen
from ship_deck_estimation.filters.range_belief import FLOOR_ROW, LEVEL_ROW, RangeBelief
from ship_deck_estimation.filters.range_core import RangeCore
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.small_matrices import hat
from ship_deck_estimation.position.range_low_pass import LowPass
from ship_deck_estimation.position.settings import RangeSettings
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mounts

_STARTING_S = 0.3
_COASTING_AFTER_S = 0.3
_RATE_NOISE = math.radians(0.1)
# A beam flatter than this against the deck measures nothing that can be used.
_MIN_BEAM_COSINE = math.cos(math.radians(80.0))
# The attitude filter has chosen another quarter turn, or another lock.
_NEW_FRAME_TRACE = 1 + 2 * math.cos(math.radians(5.0))
# With no attitude nothing corrects the belief. After this long, a new one settles sooner.
_LONGEST_GAP_S = 2.0
# On any ship the specific force is within this angle of the deck's normal, but for a jolt.
_UPRIGHT_COSINE = math.cos(math.radians(45.0))
_JOLT_SAMPLES = 50
# Lines on cargo are nearer than the deck, but not by this share of the distance.
_MAX_SCALE_MISFIT = 0.35
_NOTABLE_DELAY_S = 0.04

_BLOCKED = "The lidar's beam is blocked, so its readings are left out: aim it at clear deck."


class RangeFilter:
    """Readings, attitudes, and optionally sightings and IMU samples go in, in any order.

    The crane's samples are in the camera's axes, the deck's in the deck's.
    """

    def __init__(self, settings: RangeSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self._core = RangeCore(settings, mounts)
        self._timeline: Timeline[RangeBelief, RangeSample | RotationMeasurement] | None = None
        self._low_pass: LowPass | None = None
        self._attitude: AttitudeEstimate | None = None
        self._waiting: deque[RangeSample] = deque(maxlen=1000)
        self._screen = BeamScreen(settings.new_level_s)
        self._check = BeamCheck(mounts)
        self._has_deck = False
        self._askew_samples = {"crane": 0, "deck": 0}
        self._problems: list[str] = []

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar. It waits for an attitude of its time."""
        if math.isfinite(sample.range_m):
            self._waiting.append(sample)

    def add_sighting(self, sighting: RotationMeasurement) -> None:
        """Take the camera's position as the tracked lines show it."""
        self._check.add_sighting(sighting)
        if self._timeline and sighting.anchor is not None:
            self._timeline.insert(sighting.t, sighting)

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        attitude = self._attitude
        if attitude and self._upright(
            "crane", sample.force, float(sample.force @ attitude.R_camera_deck[:, 2])
        ):
            self._revise(self._core.crane_forces.add(sample.t, sample.force))

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel."""
        if self._upright("deck", sample.force, sample.force[2]):
            motion = np.concatenate([sample.rate, sample.force])
            self._revise(self._core.deck_motions.add(sample.t, motion))

    def update(self, attitude: AttitudeEstimate) -> DistanceEstimate | None:
        """The distance at the attitude's time; None until a reading has met the deck."""
        previous, self._attitude, R = self._attitude, attitude, attitude.R_camera_deck
        if previous and not _continues(previous, attitude):
            self._timeline = self._low_pass = None
            self._core.forget_attitudes()
        if attitude.state is not State.LOST:
            self._revise(self._core.add_attitude(attitude))
        self._problems = [
            f"The {body}'s accelerometer does not point up, and is not used: "
            "check its mount and signs."
            for body, count in self._askew_samples.items()
            if count > _JOLT_SAMPLES and attitude.state is State.TRACKING
        ]
        if -R[:, 2] @ self.mounts.beam_direction < _MIN_BEAM_COSINE:
            self._waiting.clear()
            self._problems.append(
                "The lidar's beam does not point at the deck: "
                "check its mount, and that its frame's x axis is along the beam."
            )
        while self._waiting and self._waiting[0].t <= attitude.t:
            self._take(self._waiting.popleft())

        distance = self._distance(attitude)
        if fault := self._check.fault(attitude.t):
            self._problems = [fault]  # The others would be its symptoms.
            return replace(distance, state=State.LOST) if distance else None
        return distance

    def problems(self) -> list[str]:
        """What is amiss as of the last estimate."""
        return self._problems

    def _distance(self, attitude: AttitudeEstimate) -> DistanceEstimate | None:
        if self._low_pass:
            return self._smoothed(self._low_pass, attitude)
        distance = self._fused(self._timeline.at(attitude.t), attitude) if self._timeline else None
        self._has_deck = distance is not None and distance.state is not State.LOST
        if (distance and distance.blocked) or (self._screen.obstructed and not self._has_deck):
            self._problems.append(_BLOCKED)
        return distance

    def _upright(self, body: str, force: Array, upward: float) -> bool:
        askew = upward < _UPRIGHT_COSINE * math.hypot(*force.tolist())
        self._askew_samples[body] = self._askew_samples[body] + 1 if askew else 0
        return not askew

    def _revise(self, changed_t: float) -> None:
        if self._timeline:
            self._timeline.revise(changed_t)

    def _take(self, sample: RangeSample) -> None:
        core, fused = self._core, self.settings.method == "fused"
        if not self._screen.passes(sample):
            return
        self._check.add_range(sample)
        if fused and self._screen.obstructed and not (self._has_deck and self._timeline):
            return
        if self._timeline:
            self._timeline.insert(sample.t, sample)
        elif (height := core.height(sample)) is None:
            return
        elif fused:
            first = core.begin(sample.t, height)
            self._timeline = Timeline(sample.t, first, core.advance, core.correct)
        elif self._low_pass:
            self._low_pass.add(sample.t, height)
        else:
            self._low_pass = LowPass(self.settings, sample.t, height)

    def _smoothed(self, low_pass: LowPass, attitude: AttitudeEstimate) -> DistanceEstimate:
        height, variance, rate_variance = low_pass.at(attitude.t)
        distance, sigma = self._at_camera(height, variance, attitude)
        state = self._state(low_pass.t - low_pass.begun_t, attitude.t - low_pass.t, sigma)
        speed = -low_pass.rate, math.sqrt(rate_variance)
        return DistanceEstimate(attitude.t, distance, sigma, *speed, state, blocked=False)

    def _fused(self, belief: RangeBelief, attitude: AttitudeEstimate) -> DistanceEstimate:
        t, beam, raised = attitude.t, belief.beam, belief.raised
        adopted = belief.adopted or (raised and t - belief.begun_t > self.settings.new_level_s)
        on_cargo = raised and not adopted
        row = FLOOR_ROW if on_cargo else LEVEL_ROW
        height, variance = float(row @ belief.x), float(row @ belief.P @ row)
        speed, sigma_speed = self._closing_speed(belief, attitude)
        if not attitude.bow_known:
            # Unless the gyros vouch for the images' stamps, these may be the ones that are off.
            variance += (speed * belief.significant(model.DELAY)) ** 2
        distance, sigma = self._at_camera(height, variance, attitude)

        recently = t - _COASTING_AFTER_S
        blocked = (beam.blocked or on_cargo) and beam.t > recently
        if beam.accepted_t == beam.t > recently > beam.surface_t:
            self._screen.clear()
        unseen_s = math.inf if blocked else t - beam.accepted_t
        state = self._state(0.0 if belief.doubtful else beam.proven_s, unseen_s, sigma)
        if not self._diagnose(belief, adopted):
            state = State.LOST
        return DistanceEstimate(t, distance, sigma, speed, sigma_speed, state, blocked)

    def _diagnose(self, belief: RangeBelief, adopted: bool) -> bool:
        """Note what is amiss. Returns whether the lidar and the images tell of the same deck."""
        if adopted:
            self._problems.append(
                f"The distance is to a new level, {belief.x[model.STEP]:+.1f} m from the deck: "
                "the beam has rested on it for longer than range.new_level_s."
            )
        if abs(delay_s := belief.significant(model.DELAY)) > _NOTABLE_DELAY_S:
            self._problems.append(
                f"The lidar's stamps are about {1e3 * abs(delay_s):.0f} ms off the camera's: "
                "make each driver stamp the time of measurement."
            )
        agree = -belief.significant(model.STEP) < _MAX_SCALE_MISFIT * belief.beam.height_m
        if not (agree or adopted):
            self._problems.append(
                "The lidar does not heave with the deck in the images: "
                "check its mount and unit, and that its beam is on the deck."
            )
        return agree or adopted

    def _closing_speed(
        self, belief: RangeBelief, attitude: AttitudeEstimate
    ) -> tuple[float, float]:
        row = belief.climb_row()
        swing = self.mounts.crane_imu_position @ hat(attitude.rate) @ attitude.R_camera_deck[:, 2]
        speed = float(swing - row @ belief.x)
        lever_x, lever_y = belief.spin[3] * belief.x[model.POSITION : model.POSITION + 2]
        row[model.GYRO_BIAS], row[model.GYRO_BIAS + 1] = lever_y, -lever_x
        # One sample's gyro noise, on the whole lever arm, is in the rate and not in the state.
        return speed, math.sqrt(row @ belief.P @ row + _RATE_NOISE**2 * (lever_x**2 + lever_y**2))

    def _at_camera(
        self, height: float, variance: float, attitude: AttitudeEstimate
    ) -> tuple[float, float]:
        """The camera's height from the IMU's, with the sigma that the attitude's error adds."""
        normal, beam = attitude.R_camera_deck[:, 2], self.mounts.beam_direction
        distance = float(height - normal @ self.mounts.crane_imu_position)
        reach = distance / max(float(-normal @ beam), _MIN_BEAM_COSINE)
        lever = hat(normal) @ beam * reach
        variance += float(lever @ attitude.covariance @ lever)
        return distance, math.sqrt(variance + self.settings.calibration_sigma_m**2)

    def _state(self, proven_s: float, unseen_s: float, sigma: float) -> State:
        if proven_s < _STARTING_S:
            return State.STARTING
        if sigma > self.settings.lost_sigma_m:
            return State.LOST
        return State.TRACKING if unseen_s < _COASTING_AFTER_S else State.COASTING


def _continues(previous: AttitudeEstimate, attitude: AttitudeEstimate) -> bool:
    same_frame = np.vdot(previous.R_camera_deck, attitude.R_camera_deck) >= _NEW_FRAME_TRACE
    return bool(same_frame) and attitude.t - previous.t < _LONGEST_GAP_S
