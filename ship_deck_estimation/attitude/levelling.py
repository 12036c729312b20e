"""Roll and pitch against gravity, from each IMU's own states in the deck filter.

Waves swing an accelerometer's vertical by degrees, but they take the ship nowhere: the velocity
that the specific force less gravity adds up to is measured as zero, with the noise of a seaway.
"""

import math

import numpy as np

from ship_deck_estimation.attitude.settings import GravitySettings
from ship_deck_estimation.estimates import Tilt
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.drive import HEARD
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.small_matrices import exp, hat

_G = 9.81
_PERIOD_S = 0.4
# A heavy sea, for the error of starting on one sample.
_WAVE_FORCE_M_S2, _WAVE_FREQUENCY = 0.6, 0.7
# A crane's tip also slews and hoists.
_CRANE_SPEED_M_S = 2.5


def start_levelling(belief: Belief, body: int, force: Array) -> None:
    """Level on one sample (3,), in the axes of the given mount."""
    belief.forget(state.part(state.UP, body), _WAVE_FORCE_M_S2, force)
    belief.forget(state.part(state.SWAY, body), _WAVE_FORCE_M_S2 / _WAVE_FREQUENCY)
    _set_time(belief, body, belief.t)


def stop_levelling(belief: Belief, body: int) -> None:
    """Nothing may rest on this IMU's gravity."""
    _set_time(belief, body, math.inf)


def level(belief: Belief, settings: GravitySettings) -> None:
    """Hold each IMU's velocity to zero, if it is time to."""
    for body, speed in enumerate((_CRANE_SPEED_M_S, settings.ship_speed_m_s)):
        dt, sway = belief.t - belief.levelled_t[body], state.part(state.SWAY, body)
        if not belief.kinematics[HEARD, body]:
            stop_levelling(belief, body)
        elif dt > _PERIOD_S:
            H = belief.rows(3)
            H[:, sway] = np.eye(3)
            # A wave's velocity is the same error for about 1 / frequency to each side.
            belief.observe(H, -belief.x[sway], np.full(3, speed**2 * 2 / (_WAVE_FREQUENCY * dt)))
            _set_time(belief, body, belief.t)


def tilt(
    t: float, belief: Belief, body: int, R_deck_body: Array, settings: GravitySettings
) -> Tilt | None:
    """The deck's roll and pitch by one IMU; None while that has not found the vertical."""
    up, mount = state.part(state.UP, body), state.part(state.MOUNT, body)
    gravity = math.hypot(*belief.x[up])
    if belief.levelled_t[body] == math.inf or not belief.kinematics[HEARD, body]:
        return None
    bias = (settings.force_bias_m_s2 / _G) ** 2
    levelled = R_deck_body[:2] @ belief.P[up, up] @ R_deck_body[:2].T
    if abs(gravity / _G - 1) > 0.2 or (
        levelled.trace() / (2 * _G**2) + bias > math.radians(settings.max_sigma_deg) ** 2
    ):
        return None
    vertical = exp(belief.x[mount], 1.0) @ belief.x[up] / gravity
    J = belief.rows(2)
    J[:, up], J[:, mount] = R_deck_body[:2] / gravity, -R_deck_body[:2] @ hat(vertical)
    if body == state.CRANE:
        J[:, : state.POSITION] = J[:, mount] @ belief.R.T
    pitch_variance, roll_variance = ((J @ belief.P) * J).sum(axis=1) + bias
    x, y, z = (R_deck_body @ vertical).tolist()
    sigmas = math.sqrt(roll_variance), math.sqrt(pitch_variance)
    roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
    sigma = math.hypot(*sigmas) / math.sqrt(2)
    return Tilt(t, roll, pitch, sigma, sigmas, body == state.DECK)


def _set_time(belief: Belief, body: int, t: float) -> None:
    crane_t, deck_t = belief.levelled_t
    belief.levelled_t = (crane_t, t) if body == state.DECK else (t, deck_t)
