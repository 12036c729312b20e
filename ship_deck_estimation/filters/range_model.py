"""How the camera moves over the deck: by the difference of two accelerometers, free of gravity.

In the deck's axes, with q the crane's IMU as seen from the deck's, and v its rate in a frame that
does not turn:  dq/dt = v − ω × q  and  dv/dt = Rᵀ f_crane − f_deck − ω × v.
The level part of q is the lever arm by which roll and pitch move the deck under the camera. Nobody
has to measure it: that very effect shows it. Without the IMUs, q coasts.
"""

import math

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.compiled import compiled
from ship_deck_estimation.estimation.history import mean_over, noise_density
from ship_deck_estimation.geometry.small_matrices import apply, congruence, dot, exp, hat, identity

POSITION, VELOCITY, CRANE_BIAS, DECK_BIAS, GYRO_BIAS = 0, 3, 6, 9, 12
SPOT = 15
"""The sightings' anchor as seen from the deck's IMU; its z is that of the deck plane."""
SCALE = 18
"""Metres per unit of the sightings' anchor."""
STEP = 19
"""The height above that plane of the level that the beam measures."""
DELAY = 20
"""What the lidar's stamps lack of the true time."""
SIZE = 21

HEIGHT, FLOOR = POSITION + 2, SPOT + 2

_STEP_S = 0.02
_MAX_STEPS = 100
# Random walks, per √s: a gyro's noise (rad), its bias (rad/s), an accelerometer's bias (m/s²), and
# the creep of the tracked lines' map as a share of its scale.
_TURN_WALK = 3e-4
_GYRO_BIAS_WALK = 2e-4
_FORCE_BIAS_WALK = 5e-4
_MAP_WALK = 6e-5
# An error of attitude tips gravity into the level axes, where it acts as a bias that wanders.
_GRAVITY = 9.81
_ATTITUDE_MEMORY_S = 3.0


@compiled
def propagate(
    x: Array,
    P: Array,
    spin: Array,
    signals: tuple[Array, Array, Array],
    start: float,
    end: float,
    noise: tuple[float, float],
) -> tuple[Array, Array, Array]:
    """Advance the state (21,), its covariance and `spin`, and return them anew.

    `spin` (4,) is the deck gyro's reading and whether the IMUs are in use. `signals` are the rows
    of the crane's force, of the deck's rate and force, and of the attitude: R, whether its bow
    is known, its variance, and one value more.
    `noise` is the density of the accelerometers' noise, and the sea's acceleration.
    """
    steps = min(max(math.ceil((end - start) / _STEP_S), 1), _MAX_STEPS)
    dt = (end - start) / steps
    crane, deck, attitude = np.zeros(3), np.zeros(6), np.zeros(12)
    shown = noise_density(signals[0], start, 0) + noise_density(signals[1], start, 3)
    turn_density = max(_TURN_WALK**2, 2 * noise_density(signals[1], start, 0))
    for step in range(steps):
        t0, t1 = start + step * dt, start + (step + 1) * dt
        age = max(mean_over(signals[0], t0, t1, crane), mean_over(signals[1], t0, t1, deck))
        age = max(age, mean_over(signals[2], t0, t1, attitude))
        inertial = age < math.inf and attitude[9] == 1
        was = spin
        spin = np.zeros(4)
        if inertial:
            spin[0], spin[1], spin[2], spin[3] = deck[0], deck[1], deck[2], 1.0
        if spin[3] != was[3]:
            x, P = _change_frame(x, P, spin if inertial else was, 1.0 if inertial else -1.0)
        x, F = _move(x, crane, deck, attitude, dt, inertial)
        P = congruence(F, P)
        density = (
            max(noise[0] ** 2, 2 * shown) + noise[1] ** 2 * age**3 if inertial else noise[1] ** 2
        )
        _add_noise(P, x, density, turn_density, attitude[10], dt)
    return x, P, spin


@compiled
def _move(
    x: Array, crane: Array, deck: Array, attitude: Array, dt: float, inertial: bool
) -> tuple[Array, Array]:
    """The next state, and its Jacobian."""
    F, moved = identity(SIZE), x.copy()
    if not inertial:
        for i in range(3):
            F[POSITION + i, VELOCITY + i] = dt
            moved[POSITION + i] += dt * x[VELOCITY + i]
        return moved, F

    rate, acceleration = np.zeros(3), np.zeros(3)
    for i in range(3):
        rate[i] = deck[i] - x[GYRO_BIAS + i]
        acceleration[i] = x[DECK_BIAS + i] - deck[3 + i]
        for j in range(3):
            acceleration[i] += attitude[3 * j + i] * (crane[j] - x[CRANE_BIAS + j])
    turn, half_turn = exp(rate, -dt), exp(rate, -dt / 2)
    for part in (POSITION, VELOCITY):
        gain = dt if part == VELOCITY else dt * dt / 2
        turned, pushed = apply(turn, x[part : part + 3]), apply(half_turn, acceleration)
        for i in range(3):
            moved[part + i] = turned[i] + gain * pushed[i]
            turned[i] += gain * pushed[i] / 2
        lever = hat(turned)
        for i in range(3):
            F[part + i, DECK_BIAS + i] = gain
            for j in range(3):
                F[part + i, part + j] = turn[i, j]
                F[part + i, CRANE_BIAS + j] = -gain * attitude[3 * j + i]
                F[part + i, GYRO_BIAS + j] = -dt * lever[i, j]
                if part == POSITION:
                    F[part + i, VELOCITY + j] = dt * turn[i, j]
                    moved[part + i] += dt * turn[i, j] * x[VELOCITY + j]
    return moved, F


@compiled
def _change_frame(x: Array, P: Array, spin: Array, sign: float) -> tuple[Array, Array]:
    """Add ω × q to the velocity when the IMUs come into use, and take it away when they go."""
    F, x, rate = identity(SIZE), x.copy(), np.zeros(3)
    for i in range(3):
        rate[i] = spin[i] - x[GYRO_BIAS + i]
    by_position, by_bias = hat(rate), hat(x[POSITION : POSITION + 3])
    for i in range(3):
        for j in range(3):
            F[VELOCITY + i, POSITION + j] = sign * by_position[i, j]
            F[VELOCITY + i, GYRO_BIAS + j] = sign * by_bias[i, j]
            x[VELOCITY + i] += sign * by_position[i, j] * x[POSITION + j]
    return x, congruence(F, P)


@compiled
def _add_noise(
    P: Array, x: Array, density: float, turn_density: float, tipping: float, dt: float
) -> None:
    swing = turn_density * dot(x[POSITION:], x[POSITION:])
    creep = (_MAP_WALK * x[SCALE]) ** 2 * dt
    for i in range(3):
        P[POSITION + i, POSITION + i] += swing * dt + density * dt**3 / 3
        P[POSITION + i, VELOCITY + i] += density * dt**2 / 2
        P[VELOCITY + i, POSITION + i] += density * dt**2 / 2
        P[VELOCITY + i, VELOCITY + i] += density * dt
        P[CRANE_BIAS + i, CRANE_BIAS + i] += _FORCE_BIAS_WALK**2 * dt
        P[DECK_BIAS + i, DECK_BIAS + i] += _FORCE_BIAS_WALK**2 * dt
        P[GYRO_BIAS + i, GYRO_BIAS + i] += _GYRO_BIAS_WALK**2 * dt
    for index in (DECK_BIAS, DECK_BIAS + 1):
        P[index, index] += _GRAVITY**2 * tipping / _ATTITUDE_MEMORY_S * dt
    for index in (SPOT, SPOT + 1, SCALE):
        P[index, index] += creep


@compiled
def observe(
    x: Array, P: Array, row: Array, value: float, variance: float
) -> tuple[Array, Array, float, float]:
    """The Kalman update by `row @ x == value`: state, covariance, innovation and its variance."""
    gain = apply(P, row)
    innovation = value
    for i in range(SIZE):
        innovation -= row[i] * x[i]
        variance += row[i] * gain[i]
    x, P = x.copy(), P.copy()
    for i in range(SIZE):
        x[i] += gain[i] * innovation / variance
        for j in range(i + 1):
            P[i, j] = P[j, i] = (P[i, j] + P[j, i]) / 2 - gain[i] * gain[j] / variance
    return x, P, innovation, variance
