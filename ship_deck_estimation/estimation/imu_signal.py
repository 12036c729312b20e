"""One gyro's or accelerometer's calibrated reading, and how it depends on the calibration.

A Jacobian that shared a reading's noise would learn gains, lever arms and clocks from that noise,
most of all on a still deck. So each is built of what stands above the noise.
"""

import math

import numpy as np

from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.drive import CALIBRATED, FORCE, RAW, SMOOTH, Drive, Step
from ship_deck_estimation.estimation.history import mean_over, roughness
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import add_to, apply, dot

_DENSITY, _DIFFUSION, _SIGNAL_SHARE, _TREND, _SLOPE = 0, 1, 2, 3, 6
_LAG_S, _WINDOW_S = 0.1, 0.25
_SLOPE_SIGMAS, _DEPARTURE_SIGMAS = 3.0, 5.0
# A time offset's Jacobian is the slope of the signal's running mean over this time.
_SMOOTHING_S = 0.04
# An offset's second-order error counts as a new one this often.
_OFFSET_ERROR_S = 0.1


@compiled
def stamp_at(t: float, x: Array, body: int) -> float:
    """The stamp that an IMU gives the moment which the camera stamps `t`."""
    return float(t + x[state.CAMERA_OFFSET] - body * x[state.DECK_OFFSET])


@compiled
def trend(rows: Array, t: float, least_density: float) -> Array:
    """(9,): the signal's `roughness`; and its value (3,) and slope (3,), by older samples alone."""
    result, older = np.zeros(9), np.zeros(3)
    density, result[_DIFFUSION], result[_SIGNAL_SHARE] = roughness(rows, t, 0)
    result[_DENSITY] = max(density, least_density)
    recent, slope = result[_TREND:_SLOPE], result[_SLOPE:]
    end = t - _LAG_S
    mean_over(rows, end - _WINDOW_S, end, recent)
    if mean_over(rows, end - 2 * _WINDOW_S, end - _WINDOW_S, older) < math.inf:
        for i in range(3):
            slope[i] = (recent[i] - older[i]) / _WINDOW_S
        share = above_noise(slope, _SLOPE_SIGMAS**2 * 2 * result[_DENSITY] / _WINDOW_S**3)
        for i in range(3):
            slope[i] *= share
            recent[i] += slope[i] * (_LAG_S + _WINDOW_S / 2)
    return result


@compiled
def above_noise(vector: Array, noise: float) -> float:
    """The share of a vector (3,) that is signal, where its square could be `noise` by chance."""
    return max(0.0, 1 - noise / (dot(vector, vector) + 1e-300))


@compiled
def read_signal(
    rows: Array,
    each: int,
    t: float,
    since_s: float,
    about: Array,
    R: Array,
    x: Array,
    drive: Drive,
    step: Step,
) -> None:
    """Fill in one signal of the step from `t` on.

    Its `trend` is `about`, and `since_s` old. R is its IMU's rotation as learnt.
    """
    body, values, J = each % 2, step.values[each], step.J[each]
    t = stamp_at(t, x, body)
    exposure = mean_over(rows, t, t + step.dt, values[RAW])
    if exposure == math.inf:
        step.noise[each] = math.inf
        return
    scale = (state.GYRO_SCALE if each < FORCE else state.FORCE_SCALE) + 3 * body
    bias = (state.GYRO_BIAS if each < FORCE else state.FORCE_BIAS) + 3 * body
    smooth = _regressor(values[RAW], about, since_s + step.dt / 2, step.dt)
    _calibrate(values[RAW], R, x, scale, bias, values[CALIBRATED])
    _calibrate(smooth, R, x, scale, bias, values[SMOOTH])
    _calibration_jacobian(smooth, R, scale, bias, state.MOUNT + 3 * body, J)
    # Within a gap, what was missed before the last correction has been corrected.
    exposure = min(exposure, math.sqrt(exposure) * (2 * since_s + step.dt))
    step.noise[each] = about[_DENSITY] + about[_DIFFUSION] * exposure

    variance = drive.variances[state.CAMERA_OFFSET] + body * drive.variances[state.DECK_OFFSET]
    if variance > 0:
        slope = apply(R, _slope(rows, t, step.dt, about[_SIGNAL_SHARE]))
        for i in range(3):
            J[i, state.CAMERA_OFFSET], J[i, state.DECK_OFFSET] = slope[i], -body * slope[i]
        step.noise[each] += dot(slope, slope) * variance**2 / _OFFSET_ERROR_S


@compiled
def _slope(rows: Array, t: float, dt: float, share: float) -> Array:
    """(3,): over one step. The steps' changes add up to the whole one, so noise does not."""
    before, after, slope = np.zeros(3), np.zeros(3), np.zeros(3)
    half = _SMOOTHING_S / 2
    exposure = mean_over(rows, t - half, t + half, before)
    if exposure + mean_over(rows, t + dt - half, t + dt + half, after) < math.inf:
        add_to(slope, after, share / dt)
        add_to(slope, before, -share / dt)
    return slope


@compiled
def _regressor(reading: Array, about: Array, since_s: float, dt: float) -> Array:
    """The reading for a Jacobian: its `trend`, unless it plainly departs from that."""
    result = np.zeros(3)
    for i in range(3):
        result[i] = reading[i] - about[_TREND + i] - about[_SLOPE + i] * since_s
    share = above_noise(result, _DEPARTURE_SIGMAS**2 * about[_DENSITY] / max(dt, 0.01))
    for i in range(3):
        result[i] = reading[i] - (1 - share) * result[i]
    return result


@compiled
def _calibrate(reading: Array, R: Array, x: Array, scale: int, bias: int, out: Array) -> None:
    """`R (1 + scale) reading - bias`, where scale and bias are places in the state."""
    for i in range(3):
        out[i] = -x[bias + i]
        for j in range(3):
            out[i] += R[i, j] * (1 + x[scale + j]) * reading[j]


@compiled
def _calibration_jacobian(
    reading: Array, R: Array, scale: int, bias: int, mount: int, J: Array
) -> None:
    for i in range(3):
        J[i, bias + i] = -1.0
        turned = 0.0
        for j in range(3):
            J[i, scale + j] = R[i, j] * reading[j]
            turned += R[i, j] * reading[j]
        following, preceding = (i + 1) % 3, (i + 2) % 3
        J[preceding, mount + following], J[following, mount + preceding] = -turned, turned
