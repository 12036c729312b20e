"""The rotation whose axes the lines point along, fitted to all of them together."""

import math
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.small_matrices import dot, exp, product, solve, transposed
from ship_deck_estimation.vision.lines import Lines

ANY_AXIS = -1
EITHER_DECK_AXIS = -2

# A line this near a vanishing point agrees with it whatever its direction: limit its leverage.
_NEAREST_SINE = 0.15
# The width of the robust loss, in sigmas of a line.
_ROBUST_WIDTH = 3.0
_MEDIAN_TO_SIGMA = 1.4826
_SCALE_ROUNDS = 3
_LEAST_SCALE = 0.4
_FEW_LINES = 3
# Factor on the fit's sigma, because neighbouring lines have correlated errors.
_SHARED_ERROR = 1.5
# Where lines scatter beyond their noise, the scene is not square or the lens is not as given. Such
# errors are common to a whole wall or field of planks: each axis keeps this share of the scatter.
_SHARED_SCATTER = 0.5
# Blur and the lens shift all edges alike, by about a twentieth of a pixel (rad).
_LEAST_SIGMA = 1e-4
_HALVINGS = 6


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
    """Refine a rough rotation, by one step for each of the narrowing angular tolerances."""
    axes = np.full(len(lines), ANY_AXIS)
    for tolerance in tolerances:
        widths = np.maximum(tolerance, _ROBUST_WIDTH * lines.sigmas)
        R = _step(R, lines.normals, lines.middles, axes, lines.votes, widths)[0]
    return R


def fit_rotation(R: Array, lines: Lines, axes: Indices) -> RotationFit:
    """Refine a rotation that is already close. `axes` (N,): 0, 1, 2 or a `*_AXIS` code.

    The lines' sigmas count only relative to each other, and as a floor: their common scale comes
    from the residuals. The covariance includes what no number of lines averages out.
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
    covariance = np.linalg.inv(information) * (_SHARED_ERROR * spread) ** 2
    following = np.abs(residuals) < _ROBUST_WIDTH * spread
    shared = _SHARED_SCATTER**2 * _scatter_variance(lines[following], scale) + _LEAST_SIGMA**2
    covariance += shared * np.eye(3)
    return RotationFit(R, covariance, chosen, residuals / spread)


def _scatter_variance(inliers: Lines, scale: float) -> float:
    """A typical line's variance (rad²) beyond its noise, if residuals are `scale` sigmas RMS."""
    if not len(inliers):
        return 0.0
    return max(scale**2 - 1, 0.0) * float(np.average(inliers.sigmas, weights=inliers.votes)) ** 2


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
    """One Gauss-Newton step with the Geman-McClure loss, halved until it lowers that loss.

    Returns the new rotation, the information matrix, and each line's axis and angular error.
    """
    directions = transposed(R)
    information = np.zeros((3, 3))
    gradient = np.zeros(3)
    jacobian = np.zeros(3)
    chosen, errors, levers = _assign(R, normals, middles, axes)
    for i in range(len(normals)):
        n = normals[i]
        d = directions[chosen[i]]
        weight = weights[i] / (1 + (errors[i] / widths[i]) ** 2) ** 2
        for j in range(3):
            jacobian[j] = (d[j - 2] * n[j - 1] - d[j - 1] * n[j - 2]) / levers[i]
        for j in range(3):
            gradient[j] += weight * jacobian[j] * errors[i]
            for k in range(3):
                information[j, k] += weight * jacobian[j] * jacobian[k]
    for j in range(3):
        # Damping: a rotation that the lines do not observe is held, at a sigma of one radian.
        information[j, j] += 1.0
    increment = solve(information.copy(), gradient)
    loss = _loss(errors, weights, widths)
    for halvings in range(_HALVINGS):
        moved = product(exp(increment, -(0.5**halvings)), R)
        if _loss(_assign(moved, normals, middles, axes)[1], weights, widths) <= loss:
            return moved, information, chosen, errors
    return R.copy(), information, chosen, errors


@compiled
def _assign(
    R: Array, normals: Array, middles: Array, axes: Indices
) -> tuple[Indices, Array, Array]:
    """Each line's nearest allowed axis, its angular error, and the sine of its angle from it."""
    directions = transposed(R)
    chosen, errors, levers = axes.copy(), np.full(len(axes), math.inf), np.ones(len(axes))
    for i in range(len(axes)):
        for axis in range(3):
            if axes[i] in (ANY_AXIS, axis) or (axes[i] == EITHER_DECK_AXIS and axis < 2):
                cosine = dot(middles[i], directions[axis])
                sine = math.sqrt(max(1 - cosine * cosine, _NEAREST_SINE**2))
                error = dot(normals[i], directions[axis]) / sine
                if abs(error) < abs(errors[i]):
                    errors[i], levers[i], chosen[i] = error, sine, axis
    return chosen, errors, levers


@compiled
def _loss(errors: Array, weights: Array, widths: Array) -> float:
    """Geman-McClure: a line that follows no axis costs its whole weight, and no more."""
    total = 0.0
    for i in range(len(errors)):
        total += weights[i] * errors[i] ** 2 / (1 + (errors[i] / widths[i]) ** 2)
    return total
