"""One gyro's or accelerometer's calibrated reading, and how it depends on the calibration."""

import math

import numpy as np

from ship_deck_estimation.estimation.history import mean_over, roughness
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import dot

DENSITY, DIFFUSION, TREND, SLOPE = 0, 1, 2, 5
"""The parts of what `trend` returns."""

_LAG_S, _WINDOW_S = 0.1, 0.25
_SLOPE_SIGMAS, _DEPARTURE_SIGMAS = 3.0, 5.0


@compiled
def trend(rows: Array, t: float, least_density: float) -> Array:
    """(8,): the signal's noise density and diffusion, and its value (3,) and slope (3,) at a time.

    The last two come from older samples alone. A Jacobian that shared the present samples' noise
    would learn gains and lever arms from that noise, most of all on a still deck.
    """
    result, older = np.zeros(8), np.zeros(3)
    density, result[DIFFUSION] = roughness(rows, t, 0)
    result[DENSITY] = max(density, least_density)
    recent, slope = result[TREND:SLOPE], result[SLOPE:]
    end = t - _LAG_S
    mean_over(rows, end - _WINDOW_S, end, recent)
    if mean_over(rows, end - 2 * _WINDOW_S, end - _WINDOW_S, older) < math.inf:
        for i in range(3):
            slope[i] = (recent[i] - older[i]) / _WINDOW_S
        share = above_noise(slope, _SLOPE_SIGMAS**2 * 2 * result[DENSITY] / _WINDOW_S**3)
        for i in range(3):
            slope[i] *= share
            recent[i] += slope[i] * (_LAG_S + _WINDOW_S / 2)
    return result


@compiled
def above_noise(vector: Array, noise: float) -> float:
    """The share of a vector (3,) that is signal, where its square could be `noise` by chance."""
    return max(0.0, 1 - noise / (dot(vector, vector) + 1e-300))


@compiled
def regressor(reading: Array, about: Array, since_s: float, dt: float, out: Array) -> None:
    """The reading for a Jacobian: its `trend`, unless it plainly departs from that."""
    for i in range(3):
        out[i] = reading[i] - about[TREND + i] - about[SLOPE + i] * since_s
    share = above_noise(out, _DEPARTURE_SIGMAS**2 * about[DENSITY] / max(dt, 0.01))
    for i in range(3):
        out[i] = reading[i] - (1 - share) * out[i]


@compiled
def calibrate(reading: Array, R: Array, x: Array, scale: int, bias: int, out: Array) -> None:
    """`R (1 + scale) reading - bias`, where scale and bias are places in the state."""
    for i in range(3):
        out[i] = -x[bias + i]
        for j in range(3):
            out[i] += R[i, j] * (1 + x[scale + j]) * reading[j]


@compiled
def calibration_jacobian(
    reading: Array, R: Array, scale: int, bias: int, mount: int, J: Array
) -> None:
    """Write into J (3, N) how `calibrate` changes with the state."""
    for i in range(3):
        J[i, bias + i] = -1.0
        turned = 0.0
        for j in range(3):
            J[i, scale + j] = R[i, j] * reading[j]
            turned += R[i, j] * reading[j]
        following, preceding = (i + 1) % 3, (i + 2) % 3
        J[preceding, mount + following], J[following, mount + preceding] = -turned, turned
