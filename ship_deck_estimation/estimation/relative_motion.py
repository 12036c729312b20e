"""The camera's rate and velocity in the map, as time offsets and the shutter need them."""

from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.imu_signal import above_noise
from ship_deck_estimation.estimation.motion_model import CRANE_RATE, IN_USE, SMOOTH_SPIN, SPIN
from ship_deck_estimation.estimation.state import CRANE, DECK, DECK_IMU, POSITION, RATE, VELOCITY
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import apply, hat

# Slower motion may be the sensors' noise (rad/s, also of a line of sight), and shows no clock.
_LEAST_RATE = 0.006


class RelativeMotion(NamedTuple):
    """Twists (6,): the camera's rate, then its velocity, in the map's axes.

    Attributes:
        twist: The best estimate.
        significant: The same, less what may be noise: the Jacobian of a time.
        measured: The part of that which IMUs measure. Stand-ins follow the camera's own clock.
        stand_ins: Whether one stands in for the crane's gyro, and for the deck's.
    """

    twist: Array
    significant: Array
    measured: Array
    stand_ins: tuple[bool, bool]


@compiled
def relative_motion(R: Array, x: Array, kinematics: Array, height: float) -> RelativeMotion:
    """From a belief's arrays."""
    twist, significant, measured = np.zeros(6), np.zeros(6), np.zeros(6)
    crane, deck, inertial = (
        kinematics[IN_USE, CRANE],
        kinematics[IN_USE, DECK],
        kinematics[IN_USE, 2],
    )
    crane_rate = apply(R, kinematics[CRANE_RATE] if crane else x[RATE:])
    noise, arm = np.zeros(3), np.zeros(3)
    for i in range(3):
        deck_rate = kinematics[SMOOTH_SPIN, i] if deck else x[RATE + 3 + i]
        twist[i] = crane_rate[i] - deck_rate
        measured[i] = crane * crane_rate[i] - deck * deck_rate
        noise[i] = kinematics[SPIN, i] - deck_rate
        arm[i] = x[POSITION + i] - x[DECK_IMU + i]
    swing = apply(hat(noise), arm)
    for i in range(3):
        twist[3 + i] = x[VELOCITY + i] + inertial * swing[i]
        measured[3 + i] = inertial * twist[3 + i]
    for start, least in ((0, _LEAST_RATE), (3, _LEAST_RATE * height)):
        share, measured_share = (
            above_noise(twist[start:], least**2),
            above_noise(measured[start:], least**2),
        )
        for i in range(start, start + 3):
            significant[i], measured[i] = share * twist[i], measured_share * measured[i]
    return RelativeMotion(twist, significant, measured, (not crane, not deck))
