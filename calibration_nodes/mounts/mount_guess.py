"""Gyro mounts without a first guess, and the faults that no rotation can explain.

To first order, the rotation that the camera sees is linear in each gyro's increment. Fitted freely,
that 3x3 matrix is the mount for a healthy gyro, a mirror for a left-handed one, and 57 times too
small for one that reads degrees.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_model import MEMORY_S, Innovations, Views
from ship_deck_estimation.estimation.least_squares import robust_linear_fit
from ship_deck_estimation.estimation.robust import median_cauchy_weights
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

CRANE, DECK = 0, 1
BLOCK_S = 2.0
"""Residuals this far apart count as independent."""

_DEGREE = math.radians(1.0)
# A fault is reported when the matrix's relative sigma is below this.
_SURE = 0.1
# Cauchy's weight halves at this many times the median residual.
_OUTLIER = 3.0


@dataclass(frozen=True)
class MountGuess:
    """One gyro. Its rates times `correction` (3,) are right-handed and in rad/s."""

    R_body_imu: Array
    in_degrees: bool
    left_handed: bool

    @property
    def correction(self) -> Array:
        """(3,)."""
        return np.array([1, 1, -1 if self.left_handed else 1]) * (_DEGREE if self.in_degrees else 1)

    def fault(self, name: str) -> str | None:
        """Cause and remedy, if the gyro that is called `name` has a fault."""
        if self.in_degrees:
            return f"{name} is in deg/s: make its driver publish rad/s."
        if self.left_handed:
            return f"{name} is left-handed: make its driver negate the axis that is reversed."
        return None


@dataclass(frozen=True)
class LinearMounts:
    """The gyros by their bodies, and the median residual that is left, in radians."""

    mounts: Mapping[int, MountGuess]
    residual: float


def robust_weights(residuals: Array) -> Array:
    """(M,) for residuals (M, 3)."""
    return median_cauchy_weights(residuals, _OUTLIER, 1e-10)


def guess_mounts(
    views: Views, gyros: Mapping[int, GyroTrack], offsets_s: Mapping[int, float]
) -> LinearMounts:
    """The linear fit at these time offsets."""
    filtered = Innovations(views, gyros, offsets_s)
    columns, spreads = [], []
    for body, gyro in gyros.items():
        increments = gyro.increments(views.t - offsets_s[body])
        inputs = np.column_stack([increments, np.diff(views.t)])
        products = views.effects[body][..., None] * inputs[:, None, None]
        columns.append(filtered.of(products.reshape(-1, 3, 12)))
        spreads.append(np.cov(filtered.of(increments).T))
    design, seen = np.concatenate(columns, axis=2), filtered.of(views.increments)

    fit = robust_linear_fit(design, seen, robust_weights)

    per_memory = MEMORY_S * len(seen) / filtered.seen_s
    variances = np.linalg.inv(fit.information).diagonal() * max(per_memory, 1)
    spread = fit.median_residual * np.sqrt(variances)
    matrices, sigmas = (each.reshape(-1, 3, 4)[..., :3] for each in (fit.unknowns, spread))
    mounts = dict(zip(gyros, map(_classify, matrices, sigmas, spreads), strict=True))
    return LinearMounts(mounts, fit.median_residual)


def _classify(matrix: Array, sigmas: Array, spread: Array) -> MountGuess:
    """`spread` (3, 3) is the covariance of the increments. Large ones determine the matrix."""
    busiest = np.linalg.eigh(spread)[1][:, -1]
    gain = np.linalg.norm(matrix @ busiest)
    gain_is_sure = sigmas.max(axis=0).min() < _SURE * gain or spread.trace() > 1.0
    in_degrees = bool(gain_is_sure and abs(gain / _DEGREE - 1) < 0.3)
    stretches = np.linalg.svd(matrix, compute_uv=False)
    is_orthogonal = sigmas.max() < _SURE * gain and stretches[2] > 0.7 * stretches[0]
    left_handed = bool(is_orthogonal and np.linalg.det(matrix) < 0)
    mirror = np.array([1, 1, -1 if left_handed else 1])
    return MountGuess(so3.nearest_rotation(matrix @ spread * mirror), in_degrees, left_handed)
