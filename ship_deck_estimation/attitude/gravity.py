"""The deck's roll and pitch against gravity, from its own IMU.

Waves swing an accelerometer's vertical by degrees, but they take the ship nowhere. So the filter
integrates the specific force, less gravity, to a velocity, and corrects gravity and the gyro's
bias so that this velocity stays bounded. Everything is in the deck's axes:

    gravity' = -(rate - bias) × gravity
    velocity' = force - gravity - (rate - bias) × velocity
"""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

_G = 9.81
_GRAVITY, _VELOCITY, _BIAS = slice(0, 3), slice(3, 6), slice(6, 9)
_EYE = np.eye(3)
# The Kalman step need not be faster than this: the filter's time constant is some twenty seconds.
_STEP_S = 0.2
# Beyond a quarter of a wave, nothing can be said of the motion between two samples.
_MAX_GAP_S = 2.0
# This many samples running from before such a gap mean that the clock was set back.
_SET_BACK_SAMPLES = 10
# Readings that no ship gives, and that would take minutes to forget.
_MAX_RATE_RAD_S, _MAX_FORCE_M_S2 = 3.0, 50.0
# A heavy sea, for the errors of starting, of bridging a gap and of extrapolating.
_WAVE_FORCE_M_S2 = 0.6
_ANGULAR_ACCELERATION = 0.04  # rad/s²
_ANGULAR_JERK = 0.03  # rad/s³
_WAVE_FREQUENCY = 0.7  # rad/s
_BIAS_WALK = math.radians(3e-4)  # rad/s/√s

_Vector = tuple[float, float, float]


@dataclass(frozen=True)
class GravitySettings:
    """From the deck's IMU to roll and pitch."""

    gyro_noise_deg: float = setting(0.01, "°/s/√Hz", "The gyro's noise density.", low=1e-5, high=1)
    gyro_bias_deg_s: float = setting(
        0.5, "°/s", "The gyro's bias per axis, before it is learnt.", low=1e-4, high=10
    )
    force_bias_m_s2: float = setting(
        0.02,
        "m/s²",
        "The accelerometer's bias per axis. It looks like a heel, so it only widens sigma.",
        low=0,
        high=2,
    )
    ship_speed_m_s: float = setting(
        0.3,
        "m/s",
        "How far the ship's velocity strays from its mean. More trusts the gyro for longer.",
        low=0.01,
        high=10,
    )
    max_sigma_deg: float = setting(
        1.0, "°", "Roll and pitch are withheld while less certain than this.", low=0.01, high=10
    )


@dataclass(frozen=True)
class Tilt:
    """Radians, with the signs of REP 103. `sigma` is the expected RMS error of either angle."""

    t: float
    roll: float
    pitch: float
    sigma: float
    sigmas: tuple[float, float] | None = None
    """Those of roll and of pitch, where they differ."""


class GravityFilter:
    """The deck's IMU samples go in, roll and pitch come out."""

    def __init__(self, settings: GravitySettings | None = None) -> None:
        self.settings = settings or GravitySettings()
        self._t = self._stepped_t = -math.inf
        self._rate: _Vector = (0.0, 0.0, 0.0)
        self._force = self._gravity = self._velocity = self._bias = self._rate
        self._covariance: Array = np.zeros((9, 9))
        self._covariance[_BIAS, _BIAS] = math.radians(self.settings.gyro_bias_deg_s) ** 2 * _EYE
        self._variance = math.inf
        self._bridging_error = 0.0
        self._stale_samples = 0

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample in the deck's axes. One that is unfit, or not the newest, is bridged."""
        rate, force = tuple(sample.rate.tolist()), tuple(sample.force.tolist())
        fit = math.hypot(*rate) < _MAX_RATE_RAD_S and 0 < math.hypot(*force) < _MAX_FORCE_M_S2
        if not (fit and math.isfinite(sample.t)):
            return
        dt = sample.t - self._t
        self._stale_samples = self._stale_samples + 1 if dt < -_MAX_GAP_S else 0
        if dt > _MAX_GAP_S or self._stale_samples >= _SET_BACK_SAMPLES:
            self._start(sample.t, force)
        elif dt > 0:
            self._integrate(dt, rate, force)
        else:
            return
        self._t, self._rate, self._force = sample.t, rate, force
        if self._t >= self._stepped_t + _STEP_S:
            self._step()

    def estimate(self, t: float) -> Tilt | None:
        """Roll and pitch at a time near the last sample's, or None while they are unknown."""
        ahead = t - self._t
        if not (abs(ahead) < _MAX_GAP_S and abs(math.hypot(*self._gravity) / _G - 1) < 0.2):
            return None
        sigma = math.hypot(
            math.sqrt(self._variance),
            self.settings.force_bias_m_s2 / _G,
            _ANGULAR_ACCELERATION * ahead**2 / 2,
        )
        if sigma > math.radians(self.settings.max_sigma_deg):
            return None
        x, y, z = _turned(self._gravity, self._turn(self._rate, self._rate, ahead))
        return Tilt(t, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), sigma)

    def _start(self, t: float, force: _Vector) -> None:
        """Level on one sample, and keep what is known of the bias."""
        self._stepped_t, self._gravity, self._velocity = t, force, (0.0, 0.0, 0.0)
        self._covariance[:6], self._covariance[:, :6] = 0.0, 0.0
        self._covariance[_GRAVITY, _GRAVITY] = _WAVE_FORCE_M_S2**2 * _EYE
        self._covariance[_VELOCITY, _VELOCITY] = (_WAVE_FORCE_M_S2 / _WAVE_FREQUENCY) ** 2 * _EYE
        self._variance = (_WAVE_FORCE_M_S2 / _G) ** 2
        self._bridging_error, self._stale_samples = 0.0, 0

    def _turn(self, first: _Vector, last: _Vector, dt: float) -> _Vector:
        bias = self._bias
        return (
            ((first[0] + last[0]) / 2 - bias[0]) * dt,
            ((first[1] + last[1]) / 2 - bias[1]) * dt,
            ((first[2] + last[2]) / 2 - bias[2]) * dt,
        )

    def _integrate(self, dt: float, rate: _Vector, force: _Vector) -> None:
        """The trapezoid rule, in plain floats: NumPy would take ten times as long."""
        turn = self._turn(self._rate, rate, dt)
        halfway = _accelerated(self._velocity, self._force, self._gravity, dt / 2)
        self._gravity = _turned(self._gravity, turn)
        self._velocity = _accelerated(_turned(halfway, turn), force, self._gravity, dt / 2)
        self._bridging_error += _ANGULAR_JERK * dt**3 / 12

    def _step(self) -> None:
        """Carry the covariance up to the last sample, and measure the velocity as zero."""
        dt, self._stepped_t = self._t - self._stepped_t, self._t
        P = self._propagated_covariance(dt)
        # A wave's velocity is the same error for about 1 / frequency to each side.
        noise = self.settings.ship_speed_m_s**2 * 2 / (_WAVE_FREQUENCY * dt)
        innovation_covariance = P[_VELOCITY, _VELOCITY] + noise * _EYE
        gain = P[:, _VELOCITY] @ np.linalg.inv(innovation_covariance)
        # Gravity cannot tell a bias about the vertical from a turn, so that one is never learnt.
        gain[-1] = 0.0
        explained = gain @ P[_VELOCITY]
        P += gain @ innovation_covariance @ gain.T - explained - explained.T
        self._covariance = (P + P.T) / 2
        self._variance = float(P[0, 0] + P[1, 1]) / (2 * _G**2)

        state = np.array((*self._gravity, *self._velocity, *self._bias)) - gain @ self._velocity
        self._gravity, self._velocity, self._bias = map(tuple, state.reshape(3, 3).tolist())

    def _propagated_covariance(self, dt: float) -> Array:
        turn, across = so3.hat((self._turn(self._rate, self._rate, dt), self._gravity))
        F = np.eye(9)
        F[_GRAVITY, _GRAVITY] = F[_VELOCITY, _VELOCITY] = _EYE - turn + turn @ turn / 2
        F[_GRAVITY, _BIAS] = -dt * across
        F[_VELOCITY, _GRAVITY] = -dt * _EYE
        F[_VELOCITY, _BIAS] = dt**2 / 2 * across
        P = F @ self._covariance @ F.T
        angle_variance = math.radians(self.settings.gyro_noise_deg) ** 2 * dt
        P[_GRAVITY, _GRAVITY] += (angle_variance + self._bridging_error**2) * _G**2 * _EYE
        P[_BIAS, _BIAS] += _BIAS_WALK**2 * dt * _EYE
        self._bridging_error = 0.0
        return P


def _turned(v: _Vector, turn: _Vector) -> _Vector:
    """A fixed vector in axes that have turned by a small rotation vector, to second order."""
    once = _cross(v, turn)
    twice = _cross(once, turn)
    return (
        v[0] + once[0] + twice[0] / 2,
        v[1] + once[1] + twice[1] / 2,
        v[2] + once[2] + twice[2] / 2,
    )


def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _accelerated(velocity: _Vector, force: _Vector, gravity: _Vector, dt: float) -> _Vector:
    return (
        velocity[0] + (force[0] - gravity[0]) * dt,
        velocity[1] + (force[1] - gravity[1]) * dt,
        velocity[2] + (force[2] - gravity[2]) * dt,
    )
