"""The camera's rate and velocity in the map, as time offsets and the shutter need them."""

from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.drive import (
    CRANE_RATE,
    DECK_RATE,
    IN_USE,
    INERTIAL,
    SMOOTH_DECK_RATE,
)
from ship_deck_estimation.estimation.imu_signal import above_noise
from ship_deck_estimation.estimation.state import (
    CORE,
    CRANE,
    DECK,
    DECK_IMU,
    GYRO_BIAS,
    POSITION,
    RATE,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import accumulate, apply, hat

# Slower motion may be the sensors' noise (rad/s, also of a line of sight), and shows no clock.
_LEAST_RATE = 0.006


class RelativeMotion(NamedTuple):
    """The camera's twist (6,): its rate, then its velocity, in the map's axes.

    Attributes:
        twist: The best estimate.
        significant: The same, less what may be noise: the Jacobian of a time.
        J: (6, CORE) the twist's Jacobian.
    """

    twist: Array
    significant: Array
    J: Array


@compiled
def relative_motion(
    R: Array, x: Array, kinematics: Array, R_map_deck: Array, height: float
) -> RelativeMotion:
    """From a belief's arrays."""
    twist, significant, J = np.zeros(6), np.zeros(6), np.zeros((6, CORE))
    crane, deck = kinematics[IN_USE, CRANE], kinematics[IN_USE, DECK]
    crane_rate = apply(R, kinematics[CRANE_RATE] if crane else x[RATE:])
    noise, arm = np.zeros(3), np.zeros(3)
    for i in range(3):
        deck_rate = kinematics[SMOOTH_DECK_RATE, i] if deck else x[RATE + 3 + i]
        twist[i] = crane_rate[i] - deck_rate
        noise[i] = kinematics[DECK_RATE, i] - deck_rate
        arm[i] = x[POSITION + i] - x[DECK_IMU + i]
        J[i, RATE + 3 + i], J[3 + i, VELOCITY + i] = deck - 1, 1.0
    accumulate(J, 0, GYRO_BIAS if crane else RATE, R, -1.0 if crane else 1.0)
    accumulate(J, 0, GYRO_BIAS + 3, R_map_deck, deck)
    swing = apply(hat(noise), arm)
    for i in range(3):
        twist[3 + i] = x[VELOCITY + i] + kinematics[IN_USE, INERTIAL] * swing[i]
    for start, least in ((0, _LEAST_RATE), (3, _LEAST_RATE * height)):
        share = above_noise(twist[start:], least**2)
        for i in range(start, start + 3):
            significant[i] = share * twist[i]
    return RelativeMotion(twist, significant, J)
