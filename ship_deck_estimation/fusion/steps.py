"""The deck filter's two steps: predict by the IMUs, and correct by what an epoch has measured."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.attitude import levelling, lines
from ship_deck_estimation.attitude.gyro_hypotheses import GyroUse
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.estimation import motion_model, state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.drive import FORCE, HEARD, Drive
from ship_deck_estimation.estimation.history import HORIZON_S, History, mean_over
from ship_deck_estimation.estimation.imu_signal import stamp_at
from ship_deck_estimation.estimation.relative_motion import RelativeMotion, relative_motion
from ship_deck_estimation.fusion.rotation_update import RotationUpdate
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.position import beam, patches, spot
from ship_deck_estimation.position.level import let_level_drift
from ship_deck_estimation.position.lidar import Block, read_block
from ship_deck_estimation.position.surface import RestsOn
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.self_calibration.priors import Priors

_IMUS = ("crane_imu", "deck_imu")
_FORCE_BIAS_M_S2, _FORCE_BIAS_WALK = 0.15, 5e-4
_RATE_SIGMA = math.radians(5.0)
# With a sigma of this share of the height, the map's metres are no longer worth keeping.
_VAGUE_SHARE = 0.25
# With a vaguer attitude, the beam's end and gravity's direction are no longer linear in its error.
_LINEAR_SIGMA = math.radians(5.0)
_LENS = slice(state.READOUT, state.RADIAL + 1)
# Fewer readings that do not fit may be spikes.
_BLOCKING_READINGS = 5


@dataclass(frozen=True)
class Epoch:
    """What is applied at one time, besides the lidar's readings since the epoch before.

    Attributes:
        use: Which gyros to believe from here on.
        measured: An image's result.
        anew: Whether that is believed against the attitude so far.
    """

    use: GyroUse
    measured: RotationMeasurement | None = None
    anew: bool = False


class BlindEpoch(Epoch):
    """An epoch for want of an image. One that comes late for the same time is no repeat of it."""


@dataclass(frozen=True)
class SpotChoice:
    """The user's landing spot: where this ray (3,) of the camera frame meets the deck."""

    ray: Array


class Steps:
    """The steps of a `Timeline` of beliefs, and the signals that drive them."""

    def __init__(self, settings: TrackerSettings, mounts: Mounts) -> None:
        self.settings, self.mounts = settings, mounts
        self.priors = Priors(settings.self_calibration, mounts)
        self.signals = History(3), History(3), History(3), History(3)
        """In the order of `drive`, each in its IMU's own axes."""
        self.ranges = History(1)
        imus = mounts.crane_imu, mounts.deck_imu
        self.imu_rotations = np.array([imu.pose[:3, :3] if imu else np.eye(3) for imu in imus])
        self._rotation_update = RotationUpdate(self.priors)
        noises = (
            math.radians(settings.attitude.gyro_noise_deg_s),
            settings.range.force_noise_m_s2 / 2,
        )
        self._densities = np.repeat(noises, 2) ** 2
        sea = (
            math.radians(settings.attitude.sea_acceleration_deg_s2),
            settings.range.sea_acceleration_m_s2,
        )
        self._sea = np.square(sea)
        self._walks = self.priors.walks.copy()
        self._walks[state.GYRO_BIAS : state.FORCE_BIAS] = (
            math.radians(settings.attitude.bias_walk_deg_s) ** 2
        )
        self._walks[state.FORCE_BIAS : state.MOUNT] = _FORCE_BIAS_WALK**2

    def begin(self, t: float) -> Belief:
        """The belief before any sample."""
        belief = Belief(t, t, x=self.priors.means.copy(), P=np.diag(self.priors.sigmas**2))
        belief.forget(slice(state.RATE, state.UP), _RATE_SIGMA)
        for body in range(2):
            self._forget_imu(belief, body)
        belief.gyros = True, False
        return belief

    def advance(self, belief: Belief, t: float, size: int | None = None) -> Belief:
        """The belief at a later time; with a `size`, of only so many states."""
        belief = belief.copy(size)
        dt, P = max(t - belief.t, 1e-6), belief.P
        first, second, third, fourth = (each.rows for each in self.signals)
        transition, noise, belief.path = motion_model.propagate(
            belief.R,
            belief.x,
            belief.kinematics,
            (first, second, third, fourth),
            belief.t,
            belief.t + dt,
            self._drive(belief),
        )
        P[: state.MOVING] = transition @ P[: state.CORE]
        P[:, : state.MOVING] = P[:, : state.CORE] @ transition.T
        moving = P[: state.MOVING, : state.MOVING]
        moving[:] = (moving + moving.T) / 2 + noise
        belief.widen(slice(state.CORE), self._walks * dt)
        belief.t, belief.path_speed = t, belief.x[state.VELOCITY + 2]
        return belief

    def correct(self, belief: Belief, event: Epoch | SpotChoice) -> Belief:
        """Apply an event to the belief that `advance` has just made for it.

        Should absurd input ever break the covariance, the filter begins again.
        """
        with contextlib.suppress(np.linalg.LinAlgError):
            self._correct(belief, event)
            if math.isfinite(belief.x.sum() + belief.P.trace()):
                return belief
        return replace(self.begin(belief.t), spot=belief.spot)

    def _correct(self, belief: Belief, event: Epoch | SpotChoice) -> None:
        motion = self.motion(belief)
        parallax = math.hypot(*motion.twist[3:]) / belief.height
        flow = math.hypot(*motion.twist[:3], parallax)
        dt = belief.path[-1, 0] - belief.path[0, 0]
        patches.let_patches_creep(belief, dt, flow, parallax)
        lines.let_lines_creep(belief, dt, flow)
        let_level_drift(belief, dt, parallax * belief.height)
        if belief.P[: state.POSITION, : state.POSITION].trace() > _LINEAR_SIGMA**2:
            belief.metric = False
        if isinstance(event, Epoch) and event.measured:
            # Water has corners and streaks too, whose drift would teach a false lens.
            at_sea = belief.surface.may_be_sea and self.ranges.newest_t > belief.t - HORIZON_S
            with belief.considering(_LENS if at_sea else slice(0)):
                self._rotation_update.apply(belief, event.measured, motion, event.anew)
        if belief.metric and belief.distance_variance > (_VAGUE_SHARE * belief.height) ** 2:
            belief.metric = False
        if block := self.block(belief):
            beam.follow_beam(belief, block, self.priors, self.settings.range.noise_m)
            on_deck = belief.surface.rests_on is RestsOn.DECK and belief.surface.deck_t == belief.t
            if on_deck and belief.seen_t == belief.t and len(patches.live_patches(belief)):
                spot.keep_a_spot(belief, block.ray)
        if (
            belief.track is not None
            and belief.distance_variance < (_VAGUE_SHARE * belief.distance) ** 2
        ):
            belief.height = abs(belief.distance)
        if isinstance(event, SpotChoice):
            spot.place_spot(belief, belief.R @ event.ray)
        else:
            self._use_gyros(belief, event.use, event.anew)
        self._level(belief)
        self.priors.watch(belief)
        self.priors.retry_clock(belief)

    def predict(self, belief: Belief, t: float) -> tuple[Belief, bool]:
        """The belief at a later time without its landmarks, and whether the beam is blocked."""
        belief = self.advance(belief, t, state.CORE)
        rests_on = belief.surface.rests_on
        block = self.block(belief) if rests_on is RestsOn.DECK and belief.metric else None
        if block is None:
            return belief, rests_on not in (RestsOn.DECK, RestsOn.NOTHING)
        _, returned, steady = block.pulses
        fits = steady and beam.use_if_on_deck(belief, block, self.settings.range.noise_m)
        return belief, not fits and returned >= _BLOCKING_READINGS

    def motion(self, belief: Belief) -> RelativeMotion:
        """The camera's twist."""
        R_map_deck = QUARTER_TURNS[belief.quarter_turns]
        return relative_motion(belief.R, belief.x, belief.kinematics, R_map_deck, belief.height)

    def block(self, belief: Belief) -> Block | None:
        """The lidar's readings along the belief's path; None with no lidar or no attitude."""
        if self.mounts.lidar is None or belief.track is None:
            return None
        noise_m = max(math.sqrt(belief.surface.noise), self.settings.range.noise_m)
        return read_block(
            self.ranges.rows,
            self.mounts.lidar.pose,
            belief.R,
            belief.x,
            belief.path,
            belief.path_speed,
            self.motion(belief),
            noise_m,
        )

    def _drive(self, belief: Belief) -> Drive:
        return Drive(
            self.imu_rotations,
            QUARTER_TURNS[belief.quarter_turns],
            self.mounts.crane_imu_position,
            (*belief.gyros, belief.metric),
            self._densities,
            belief.inflations[0],
            self._sea * belief.inflations[1],
            belief.P.diagonal()[: state.CORE].copy(),
        )

    def _use_gyros(self, belief: Belief, use: GyroUse, anew: bool) -> None:
        """What a gyro has taught while it was wrongly believed is forgotten with it."""
        turned = belief.gyros[state.DECK] and use.quarter_turns != belief.quarter_turns
        for body in range(2):
            dropped = not use[body] or (turned and body == state.DECK)
            if belief.gyros[body] and dropped and not anew:
                self._forget_imu(belief, body)
                self.priors.reset(belief, _IMUS[body])
                belief.inflations[0] = 1.0
        belief.gyros, belief.quarter_turns = (use.crane, use.deck), use.quarter_turns

    def _forget_imu(self, belief: Belief, body: int) -> None:
        bias = math.radians(self.settings.attitude.gyro_bias_deg_s)
        belief.forget(state.part(state.GYRO_BIAS, body), bias)
        belief.forget(state.part(state.FORCE_BIAS, body), _FORCE_BIAS_M_S2)
        levelling.stop_levelling(belief, body)

    def _level(self, belief: Belief) -> None:
        levelling.level(belief, self.settings.gravity)
        for body in range(2):
            if belief.levelled_t[body] == math.inf and belief.kinematics[HEARD, body]:
                force, t = np.zeros(3), stamp_at(belief.t, belief.x, body)
                mean_over(self.signals[FORCE + body].rows, t - 0.05, t, force)
                levelling.start_levelling(belief, body, self.imu_rotations[body] @ force)
