"""The landing spot's motion from the hook's suspension point, predicted by a controller's delay.

An observer takes acceleration and jerk from the relative velocity, in axes that do not rotate.
Each prediction is compared with what then happened, and those errors are part of the sigmas.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    FilterEstimate,
    SpotEstimate,
    State,
)
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import cross, unit
from ship_deck_estimation.position.heave import deck_up

POSITION, VELOCITY, ACCELERATION = range(3)
"""The rows of a `SpotMotion`'s arrays."""

# The observer is a Butterworth filter, well above a usual wave's frequency (rad/s).
_BANDWIDTH, _WAVE_FREQUENCY = 5.0, 0.8
_GAINS = np.array([[2 * _BANDWIDTH], [2 * _BANDWIDTH**2], [_BANDWIDTH**3]])
_SETTLING_S, _LONGEST_STEP_S, _ERROR_MEMORY_S = 2.0, 0.15, 5.0
_PROTECTION_SIGMAS = 5.0


@dataclass(frozen=True)
class PredictorSettings:
    """From where, and for when, the landing spot's motion is given."""

    hook_m: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "m", "The hook's suspension point in the optical frame."
    )
    delay_s: float = setting(
        0.0, "s", "From an estimate's stamp until the crane has acted on it.", low=0.0, high=1.0
    )

    def __post_init__(self) -> None:
        if len(self.hook_m) != 3 or not math.isfinite(sum(self.hook_m)):
            raise InputError("The parameter 'controller.hook_m' needs x, y and z.")


@dataclass(frozen=True)
class SpotMotion:
    """The spot from the hook, as it will be at `t`. The axes are the current ones, not rotating.

    Attributes:
        spot: The landing spot's number. Where it changes, the position jumps.
        values: (3, 3) rows of position, velocity and acceleration, and their `sigmas` (3, 3).
        protection_m: (3,) a bound on the position's error along each axis.
        R_frame_camera: (3, 3) the axes.
    """

    t: float
    state: State
    spot: int
    values: Array
    sigmas: Array
    protection_m: Array
    R_frame_camera: Array


class SpotPredictor:
    """The filter's estimates go in, at 20 Hz or more."""

    def __init__(self, settings: PredictorSettings | None = None) -> None:
        self.settings = settings or PredictorSettings()
        self._hook = np.array(self.settings.hook_m)
        self._begin(-math.inf, 0, np.zeros(3))

    def update(
        self, t: float, known: FilterEstimate, R_frame_camera: Array | None = None
    ) -> SpotMotion | None:
        """In a frame of the crane, or else in the level one. None while it must not be used."""
        attitude, distance, spot = known.attitude, known.distance, known.spot
        if not (attitude and distance and spot) or attitude.deck_rate is None:
            return None
        if not (attitude.state.usable and distance.state.usable):
            return None
        R, camera_rate = attitude.R_camera_deck, attitude.deck_rate - attitude.rate
        from_camera = -R @ spot.position
        velocity = cross(attitude.deck_rate, from_camera) - R @ spot.velocity
        velocity -= cross(camera_rate, self._hook)
        if spot.number != self._spot or not 0 <= t - self._t <= _LONGEST_STEP_S:
            self._begin(t, spot.number, velocity)
        predicted = self._observe(t, camera_rate, from_camera - self._hook, velocity)

        tilt_sigma = 0.0
        if R_frame_camera is None:
            if (up := deck_up(attitude, known.tilt)) is None or known.tilt is None:
                return None
            R_frame_camera, tilt_sigma = level_axes(R @ up), max(known.tilt.angle_sigmas)
        if t < self._begun_t + _SETTLING_S:
            return None
        R_frame_fixed = R_frame_camera @ self._R_fixed_camera.T
        by_prediction = np.einsum("ij,kjl,il->ki", R_frame_fixed, self._errors, R_frame_fixed)
        variances, protection = _errors_now(R_frame_camera, attitude, distance, spot, tilt_sigma)
        both_track = attitude.state is distance.state is State.TRACKING
        return SpotMotion(
            t + self.settings.delay_s,
            State.TRACKING if both_track else State.COASTING,
            spot.number,
            predicted @ R_frame_fixed.T,
            np.sqrt(variances + by_prediction),
            protection + _PROTECTION_SIGMAS * np.sqrt(by_prediction[POSITION]),
            R_frame_camera,
        )

    def _begin(self, t: float, spot: int, velocity: Array) -> None:
        self._t = self._begun_t = t
        self._spot, self._R_fixed_camera = spot, np.eye(3)
        self._rates = np.array([velocity, np.zeros(3), np.zeros(3)])
        self._errors = np.zeros((3, 3, 3))
        self._history: deque[tuple[float, Array]] = deque()

    def _observe(self, t: float, camera_rate: Array, position: Array, velocity: Array) -> Array:
        """From vectors in the camera's axes, the prediction (3, 3) in non-rotating axes."""
        dt, self._t = t - self._t, t
        R = self._R_fixed_camera = self._R_fixed_camera @ so3.exp(camera_rate * dt)
        self._rates = _taylor(dt)[1:, 1:] @ self._rates
        innovation = R @ velocity - self._rates[0]
        self._rates += _GAINS * innovation * dt / (1 + _BANDWIDTH * dt)
        now = np.vstack([R @ position, self._rates])

        history, delay_s = self._history, self.settings.delay_s
        history.append((t, now))
        while len(history) > 1 and history[1][0] <= t - delay_s:
            history.popleft()
        then, before = history[0]
        errors = (_taylor(t - then) @ before - now)[:3]
        squares = errors[:, :, None] * errors[:, None]
        # Nothing measures the acceleration, so its error is taken from the velocity's innovations.
        squares[ACCELERATION] += _BANDWIDTH**2 * np.outer(innovation, innovation)
        memory_s = min(t - self._begun_t + _LONGEST_STEP_S, _ERROR_MEMORY_S)
        self._errors += dt / memory_s * (squares - self._errors)
        return (_taylor(delay_s) @ now)[:3]


def level_axes(up: Array) -> Array:
    """`R_level_camera` for the vertical (3,): z is up, and y is level towards the image's left."""
    ahead = unit(cross(up, np.array([1.0, 0.0, 0.0])))
    return np.array([ahead, cross(up, ahead), up])


def _taylor(dt: float) -> Array:
    """(4, 4): advances position, velocity, acceleration and jerk, as in a usual wave."""
    half, sixth, w2 = dt**2 / 2, dt**3 / 6, _WAVE_FREQUENCY**2
    swing = [0, 0, 1 - w2 * half, dt], [0, 0, -w2 * dt, 1 - w2 * half]
    return np.array([[1, dt, half, sixth], [0, 1, dt - w2 * sixth, half], *swing])


def _errors_now(
    R_frame_camera: Array,
    attitude: AttitudeEstimate,
    distance: DistanceEstimate,
    spot: SpotEstimate,
    tilt_sigma: float,
) -> tuple[Array, Array]:
    """The filter's own variances (3, 3), and its protection levels (3,) of the position."""
    R = R_frame_camera @ attitude.R_camera_deck
    # A rotation error moves a vector along one axis by its length across that axis.
    vectors = np.array([spot.position, spot.velocity]) @ R.T
    across = (vectors**2).sum(axis=1, keepdims=True) - vectors**2
    variances = np.zeros((3, 3))
    for row, block in (POSITION, slice(3)), (VELOCITY, slice(6, 9)):
        variances[row] = (R @ spot.covariance[block, block] @ R.T).diagonal()
    variances[:2] += across * (attitude.sigma**2 / 3 + tilt_sigma**2)
    protection = np.abs(R[:, 2]) * distance.protection_m + np.hypot(*R.T[:2]) * spot.protection_xy_m
    angle = attitude.protection + _PROTECTION_SIGMAS * tilt_sigma
    return variances, protection + angle * np.sqrt(across[POSITION])
