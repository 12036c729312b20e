"""How the camera moves over the deck: by the difference of two IMUs, in which gravity cancels.

With R = R_map_camera, q the crane's IMU as seen from the deck's, and ω the deck's rate:

    R' = R [ω_crane]× − [ω]× R                    (Holen et al. 2021, eqs. 27 and 28)
    q'' = R f_crane − f_deck − 2 ω × q' − ω × (ω × q) − ω' × q

A Gauss-Markov state stands in for each sensor that is silent or not in use. Each IMU also carries
its own gravity, which the sea cannot tip for long, and so shows its gyro's bias.
"""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation import imu_signal as signal
from ship_deck_estimation.estimation.history import mean_over
from ship_deck_estimation.estimation.state import (
    ACCELERATION,
    ATTITUDE,
    CORE,
    CRANE,
    DECK,
    DECK_DRIFT,
    DECK_IMU,
    DECK_OFFSET,
    FORCE_BIAS,
    FORCE_SCALE,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNT,
    MOVING,
    POSITION,
    RATE,
    SWAY,
    UP,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import (
    apply,
    congruence,
    dot,
    exp,
    hat,
    identity,
    product,
    transposed,
)

GYRO, FORCE = 0, 2
"""The signals come in this order, each as a pair: the crane's, then the deck's."""
SPIN, SMOOTH_SPIN, CRANE_RATE, IN_USE, HEARD = range(5)
"""The rows of `kinematics`: the deck's rate as it was used, and free of noise, and the crane's.
Then whether the crane's gyro, the deck's and the accelerometers were in use; and whether each
whole IMU was heard."""

_STEP_S = 0.01
_MAX_STEPS = 60
# How long a swell's rate, its acceleration, and the crane's travel keep their sign.
_RATE_MEMORY_S, _ACCELERATION_MEMORY_S, _VELOCITY_MEMORY_S = 4.0, 2.0, 20.0
# What is no smooth swell in an unmeasured acceleration, as a share of it (√s).
_JITTER = 0.05
# How wrong a silent gyro's last reading may be as a guess of its rate (rad/s).
_HANDOVER_SIGMA = math.radians(0.3)
# Errors of gain and alignment that no state holds, as noise density per unit of signal (√s).
_NONLINEARITY = 0.001
# The slope in a time offset's Jacobian is some tenths of a second old, and off by this share.
_SLOPE_ERROR = 0.3


class Drive(NamedTuple):
    """What moves the state. Arrays (4, ...) have one entry for each signal.

    Attributes:
        mounts: (2, 3, 3) each IMU's given rotation on its body.
        R_map_deck: The quarter turn to the bow.
        lever: (3,) the crane's IMU in the camera frame.
        allowed: Whether the crane's gyro, the deck's and the accelerometers may be used.
        densities: (4,) the least noise densities.
        inflations: (2,) the factors on the gyros' noise, and on the accelerometers'.
        sea: (2,) the variances of the sea's angular and linear acceleration.
        unknown: The variances of the deck's time offset and of the lever arm.
    """

    mounts: Array
    R_map_deck: Array
    lever: Array
    allowed: tuple[bool, bool, bool]
    densities: Array
    inflations: Array
    sea: Array
    unknown: tuple[float, float]


@compiled
def propagate(
    R: Array,
    x: Array,
    kinematics: Array,
    signals: tuple[Array, Array, Array, Array],
    start: float,
    end: float,
    drive: Drive,
) -> tuple[Array, Array, Array]:
    """Advance R, x and `kinematics` (5, 3) in place.

    Returns the transition (MOVING, CORE), the process noise (MOVING, MOVING), and the path: rows of
    the time, the camera's z and R.
    """
    steps = min(max(math.ceil((end - start) / _STEP_S - 1e-6), 1), _MAX_STEPS)
    dt = (end - start) / steps
    transition, path = identity(CORE), np.zeros((steps + 1, 11))
    Q: Array = np.zeros((MOVING, MOVING))
    trends, mounts = np.zeros((4, 8)), np.zeros((2, 3, 3))
    for each in range(4):
        body = each % 2
        about = signal.trend(signals[each], start - body * x[DECK_OFFSET], drive.densities[each])
        _add(trends[each], about, 1.0)
        if each < 2:
            _put(mounts[body], 0, 0, product(_mount_error(x, body), drive.mounts[body]), 1.0)
    _record(path[0], start, x, R)
    for step in range(steps):
        t = start + step * dt
        # Per signal: the reading, the same calibrated, and its smooth twin for Jacobians.
        values, J, noise = np.zeros((4, 3, 3)), np.zeros((4, 3, CORE)), np.zeros(4)
        for each in range(4):
            noise[each] = _read(
                signals[each],
                each,
                t,
                dt,
                t - start,
                x,
                trends[each],
                mounts,
                values[each],
                J[each],
            )
        A, density = np.zeros((MOVING, CORE)), np.zeros(MOVING)
        for body in range(2):
            kinematics[HEARD, body] = noise[GYRO + body] + noise[FORCE + body] < math.inf
            if kinematics[HEARD, body]:
                _carry_gravity(x, body, values, J, noise, drive.mounts[body], dt, A, density)
        for each in range(4):
            if each % 2 == DECK:
                slope = trends[each, signal.SLOPE :]
                noise[each] += _SLOPE_ERROR**2 * dot(slope, slope) * drive.unknown[0]
        _rotate(R, x, kinematics, values, J, noise, drive, dt, A, density)
        inertial = drive.allowed[2] and kinematics[IN_USE, CRANE] + kinematics[IN_USE, DECK] == 2
        inertial = inertial and noise[FORCE] + noise[FORCE + DECK] < math.inf
        if inertial:
            _translate(R, x, kinematics, values, J, noise, drive, dt, A, density)
        else:
            _coast(x, drive, dt, A, density)
        kinematics[IN_USE, 2] = inertial
        _put(kinematics, SPIN, 0, values[DECK, 1:], 1.0)
        x[DECK_OFFSET] += x[DECK_DRIFT] * dt
        A[DECK_OFFSET, DECK_DRIFT] = dt

        for i in range(3):
            _add(A[POSITION + i], A[VELOCITY + i], dt / 2)
        for i in range(MOVING):
            A[i, i] += 1.0
        _put(transition, 0, 0, product(A, transition), 1.0)
        Q = congruence(A[:, :MOVING].copy(), Q)
        for i in range(MOVING):
            Q[i, i] += density[i] * dt
        _record(path[step + 1], t + dt, x, R)
    return transition[:MOVING], Q, path


@compiled
def _read(
    rows: Array,
    each: int,
    t: float,
    dt: float,
    since_s: float,
    x: Array,
    about: Array,
    mounts: Array,
    values: Array,
    J: Array,
) -> float:
    """Fill one signal's `values` and Jacobian. Returns its noise density, infinite if silent."""
    body = each % 2
    t -= body * x[DECK_OFFSET]
    exposure = mean_over(rows, t, t + dt, values[0])
    if exposure == math.inf:
        return math.inf
    scale = (GYRO_SCALE if each < FORCE else FORCE_SCALE) + 3 * body
    bias = (GYRO_BIAS if each < FORCE else FORCE_BIAS) + 3 * body
    smooth = np.zeros(3)
    signal.regressor(values[0], about, since_s + dt / 2, dt, smooth)
    signal.calibrate(values[0], mounts[body], x, scale, bias, values[1])
    signal.calibrate(smooth, mounts[body], x, scale, bias, values[2])
    signal.calibration_jacobian(smooth, mounts[body], scale, bias, MOUNT + 3 * body, J)
    for i in range(3 * body):
        J[i, DECK_OFFSET] = -dot(mounts[body, i], about[signal.SLOPE :])
    return about[signal.DENSITY] + about[signal.DIFFUSION] * exposure


@compiled
def _carry_gravity(
    x: Array,
    body: int,
    values: Array,
    J: Array,
    noise: Array,
    mount: Array,
    dt: float,
    A: Array,
    density: Array,
) -> None:
    """up' = −ω × up and sway' = f − up − ω × sway, in the axes of the given mount."""
    up, sway = UP + 3 * body, SWAY + 3 * body
    rate = apply(transposed(_mount_error(x, body)), values[GYRO + body, 1])
    by_state, by_mount = J[GYRO + body].copy(), hat(x[GYRO_BIAS + 3 * body :])
    _put(by_state, 0, MOUNT + 3 * body, by_mount, -1.0)
    turn, force = exp(rate, -dt), apply(mount, values[FORCE + body, 0])
    _accumulate(A, up, 0, product(hat(x[up:]), by_state), dt)
    for place in (up, sway):
        turned = apply(turn, x[place:])
        _accumulate(A, place, place, turn, 1.0)
        for i in range(3):
            A[place + i, place + i] -= 1.0
            x[place + i] = turned[i]
    for i in range(3):
        x[sway + i] += (force[i] - x[up + i]) * dt
        A[sway + i, up + i] -= dt
        A[sway + i, DECK_OFFSET] = J[FORCE + body, i, DECK_OFFSET] * dt
        density[up + i] = noise[GYRO + body] * dot(x[up:], x[up:])
        density[sway + i] = noise[FORCE + body]


@compiled
def _rotate(
    R: Array,
    x: Array,
    kinematics: Array,
    values: Array,
    J: Array,
    noise: Array,
    drive: Drive,
    dt: float,
    A: Array,
    density: Array,
) -> None:
    """Turn R. The deck's rates and their Jacobian are left in the map's axes."""
    _put(J[DECK], 0, 0, product(drive.R_map_deck, J[DECK]), 1.0)
    _put(values[DECK], 0, 0, product(values[DECK], transposed(drive.R_map_deck)), 1.0)
    for body in range(2):
        place, rate = RATE + 3 * body, values[body, 1]
        in_use = drive.allowed[body] and noise[body] < math.inf
        kinematics[IN_USE, body] = in_use
        if not in_use:
            J[body] = 0.0
        for i in range(3):
            if in_use:
                # The stand-in shadows the gyro, so that it can take over.
                x[place + i], A[place + i, place + i] = rate[i], -1.0
                density[place + i] = _HANDOVER_SIGMA**2 / dt
                density[ATTITUDE + i] += noise[body] * drive.inflations[0]
                density[ATTITUDE + i] += _NONLINEARITY**2 * dot(rate, rate)
            else:
                x[place + i] *= math.exp(-dt / _RATE_MEMORY_S)
                rate[i] = values[body, 2, i] = x[place + i]
                A[place + i, place + i] = math.expm1(-dt / _RATE_MEMORY_S)
                J[body, i, place + i] = 1.0
                density[place + i] = drive.sea[0]  # The acceleration holds for about a second.
                density[ATTITUDE + i] += drive.sea[0] * dt**2 / 3
    _accumulate(A, ATTITUDE, 0, product(R, J[CRANE]), dt)
    _accumulate(A, ATTITUDE, 0, J[DECK], -dt)
    _accumulate(A, ATTITUDE, ATTITUDE, hat(values[DECK, 1]), -dt)
    _put(kinematics, CRANE_RATE, 0, values[CRANE, 1:2], 1.0)
    _put(R, 0, 0, product(exp(values[DECK, 1], -dt), product(R, exp(values[CRANE, 1], dt))), 1.0)


@compiled
def _translate(
    R: Array,
    x: Array,
    kinematics: Array,
    values: Array,
    J: Array,
    noise: Array,
    drive: Drive,
    dt: float,
    A: Array,
    density: Array,
) -> None:
    """Move by the accelerometers. ω' × q is taken from the change of the rate since the last step,
    so the gyro's noise does not add up in the velocity."""
    rate, smooth = values[DECK, 1], values[DECK, 2]
    lever = apply(R, drive.lever)
    arm, change, smooth_change, swing = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    crane_rate = apply(R, values[CRANE, 1])
    for i in range(3):
        arm[i] = x[POSITION + i] + lever[i] - x[DECK_IMU + i]
        change[i] = rate[i] - kinematics[SPIN, i]
        smooth_change[i] = smooth[i] - kinematics[SMOOTH_SPIN, i]
        swing[i] = crane_rate[i] - rate[i]
    spin, by_arm = hat(rate), hat(arm)
    # Both forces are means over the step, so the crane's is turned as at its middle.
    halfway = product(exp(swing, -dt / 2), R)
    crane_force, deck_force = apply(halfway, values[FORCE, 1]), values[FORCE + DECK, 1]
    acceleration, circling = crane_force.copy(), apply(spin, arm)
    _add(acceleration, apply(drive.R_map_deck, deck_force), -1.0)
    _add(acceleration, apply(spin, x[VELOCITY:]), -2.0)
    _add(acceleration, apply(spin, circling), -1.0)

    by_rate = hat(circling)
    _accumulate(by_rate, 0, 0, hat(x[VELOCITY:]), 1.0)
    _accumulate(by_rate, 0, 0, product(spin, by_arm), -1.0)
    _accumulate(A, POSITION, 0, product(by_arm, J[DECK]), dt)
    _accumulate(A, VELOCITY, 0, product(by_rate, J[DECK]), dt)
    _accumulate(A, VELOCITY, 0, product(R, J[FORCE]), dt)
    _accumulate(A, VELOCITY, 0, product(drive.R_map_deck, J[FORCE + DECK]), -dt)
    _accumulate(A, VELOCITY, ATTITUDE, hat(apply(R, values[FORCE, 2])), -dt)
    _accumulate(A, VELOCITY, VELOCITY, spin, -2 * dt)
    by_place = hat(smooth_change)
    _accumulate(by_place, 0, 0, product(hat(smooth), hat(smooth)), dt)
    _accumulate(A, VELOCITY, POSITION, by_place, -1.0)
    _accumulate(A, VELOCITY, DECK_IMU, by_place, 1.0)

    kick, swung = apply(hat(change), arm), apply(hat(swing), lever)
    for i in range(3):
        x[VELOCITY + i] -= kick[i]
        x[POSITION + i] += (x[VELOCITY + i] + acceleration[i] * dt / 2 - swung[i]) * dt
        x[VELOCITY + i] += acceleration[i] * dt
        x[ACCELERATION + i] = 0.0
        A[POSITION + i, VELOCITY + i] += dt
        A[ACCELERATION + i, ACCELERATION + i] = -1.0
        reach = dot(arm, arm) - arm[i] ** 2 + drive.unknown[1]
        density[POSITION + i] = noise[DECK] * drive.inflations[0] * reach
        density[VELOCITY + i] = (noise[FORCE] + noise[FORCE + DECK]) * drive.inflations[1]
        density[ACCELERATION + i] = drive.sea[1] / dt


@compiled
def _coast(x: Array, drive: Drive, dt: float, A: Array, density: Array) -> None:
    for i in range(3):
        x[POSITION + i] += (x[VELOCITY + i] + x[ACCELERATION + i] * dt / 2) * dt
        x[VELOCITY + i] *= math.exp(-dt / _VELOCITY_MEMORY_S)
        x[VELOCITY + i] += x[ACCELERATION + i] * dt
        x[ACCELERATION + i] *= math.exp(-dt / _ACCELERATION_MEMORY_S)
        A[POSITION + i, VELOCITY + i] = A[VELOCITY + i, ACCELERATION + i] = dt
        A[VELOCITY + i, VELOCITY + i] = math.expm1(-dt / _VELOCITY_MEMORY_S)
        A[ACCELERATION + i, ACCELERATION + i] = math.expm1(-dt / _ACCELERATION_MEMORY_S)
        density[VELOCITY + i] = _JITTER**2 * drive.sea[1]
        density[ACCELERATION + i] = 2 * drive.sea[1] / _ACCELERATION_MEMORY_S


@compiled
def _mount_error(x: Array, body: int) -> Array:
    return exp(x[MOUNT + 3 * body :], 1.0)


@compiled
def _record(row: Array, t: float, x: Array, R: Array) -> None:
    row[0], row[1] = t, x[POSITION + 2]
    for k in range(9):
        row[2 + k] = R[k // 3, k % 3]


@compiled
def _add(a: Array, b: Array, factor: float) -> None:
    for i in range(len(a)):
        a[i] += factor * b[i]


@compiled
def _put(A: Array, row: int, column: int, block: Array, factor: float) -> None:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            A[row + i, column + j] = factor * block[i, j]


@compiled
def _accumulate(A: Array, row: int, column: int, block: Array, factor: float) -> None:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            A[row + i, column + j] += factor * block[i, j]
