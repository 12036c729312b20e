"""The lidar's readings as the height of the beam's end in the map."""

import math
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimation.history import count_until
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.estimation.state import (
    ATTITUDE,
    BEAM,
    CAMERA_OFFSET,
    LEVEL,
    LIDAR_OFFSET,
    POSITION,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import apply, dot, hat, product, transposed

NO_RETURN = -1.0
"""Stands for the range of a pulse that did not come back."""

_BLOCK_S = 0.12
# Readings within this many sigmas of the median, and this far more, lie on one surface. A block
# counts if this share of them does.
_SIGMAS, _SLOPE_M, _MAJORITY = 4.0, 0.03, 0.6


class Block(NamedTuple):
    """The readings since the last belief, as one.

    Attributes:
        pulses: How many were sent, how many came back, and how many lie on one surface.
        end_z: The mean z in the map of the beam's end on that surface.
        row: (N,) the Jacobian of `end_z`, less the deck's level.
        camera_z: The camera's mean z at those times.
        ray: (3,) from the camera to the beam's end, in the map's axes.
        roughness: The readings' variance, by their second differences; NaN if too few.
        age_s: Of their middle.
    """

    pulses: tuple[int, int, int]
    end_z: float
    row: Array
    camera_z: float
    ray: Array
    roughness: float
    age_s: float


@compiled
def beam_direction(T_camera_lidar: Array, x: Array) -> Array:
    """(3,): in the camera frame, as learnt."""
    beam = np.zeros(3)
    for i in range(3):
        axes = T_camera_lidar[i]
        beam[i] = axes[0] + x[BEAM] * axes[1] + x[BEAM + 1] * axes[2]
        beam[i] /= math.sqrt(1 + x[BEAM] ** 2 + x[BEAM + 1] ** 2)
    return beam


@compiled
def read_block(
    readings: Array,
    T_camera_lidar: Array,
    R: Array,
    x: Array,
    path: Array,
    path_speed: float,
    motion: RelativeMotion,
    noise_m: float,
) -> Block:
    """`readings` are rows of time and range. The `path` was predicted, at a final vertical speed
    of `path_speed`, and is here moved to end at the pose that R and x have now."""
    start, end = max(path[0, 0], path[-1, 0] - _BLOCK_S), path[-1, 0]
    offset = x[LIDAR_OFFSET] - x[CAMERA_OFFSET]
    first, last = count_until(readings, start - offset), count_until(readings, end - offset)
    beam, arm = beam_direction(T_camera_lidar, x), np.zeros(3)
    normal = product(path[-1, 2:].copy().reshape(3, 3), transposed(R))[:, 2].copy()
    # Per reading: the end's z, the camera's z, the range and the time before the belief's.
    table, count = np.zeros((last - first, 4)), 0
    for n in range(first, last):
        if readings[n, 1] == NO_RETURN:
            continue
        t = readings[n, 0] + offset
        step = min(max(count_until(path, t) - 1, 0), len(path) - 2)
        share = (t - path[step, 0]) / (path[step + 1, 0] - path[step, 0])
        z = x[POSITION + 2] - path[-1, 1] + (x[VELOCITY + 2] - path_speed) * (t - end)
        z += (1 - share) * path[step, 1] + share * path[step + 1, 1]
        table[count, 0], table[count, 1], table[count, 2], table[count, 3] = (
            z,
            z,
            readings[n, 1],
            t - end,
        )
        for k in range(9):
            reach = T_camera_lidar[k % 3, 3] + readings[n, 1] * beam[k % 3]
            turn = (1 - share) * path[step, 2 + k] + share * path[step + 1, 2 + k]
            table[count, 0] += normal[k // 3] * turn * reach
        count += 1
    mean, steady, roughness = _one_surface(table[:count], _SIGMAS * noise_m + _SLOPE_M)

    row = np.zeros(len(x))
    for i in range(3):
        arm[i] = T_camera_lidar[i, 3] + mean[2] * beam[i]
        for k in range(2):
            row[BEAM + k] += mean[2] * R[2, i] * (T_camera_lidar[i, 1 + k] - x[BEAM + k] * beam[i])
    ray = apply(R, arm)
    row[ATTITUDE], row[ATTITUDE + 1] = ray[1], -ray[0]
    row[POSITION + 2], row[VELOCITY + 2], row[LEVEL] = 1.0, mean[3], -1.0
    row[LIDAR_OFFSET] = motion.significant[5] + dot(hat(motion.significant)[2], ray)
    row[CAMERA_OFFSET] = -row[LIDAR_OFFSET]
    return Block((last - first, count, steady), mean[0], row, mean[1], ray, roughness, -mean[3])


@compiled
def _one_surface(table: Array, tolerance: float) -> tuple[Array, int, float]:
    """The mean row of the readings that agree, their number (0 if too few), and their roughness."""
    mean, best, most = np.zeros(4), 0, 0
    for i in range(len(table)):
        near = 0
        for j in range(len(table)):
            near += abs(table[j, 0] - table[i, 0]) < tolerance
        if near > most:
            best, most = i, near
    if most == 0 or most < _MAJORITY * len(table):
        return mean, 0, math.nan
    for j in range(len(table)):
        if abs(table[j, 0] - table[best, 0]) < tolerance:
            for k in range(4):
                mean[k] += table[j, k] / most
    bends = 0.0
    for j in range(2, len(table)):
        bends += min((table[j, 0] - 2 * table[j - 1, 0] + table[j - 2, 0]) ** 2, 2 * tolerance**2)
    return mean, most, bends / 6 / (len(table) - 2) if len(table) > 2 else math.nan
