"""The rotation whose axes the lines point along, fitted to all of them together."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import dot, exp, product, solve, transposed
from ship_deck_estimation.vision.lines import Lines

ANY_AXIS = -1
EITHER_DECK_AXIS = -2

# A line this near a vanishing point agrees with it whatever its direction: limit its leverage.
_NEAREST_SINE = 0.15
# The robust loss lets go of a line at about this many of its standard deviations.
_ROBUST_WIDTH = 3.0
_MEDIAN_TO_SIGMA = 1.4826
_SCALE_ROUNDS = 3
_LEAST_SCALE = 0.4
_FEW_LINES = 3
# Neighbouring lines err alike, which their scatter does not show: errors are this much larger.
_SHARED_ERROR = 1.5


@dataclass(frozen=True)
class RotationFit:
    """`R` and its covariance; per line (N,), its axis and its residual in fitted sigmas."""

    R: Array
    covariance: Array
    axes: Indices
    residuals: Array

    @property
    def inliers(self) -> Array:
        """(N,): near one for the lines that follow an axis, near zero for the others."""
        return 1 / (1 + (self.residuals / (1.5 * _ROBUST_WIDTH)) ** 4)


def align(R: Array, lines: Lines, tolerances: tuple[float, ...]) -> Array:
    """Pull a rough rotation in, by one step for each of the narrowing angular tolerances."""
    axes = np.full(len(lines), ANY_AXIS)
    for tolerance in tolerances:
        widths = np.maximum(tolerance, _ROBUST_WIDTH * lines.sigmas)
        R = _step(R, lines.normals, lines.middles, axes, lines.votes, widths)[0]
    return R


def fit_rotation(R: Array, lines: Lines, axes: Indices) -> RotationFit:
    """Refine a rotation that is already close. `axes` (N,) holds 0, 1, 2 or a free choice.

    The lines' sigmas count only relative to each other, and as a floor: their common scale comes
    from the residuals.
    """
    # A few lines can agree by luck; many that agree show that their sigmas were too large.
    least_scale = math.sqrt(_LEAST_SCALE**2 + _FEW_LINES / (len(lines) + _FEW_LINES))
    scale = 3.0
    for _ in range(_SCALE_ROUNDS):
        sigmas = scale * lines.sigmas
        weights, widths = sigmas**-2, _ROBUST_WIDTH * sigmas
        for _ in range(2):
            R, information, chosen, errors = _step(
                R, lines.normals, lines.middles, axes, weights, widths
            )
        residuals = errors / sigmas
        spread = max(_spread(np.abs(residuals), lines.votes), least_scale / scale)
        scale *= spread
    return RotationFit(
        R, np.linalg.inv(information) * (_SHARED_ERROR * spread) ** 2, chosen, residuals / spread
    )


def _spread(residuals: Array, lengths: Array) -> float:
    """A robust sigma of the inliers. Counting by length keeps short clutter from inflating it."""
    order = np.argsort(residuals)
    # Three of the residuals were spent on the rotation itself.
    order = order[residuals[order] < _ROBUST_WIDTH][3:]
    if not len(order):
        return 1.0
    counted = np.cumsum(lengths[order])
    return _MEDIAN_TO_SIGMA * residuals[order[np.searchsorted(counted, counted[-1] / 2)]]


@compiled
def _step(
    R: Array, normals: Array, middles: Array, axes: Indices, weights: Array, widths: Array
) -> tuple[Array, Array, Indices, Array]:
    """One Gauss-Newton step with the Geman-McClure loss.

    Returns the new rotation, the information matrix, and each line's axis and angular error.
    """
    directions = transposed(R)
    information = np.zeros((3, 3))
    gradient = np.zeros(3)
    jacobian = np.zeros(3)
    chosen = axes.copy()
    errors = np.zeros(len(normals))
    for i in range(len(normals)):
        n = normals[i]
        errors[i], lever = math.inf, 1.0
        for axis in range(3):
            if axes[i] in (ANY_AXIS, axis) or (axes[i] == EITHER_DECK_AXIS and axis < 2):
                cosine = dot(middles[i], directions[axis])
                sine = math.sqrt(max(1 - cosine * cosine, _NEAREST_SINE**2))
                error = dot(n, directions[axis]) / sine
                if abs(error) < abs(errors[i]):
                    errors[i], lever, chosen[i] = error, sine, axis
        d = directions[chosen[i]]
        weight = weights[i] / (1 + (errors[i] / widths[i]) ** 2) ** 2
        for j in range(3):
            jacobian[j] = (d[j - 2] * n[j - 1] - d[j - 1] * n[j - 2]) / lever
        for j in range(3):
            gradient[j] += weight * jacobian[j] * errors[i]
            for k in range(3):
                information[j, k] += weight * jacobian[j] * jacobian[k]
    for j in range(3):
        # Damping: a turn that the lines do not see is held, at a sigma of one radian.
        information[j, j] += 1.0
    turn = solve(information.copy(), gradient)
    return product(exp(turn, -1.0), R), information, chosen, errors
