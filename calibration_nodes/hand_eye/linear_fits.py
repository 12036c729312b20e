"""Robust linear fits that the closed forms share."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array

_ITERATIONS = 5
# In metres. Below this, a difference in fit is rounding.
_NOISE_FLOOR = 1e-5
_REWEIGHTINGS = 3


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
        turned = scale * travel @ world.T
        # Scale and rotation are linearised on the target, which the track's noise is not in.
        columns = np.dstack([so3.hat(target), -target[:, :, None], design])
        step, errors = robust_fit(columns, turned - target)
        step[:4] /= max(1.0, 2 * np.abs(step[:4]).max())
        world, scale = so3.exp(step[:3]) @ world, scale * float(np.exp(step[3]))
    errors = scale * travel @ world.T - target - se3.rotate(design, step[4:])
    return WorldFit(world, scale, step[4:], float(np.median(np.linalg.norm(errors, axis=1))))


def spin_to_fit_travel(a: Array, b: Array, rotation: Array, axis: Array) -> tuple[Array, bool]:
    """`rotation` spun about `axis` until two sensors' travel agrees, and whether travel shows it.

    Turns about one axis say nothing about that spin, but the travel of the (n, 4, 4) motions is
    linear in its sine and cosine.
    """
    level = np.eye(3) - np.outer(axis, axis)
    travel = b[:, :3, 3] @ rotation.T @ level
    lever = level @ (np.eye(3) - a[:, :3, :3]) @ level
    target = a[:, :3, 3] @ level
    design = np.dstack([travel, np.cross(axis, travel), lever])
    (cosine, sine, *_), errors = robust_fit(design, target)
    with_spin, without = (
        np.median(np.linalg.norm(each, axis=1)) for each in (errors, robust_fit(lever, target)[1])
    )
    shown = bool(without > 2 * with_spin + _NOISE_FLOOR)
    return so3.exp(axis * np.arctan2(sine, cosine)) @ rotation, shown


def robust_fit(design: Array, target: Array) -> tuple[Array, Array]:
    """The unknowns and (n, 3) errors of (n, 3, k) equations, by reweighted least squares."""
    rows = design.reshape(-1, design.shape[2])
    weights: Array = np.ones(len(design))
    for _ in range(_REWEIGHTINGS):
        weighted = rows.T * np.repeat(weights, 3)
        normal = weighted @ rows
        # The damping keeps what the motion does not show near zero.
        damping = np.diag(1e-9 * np.diag(normal) + 1e-12 * len(rows))
        unknowns = np.linalg.solve(normal + damping, weighted @ target.ravel())
        errors = target - (rows @ unknowns).reshape(-1, 3)
        weights = cauchy_weights(errors)
    return unknowns, errors


def cauchy_weights(errors: Array) -> Array:
    """(n,) weights of (n, 3) errors, by their size beside the median."""
    squares = np.sum(errors**2, axis=1)
    return 1.0 / (1.0 + squares / (2.0 * np.median(squares) + _NOISE_FLOOR**2))
