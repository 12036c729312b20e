"""The published solvers of ``A X = X B``, for motions that are already paired.

Each takes the reference's motions A and the sensor's motions B as (n, 4, 4) arrays, and finds
``X = T_reference_sensor``. They weigh all motions alike, and need rotations about two axes. With
fewer, they find what the translations show, and name the rest in a warning and in their answer.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from calibration_nodes.hand_eye.linear_fits import NOISE_FLOOR, spin_to_fit_travel
from ship_deck_estimation.estimation import least_squares
from ship_deck_estimation.estimation.least_squares import NormalEquations
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array

# Near a half turn, noise flips the sign of a rotation vector.
LARGEST_TURN_RAD = 0.9 * np.pi
_CONVERGED_STEP = 1e-10
# The rotations count as about one axis if the second has under `_PARALLEL_SHARE` of their power,
# and the angle about the first would be off by over `_COARSE_SPIN_RAD`. They count as none if they
# are also under `_SMALL_ROTATION_RAD` (RMS).
_PARALLEL_SHARE, _COARSE_SPIN_RAD, _SMALL_ROTATION_RAD = 0.05, np.radians(1.0), np.radians(3.0)


class UndeterminedWarning(UserWarning):
    """The motions do not determine all of a solver's answer."""


@dataclass(frozen=True)
class Solution:
    """A mount ``T_reference_sensor``, and the metres per unit of the sensor's motions.

    `undetermined` names the offsets along and angles about the reference's axes that the motions
    do not show. Such an offset is zero.
    """

    pose: Array
    scale: float = 1.0
    iterations: int = 0
    undetermined: tuple[str, ...] = ()


def park_martin(a: Array, b: Array) -> Solution:
    """The closed form of Park and Martin (1994): rotation by Procrustes, then translation."""
    alpha, beta = _rotation_vectors(a, b)
    rotation = so3.nearest_rotation(alpha.T @ beta)
    return _degenerate(a, b) or _solve_translation(a, b, rotation, with_scale=False)


def kronecker(a: Array, b: Array, *, with_scale: bool = False, refine: bool = True) -> Solution:
    """The linear form of Andreff, Horaud and Espiau (1999), then non-linear least squares.

    With rows stacked, ``vec(Ra R Rb') = (Ra kron Rb) vec(R)``. The sum of the squares of
    ``(I - Ra kron Rb) vec(R)`` is least for the top eigenvector of the symmetrised products.
    """
    if degenerate := _degenerate(a, b, with_scale=with_scale):
        return degenerate
    products = np.einsum("nij,nkl->ikjl", a[:, :3, :3], b[:, :3, :3], optimize=True).reshape(9, 9)
    matrix = np.linalg.eigh(products + products.T)[1][:, -1].reshape(3, 3)
    rotation = so3.nearest_rotation(matrix if np.linalg.det(matrix) > 0 else -matrix)
    linear = _solve_translation(a, b, rotation, with_scale=with_scale)
    return _refine_chordal(a, b, linear, with_scale=with_scale) if refine else linear


def gauss_newton(
    a: Array, b: Array, *, start: Array | None = None, max_iterations: int = 100
) -> Solution:
    """Hu, Olesen and Knudsen (2019): the least sum of ``|log(A^-1 X B X^-1)|^2`` on SE(3).

    The search begins at `start`, or at the identity as in the paper.
    """
    if degenerate := _degenerate(a, b):
        return degenerate

    def linearise(pose: Array) -> NormalEquations:
        errors, jacobians = linearise_pose_distance(a, b, pose)
        return NormalEquations.of(jacobians, errors)

    minimum = least_squares.gauss_newton(
        np.eye(4) if start is None else start,
        linearise,
        lambda pose, step: se3.exp(step) @ pose,  # equations 22 and 23
        iterations=max_iterations,
        tolerance=_CONVERGED_STEP,
    )
    return Solution(minimum.state, iterations=minimum.iterations)


def linearise_pose_distance(a: Array, b: Array, pose: Array) -> tuple[Array, Array]:
    """The (n, 6) errors of Hu's equation 14, and their exact (n, 6, 6) Jacobians.

    The derivative is by a twist on the left of `pose`. The paper's equation 20 truncates it.
    """
    a_inverse = se3.inverse(a)
    mismatch = a_inverse @ pose @ b @ se3.inverse(pose)
    errors = se3.log(mismatch)
    leverage = se3.adjoint(a_inverse) - se3.adjoint(mismatch)
    return errors, np.asarray(np.linalg.solve(se3.left_jacobian(errors), leverage))


def _rotation_vectors(a: Array, b: Array) -> tuple[Array, Array]:
    alpha, beta = so3.log(a[:, :3, :3]), so3.log(b[:, :3, :3])
    usable = np.linalg.norm(alpha, axis=1) < LARGEST_TURN_RAD
    return alpha[usable], beta[usable]


def _degenerate(a: Array, b: Array, *, with_scale: bool = False) -> Solution | None:
    """The best that motions about one axis or none allow. None if they have two."""
    alpha, beta = _rotation_vectors(a, b)
    rotation, count = so3.nearest_rotation(alpha.T @ beta), max(len(alpha), 1)
    axes, powers, _ = np.linalg.svd(alpha.T @ beta)
    variance = np.sum((alpha - beta @ rotation.T) ** 2) / (3 * count) + NOISE_FLOOR**2
    coarse = powers * _COARSE_SPIN_RAD**2 < variance
    if coarse[0] and powers[0] < count * _SMALL_ROTATION_RAD**2:
        rotation = so3.nearest_rotation(a[:, :3, 3].T @ b[:, :3, 3])
        axes, powers, _ = np.linalg.svd(a[:, :3, 3].T @ b[:, :3, 3])
        noise = np.mean((a[:, :3, 3] - b[:, :3, 3] @ rotation.T) ** 2) + NOISE_FLOOR**2
        unseen = int(np.count_nonzero(powers[:2] * _COARSE_SPIN_RAD**2 < noise))
        offsets, seen = [0, 1, 2], np.zeros((3, 3))
        angles = [[], [int(np.abs(axes[:, 0]).argmax())], offsets][unseen]
    elif coarse[1] and powers[1] <= _PARALLEL_SHARE * powers[0]:
        rotation, shown = spin_to_fit_travel(a, b, rotation, axes[:, 0])
        vertical = int(np.abs(axes[:, 0]).argmax())
        offsets, angles = ([vertical], []) if shown else ([0, 1, 2], [vertical])
        seen = np.diag(~np.isin(range(3), offsets)).astype(float)
    else:
        return None
    names = (*("xyz"[n] for n in offsets), *(("roll", "pitch", "yaw")[n] for n in angles))
    message = f"The motions do not turn about two axes, so {', '.join(names)} is undetermined."
    warnings.warn(message, UndeterminedWarning, stacklevel=3)
    solution = _solve_translation(a, b, rotation, with_scale=with_scale, seen=seen)
    return replace(solution, undetermined=names)


def _solve_translation(
    a: Array, b: Array, rotation: Array, *, with_scale: bool, seen: Array | None = None
) -> Solution:
    """Least squares on ``(I - Ra) t + s R tb = ta``, for the t that the projector `seen` keeps."""
    lever = (np.eye(3) - a[:, :3, :3]).reshape(-1, 3) @ (np.eye(3) if seen is None else seen)
    travel = (b[:, :3, 3] @ rotation.T).ravel()
    target = a[:, :3, 3].ravel()
    if not with_scale:
        translation = np.linalg.lstsq(lever, target - travel, rcond=1e-10)[0]
        return Solution(se3.from_parts(rotation, translation))
    unknowns = np.linalg.lstsq(np.column_stack([lever, travel]), target, rcond=1e-10)[0]
    return Solution(se3.from_parts(rotation, unknowns[:3]), float(unknowns[3]))


def _refine_chordal(a: Array, b: Array, start: Solution, *, with_scale: bool) -> Solution:
    """Least squares on the entries of ``A X - X B`` (Sæthern and Heiman 2021, section 3.8)."""

    def solution_at(step: Array) -> Solution:
        scale = start.scale + step[6] if with_scale else 1.0
        return Solution(se3.exp(step[:6]) @ start.pose, float(scale))

    def errors(step: Array) -> Array:
        trial = solution_at(step)
        metric = se3.from_parts(b[:, :3, :3], trial.scale * b[:, :3, 3])
        return (a @ trial.pose - trial.pose @ metric)[:, :3].ravel()

    no_step = np.zeros(7 if with_scale else 6)
    return solution_at(optimize.least_squares(errors, no_step, max_nfev=30).x)
