"""The deck filter's step: predict by the IMUs, then correct by all that was measured meanwhile."""

import contextlib
import math

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimation.history import History, mean_over
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.imu_signal import FORCE
from ship_deck_estimation.fusion.installation import Priors
from ship_deck_estimation.fusion.map_start import RATE_SIGMA, end_map
from ship_deck_estimation.fusion.measurements import beam, gravity
from ship_deck_estimation.fusion.measurements.lines import observe_lines
from ship_deck_estimation.fusion.measurements.patches import add_patch_noise, observe_patches
from ship_deck_estimation.fusion.prediction import INERTIAL, Inputs, Motion, propagate
from ship_deck_estimation.fusion.spot import Change, update_spot_height
from ship_deck_estimation.fusion.state import FREE, PATCH, FilterState
from ship_deck_estimation.fusion.surfaces import update_deck_plane
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.self_calibration.mounts import Mounts
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.corners import PATCH_COUNT
from ship_deck_estimation.vision.features import Features

Event = Features | Change | None
"""An image, a function that changes the state, or None for an epoch without an image."""

REPLAY_S = 8.0
"""The filter can go back this far."""

# A map ends when it has not been seen for this long, or the attitude's sigma exceeds this.
_MAP_TIMEOUT_S, _MAX_ATTITUDE_SIGMA = 12.0, math.radians(10.0)
# Without a map, levelling restarts if the vertical is this far from the measured force.
_RELEVEL_COSINE = math.cos(math.radians(30.0))
# Focal length's random walk (1/√s) while the lidar is excluded: the fault may be a slow zoom.
_ZOOM_WALK = 0.002
# The beam is blocked if this many readings lie on no common surface, or if the readings miss its
# surface for this long. Anything less may be spikes.
_BLOCKING_READINGS, _BLOCKING_S = 5, 0.05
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
        state.forget(slice(layout.RATE, layout.UP), RATE_SIGMA)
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
        measured = self._mean_range(state)
        missed = state.beam.missed_t > state.beam.fitted_t
        if not isinstance(measured, beam.MeanRange):
            return state, missed or measured >= _BLOCKING_READINGS
        if not beam.fits_its_surface(state, measured):
            return state, missed or t - before.t > _BLOCKING_S
        if not (state.motion.fused[INERTIAL] or missed or state.lidar_excluded):
            beam.correct_by(state, measured)
        return state, missed

    def _epoch(self, state: FilterState, t: float, features: Features | None) -> None:
        dt = max(t - state.t, 0.0)
        if len(state.watched):
            state.add_onset(state.t)
        self._advance(state, t)
        if state.relearning and state.t < state.relearning[2]:
            states, sigmas, _ = state.relearning
            steps = state.unit_steps(states) * np.sqrt(
                np.maximum(sigmas**2 - state.P[states, states], 0)
            )
            state.P += steps @ steps.T
            state.watch(state.t, state.watched)
        self._level(state, dt)
        is_uncertain = state.P[:3, :3].trace() > _MAX_ATTITUDE_SIGMA**2
        if is_uncertain or state.t > state.seen_t + _MAP_TIMEOUT_S:
            end_map(state)
            return
        add_patch_noise(state, dt)
        if state.lidar_excluded:
            state.widen(layout.one(layout.FOCAL), _ZOOM_WALK**2 * dt)
        measured = self._mean_range(state)
        if isinstance(measured, beam.MeanRange):
            beam.observe_beam(state, measured, dt, self.settings.range.noise_m)
        elif measured >= _BLOCKING_READINGS:
            state.beam = state.beam._replace(missed_t=state.t)
        if features and features.camera == state.camera and observe_patches(state, features):
            update_deck_plane(state)
            update_spot_height(state)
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
            self._inputs(state),
            rate,
            merged,
        )
        state.define(slice(layout.DYNAMIC), transition)
        state.P[: layout.DYNAMIC, : layout.DYNAMIC] += noise
        if len(state.watched):
            state.signatures[layout.LIDAR_ZERO] += dt * state.signatures[layout.LIDAR_DRIFT]
        state.widen(slice(layout.CORE), self.priors.walks * dt)
        state.t += dt

    def _inputs(self, state: FilterState) -> Inputs:
        angular = math.radians(self.settings.attitude.sea_acceleration_deg_s2)
        linear = self.settings.range.sea_acceleration_m_s2 * state.scale
        return Inputs(
            self.imu_rotations,
            self.mounts.crane_imu_position,
            state.deck.aligned,
            state.deck.has_lines,
            state.scale,
            self._densities,
            np.array(state.inflation.imus),
            np.square([angular, linear]) * state.inflation.stand_ins,
            state.P.diagonal()[: layout.CORE].copy(),
        )

    def _mean_range(self, state: FilterState) -> beam.MeanRange | int:
        if self.mounts.lidar is None or not state.is_mapped:
            return 0
        pose, noise_m = self.mounts.lidar.pose, self.settings.range.noise_m
        return beam.mean_range(state, self.ranges.rows, pose, noise_m)

    def _level(self, state: FilterState, dt: float) -> None:
        gravity.observe_gravity(state, dt, self.settings.gravity)
        for body in np.flatnonzero(state.motion.has_imu).tolist():
            is_levelled = state.levelled_t[body] < math.inf
            if is_levelled and state.is_mapped:
                continue
            force, t = np.zeros(3), state.t - body * state.x[layout.VESSEL_OFFSET]
            if mean_over(self.signals[FORCE + body].rows, t - 0.05, t, force) < math.inf:
                force, up = self.imu_rotations[body] @ force, state.x[layout.part(layout.UP, body)]
                has_diverged = is_levelled and unit(force) @ unit(up) < _RELEVEL_COSINE
                if gravity.could_be_gravity(force) and (has_diverged or not is_levelled):
                    gravity.start_levelling(state, body, force)
                    if has_diverged:
                        bias = layout.part(layout.GYRO_BIAS, body)
                        state.forget(bias, self.priors.sigmas[bias])
