"""Robust linear fits that the closed forms share."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.estimation.least_squares import LinearFit, robust_linear_fit
from ship_deck_estimation.estimation.robust import median_cauchy_weights
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array

_ITERATIONS = 5
NOISE_FLOOR = 1e-5
"""In radians and metres. No sensor is better, and exact data must not divide by zero."""


@dataclass(frozen=True)
class WorldFit:
    """The solution of ``scale * world @ travel = target + design @ unknowns``, and its error."""

    world: Array
    scale: float
    unknowns: Array
    median_error: float


def fit_world(travel: Array, target: Array, design: Array) -> WorldFit:
    """From Procrustes on (n, 3) vectors, by Gauss-Newton with the (n, 3, k) design as well."""
    world = so3.nearest_rotation(target.T @ travel + 1e-12 * np.eye(3))
    lengths = np.linalg.norm([target, travel], axis=2).mean(axis=1) + 1e-12
    scale = float(lengths[0] / lengths[1])
    for _ in range(_ITERATIONS):
        rotated = scale * travel @ world.T
        # Scale and rotation are linearised on the target, which is free of the track's noise.
        columns = np.dstack([so3.hat(target), -target[:, :, None], design])
        step = robust_fit(columns, rotated - target).unknowns
        step[:4] /= max(1.0, 2 * np.abs(step[:4]).max())
        world, scale = so3.exp(step[:3]) @ world, scale * float(np.exp(step[3]))
    errors = scale * travel @ world.T - target - se3.rotate(design, step[4:])
    return WorldFit(world, scale, step[4:], float(np.median(np.linalg.norm(errors, axis=1))))


def spin_to_fit_travel(a: Array, b: Array, rotation: Array, axis: Array) -> tuple[Array, bool]:
    """`rotation` with its angle about `axis` fitted to the travel, and whether that is observable.

    Rotations about one axis do not show the mount's angle about it. But the translations of the
    (n, 4, 4) motions are linear in that angle's sine and cosine.
    """
    level = np.eye(3) - np.outer(axis, axis)
    travel = b[:, :3, 3] @ rotation.T @ level
    lever = level @ (np.eye(3) - a[:, :3, :3]) @ level
    target = a[:, :3, 3] @ level
    design = np.dstack([travel, np.cross(axis, travel), lever])
    fit = robust_fit(design, target)
    cosine, sine = fit.unknowns[:2]
    shown = robust_fit(lever, target).median_residual > 2 * fit.median_residual + NOISE_FLOOR
    return so3.exp(axis * np.arctan2(sine, cosine)) @ rotation, shown


def robust_fit(design: Array, target: Array) -> LinearFit:
    """IRLS on (n, 3, k) equations. What the motion does not show stays near zero."""
    return robust_linear_fit(design, target, robust_weights, ridge=1e-12 * target.size)


def robust_weights(residuals: Array) -> Array:
    """(n,) weights of (n, 3) residuals, by their length relative to the median."""
    return median_cauchy_weights(residuals, np.sqrt(2.0), NOISE_FLOOR)
