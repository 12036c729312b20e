"""Roll and pitch against gravity, from each IMU's own states.

Waves tilt the measured force by degrees, but their mean acceleration is zero. So the integral of
the specific force less gravity gets a zero-velocity update, with the waves' velocity as its noise.
"""

import math

import numpy as np

from ship_deck_estimation.config.ekf_settings import GravitySettings
from ship_deck_estimation.estimates import Tilt
from ship_deck_estimation.fusion.layout import (
    ATTITUDE,
    CRANE,
    DECK,
    FORCE_BIAS,
    GYRO_GAIN,
    IMU_VELOCITY,
    UP,
    VESSEL,
    part,
)
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.small_matrices import cross, hat
from ship_deck_estimation.samples import GRAVITY_M_S2

_PERIOD_S = 0.4  # between zero-velocity updates
# A heavy sea's acceleration and frequency (rad/s). They give the priors after `start_levelling`.
_WAVE_FORCE_M_S2, _WAVE_FREQUENCY = 0.6, 0.7
# Sigma of the crane tip's velocity, which includes slewing and hoisting.
_CRANE_SPEED_M_S = 2.5
# A turn under way gives a false heel: the speed assumed for it, and the yaw rate's averaging time.
_CRUISING_M_S, _TURN_MEAN_S = 3.0, 10.0
# Learning biases and mounts moves the vertical by tenths of a degree, which would move a
# compensated load. Once its sigma is under this, such changes get a low pass of this time constant.
_SETTLED, _LOW_PASS_S = math.radians(0.55), 200.0


def could_be_gravity(force: Array) -> bool:
    """Whether a specific force (3,) is within 20% of g."""
    return abs(math.hypot(*force) / GRAVITY_M_S2 - 1) < 0.2


def start_levelling(state: FilterState, body: int, force: Array) -> None:
    """Initialise an IMU's gravity from one specific force (3,), in the body's axes."""
    state.forget(part(UP, body), _WAVE_FORCE_M_S2, force)
    state.forget(part(IMU_VELOCITY, body), _WAVE_FORCE_M_S2 / _WAVE_FREQUENCY)
    _set_levelled_t(state, body, state.t)


def observe_gravity(state: FilterState, dt: float, settings: GravitySettings) -> None:
    """The zero-velocity update of each IMU, when it is due."""
    turning = float(state.normal @ state.motion.rates[VESSEL]) * state.motion.fused[VESSEL]
    state.yaw_rate += min(dt / _TURN_MEAN_S, 1.0) * (turning - state.yaw_rate)
    variances = state.P.diagonal()[UP:IMU_VELOCITY].reshape(2, 3).sum(axis=1) / GRAVITY_M_S2**2
    pending = _pending_changes(state)
    # A large change comes from a knock or a fault, and is applied at once.
    angles = np.linalg.norm(pending, axis=2) / [[GRAVITY_M_S2], [1.0]]
    settled = (variances < 2 * _SETTLED**2) & (angles < 2 * _SETTLED).all(axis=0)
    state.slow_calibration = (
        state.slow_calibration + pending * np.where(settled, dt / _LOW_PASS_S, 1)[:, None]
    )
    due = []
    for body, speed in enumerate((_CRANE_SPEED_M_S, settings.ship_speed_m_s)):
        since_s = state.t - state.levelled_t[body]
        if not state.motion.has_imu[body]:
            _set_levelled_t(state, body, math.inf)
        elif since_s > _PERIOD_S:
            # A wave's velocity is correlated over about 2 / frequency, so updates count less.
            variance = speed**2 * 2 / (_WAVE_FREQUENCY * since_s)
            due += [(IMU_VELOCITY + 3 * body + axis, variance) for axis in range(3)]
            _set_levelled_t(state, body, state.t)
    if due:
        states, variances = map(list, zip(*due, strict=True))
        H = state.rows(len(due))
        H[range(len(due)), states] = 1.0
        state.observe(H, -state.x[states], variances)


def tilt_of(
    state: FilterState, t: float, body: int, R_deck_body: Array, settings: GravitySettings
) -> Tilt | None:
    """The deck's roll and pitch by one IMU; None while that has not found the vertical."""
    up = part(UP, body)
    gravity = math.hypot(*state.x[up])
    if state.levelled_t[body] == math.inf or not state.motion.has_imu[body]:
        return None
    if not could_be_gravity(state.x[up]):
        return None
    J = state.rows(2)
    J[:, up] = R_deck_body[:2] / gravity
    if body == CRANE:
        J[:, part(DECK)] = R_deck_body[:2] @ hat(state.x[up] / gravity) @ state.R.T
        J[:, part(ATTITUDE)] = -J[:, part(DECK)]
    of_bias, of_mount = _pending_changes(state)[:, body]
    lag = of_bias - cross(of_mount, state.x[up])
    pitch_variance, roll_variance = state.variances(J) + (J[:, up] @ lag) ** 2
    roll_variance += (_CRUISING_M_S * state.yaw_rate / GRAVITY_M_S2) ** 2
    sigmas = math.sqrt(roll_variance), math.sqrt(pitch_variance)
    sigma = math.hypot(*sigmas) / math.sqrt(2)
    if sigma > math.radians(settings.max_sigma_deg):
        return None
    x, y, z = (R_deck_body @ (state.x[up] + lag)).tolist()
    return Tilt(
        t, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), sigma, sigmas, body == VESSEL
    )


def _pending_changes(state: FilterState) -> Array:
    """(2, 2, 3): each IMU's accelerometer bias and mount, less their low-passed values."""
    return state.x[FORCE_BIAS:GYRO_GAIN].reshape(2, 2, 3) - state.slow_calibration


def _set_levelled_t(state: FilterState, body: int, t: float) -> None:
    crane_t, vessel_t = state.levelled_t
    state.levelled_t = (crane_t, t) if body == VESSEL else (t, vessel_t)
