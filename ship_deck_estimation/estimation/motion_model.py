"""How the camera moves over the deck, by two IMUs. Time is that of the camera's stamps.

    R' = R [ω_crane]× − [ω_deck]× R,  R = R_map_camera      (Holen et al. 2021, eqs. 27 and 28)

A Gauss-Markov state stands in for each sensor that is silent or not in use. Each IMU also carries
its own gravity, which the sea cannot tip for long, and so shows its gyro's bias.
"""

import math

import numpy as np

from ship_deck_estimation.estimation.drive import (
    CALIBRATED,
    CRANE_RATE,
    DECK_BIAS,
    DECK_RATE,
    FORCE,
    GYRO,
    HEARD,
    IN_USE,
    INERTIAL,
    RAW,
    SMOOTH,
    Drive,
    Step,
)
from ship_deck_estimation.estimation.imu_signal import read_signal, stamp_at, trend
from ship_deck_estimation.estimation.state import (
    ATTITUDE,
    CAMERA_OFFSET,
    CORE,
    CRANE,
    DECK,
    DECK_DRIFT,
    DECK_OFFSET,
    GYRO_BIAS,
    MOUNT,
    MOVING,
    POSITION,
    RATE,
    SWAY,
    UP,
    VELOCITY,
)
from ship_deck_estimation.estimation.translation_model import coast, translate
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import (
    accumulate,
    add_to,
    apply,
    congruence,
    dot,
    exp,
    hat,
    identity,
    product,
    put,
    transposed,
)

_STEP_S = 0.01
_MAX_STEPS = 60
# How long a swell's rate keeps its sign.
_RATE_MEMORY_S = 4.0
# How wrong a silent gyro's last reading may be as a guess of its rate (rad/s).
_HANDOVER_SIGMA = math.radians(0.3)
# Errors of gain and alignment that no state holds, as noise density per unit of signal (√s).
_NONLINEARITY = 0.001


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
    """Advance R, x and `kinematics` in place.

    Returns the transition (MOVING, CORE), the process noise (MOVING, MOVING), and the path: rows of
    the time, the camera's z and R.
    """
    count = min(max(math.ceil((end - start) / _STEP_S - 1e-6), 1), _MAX_STEPS)
    dt = (end - start) / count
    transition, path = identity(CORE), np.zeros((count + 1, 11))
    Q: Array = np.zeros((MOVING, MOVING))
    trends = [trend(signals[k], stamp_at(start, x, k % 2), drive.densities[k]) for k in range(4)]
    mounts = [product(_mount_error(x, body), drive.mounts[body]) for body in range(2)]
    _record(path[0], start, x, R)
    for n in range(count):
        values, J, A = np.zeros((4, 3, 3)), np.zeros((4, 3, CORE)), np.zeros((MOVING, CORE))
        step, t = Step(dt, values, J, np.zeros(4), A, np.zeros(MOVING)), start + n * dt
        for k in range(4):
            read_signal(signals[k], k, t, n * dt, trends[k], mounts[k % 2], x, drive, step)
        _move(R, x, kinematics, drive, step)
        put(transition, 0, 0, product(A, transition))
        Q = congruence(A[:, :MOVING].copy(), Q)
        for i in range(MOVING):
            Q[i, i] += step.density[i] * dt
        _record(path[n + 1], t + dt, x, R)
    return transition[:MOVING], Q, path


@compiled
def _move(R: Array, x: Array, kinematics: Array, drive: Drive, step: Step) -> None:
    A, noise = step.A, step.noise
    for body in range(2):
        kinematics[HEARD, body] = noise[GYRO + body] + noise[FORCE + body] < math.inf
        if kinematics[HEARD, body]:
            _carry_gravity(x, body, drive.mounts[body], step)
    _rotate(R, x, kinematics, drive, step)
    inertial = drive.allowed[INERTIAL] and kinematics[IN_USE, CRANE] + kinematics[IN_USE, DECK] == 2
    inertial = inertial and noise[FORCE] + noise[FORCE + DECK] < math.inf
    if inertial:
        translate(R, x, kinematics, drive, step)
    else:
        coast(x, drive, step)
    kinematics[IN_USE, INERTIAL] = inertial
    put(kinematics, DECK_RATE, 0, step.values[DECK, CALIBRATED:])
    put(kinematics, DECK_BIAS, 0, apply(drive.R_map_deck, x[GYRO_BIAS + 3 :]).reshape(1, 3))
    put(kinematics, CRANE_RATE, 0, step.values[CRANE, CALIBRATED:SMOOTH])
    x[DECK_OFFSET] += x[DECK_DRIFT] * step.dt
    A[DECK_OFFSET, DECK_DRIFT] = step.dt
    for i in range(3):
        add_to(A[POSITION + i], A[VELOCITY + i], step.dt / 2)
    for i in range(MOVING):
        A[i, i] += 1.0


@compiled
def _carry_gravity(x: Array, body: int, mount: Array, step: Step) -> None:
    """up' = −ω × up and sway' = f − up − ω × sway, in the axes of the given mount."""
    dt, A = step.dt, step.A
    up, sway = UP + 3 * body, SWAY + 3 * body
    rate = apply(transposed(_mount_error(x, body)), step.values[GYRO + body, CALIBRATED])
    by_state = step.J[GYRO + body].copy()
    put(by_state, 0, MOUNT + 3 * body, transposed(hat(x[GYRO_BIAS + 3 * body :])))
    increment, force = exp(rate, -dt), apply(mount, step.values[FORCE + body, RAW])
    accumulate(A, up, 0, product(hat(x[up:]), by_state), dt)
    for place in (up, sway):
        rotated = apply(increment, x[place:])
        accumulate(A, place, place, increment, 1.0)
        for i in range(3):
            A[place + i, place + i] -= 1.0
            x[place + i] = rotated[i]
    for i in range(3):
        x[sway + i] += (force[i] - x[up + i]) * dt
        A[sway + i, up + i] -= dt
        for offset in (CAMERA_OFFSET, DECK_OFFSET):
            A[sway + i, offset] = step.J[FORCE + body, i, offset] * dt
        step.density[up + i] = step.noise[GYRO + body] * dot(x[up:], x[up:])
        step.density[sway + i] = step.noise[FORCE + body]


@compiled
def _rotate(R: Array, x: Array, kinematics: Array, drive: Drive, step: Step) -> None:
    """Advance R. The deck's rates and their Jacobian are left in the map's axes."""
    dt, values, J, A, density = step.dt, step.values, step.J, step.A, step.density
    put(J[DECK], 0, 0, product(drive.R_map_deck, J[DECK]))
    put(values[DECK], 0, 0, product(values[DECK], transposed(drive.R_map_deck)))
    for body in range(2):
        place, rate = RATE + 3 * body, values[body, CALIBRATED]
        in_use = drive.allowed[body] and step.noise[body] < math.inf
        kinematics[IN_USE, body] = in_use
        if not in_use:
            J[body] = 0.0
        for i in range(3):
            if in_use:
                # The stand-in shadows the gyro, so that it can take over.
                x[place + i], A[place + i, place + i] = rate[i], -1.0
                add_to(A[place + i], J[body, i], 1.0)
                density[place + i] = _HANDOVER_SIGMA**2 / dt
                density[ATTITUDE + i] += step.noise[body] * drive.inflations[0]
                density[ATTITUDE + i] += _NONLINEARITY**2 * dot(rate, rate)
            else:
                x[place + i] *= math.exp(-dt / _RATE_MEMORY_S)
                rate[i] = values[body, SMOOTH, i] = x[place + i]
                A[place + i, place + i] = math.expm1(-dt / _RATE_MEMORY_S)
                J[body, i, place + i] = 1.0
                density[place + i] = drive.sea[0]  # The acceleration holds for about a second.
                density[ATTITUDE + i] += drive.sea[0] * dt**2 / 3
    crane_rate, deck_rate = values[CRANE, CALIBRATED], values[DECK, CALIBRATED]
    accumulate(A, ATTITUDE, 0, product(R, J[CRANE]), dt)
    accumulate(A, ATTITUDE, 0, J[DECK], -dt)
    accumulate(A, ATTITUDE, ATTITUDE, hat(deck_rate), -dt)
    put(R, 0, 0, product(exp(deck_rate, -dt), product(R, exp(crane_rate, dt))))


@compiled
def _mount_error(x: Array, body: int) -> Array:
    return exp(x[MOUNT + 3 * body :], 1.0)


@compiled
def _record(row: Array, t: float, x: Array, R: Array) -> None:
    row[0], row[1] = t, x[POSITION + 2]
    for k in range(9):
        row[2 + k] = R[k // 3, k % 3]
