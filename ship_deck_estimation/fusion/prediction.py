"""The EKF's prediction: the camera's motion relative to the vessel, from two IMUs.

With R = R_map_camera, ω the vessel's rate, s the map units in a metre, q the crane's IMU as seen
from the vessel's, and w the difference of their inertial velocities:

    R' = R [ω_crane]× − [ω]× R                        (Holen et al. 2021, eqs. 27 and 28)
    q' = w − ω × q
    w' = s (R f_crane − f_vessel) − ω × w             (gravity cancels)

The state holds w + β × q, with β the vessel gyro's bias. Then q' is free of the product of two
unknowns, β and q. A Gauss-Markov state stands in for each sensor that is silent or not in use.
"""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.fusion.imu_signal import FORCE, GYRO, Readings, read_signal, trend
from ship_deck_estimation.fusion.layout import (
    ACCELERATION,
    ATTITUDE,
    CORE,
    CRANE,
    DECK,
    DYNAMIC,
    FORCE_BIAS,
    GYRO_BIAS,
    IMU_VELOCITY,
    IMU_YAW,
    MOUNT,
    POSITION,
    RATE,
    SCALE,
    UP,
    VELOCITY,
    VESSEL,
    VESSEL_DRIFT,
    VESSEL_IMU,
    VESSEL_OFFSET,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import (
    accumulate,
    add_product,
    add_to,
    apply,
    congruence,
    cross,
    dot,
    exp,
    hat,
    identity,
    product,
    put,
    transposed,
)

INERTIAL = 2
"""The accelerometers' place in `Motion.fused`."""

_STEP_S, _MAX_STEPS = 0.02, 30
# Correlation times of the Gauss-Markov stand-ins: angular rate, and acceleration.
_RATE_MEMORY_S, _ACCELERATION_MEMORY_S = 4.0, 2.0
# White noise on the stand-in acceleration, per unit of the sea's acceleration (√s).
_JITTER = 0.05
# Sigma of a stand-in rate when it takes over from a gyro (rad/s).
_HANDOVER_SIGMA = math.radians(0.3)
# Unmodelled gyro errors of gain and alignment, as noise density per unit of rate (√s).
_NONLINEARITY = 0.001
# Correlation time of products of two errors, which are modelled as process noise.
_PRODUCT_ERROR_S = 1.0
# The lever arm turns the vessel gyro's noise into a velocity, so its rate is averaged this long.
_RATE_MEAN_S = 0.03
_UNCERTAIN_ARM = (
    0.02  # map units: with a larger sigma of the lever arm, its Jacobian uses the raw rate
)


class Inputs(NamedTuple):
    """The prediction's parameters, besides the IMUs' signals.

    Attributes:
        mounts: (2, 3, 3) each IMU's given rotation on its body.
        lever: (3,) the crane's IMU in the camera frame, in metres.
        aligned: Whether the vessel IMU's heading in the map is known.
        has_lines: Whether lines give the deck's x axis.
        scale: The map units in a metre, to linearise at.
        densities: (4,) the signals' least noise densities.
        inflation: (2,) the factors on the gyros' noise, and on the accelerometers'.
        sea: (2,) the variances of the sea's angular and linear acceleration, in map units.
        variances: (CORE,) of the state. Products of two errors are process noise.
    """

    mounts: Array
    lever: Array
    aligned: bool
    has_lines: bool
    scale: float
    densities: Array
    inflation: Array
    sea: Array
    variances: Array


class Motion(NamedTuple):
    """What the last prediction found.

    Attributes:
        rates: (2, 3) the crane's and the vessel's angular rates, in the map's axes.
        twist: (6,) the camera's angular rate and velocity in the map.
        J: (6, CORE) the twist's Jacobian.
        noise: (6,) the variances that the gyros' noise adds to it.
        has_imu: (2,) whether each IMU gave both of its signals.
        fused: (3,) whether it used the crane's gyro, the vessel's gyro, and both accelerometers.
        path: (K, 5) rows of the time, the camera's height over the map's origin, and the deck's
            normal in the camera frame.
    """

    rates: Array
    twist: Array
    J: Array
    noise: Array
    has_imu: Array
    fused: Array
    path: Array


class _Linear(NamedTuple):
    """A step's error model: δx' = A δx + B δsignals, and noise of this `density` besides."""

    A: Array
    B: Array
    density: Array


@compiled
def propagate(
    R: Array,
    D: Array,
    x: Array,
    signals: tuple[Array, Array, Array, Array],
    start: float,
    end: float,
    inputs: Inputs,
    vessel_rate: Array,
    merged: int,
) -> tuple[Array, Array, Motion]:
    """Advance R and x in place. D is `R_map_deck`, and `vessel_rate` (3,) the last `Motion`'s.

    All steps but the last are `merged` at a time into longer ones, which is quicker and coarser.
    Returns the transition (MOVING, CORE), the process noise (MOVING, MOVING) and the motion.
    """
    count = min(max(math.ceil((end - start) / _STEP_S - 1e-6), 1), _MAX_STEPS)
    ends = [k for k in range(1, count + 1) if k % merged == 0 or k >= count - 1]
    since_s, path = 0.0, np.zeros((len(ends) + 1, 5))
    rates, J = np.zeros((2, 3)), np.zeros((6, CORE))
    motion = Motion(rates, np.zeros(6), J, np.zeros(6), np.zeros(2), np.zeros(3), path)
    add_to(rates[VESSEL], vessel_rate, 1.0)
    transition: Array = np.zeros((DYNAMIC, CORE))
    Q: Array = np.zeros((DYNAMIC, DYNAMIC))
    put(transition, 0, 0, identity(DYNAMIC))
    time_offsets = [k % 2 * x[VESSEL_OFFSET] for k in range(4)]
    trends = [
        trend(signals[k], start - time_offsets[k], end - time_offsets[k], inputs.densities[k])
        for k in range(4)
    ]
    mounts = [product(exp(x[MOUNT + 3 * body :], 1.0), inputs.mounts[body]) for body in range(2)]
    _record(path[0], start, x, R, D)
    for n, step in enumerate(ends):
        dt = (end - start) * step / count - since_s
        read = Readings(np.zeros((4, 3)), np.zeros((4, 3)), np.zeros((4, 3, CORE)), np.zeros(4))
        times, offset_variance = (start + since_s, dt, since_s), inputs.variances[VESSEL_OFFSET]
        for k in range(4):
            read_signal(signals[k], k, times, trends[k], mounts[k % 2], x, offset_variance, read)
        model = _Linear(np.zeros((DYNAMIC, CORE)), np.zeros((DYNAMIC, 12)), np.zeros(DYNAMIC))
        _propagate_gravities(x, dt, inputs, read, model, motion)
        _choose_signals(x, D, dt, inputs, read, model, motion)
        _move(R, D, x, dt, inputs, read, model, motion)
        transition, Q = _integrate(transition, Q, dt, read, model)
        since_s += dt
        _record(path[n + 1], start + since_s, x, R, D)
    _find_twist(R, D, x, inputs, read, motion)
    return transition, Q, motion


@compiled
def _propagate_gravities(
    x: Array, dt: float, inputs: Inputs, read: Readings, model: _Linear, motion: Motion
) -> None:
    # Not in `propagate`: Numba drops writes to a tuple's arrays in the function that made it.
    if not inputs.has_lines:
        read.J[:, :, IMU_YAW] = 0.0
    for body in range(2):
        read.noise[GYRO + body] *= inputs.inflation[0]
        read.noise[FORCE + body] *= inputs.inflation[1]
        motion.has_imu[body] = read.noise[GYRO + body] + read.noise[FORCE + body] < math.inf
        if motion.has_imu[body]:
            _propagate_gravity(x, body, dt, read, model)


@compiled
def _propagate_gravity(x: Array, body: int, dt: float, read: Readings, model: _Linear) -> None:
    """up' = −ω × up and sway' = f − up − ω × sway, in the body's axes."""
    up, sway, rate = UP + 3 * body, IMU_VELOCITY + 3 * body, read.values[GYRO + body]
    accumulate(model.A, up, 0, product(hat(x[up:]), read.J[GYRO + body]), 1.0)
    accumulate(model.A, sway, 0, read.J[FORCE + body], 1.0)
    for place in (up, sway):
        accumulate(model.A, place, place, hat(rate), -1.0)
        rotated = apply(exp(rate, -dt), x[place:])
        for i in range(3):
            x[place + i] = rotated[i]
    for i in range(3):
        x[sway + i] += (read.values[FORCE + body, i] - x[up + i]) * dt
        model.A[sway + i, up + i] -= 1.0
        model.density[up + i] = read.noise[GYRO + body] * dot(x[up:], x[up:])
        model.density[sway + i] = read.noise[FORCE + body]


@compiled
def _choose_signals(
    x: Array, D: Array, dt: float, inputs: Inputs, read: Readings, model: _Linear, motion: Motion
) -> None:
    """Turn the vessel's signals into the map's axes, and put stand-ins in place of unused gyros."""
    put(read.values, GYRO + VESSEL, 0, apply(D, read.values[GYRO + VESSEL]).reshape(1, 3))
    put(read.values, FORCE + VESSEL, 0, apply(D, read.values[FORCE + VESSEL]).reshape(1, 3))
    for k in (GYRO + VESSEL, FORCE + VESSEL):
        smooth = apply(D, read.smooth[k])
        put(read.smooth, k, 0, smooth.reshape(1, 3))
        put(read.J[k], 0, 0, product(D, read.J[k]))
        accumulate(read.J[k], 0, DECK, hat(smooth), -1.0)
        # Second-order noise: the heading's error times the errors of the bias and the mount's tilt.
        bias = (GYRO_BIAS if k < FORCE else FORCE_BIAS) + 3 * VESSEL
        of_signal = inputs.variances[bias] + inputs.variances[MOUNT + 3] * dot(smooth, smooth)
        read.noise[k] += inputs.variances[DECK + 2] * of_signal * _PRODUCT_ERROR_S / 4
    for body in range(2):
        place, rate, J = RATE + 3 * body, read.values[body], read.J[body]
        motion.fused[body] = read.noise[body] < math.inf and (body == CRANE or inputs.aligned)
        if motion.fused[body]:
            read.noise[body] += _NONLINEARITY**2 * dot(rate, rate)
        else:
            J[:], read.noise[body] = 0.0, inputs.sea[0] * dt**2 / 3
        for i in range(3):
            if motion.fused[body]:  # The stand-in follows the gyro, so that it can take over.
                x[place + i], model.A[place + i, place + i] = rate[i], -1 / dt
                add_to(model.A[place + i], J[i], 1 / dt)
                model.density[place + i] = _HANDOVER_SIGMA**2 / dt
            else:
                x[place + i] *= math.exp(-dt / _RATE_MEMORY_S)
                rate[i] = read.smooth[body, i] = x[place + i]
                J[i, place + i], model.A[place + i, place + i] = 1.0, -1 / _RATE_MEMORY_S
                model.density[place + i] = inputs.sea[0]  # Correlation time taken as 1 s.
    motion.fused[INERTIAL] = motion.fused[VESSEL] * motion.has_imu[CRANE] * motion.has_imu[VESSEL]
    if not motion.fused[INERTIAL]:
        read.noise[FORCE:] = 0.0


@compiled
def _move(
    R: Array,
    D: Array,
    x: Array,
    dt: float,
    inputs: Inputs,
    read: Readings,
    model: _Linear,
    motion: Motion,
) -> None:
    A, B, spin = model.A, model.B, read.values[VESSEL]
    halfway = product(exp(spin, -dt / 2), product(R, exp(read.values[CRANE], dt / 2)))
    bias, arm = _bias_and_arm(R, D, x, inputs)
    rate, smooth, velocity = (
        spin.copy(),
        read.smooth[VESSEL].copy(),
        x[VELOCITY:ACCELERATION].copy(),
    )
    add_to(rate, bias, 1.0)
    add_to(smooth, bias, 1.0)
    add_to(velocity, cross(rate, arm), -1.0)

    accumulate(A, ATTITUDE, ATTITUDE, hat(spin), -1.0)
    accumulate(B, ATTITUDE, 3 * CRANE, halfway, 1.0)
    accumulate(B, ATTITUDE, 3 * VESSEL, identity(3), -1.0)
    accumulate(A, POSITION, VELOCITY, identity(3), 1.0)
    accumulate(B, POSITION, 3 * VESSEL, hat(arm), 1.0)
    accumulate(A, POSITION, GYRO_BIAS + 3, product(hat(arm), D), 1.0 * inputs.aligned)
    accumulate(A, POSITION, POSITION, hat(smooth), -motion.fused[VESSEL])
    # While the lever arm is uncertain, the smoothed rate's lag does more harm than noise.
    arm_variance = inputs.variances[VESSEL_IMU] + inputs.variances[VESSEL_IMU + 1]
    by_arm = hat(rate if arm_variance > _UNCERTAIN_ARM**2 else smooth)
    accumulate(A, POSITION, VESSEL_IMU, by_arm, motion.fused[VESSEL])
    of_rate = (
        read.noise[VESSEL] + inputs.variances[DECK + 2] * dot(rate, rate) * _PRODUCT_ERROR_S / 4
    )
    model.density[POSITION:VELOCITY] = of_rate * arm_variance * motion.fused[VESSEL]
    if motion.fused[INERTIAL]:
        acceleration = _measure_acceleration(halfway, D, x, velocity, dt, inputs, read, model)
    else:
        acceleration = _model_acceleration(x, dt, inputs, model)

    add_to(velocity, acceleration, dt / 2)
    add_to(velocity, cross(rate, velocity), -dt / 2)
    add_to(x[POSITION:VELOCITY], velocity, dt)
    add_to(x[VELOCITY:ACCELERATION], acceleration, dt)
    add_to(x[POSITION:VELOCITY], apply(R, inputs.lever), inputs.scale)
    put(R, 0, 0, product(exp(spin, -dt), product(R, exp(read.values[CRANE], dt))))
    add_to(x[POSITION:VELOCITY], apply(R, inputs.lever), -inputs.scale)
    add_to(motion.rates[VESSEL], motion.rates[VESSEL], -min(dt / _RATE_MEAN_S, 1.0))
    add_to(motion.rates[VESSEL], spin, min(dt / _RATE_MEAN_S, 1.0))
    x[VESSEL_OFFSET] += x[VESSEL_DRIFT] * dt
    A[VESSEL_OFFSET, VESSEL_DRIFT] = 1.0


@compiled
def _measure_acceleration(
    R: Array,
    D: Array,
    x: Array,
    velocity: Array,
    dt: float,
    inputs: Inputs,
    read: Readings,
    model: _Linear,
) -> Array:
    """The time derivative of `VELOCITY`, from the accelerometers. `velocity` is q'."""
    A, B, spin, scale = model.A, model.B, read.values[VESSEL], inputs.scale
    bias, arm = _bias_and_arm(R, D, x, inputs)
    force, w = apply(R, read.values[FORCE]), x[VELOCITY:ACCELERATION].copy()
    add_to(force, read.values[FORCE + VESSEL], -1.0)
    add_to(w, cross(bias, arm), -1.0)
    acceleration = cross(bias, velocity)
    add_to(acceleration, cross(spin, w), -1.0)
    add_to(acceleration, force, x[SCALE])

    by_spin, by_bias = hat(read.smooth[VESSEL]), hat(velocity)
    accumulate(by_bias, 0, 0, product(by_spin, hat(arm)), 1.0)
    accumulate(A, VELOCITY, SCALE, force.reshape(3, 1), 1.0)
    accumulate(A, VELOCITY, ATTITUDE, hat(apply(R, read.smooth[FORCE])), -scale)
    accumulate(A, VELOCITY, VELOCITY, by_spin, -1.0)
    accumulate(A, VELOCITY, VELOCITY, hat(bias), 1.0)
    by_arm, rate = product(hat(spin), hat(bias)), spin.copy()
    add_to(rate, bias, 1.0)
    accumulate(by_arm, 0, 0, product(hat(bias), hat(rate)), -1.0)
    accumulate(A, VELOCITY, POSITION, by_arm, 1.0)
    accumulate(A, VELOCITY, VESSEL_IMU, by_arm, -1.0)
    accumulate(A, VELOCITY, GYRO_BIAS + 3, product(by_bias, D), -1.0)
    accumulate(B, VELOCITY, 3 * VESSEL, hat(w), 1.0)
    accumulate(B, VELOCITY, 3 * FORCE, R, scale)
    accumulate(B, VELOCITY, 3 * (FORCE + VESSEL), identity(3), -scale)
    variances = inputs.variances
    arm_variance = variances[VESSEL_IMU] + variances[VESSEL_IMU + 1]
    bias_variance = max(
        variances[GYRO_BIAS + 3], variances[GYRO_BIAS + 4], variances[GYRO_BIAS + 5]
    )
    centripetal = bias_variance * (
        bias_variance * dot(arm, arm) + (bias_variance + dot(spin, spin)) * arm_variance
    )
    for i in range(3):
        x[ACCELERATION + i], A[ACCELERATION + i, ACCELERATION + i] = 0.0, -1 / dt
        model.density[ACCELERATION + i] = inputs.sea[1] / dt
        model.density[VELOCITY + i] = centripetal * _PRODUCT_ERROR_S
    return acceleration


@compiled
def _model_acceleration(x: Array, dt: float, inputs: Inputs, model: _Linear) -> Array:
    for i in range(3):
        x[ACCELERATION + i] *= math.exp(-dt / _ACCELERATION_MEMORY_S)
        model.A[VELOCITY + i, ACCELERATION + i] = 1.0
        model.A[ACCELERATION + i, ACCELERATION + i] = -1 / _ACCELERATION_MEMORY_S
        model.density[VELOCITY + i] = _JITTER**2 * inputs.sea[1]
        model.density[ACCELERATION + i] = 2 * inputs.sea[1] / _ACCELERATION_MEMORY_S
    return x[ACCELERATION:RATE].copy()


@compiled
def _bias_and_arm(R: Array, D: Array, x: Array, inputs: Inputs) -> tuple[Array, Array]:
    """β and q. Until the vessel's IMU is aligned, its bias plays no part."""
    bias, arm = np.zeros(3), x[POSITION:VELOCITY].copy()
    add_to(bias, apply(D, x[GYRO_BIAS + 3 :]), 1.0 * inputs.aligned)
    add_to(arm, apply(R, inputs.lever), inputs.scale)
    add_to(arm, x[VESSEL_IMU:], -1.0)
    return bias, arm


@compiled
def _integrate(
    transition: Array, Q: Array, dt: float, read: Readings, model: _Linear
) -> tuple[Array, Array]:
    """The transition and the process noise, one step later."""
    F, noisy, after = model.A, model.B.copy(), np.zeros((DYNAMIC, CORE))
    add_product(F, model.B, read.J.reshape(12, CORE))
    for i in range(3):
        add_to(F[POSITION + i], F[VELOCITY + i], dt / 2)
    for i in range(DYNAMIC):
        for j in range(CORE):
            F[i, j] *= dt
            # The constant states' transition is the identity.
            after[i, j] = F[i, j] * (j >= DYNAMIC)
        F[i, i] += 1.0
        for k in range(12):
            noisy[i, k] *= read.noise[k // 3] * dt
    add_product(after, F, transition)
    Q = congruence(F, Q)
    add_product(Q, noisy, transposed(model.B))
    for i in range(DYNAMIC):
        Q[i, i] += model.density[i] * dt
    return after, Q


@compiled
def _find_twist(R: Array, D: Array, x: Array, inputs: Inputs, read: Readings, out: Motion) -> None:
    bias, arm = _bias_and_arm(R, D, x, inputs)
    spin, twist, J = out.rates[VESSEL], out.twist, out.J
    add_to(out.rates[CRANE], apply(R, read.values[CRANE]), 1.0)
    add_to(twist[:3], out.rates[CRANE], 1.0)
    add_to(twist[:3], spin, -1.0)
    add_to(bias, spin, 1.0)
    add_to(twist[3:], x[VELOCITY:], 1.0)
    add_to(twist[3:], cross(bias, arm), -1.0)
    add_to(twist[3:], cross(twist, apply(R, inputs.lever)), -inputs.scale)
    for k in range(2):  # A time offset's Jacobian is too noisy over one step.
        read.J[k, :, VESSEL_OFFSET] = 0.0
    accumulate(J, 0, 0, product(R, read.J[CRANE]), 1.0)
    accumulate(J, 0, 0, read.J[VESSEL], -1.0)
    accumulate(J, 3, VELOCITY, identity(3), 1.0)
    accumulate(J, 3, 0, product(hat(arm), read.J[VESSEL]), 1.0)
    accumulate(J, 3, GYRO_BIAS + 3, product(hat(arm), D), 1.0 * inputs.aligned)
    accumulate(J, 3, VESSEL_IMU, hat(bias), out.fused[VESSEL])
    of_vessel = read.noise[VESSEL] / (2 * _RATE_MEAN_S)
    for i in range(3):
        out.noise[i] = read.noise[CRANE] / _STEP_S + of_vessel
        out.noise[3 + i] = of_vessel * (dot(arm, arm) - arm[i] ** 2)


@compiled
def _record(row: Array, t: float, x: Array, R: Array, D: Array) -> None:
    row[0] = t
    for i in range(3):
        row[1] += D[i, 2] * x[POSITION + i]
        for j in range(3):
            row[2 + j] += D[i, 2] * R[i, j]
