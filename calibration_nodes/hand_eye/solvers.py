"""The published solvers of ``A X = X B``, for motions that are already paired.

Each takes the reference's motions A and the sensor's motions B as (n, 4, 4) arrays, and finds
``X = T_reference_sensor``. They need turns about two axes, and weigh all motions alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.geometry import se3, so3

# Near a half turn, noise flips the sign of a rotation vector.
LARGEST_TURN_RAD = 0.9 * np.pi
_CONVERGED_STEP = 1e-10


@dataclass(frozen=True)
class Solution:
    """A mount ``T_reference_sensor``, and the metres per unit of the sensor's motions."""

    pose: Array
    scale: float = 1.0
    iterations: int = 0


def park_martin(a: Array, b: Array) -> Solution:
    """The closed form of Park and Martin (1994): rotation by Procrustes, then translation."""
    alpha, beta = so3.log(a[:, :3, :3]), so3.log(b[:, :3, :3])
    usable = np.linalg.norm(alpha, axis=1) < LARGEST_TURN_RAD
    rotation = so3.nearest_rotation(alpha[usable].T @ beta[usable])
    return _solve_translation(a, b, rotation, with_scale=False)


def kronecker(a: Array, b: Array, *, with_scale: bool = False, refine: bool = True) -> Solution:
    """The linear form of Andreff, Horaud and Espiau (1999), then non-linear least squares.

    With rows stacked, ``vec(Ra R Rb') = (Ra kron Rb) vec(R)``. The sum of the squares of
    ``(I - Ra kron Rb) vec(R)`` is least for the top eigenvector of the symmetrised products.
    """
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
    pose = np.eye(4) if start is None else start
    iterations = 0
    while iterations < max_iterations:
        iterations += 1
        errors, jacobians = linearise_pose_distance(a, b, pose)
        step = np.linalg.lstsq(jacobians.reshape(-1, 6), -errors.ravel(), rcond=1e-10)[0]
        pose = se3.exp(step) @ pose  # equations 22 and 23
        if np.linalg.norm(step) < _CONVERGED_STEP:
            break
    return Solution(pose, iterations=iterations)


def linearise_pose_distance(a: Array, b: Array, pose: Array) -> tuple[Array, Array]:
    """The (n, 6) errors of Hu's equation 14, and their exact (n, 6, 6) Jacobians.

    The derivative is by a twist on the left of `pose`. The paper's equation 20 truncates it.
    """
    a_inverse = se3.inverse(a)
    mismatch = a_inverse @ pose @ b @ se3.inverse(pose)
    errors = se3.log(mismatch)
    leverage = se3.adjoint(a_inverse) - se3.adjoint(mismatch)
    return errors, np.asarray(np.linalg.solve(se3.left_jacobian(errors), leverage))


def _solve_translation(a: Array, b: Array, rotation: Array, *, with_scale: bool) -> Solution:
    """Least squares on ``(I - Ra) t + s R tb = ta``."""
    lever = (np.eye(3) - a[:, :3, :3]).reshape(-1, 3)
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

    return solution_at(least_squares(errors, np.zeros(7 if with_scale else 6), max_nfev=30).x)
