"""What an observation of a patch or a line says of the state, each at its own row's time.

Jacobians are taken where the landmark is predicted. Taken where it was observed, they would share
the observation's noise, and the filter would lengthen the focal length to shrink that noise.
"""

import math

import numpy as np

from ship_deck_estimation.estimation.imu_signal import above_noise
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.estimation.state import (
    ATTITUDE,
    FOCAL,
    LEVEL,
    LINES,
    PATCHES,
    POSITION,
    RADIAL,
    READOUT,
)
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import add_to, apply, dot, hat

TWIST = 6
"""A Jacobian has so many columns more: those of the twist, per second of readout."""

_ROW, _BY_FOCAL, _BY_RADIAL = 3, 4, 5
# A shorter baseline, as a share of the height, may be the position's own noise. It must not pass
# for parallax, or a still deck would seem to show its patches' heights.
_LEAST_BASELINE = 0.002


@compiled
def patch_equations(
    R: Array, x: Array, slots: Indices, anchors: Array, points: Array, motion: RelativeMotion
) -> tuple[Array, Array, Array]:
    """Two rows for each patch, across its line of sight: H, the innovations (rad), and the part of
    their change with the inverse height that H leaves out."""
    H, innovation = np.zeros((2 * len(slots), len(x) + TWIST)), np.zeros(2 * len(slots))
    neglected = np.zeros(2 * len(slots))
    rays, cameras = _lines_of_sight(R, x, points, motion)
    baseline, towards, across = np.zeros(3), np.zeros(3), np.zeros((2, 3))
    by_ray, by_camera = np.zeros(3), np.zeros(3)
    for n in range(len(slots)):
        place = PATCHES + 3 * slots[n]
        inverse = x[place + 2]
        for i in range(3):
            baseline[i] = anchors[n, i] - cameras[n, i]
            towards[i] = (x[place + i] if i < 2 else -1.0) + inverse * baseline[i]
        length = _normalise(towards)
        upright = math.hypot(towards[0], towards[2])
        across[0, 0], across[0, 2] = -towards[2] / upright, towards[0] / upright
        second = apply(hat(towards), across[0])
        share = above_noise(baseline, (_LEAST_BASELINE / inverse) ** 2)
        lens = _lens_jacobian(R[:, 2].copy(), points[n], rays[n], towards)
        for k in range(2):
            row = 2 * n + k
            for i in range(3):
                across[1, i] = second[i]
                by_ray[i], by_camera[i] = -across[k, i], -inverse * across[k, i] / length
            innovation[row] = dot(across[k], rays[n])
            parallax = dot(across[k], baseline) / length
            H[row, place], H[row, place + 1] = across[k, 0] / length, across[k, 1] / length
            H[row, place + 2], neglected[row] = share * parallax, (1 - share) * parallax
            _chain(H[row], by_ray, by_camera, towards, lens, points[n, _ROW], motion)
    return H, innovation, neglected


@compiled
def line_equations(
    R: Array,
    x: Array,
    slots: Indices,
    axes: Indices,
    points: Array,
    sigmas: Array,
    motion: RelativeMotion,
) -> tuple[Array, Array, Array]:
    """One row for each line, from its slope on the deck: H, the innovations and their variances.

    `points` and their `sigmas` have all starts, then all ends.
    """
    count = len(slots)
    H, innovation, variances = np.zeros((count, len(x) + TWIST)), np.zeros(count), np.zeros(count)
    rays, cameras = _lines_of_sight(R, x, points, motion)
    by_ray, by_camera, ray, run = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(2)
    by_rays, reach = np.zeros((2, 3)), np.zeros(2)
    for n in range(count):
        along, across, own = axes[n], 1 - axes[n], x[LINES + slots[n]]
        run[:] = 0.0
        for end in range(2):
            m = n + end * count
            reach[end] = (x[LEVEL] - cameras[m, 2]) / rays[m, 2]
            for i in range(2):
                run[i] += (2 * end - 1) * (cameras[m, i] + reach[end] * rays[m, i])
        innovation[n] = own - run[across] / run[along]
        H[n, LINES + slots[n]] = -1.0
        for end in range(2):
            m = n + end * count
            _slope_gradient(rays[m], across, own, (2 * end - 1) / run[along], by_camera)
            by_rays[end] = 0.0
            add_to(by_rays[end], by_camera, reach[end])
            variances[n] += dot(by_rays[end], by_rays[end]) * sigmas[m] ** 2
        for end in range(2):
            m = n + end * count
            for i in range(3):
                ray[i] = (
                    rays[m, i] + by_rays[end, i] * sigmas[m] ** 2 * innovation[n] / variances[n]
                )
            _normalise(ray)
            _slope_gradient(ray, across, own, (2 * end - 1) / run[along], by_camera)
            for i in range(3):
                by_ray[i] = by_camera[i] * (x[LEVEL] - cameras[m, 2]) / ray[2]
            lens = _lens_jacobian(R[:, 2].copy(), points[m], rays[m], ray)
            _chain(H[n], by_ray, by_camera, ray, lens, points[m, _ROW], motion)
        for i in range(3):  # A direction says nothing of the position.
            H[n, POSITION + i] = 0.0
    return H, innovation, variances


@compiled
def _slope_gradient(ray: Array, across: int, slope: float, factor: float, out: Array) -> None:
    """How a line's slope changes as the camera that sees one end along `ray` moves."""
    out[across], out[1 - across] = factor, -factor * slope
    out[2] = -(out[0] * ray[0] + out[1] * ray[1]) / ray[2]


@compiled
def _lines_of_sight(
    R: Array, x: Array, points: Array, motion: RelativeMotion
) -> tuple[Array, Array]:
    """Each point's ray (N, 3) in the map, and the camera's place (N, 3) as its row was exposed."""
    rays, cameras, ray = np.zeros((len(points), 3)), np.zeros((len(points), 3)), np.zeros(3)
    spin = hat(motion.twist)
    for n in range(len(points)):
        point, dt = points[n], points[n, _ROW] * x[READOUT]
        off_axis = math.hypot(point[0], point[1]) + 1e-12
        swing = point[_BY_FOCAL] * x[FOCAL] + point[_BY_RADIAL] * x[RADIAL]
        cosine, sine = math.cos(swing), math.sin(swing)
        for i in range(2):
            ray[i] = point[i] * (cosine + point[2] / off_axis * sine)
        ray[2] = point[2] * cosine - off_axis * sine
        for i in range(3):
            cameras[n, i] = x[POSITION + i] + dt * motion.twist[3 + i]
            rays[n, i] = dot(R[i], ray)
        add_to(rays[n], apply(spin, rays[n]), dt)
        _normalise(rays[n])
    return rays, cameras


@compiled
def _lens_jacobian(axis: Array, point: Array, observed: Array, predicted: Array) -> Array:
    """(2, 3): how the predicted ray swings with the focal length, and with k1."""
    cosine = min(dot(axis, predicted), 1.0)
    angle, sine = math.acos(min(point[2], 1.0)) + 1e-6, math.sqrt(1 - cosine**2) + 1e-12
    further = math.acos(cosine) - math.acos(min(dot(axis, observed), 1.0))
    # On any lens the first swing is about -(θ + c θ³), and the second c' θ³.
    by_focal = point[_BY_FOCAL] + further * (3 * point[_BY_FOCAL] / angle + 2)
    by_radial = point[_BY_RADIAL] * (1 + 3 * further / angle)
    J = np.zeros((2, 3))
    for i in range(3):
        outwards = (cosine * predicted[i] - axis[i]) / sine
        J[0, i], J[1, i] = by_focal * outwards, by_radial * outwards
    return J


@compiled
def _chain(
    row: Array,
    by_ray: Array,
    by_camera: Array,
    ray: Array,
    lens: Array,
    image_row: float,
    motion: RelativeMotion,
) -> None:
    """The chain rule, from a row's gradients in the ray and in the camera's place."""
    for i in range(TWIST):
        j, k = (i + 1) % 3, (i + 2) % 3
        by_pose = ray[j] * by_ray[k] - ray[k] * by_ray[j] if i < 3 else by_camera[i - 3]
        row[ATTITUDE + i] += by_pose
        row[i - TWIST] += image_row * by_pose
        row[READOUT] += image_row * by_pose * motion.significant[i]
    row[FOCAL] += dot(by_ray, lens[0])
    row[RADIAL] += dot(by_ray, lens[1])


@compiled
def _normalise(vector: Array) -> float:
    """Scale a vector (3,) to unit length, and return the length it had."""
    length = math.sqrt(dot(vector, vector))
    for i in range(3):
        vector[i] /= length
    return length
