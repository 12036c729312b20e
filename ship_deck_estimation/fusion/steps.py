"""The deck filter's step: predict by the IMUs, then correct by all that was measured meanwhile."""

import contextlib
import math

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimation.history import History, mean_over
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.imu_signal import FORCE
from ship_deck_estimation.fusion.installation import Priors
from ship_deck_estimation.fusion.map_start import end_map
from ship_deck_estimation.fusion.measurements import beam, gravity
from ship_deck_estimation.fusion.measurements.lines import observe_lines
from ship_deck_estimation.fusion.measurements.patches import let_patches_creep, observe_patches
from ship_deck_estimation.fusion.prediction import INERTIAL, Drive, Motion, propagate
from ship_deck_estimation.fusion.spot import Change, level_spot
from ship_deck_estimation.fusion.state import FREE, PATCH, FilterState
from ship_deck_estimation.fusion.surfaces import survey
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.corners import PATCH_COUNT
from ship_deck_estimation.vision.features import Features

Event = Features | Change | None
"""An image, a function that changes the state, or None for an epoch without an image."""

REPLAY_S = 8.0
"""The filter can go back this far."""

_RATE_SIGMA = math.radians(5.0)
# A map ends when it has not been seen for this long, or the attitude's sigma exceeds this.
_UNSEEN_S, _VAGUE_SIGMA = 12.0, math.radians(10.0)
# Without a map, levelling restarts if the vertical is this far from the measured force.
_ASTRAY_COSINE = math.cos(math.radians(30.0))
# Focal length's random walk (1/√s) while the lidar is excluded: the fault may be a slow zoom.
_ZOOM_WALK = 0.002
# The beam is blocked if this many readings lie on no common surface. Fewer may be spikes.
_BLOCKING_READINGS = 5
# An estimate's prediction is thrown away, so its errors do not add up and its steps may be longer.
_MERGED_STEPS = 5


class Steps:
    """The filter's step function for a `Timeline` in camera stamps, and the buffered signals."""

    def __init__(self, settings: TrackerSettings, mounts: Mounts, camera: Camera | None) -> None:
        self.settings, self.mounts = settings, mounts
        self.priors = Priors(settings, mounts, camera)
        self.signals = [History(3, REPLAY_S) for _ in range(4)]
        """In the order of `imu_signal`, each in its IMU's own axes."""
        self.ranges = History(1, REPLAY_S)
        imus = mounts.crane_imu, mounts.deck_imu
        self.imu_rotations = np.array([imu.pose[:3, :3] if imu else np.eye(3) for imu in imus])
        gyro = math.radians(settings.attitude.gyro_noise_deg_s)
        self._densities = np.repeat([gyro, settings.range.force_noise_m_s2 / 2], 2) ** 2

    def begin(self, t: float) -> FilterState:
        """The state before any sample."""
        patches, size = np.zeros(PATCH_COUNT, PATCH), layout.CORE + 3 * PATCH_COUNT
        patches["id"], patches["tie"], none = FREE, np.inf, np.zeros(0, int)
        shapes = (2, 3), (6,), (6, layout.CORE), (6,), (2,), (3,), (2, 5)
        motion, blank = Motion(*(np.zeros(shape) for shape in shapes)), np.zeros(0)
        x, P = np.zeros(size), np.zeros((size, size))
        state = FilterState(x, P, none, blank, blank, blank, blank, t, motion, patches)
        state.watch(t, none)
        state.forget(slice(layout.CORE), self.priors.sigmas, self.priors.means)
        state.forget(slice(layout.RATE, layout.UP), _RATE_SIGMA)
        return state

    def step(self, before: FilterState, stamp: float, event: Event) -> FilterState:
        """The state after an event. If bad input breaks the covariance, the filter restarts."""
        with contextlib.suppress(np.linalg.LinAlgError):
            state = before.copy()
            if callable(event):
                event(state)
            else:
                self._epoch(state, stamp + state.x[layout.CAMERA_OFFSET], event)
            if math.isfinite(state.x.sum() + state.P.trace()):
                return state
        state = self.begin(before.t)
        state.watch(before.t, before.watched)
        return state

    def advanced(self, before: FilterState, t: float) -> FilterState:
        """The core states, predicted to a later time by the IMUs."""
        state = before.copy(layout.CORE)
        self._advance(state, t, _MERGED_STEPS)
        return state

    def predict(self, before: FilterState, t: float) -> tuple[FilterState, bool]:
        """`advanced`, plus a lidar update if no accelerometers predict. True: beam blocked."""
        state = self.advanced(before, t)
        block = self._block(state)
        missed = state.beam.missed_t > state.beam.fitted_t
        if not isinstance(block, beam.Block):
            return state, missed or block >= _BLOCKING_READINGS
        if not beam.fits_its_surface(state, block):
            return state, missed or t - before.t > _BLOCKING_READINGS * 0.01
        if not (state.motion.fused[INERTIAL] or missed or state.lidar_excluded):
            beam.correct_by(state, block)
        return state, missed

    def _epoch(self, state: FilterState, t: float, features: Features | None) -> None:
        dt = max(t - state.t, 0.0)
        if len(state.watched):
            state.add_onset(state.t)
        self._advance(state, t)
        states, sigmas, until = state.unsettled
        if state.t < until:
            steps = state.unit_steps(states) * np.sqrt(
                np.maximum(sigmas**2 - state.P[states, states], 0)
            )
            state.P += steps @ steps.T
            state.watch(state.t, state.watched)
        self._level(state, dt)
        vague = state.P[:3, :3].trace() > _VAGUE_SIGMA**2
        if vague or state.t > state.seen_t + _UNSEEN_S:
            end_map(state)
            return
        let_patches_creep(state, dt)
        if state.lidar_excluded:
            state.widen(layout.one(layout.FOCAL), _ZOOM_WALK**2 * dt)
        block = self._block(state)
        if isinstance(block, beam.Block):
            beam.observe_beam(state, block, dt, self.settings.range.noise_m)
        elif block >= _BLOCKING_READINGS:
            state.beam = state.beam._replace(missed_t=state.t)
        if features and features.camera == state.camera and observe_patches(state, features):
            survey(state)
            level_spot(state)
            observe_lines(state, features)

    def _advance(self, state: FilterState, t: float, merged: int = 1) -> None:
        dt = max(t - state.t, 1e-6)
        first, second, third, fourth = (each.rows for each in self.signals)
        signals, rate = (first, second, third, fourth), state.motion.rates[layout.VESSEL]
        transition, noise, state.motion = propagate(
            state.R,
            state.D,
            state.x,
            signals,
            state.t,
            state.t + dt,
            self._drive(state),
            rate,
            merged,
        )
        state.define(slice(layout.MOVING), transition)
        state.P[: layout.MOVING, : layout.MOVING] += noise
        if len(state.watched):
            state.signatures[layout.LIDAR_ZERO] += dt * state.signatures[layout.LIDAR_DRIFT]
        state.widen(slice(layout.CORE), self.priors.walks * dt)
        state.t += dt

    def _drive(self, state: FilterState) -> Drive:
        angular = math.radians(self.settings.attitude.sea_acceleration_deg_s2)
        linear = self.settings.range.sea_acceleration_m_s2 * state.scale
        return Drive(
            self.imu_rotations,
            self.mounts.crane_imu_position,
            state.deck.aligned,
            state.deck.lined,
            state.scale,
            self._densities,
            np.array(state.inflation.imus),
            np.square([angular, linear]) * state.inflation.stand_ins,
            state.P.diagonal()[: layout.CORE].copy(),
        )

    def _block(self, state: FilterState) -> beam.Block | int:
        if self.mounts.lidar is None or not state.is_mapped:
            return 0
        pose, noise_m = self.mounts.lidar.pose, self.settings.range.noise_m
        return beam.read_block(state, self.ranges.rows, pose, noise_m)

    def _level(self, state: FilterState, dt: float) -> None:
        gravity.observe_gravity(state, dt, self.settings.gravity)
        for body in np.flatnonzero(state.motion.heard).tolist():
            is_levelled = state.levelled_t[body] < math.inf
            if is_levelled and state.is_mapped:
                continue
            force, t = np.zeros(3), state.t - body * state.x[layout.DECK_OFFSET]
            if mean_over(self.signals[FORCE + body].rows, t - 0.05, t, force) < math.inf:
                force, up = self.imu_rotations[body] @ force, state.x[layout.part(layout.UP, body)]
                is_astray = is_levelled and unit(force) @ unit(up) < _ASTRAY_COSINE
                if gravity.could_be_gravity(force) and (is_astray or not is_levelled):
                    gravity.start_levelling(state, body, force)
                    if is_astray:
                        bias = layout.part(layout.GYRO_BIAS, body)
                        state.forget(bias, self.priors.sigmas[bias])
