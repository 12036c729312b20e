"""The deck filter: one error-state EKF over the pose, the installation and the deck's landmarks.

Each quantity thus has one owner, and each sigma holds the others' uncertainty. The whole state is
corrected once an image. An estimate is predicted from there, without the landmarks.
"""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.attitude import levelling
from ship_deck_estimation.attitude.bow import Bow
from ship_deck_estimation.attitude.gyro_hypotheses import GyroHypotheses, GyroUse
from ship_deck_estimation.attitude.vertical import looks_skyward
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    FilterEstimate,
    RotationMeasurement,
    State,
    Tilt,
)
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.drive import FORCE, GYRO
from ship_deck_estimation.estimation.history import HORIZON_S
from ship_deck_estimation.estimation.imu_signal import stamp_at
from ship_deck_estimation.estimation.timeline import Timeline
from ship_deck_estimation.fusion import diagnosis
from ship_deck_estimation.fusion.admission import Admission, Verdict
from ship_deck_estimation.fusion.outputs import estimates_of
from ship_deck_estimation.fusion.steps import BlindEpoch, Epoch, SpotChoice, Steps
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS, nearest_turn
from ship_deck_estimation.position.lidar import NO_RETURN, beam_direction
from ship_deck_estimation.samples import ImuSample, RangeSample
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
from ship_deck_estimation.self_calibration.quantities import Installation

# Without images there is an epoch this often. It lags by this, so that few images come after it.
_EPOCH_S, _EPOCH_LAG_S = 0.1, 0.15
_IMAGE_PERIOD_S, _BRIDGED_SIGMA = 0.105, math.radians(0.02)
# On any ship the specific force is within this angle of the deck's normal, but for a jolt.
_UPRIGHT_COSINE = math.cos(math.radians(45.0))
# Readings that no ship or crane gives, and that would take minutes to forget.
_MAX_RATE, _MAX_FORCE = 6.0, 50.0


class DeckFilter:
    """Samples and measurements go in, in any order, each in its sensor's axes and time."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        self.mounts, self.settings = mounts, settings or TrackerSettings()
        self.bow = Bow(self.settings.attitude.bow_wait_s, self.settings.attitude.bow)
        self._steps = Steps(self.settings, mounts)
        self._timeline: Timeline[Belief, Epoch | SpotChoice] | None = None
        self._belief = self._steps.begin(-math.inf)
        self._gyros = self._new_hypotheses()
        self._admission = Admission(self._new_hypotheses)
        self._askew, self._image_t, self._follows = [0, 0], -math.inf, False
        self._choices: list[tuple[float, SpotChoice]] = []

    @property
    def t(self) -> float:
        """The time of the last correction."""
        return self._belief.t

    @property
    def camera_offset_s(self) -> float:
        """The camera's time offset as learnt: true time = stamp + this."""
        return float(self._belief.x[state.CAMERA_OFFSET])

    @property
    def beam(self) -> Array | None:
        """(3,): the lidar's direction in the camera frame, as learnt."""
        lidar = self.mounts.lidar
        return beam_direction(lidar.pose, self._belief.x) if lidar else None

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera, if its mount is known."""
        self._add_imu(state.CRANE, self.mounts.crane_imu, sample)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel, if its mount is known."""
        self._add_imu(state.DECK, self.mounts.deck_imu, sample)

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar, if its mount is known."""
        if self.mounts.lidar is None:
            return
        sample = self.mounts.lidar.range_sample(sample)
        reading = sample.range_m if 0 < sample.range_m < math.inf else NO_RETURN
        changed_t = self._steps.ranges.add(sample.t, np.array([reading]))
        offset_s = self._belief.x[state.LIDAR_OFFSET] - self.camera_offset_s
        self._heard(sample.t + offset_s, max(changed_t, sample.t - 1e-6) + offset_s)

    def add_sighting(self, measured: RotationMeasurement) -> None:
        """Apply an image's rotation measurement at its own time."""
        t = measured.t
        if (
            not math.isfinite(t + measured.R_camera_deck.sum())
            or t < self._belief.t - HORIZON_S / 2
        ):
            return
        timeline = self._timeline or self._begin(t - _EPOCH_S)
        before = self._steps.advance(timeline.before(t), t, state.CORE)
        self._follows = bool(measured.features) and measured.lock == before.track
        redundant, self._image_t = self._follows and self._is_redundant(t, before), t
        if redundant:
            return
        rate = math.hypot(*self._steps.motion(before).twist[:3]) * self.bow.started
        verdict = self._admission.judge(measured, before, rate)
        if verdict is Verdict.REFUSE:
            return
        if verdict is Verdict.START_ANEW:
            self._gyros = self._new_hypotheses(GyroUse(self._gyros.use.crane))
            self.bow.start_anew(t)
        R_camera_map = measured.R_camera_deck
        if before.track is not None:
            R_camera_map = nearest_turn(R_camera_map, before.R.T)
        self._gyros.add(t, R_camera_map.T, measured.lock, before.x)
        self.bow.update(t, R_camera_map, self._gyros, (self._hears(0, t), self._hears(1, t)))
        self._apply(t, Epoch(self._gyros.use, measured, verdict is Verdict.START_ANEW))

    def pass_over_image(self, t: float) -> bool:
        """Whether the image with this stamp would add nothing. If so, it counts as taken."""
        if not (self._timeline and self._follows and 0 < t - self._image_t < _IMAGE_PERIOD_S / 2):
            return False
        predicted = self._steps.advance(self._timeline.before(t), t, state.CORE)
        if redundant := self._is_redundant(t, predicted):
            self._image_t = t
        return redundant

    def choose_spot(self, t: float, ray: Array) -> None:
        """Move the landing spot to where a ray (3,) of the camera frame met the deck at a time.

        A time yet to come waits its turn, and one more than half a second past counts as that.
        """
        self._choices.append((t, SpotChoice(ray)))

    def estimate(self, t: float) -> FilterEstimate:
        """The deck at a time near the newest sample's. Asking changes nothing."""
        if self._timeline is None or t < self._belief.t - 2 * HORIZON_S:
            return FilterEstimate()
        # A faulty crane gyro teaches a false offset. Without that gyro, time is the camera's.
        given_s = self._steps.priors.means[state.CAMERA_OFFSET]
        offset_s = self.camera_offset_s if self._gyros.use.crane else given_s
        stamp = t - offset_s
        belief = self._belief if stamp >= self._belief.t else self._timeline.before(stamp)
        belief, blocked = self._steps.predict(belief, stamp)
        if belief.track is None:
            return FilterEstimate(tilt=self._tilt(t, belief, None))
        unconfirmed_s = (offset_s - given_s) * (not self._gyros.confirms_crane)
        clock = slice(state.CAMERA_OFFSET, state.CAMERA_OFFSET + 1)
        belief.widen(clock, unconfirmed_s**2 + self._gyros.delay_s**2)
        motion, lever = self._steps.motion(belief), self.mounts.crane_imu_position
        attitude, distance, spot = estimates_of(
            t, belief, motion, self.bow, self.beam, blocked, self.settings, lever
        )
        if distance and (self._gyros.delay_s or self._steps.priors.contradicted(belief, "lidar")):
            distance = replace(distance, state=State.LOST)
        return FilterEstimate(attitude, distance, self._tilt(t, belief, attitude), spot)

    def installation(self) -> Installation:
        """The corrections to the given mounts, clocks and lens, as learnt so far."""
        return self._steps.priors.installation(self._belief)

    @property
    def rejected_gyros(self) -> tuple[bool, bool]:
        """Whether the crane's gyro, and the deck's, contradicts the images or may do so."""
        return (True, True) if self._gyros.undecided else self._gyros.rejected

    def problems(self) -> list[str]:
        """What is amiss as of the last sample, each with its remedy."""
        belief, t, beam = self._belief, self._belief.t, self.beam
        return [
            *diagnosis.of_images(belief, self._admission),
            *diagnosis.of_imus(self._gyros.rejected, self._askew, self._gyros.undecided),
            *diagnosis.of_clocks(self._gyros.delay_s),
            *diagnosis.of_bow(self.bow, self._hears(state.DECK, t) and not self.rejected_gyros[1]),
            *([] if beam is None else diagnosis.of_beam(belief, beam, t - self.bow.begun_t)),
            *self._steps.priors.problems(belief),
        ]

    def _is_redundant(self, t: float, predicted: Belief) -> bool:
        """Successive images err alike. Where the gyros bridge them, ten a second say it all."""
        period_s, unseen_s = t - self._image_t, t - predicted.seen_t
        growth = (predicted.P[:3, :3] - self._belief.P[:3, :3]).trace()
        return bool(
            0 < period_s <= unseen_s + 1e-6 < _IMAGE_PERIOD_S - period_s
            and growth < _BRIDGED_SIGMA**2
        )

    def _add_imu(self, body: int, mount: Mount | None, sample: ImuSample) -> None:
        if mount is None:
            return
        t, signals, belief = sample.t + mount.time_offset_s, self._steps.signals, self._belief
        if body == state.CRANE and looks_skyward(self._steps.imu_rotations[body] @ sample.force):
            self._askew[body] += 1  # The IMU may be upside down, and its gyro with it.
            return
        changed_t = math.inf
        if math.hypot(*sample.rate.tolist()) < _MAX_RATE:
            changed_t = signals[GYRO + body].add(t, sample.rate)
        if 0 < (force := math.hypot(*sample.force.tolist())) < _MAX_FORCE:
            R = self._steps.imu_rotations[body]
            normal = R[2] if body == state.DECK else belief.R[2] @ R
            judged = body == state.DECK or (self.bow.started and t - belief.seen_t < HORIZON_S)
            if judged:
                askew = normal @ sample.force < _UPRIGHT_COSINE * force
                self._askew[body] = askew * (self._askew[body] + 1)
            if not self._askew[body]:
                changed_t = min(changed_t, signals[FORCE + body].add(t, sample.force))
        offset_s = -stamp_at(0.0, belief.x, body)
        self._heard(t + offset_s, changed_t + offset_s)

    def _heard(self, t: float, changed_t: float) -> None:
        """A signal has a sample at the first time, and has changed after the second."""
        if not math.isfinite(t):
            return
        (self._timeline or self._begin(t)).revise(changed_t)
        while t > self._belief.t + _EPOCH_S + _EPOCH_LAG_S:
            self._apply(max(self._belief.t + _EPOCH_S, t - HORIZON_S), BlindEpoch(self._gyros.use))

    def _begin(self, t: float) -> Timeline[Belief, Epoch | SpotChoice]:
        self._belief = self._steps.begin(t - _EPOCH_S)
        steps = self._steps
        self._timeline = Timeline(self._belief.t, self._belief, steps.advance, steps.correct)
        return self._timeline

    def _apply(self, t: float, epoch: Epoch) -> None:
        assert self._timeline
        self._timeline.insert(t, epoch)
        while self._choices and self._choices[0][0] < t and self._belief.track is not None:
            chosen_t, choice = self._choices.pop(0)
            self._timeline.insert(max(chosen_t, t - HORIZON_S / 2), choice)
        self._belief = self._timeline.before(math.inf)

    def _hears(self, body: int, t: float) -> bool:
        return self._steps.signals[GYRO + body].newest_t > t - HORIZON_S

    def _new_hypotheses(self, use: GyroUse | None = None) -> GyroHypotheses:
        rates = self._steps.signals[GYRO], self._steps.signals[GYRO + state.DECK]
        return GyroHypotheses(rates, self._steps.imu_rotations, use or GyroUse())

    def _tilt(self, t: float, belief: Belief, attitude: AttitudeEstimate | None) -> Tilt | None:
        """By the vessel's IMU; by the crane's where the vessel has none, or it is silent."""
        body, R_deck_body = state.DECK, QUARTER_TURNS[0]
        if not self._hears(state.DECK, belief.t):
            if attitude is None or not attitude.state.usable:
                return None
            body, R_deck_body = state.CRANE, attitude.R_camera_deck.T
        if self.rejected_gyros[body]:
            return None
        return levelling.tilt(t, belief, body, R_deck_body, self.settings.gravity)
