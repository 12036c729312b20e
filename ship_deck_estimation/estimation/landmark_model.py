"""What an observation of a patch or a line says of the state, each at its own row's time."""

import math

import numpy as np

from ship_deck_estimation.estimation.imu_signal import above_noise
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.estimation.state import (
    ATTITUDE,
    CAMERA_OFFSET,
    FOCAL,
    LEVEL,
    LINES,
    PATCHES,
    POSITION,
    RADIAL,
    RATE,
    READOUT,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import apply, dot, hat

_ROW, _BY_FOCAL, _BY_RADIAL = 3, 4, 5
# A shorter baseline, as a share of the height, may be the position's own noise. It must not pass
# for parallax, or a still deck would seem to show its patches' heights.
_LEAST_BASELINE = 0.002


@compiled
def sight_lines(R: Array, x: Array, points: Array, late_s: float, motion: RelativeMotion) -> Array:
    """(N, 11): each point's ray in the map; the way it swings outwards; the camera's place when
    the row was exposed; how much later than the belief that was; and the row."""
    sights, ray, outwards = np.zeros((len(points), 11)), np.zeros(3), np.zeros(3)
    spin = hat(motion.twist)
    for n in range(len(points)):
        point = points[n]
        off_axis = math.hypot(point[0], point[1]) + 1e-12
        outwards[0], outwards[1] = point[0] * point[2] / off_axis, point[1] * point[2] / off_axis
        outwards[2] = -off_axis
        swing = point[_BY_FOCAL] * x[FOCAL] + point[_BY_RADIAL] * x[RADIAL]
        for i in range(3):
            ray[i] = point[i] * math.cos(swing) + outwards[i] * math.sin(swing)
        dt = late_s + x[CAMERA_OFFSET] + point[_ROW] * x[READOUT]
        in_map = apply(R, ray)
        turned = apply(spin, in_map)
        for i in range(3):
            sights[n, i] = in_map[i] + dt * turned[i]
            sights[n, 3 + i] = dot(R[i], outwards)
            sights[n, 6 + i] = x[POSITION + i] + dt * motion.twist[3 + i]
        sights[n, 9], sights[n, 10] = dt, point[_ROW]
    return sights


@compiled
def patch_equations(
    R: Array,
    x: Array,
    slots: Indices,
    anchors: Array,
    points: Array,
    late_s: float,
    motion: RelativeMotion,
) -> tuple[Array, Array, Array]:
    """Two rows for each patch, across its line of sight: H, the innovations (rad), and the part of
    their change with the inverse height that H leaves out."""
    H, innovation = np.zeros((2 * len(slots), len(x))), np.zeros(2 * len(slots))
    neglected = np.zeros(2 * len(slots))
    sights = sight_lines(R, x, points, late_s, motion)
    baseline, towards, across = np.zeros(3), np.zeros(3), np.zeros((2, 3))
    by_ray, by_camera = np.zeros(3), np.zeros(3)
    for n in range(len(slots)):
        place = PATCHES + 3 * slots[n]
        inverse = x[place + 2]
        for i in range(3):
            baseline[i] = anchors[n, i] - sights[n, 6 + i]
            towards[i] = (x[place + i] if i < 2 else -1.0) + inverse * baseline[i]
        length, upright = math.sqrt(dot(towards, towards)), math.hypot(towards[0], towards[2])
        across[0, 0], across[0, 2] = -towards[2] / upright, towards[0] / upright
        second = apply(hat(towards), across[0])
        share = above_noise(baseline, (_LEAST_BASELINE / inverse) ** 2)
        for k in range(2):
            row = 2 * n + k
            for i in range(3):
                across[1, i] = second[i] / length
                by_ray[i], by_camera[i] = -across[k, i], -inverse * across[k, i] / length
            innovation[row] = dot(across[k], sights[n])
            parallax = dot(across[k], baseline) / length
            H[row, place], H[row, place + 1] = across[k, 0] / length, across[k, 1] / length
            H[row, place + 2], neglected[row] = share * parallax, (1 - share) * parallax
            _add_sight(H[row], by_ray, by_camera, sights[n], points[n], R, motion)
    return H, innovation, neglected


@compiled
def line_equations(
    R: Array,
    x: Array,
    slots: Indices,
    axes: Indices,
    points: Array,
    late_s: float,
    motion: RelativeMotion,
) -> tuple[Array, Array, Array]:
    """One row for each line, from its slope on the deck: H, the innovations, and (N, 2) how the
    slope changes per radian of each point. `points` has all starts, then all ends."""
    count = len(slots)
    H, innovation, levers = np.zeros((count, len(x))), np.zeros(count), np.zeros((count, 2))
    sights = sight_lines(R, x, points, late_s, motion)
    by_ray, by_camera, run, gradient = np.zeros(3), np.zeros(3), np.zeros(2), np.zeros(2)
    for n in range(count):
        along, across, own = axes[n], 1 - axes[n], x[LINES + slots[n]]
        run[:] = 0.0
        for end in range(2):
            sight = sights[n + end * count]
            for i in range(2):
                run[i] += (2 * end - 1) * (
                    sight[6 + i] - (sight[8] - x[LEVEL]) * sight[i] / sight[2]
                )
        innovation[n] = own - run[across] / run[along]
        H[n, LINES + slots[n]] = -1.0
        for end in range(2):
            sight, sign = sights[n + end * count], 2 * end - 1
            gradient[across], gradient[along] = sign / run[along], -sign * own / run[along]
            lean = (gradient[0] * sight[0] + gradient[1] * sight[1]) / sight[2]
            reach = (x[LEVEL] - sight[8]) / sight[2]
            by_ray[0], by_ray[1], by_ray[2] = (
                reach * gradient[0],
                reach * gradient[1],
                -reach * lean,
            )
            by_camera[0], by_camera[1], by_camera[2] = gradient[0], gradient[1], -lean
            levers[n, end] = math.sqrt(dot(by_ray, by_ray))
            _add_sight(H[n], by_ray, by_camera, sight, points[n + end * count], R, motion)
        for i in range(3):  # A direction says nothing of the position.
            H[n, POSITION + i] = 0.0
    return H, innovation, levers


@compiled
def _add_sight(
    row: Array,
    by_ray: Array,
    by_camera: Array,
    sight: Array,
    point: Array,
    R: Array,
    motion: RelativeMotion,
) -> None:
    """The chain rule, from a row's gradients in the ray and in the camera's place."""
    by_attitude, dt = apply(hat(sight), by_ray), sight[9]
    for i in range(3):
        row[ATTITUDE + i] += by_attitude[i]
        row[POSITION + i] += by_camera[i]
        row[VELOCITY + i] += dt * by_camera[i]
        row[RATE + 3 + i] -= dt * by_attitude[i] * motion.stand_ins[1]
        for j in range(3):
            row[RATE + j] += dt * by_attitude[i] * R[i, j] * motion.stand_ins[0]
    row[FOCAL] += dot(by_ray, sight[3:]) * point[_BY_FOCAL]
    row[RADIAL] += dot(by_ray, sight[3:]) * point[_BY_RADIAL]
    row[CAMERA_OFFSET] += dot(by_attitude, motion.measured) + dot(by_camera, motion.measured[3:])
    by_time = dot(by_attitude, motion.significant) + dot(by_camera, motion.significant[3:])
    row[READOUT] += sight[10] * by_time
