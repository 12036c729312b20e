"""Geometry of unit rays: how they map to pixels, and what two views of them show."""

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimation.robust import median_cauchy_weights
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.vectors import cross, unit

_STEPS_PX = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
_LEAST_FORWARD = 0.25  # OpenCV's solver works on a plane, which rays past 75° would stretch


def ray_stencils(camera: Camera, pixels: Array) -> Array:
    """Stencils (n, 3, 3): the rays through each pixel, its right neighbour and the one below."""
    return camera.rays(pixels[:, None] + _STEPS_PX)


def project_stencils(camera: Camera, stencils: Array) -> tuple[Array, Array]:
    """Where stencils (n, 3, 3) fall in an image: the pixels (n, 2) and the warps (n, 2, 2)."""
    pixels = camera.pixels(stencils)
    return pixels[:, 0], (pixels[:, 1:] - pixels[:, :1]).swapaxes(1, 2)


def rays_and_gains(camera: Camera, pixels: Array) -> tuple[Array, Array]:
    """The rays (n, 3) through pixels, and the gains: Jacobians (n, 2, 3) of pixel by ray."""
    ray, right, down = ray_stencils(camera, pixels).swapaxes(0, 1)
    across, along = cross(down, ray), cross(ray, right)
    volume = np.einsum("ni,ni->n", right, across)
    return ray, np.stack([across, along], axis=1) / volume[:, None, None]


def fit_rotation(first: Array, second: Array) -> tuple[Array, Array]:
    """`R_first_second` that fits most pairs of rays (n, 3), and the angles (n,) that it leaves."""
    weights: Array = np.ones(len(first))
    for _ in range(4):
        rotation = so3.nearest_rotation((first.T * weights) @ second)
        residuals = first - second @ rotation.T
        weights = median_cauchy_weights(residuals, 1.0, 1e-6)
    return rotation, np.linalg.norm(residuals, axis=1)


def relative_poses(first: Array, second: Array, tolerance_rad: float) -> list[Array]:
    """Candidates for `T_first_second`, with a baseline of one.

    One is from the essential matrix (Nistér 2004). A distant shore is nearly a plane, which two
    views explain in two ways, so the solutions of the homography are candidates too.
    """
    forward = (first[:, 2] > _LEAST_FORWARD) & (second[:, 2] > _LEAST_FORWARD)
    if forward.sum() < 8:
        return []
    first, second = first[forward], second[forward]
    points = second[:, :2] / second[:, 2:], first[:, :2] / first[:, 2:]
    motions = []
    essential = cv2.findEssentialMat(*points, np.eye(3), cv2.USAC_ACCURATE, 0.999, tolerance_rad)[0]
    if essential is not None and essential.shape == (3, 3):
        *rotations, direction = cv2.decomposeEssentialMat(essential)
        # Of the two rotations, the wrong one differs by 180° about the baseline.
        motions.append((max(rotations, key=lambda R: np.sum(first * (second @ R.T))), direction))
    homography = cv2.findHomography(*points, cv2.RANSAC, 3 * tolerance_rad)[0]
    if homography is not None:
        _, rotations, directions, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
        motions += list(zip(rotations, directions, strict=True))[::2]  # The others only flip signs.
    poses = []
    for rotation, direction in motions:
        if np.linalg.norm(direction) > 0:
            baseline = unit(direction.ravel())
            in_front = np.median((first - second @ rotation.T) @ baseline) > 0
            poses.append(se3.from_parts(rotation, baseline if in_front else -baseline))
    return poses
