"""How the camera moves: by the difference of two accelerometers, in which gravity cancels.

With R = R_map_camera, q the crane's IMU as seen from the deck's, and ω the deck's rate:

    q'' = R f_crane − f_deck − 2 ω × q' − ω × (ω × q) − ω' × q
"""

import math

import numpy as np

from ship_deck_estimation.estimation.drive import (
    CALIBRATED,
    DECK_BIAS,
    DECK_RATE,
    FORCE,
    IN_USE,
    INERTIAL,
    SMOOTH,
    SMOOTH_DECK_RATE,
    Drive,
    Step,
)
from ship_deck_estimation.estimation.state import (
    ACCELERATION,
    ATTITUDE,
    CRANE,
    DECK,
    DECK_IMU,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import (
    accumulate,
    add_to,
    apply,
    dot,
    exp,
    hat,
    product,
)

# How long a swell's acceleration and the crane's travel keep their sign.
_ACCELERATION_MEMORY_S, _VELOCITY_MEMORY_S = 2.0, 20.0
# What is no smooth swell in an unmeasured acceleration, as a share of it (√s).
_JITTER = 0.05
# One reading of the deck's gyro is off by this much, which the lever arm turns into a velocity.
_READING_SIGMA = math.radians(0.3)
# A product of two errors counts as a new one this often.
_PRODUCT_ERROR_S = 1.0


@compiled
def translate(R: Array, x: Array, kinematics: Array, drive: Drive, step: Step) -> None:
    """Move by the accelerometers. R is already that of the step's end.

    ω' × q is taken from the rate's change since the last step, so the gyro's noise does not add up.
    """
    dt, values, A = step.dt, step.values, step.A
    rate, bias = values[DECK, CALIBRATED], apply(drive.R_map_deck, x[GYRO_BIAS + 3 :])
    lever, swing = apply(R, drive.lever), apply(R, values[CRANE, CALIBRATED])
    arm, change, smooth_change = np.zeros(3), np.zeros(3), np.zeros(3)
    running = kinematics[IN_USE, INERTIAL]
    for i in range(3):
        arm[i] = x[POSITION + i] + lever[i] - x[DECK_IMU + i]
        # A correction of the bias is no angular acceleration.
        relearnt = bias[i] - kinematics[DECK_BIAS, i]
        change[i] = running * (rate[i] + relearnt - kinematics[DECK_RATE, i])
        smooth_change[i] = values[DECK, SMOOTH, i] + relearnt - kinematics[SMOOTH_DECK_RATE, i]
        smooth_change[i] *= running
        swing[i] -= rate[i]
    # Both forces are means over the step, so the crane's is turned as at its middle.
    acceleration = apply(product(exp(swing, -dt / 2), R), values[FORCE, CALIBRATED])
    spin = hat(rate)
    add_to(acceleration, apply(drive.R_map_deck, values[FORCE + DECK, CALIBRATED]), -1.0)
    add_to(acceleration, apply(spin, x[VELOCITY:]), -2.0)
    add_to(acceleration, apply(spin, apply(spin, arm)), -1.0)
    _linearise(R, x, arm, smooth_change, drive, step)
    _add_noise(arm, running > 0, drive, step)

    kick, swung = apply(hat(change), arm), apply(hat(swing), lever)
    for i in range(3):
        x[VELOCITY + i] -= kick[i]
        x[POSITION + i] += (x[VELOCITY + i] + acceleration[i] * dt / 2 - swung[i]) * dt
        x[VELOCITY + i] += acceleration[i] * dt
        x[ACCELERATION + i] = 0.0
        A[POSITION + i, VELOCITY + i] += dt
        A[ACCELERATION + i, ACCELERATION + i] = -1.0


@compiled
def coast(x: Array, drive: Drive, step: Step) -> None:
    """Move by a Gauss-Markov acceleration."""
    dt, A = step.dt, step.A
    for i in range(3):
        x[POSITION + i] += (x[VELOCITY + i] + x[ACCELERATION + i] * dt / 2) * dt
        x[VELOCITY + i] *= math.exp(-dt / _VELOCITY_MEMORY_S)
        x[VELOCITY + i] += x[ACCELERATION + i] * dt
        x[ACCELERATION + i] *= math.exp(-dt / _ACCELERATION_MEMORY_S)
        A[POSITION + i, VELOCITY + i] = A[VELOCITY + i, ACCELERATION + i] = dt
        A[VELOCITY + i, VELOCITY + i] = math.expm1(-dt / _VELOCITY_MEMORY_S)
        A[ACCELERATION + i, ACCELERATION + i] = math.expm1(-dt / _ACCELERATION_MEMORY_S)
        step.density[VELOCITY + i] = _JITTER**2 * drive.sea[1]
        step.density[ACCELERATION + i] = 2 * drive.sea[1] / _ACCELERATION_MEMORY_S


@compiled
def _linearise(R: Array, x: Array, arm: Array, change: Array, drive: Drive, step: Step) -> None:
    """The velocity's error leaves out q × δω but for the bias's part, so no ω' is needed."""
    dt, A, J = step.dt, step.A, step.J
    spin, by_arm = hat(step.values[DECK, SMOOTH]), hat(arm)
    by_rate, by_bias = hat(apply(spin, arm)), np.zeros((3, 3))
    accumulate(by_rate, 0, 0, hat(x[VELOCITY:]), 1.0)
    accumulate(by_rate, 0, 0, product(spin, by_arm), -1.0)
    accumulate(by_bias, 0, 0, hat(x[VELOCITY:]), 1.0)
    accumulate(by_bias, 0, 0, product(spin, by_arm), 2.0)
    accumulate(A, POSITION, 0, product(by_arm, J[DECK]), dt)
    accumulate(A, POSITION, GYRO_BIAS + 3, product(by_arm, drive.R_map_deck), dt)
    accumulate(A, VELOCITY, 0, product(by_rate, J[DECK]), dt)
    accumulate(A, VELOCITY, GYRO_BIAS + 3, product(by_bias, drive.R_map_deck), -dt)
    accumulate(A, VELOCITY, 0, product(R, J[FORCE]), dt)
    accumulate(A, VELOCITY, 0, product(drive.R_map_deck, J[FORCE + DECK]), -dt)
    accumulate(A, VELOCITY, ATTITUDE, hat(apply(R, step.values[FORCE, SMOOTH])), -dt)
    accumulate(A, VELOCITY, VELOCITY, spin, -2 * dt)
    by_place = hat(change)
    accumulate(by_place, 0, 0, product(spin, spin), dt)
    accumulate(A, VELOCITY, POSITION, by_place, -1.0)
    accumulate(A, VELOCITY, DECK_IMU, by_place, 1.0)


@compiled
def _add_noise(arm: Array, running: bool, drive: Drive, step: Step) -> None:
    variances, rate = drive.variances, step.values[DECK, SMOOTH]
    of_arm = variances[DECK_IMU] + variances[DECK_IMU + 1]
    of_bias = max(variances[GYRO_BIAS + 3], variances[GYRO_BIAS + 4], variances[GYRO_BIAS + 5])
    centripetal = of_bias * (of_bias * (dot(arm, arm) + of_arm) + 4 * dot(rate, rate) * of_arm)
    forces = (step.noise[FORCE] + step.noise[FORCE + DECK]) * drive.inflations[1]
    for i in range(3):
        reach = dot(arm, arm) - arm[i] ** 2 + of_arm
        step.density[POSITION + i] = step.noise[DECK] * drive.inflations[0] * reach
        step.density[VELOCITY + i] = forces + centripetal * _PRODUCT_ERROR_S
        if not running:
            step.density[VELOCITY + i] += _READING_SIGMA**2 * reach / step.dt
        step.density[ACCELERATION + i] = drive.sea[1] / step.dt
