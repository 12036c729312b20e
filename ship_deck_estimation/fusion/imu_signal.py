"""One gyro's or accelerometer's calibrated reading, and how it depends on the calibration.

If a Jacobian contained a reading's noise, the filter would fit gains, lever arms and clocks to that
noise, above all on a still deck. So the Jacobians use smoothed readings.
"""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.history import mean_over, roughness
from ship_deck_estimation.fusion.layout import (
    FORCE_BIAS,
    FORCE_GAIN,
    GYRO_BIAS,
    GYRO_GAIN,
    MOUNT,
    VESSEL_OFFSET,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import add_to, apply, dot

GYRO, FORCE = 0, 2
"""The four signals come in this order, each as a pair: the crane's, then the vessel's."""

_DENSITY, _DIFFUSION, _SIGNAL_SHARE, _TREND, _SLOPE = 0, 1, 2, 3, 6  # indices into a `trend`
_LAG_S, _WINDOW_S = 0.1, 0.25  # A trend is fitted to two windows that end `_LAG_S` earlier.
# A trend's slope, and a reading's departure from the trend, count as noise under these sigmas.
_SLOPE_SIGMAS, _DEPARTURE_SIGMAS = 3.0, 5.0
# A time offset's Jacobian is the slope of the signal's running mean over this time.
_SMOOTHING_S = 0.04
# Correlation time of a time offset's second-order error, which is modelled as noise.
_OFFSET_ERROR_S = 0.1


class Readings(NamedTuple):
    """The four signals over one step, each in its body's axes.

    Attributes:
        values: (4, 3) calibrated, and `smooth` (4, 3) the same without noise, for Jacobians.
        J: (4, 3, CORE) the Jacobians of the values.
        noise: (4,) their noise densities; infinite for a silent signal.
    """

    values: Array
    smooth: Array
    J: Array
    noise: Array


@compiled
def trend(rows: Array, start: float, end: float, least_density: float) -> Array:
    """(9,): the noise statistics (3,) up to `end`; the value (3,) and slope (3,) at `start`.

    Value and slope use only older samples, so their noise is independent of this step's.
    """
    result, older = np.zeros(9), np.zeros(3)
    density, result[_DIFFUSION], result[_SIGNAL_SHARE] = roughness(rows, end, 0)
    result[_DENSITY] = max(density, least_density)
    recent, slope = result[_TREND:_SLOPE], result[_SLOPE:]
    last = start - _LAG_S
    mean_over(rows, last - _WINDOW_S, last, recent)
    if mean_over(rows, last - 2 * _WINDOW_S, last - _WINDOW_S, older) < math.inf:
        for i in range(3):
            slope[i] = (recent[i] - older[i]) / _WINDOW_S
        share = above_noise(slope, _SLOPE_SIGMAS**2 * 2 * result[_DENSITY] / _WINDOW_S**3)
        for i in range(3):
            slope[i] *= share
            recent[i] += slope[i] * (_LAG_S + _WINDOW_S / 2)
    return result


@compiled
def above_noise(vector: Array, noise: float) -> float:
    """The share of a vector (3,) that is signal, if noise alone gives a squared norm of `noise`."""
    return max(0.0, 1 - noise / (dot(vector, vector) + 1e-300))


@compiled
def read_signal(
    rows: Array,
    signal: int,
    times: tuple[float, float, float],
    statistics: Array,
    R: Array,
    x: Array,
    offset_variance: float,
    out: Readings,
) -> None:
    """Fill in one signal. R is its IMU's rotation as learnt, and `statistics` its `trend`.

    `times` are the step's start, its length, and the age of that trend.
    """
    (t, dt, since_s), body, raw = times, signal % 2, np.zeros(3)
    t -= body * x[VESSEL_OFFSET]
    gap_s2 = mean_over(rows, t, t + dt, raw)
    if gap_s2 == math.inf:
        out.noise[signal] = math.inf
        return
    gain = (GYRO_GAIN if signal < FORCE else FORCE_GAIN) + 3 * body
    bias = (GYRO_BIAS if signal < FORCE else FORCE_BIAS) + 3 * body
    smooth = _regressor(raw, statistics, since_s + dt / 2, dt)
    _calibrate(raw, R, x, gain, bias, out.values[signal])
    _calibrate(smooth, R, x, gain, bias, out.smooth[signal])
    _calibration_jacobian(smooth, R, gain, bias, MOUNT + 3 * body, out.J[signal])
    # In a gap between samples, only the error since the last update counts.
    gap_s2 = min(gap_s2, math.sqrt(gap_s2) * (2 * since_s + dt))
    out.noise[signal] = statistics[_DENSITY] + statistics[_DIFFUSION] * gap_s2
    if body:
        slope = apply(R, _slope(rows, t, dt, statistics[_SIGNAL_SHARE]))
        for i in range(3):
            out.J[signal, i, VESSEL_OFFSET] = -slope[i]
        out.noise[signal] += dot(slope, slope) * offset_variance**2 / _OFFSET_ERROR_S


@compiled
def _slope(rows: Array, t: float, dt: float, share: float) -> Array:
    """(3,): the smoothed signal's slope over one step. Its noise cancels from step to step."""
    before, after, slope = np.zeros(3), np.zeros(3), np.zeros(3)
    half = _SMOOTHING_S / 2
    gap_s2 = mean_over(rows, t - half, t + half, before)
    if gap_s2 + mean_over(rows, t + dt - half, t + dt + half, after) < math.inf:
        add_to(slope, after, share / dt)
        add_to(slope, before, -share / dt)
    return slope


@compiled
def _regressor(reading: Array, statistics: Array, since_s: float, dt: float) -> Array:
    """The value to linearise at: the `trend`, or the reading if that differs significantly."""
    result = np.zeros(3)
    for i in range(3):
        result[i] = reading[i] - statistics[_TREND + i] - statistics[_SLOPE + i] * since_s
    share = above_noise(result, _DEPARTURE_SIGMAS**2 * statistics[_DENSITY] / max(dt, 0.01))
    for i in range(3):
        result[i] = reading[i] - (1 - share) * result[i]
    return result


@compiled
def _calibrate(reading: Array, R: Array, x: Array, gain: int, bias: int, out: Array) -> None:
    """`R (1 + gain) reading - bias`, where `gain` and `bias` are state indices."""
    for i in range(3):
        out[i] = -x[bias + i]
        for j in range(3):
            out[i] += R[i, j] * (1 + x[gain + j]) * reading[j]


@compiled
def _calibration_jacobian(
    reading: Array, R: Array, gain: int, bias: int, mount: int, J: Array
) -> None:
    for i in range(3):
        J[i, bias + i] = -1.0
        rotated = 0.0
        for j in range(3):
            J[i, gain + j] = R[i, j] * reading[j]
            rotated += R[i, j] * reading[j]
        following, preceding = (i + 1) % 3, (i + 2) % 3
        J[preceding, mount + following], J[following, mount + preceding] = -rotated, rotated
