"""Rigid motions as (..., 4, 4) arrays. A twist is (..., 6): rotation first, then translation."""

import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

# Enough for double precision at a half turn, where the n-th term is about pi^n / (n + 1)!.
_SERIES_TERMS = 28


def from_parts(rotation: Array, translation: Array) -> Array:
    """Poses from (..., 3, 3) rotations and (..., 3) translations, which broadcast."""
    shape = np.broadcast_shapes(np.shape(rotation)[:-2], np.shape(translation)[:-1])
    pose = np.zeros((*shape, 4, 4))
    pose[..., :3, :3] = rotation
    pose[..., :3, 3] = translation
    pose[..., 3, 3] = 1.0
    return pose


def inverse(pose: Array) -> Array:
    """``T_b_a`` from ``T_a_b``."""
    rotation = np.swapaxes(pose[..., :3, :3], -1, -2)
    return from_parts(rotation, -rotate(rotation, pose[..., :3, 3]))


def rotate(matrices: Array, vectors: Array) -> Array:
    """Each (..., 3, 3) matrix times its (..., 3) vector."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def exp(twist: Array) -> Array:
    """The pose that a twist reaches in unit time."""
    turn, shift = twist[..., :3], twist[..., 3:]
    return from_parts(so3.exp(turn), rotate(so3.left_jacobian(turn), shift))


def log(pose: Array) -> Array:
    """The twist, of at most a half turn, whose `exp` is the pose."""
    turn = so3.log(pose[..., :3, :3])
    shift = rotate(so3.left_jacobian_inverse(turn), pose[..., :3, 3])
    return np.concatenate([turn, shift], axis=-1)


def adjoint(pose: Array) -> Array:
    """(..., 6, 6) such that ``T @ exp(twist) @ inverse(T) == exp(adjoint(T) @ twist)``."""
    rotation = pose[..., :3, :3]
    return _lower_triangular(rotation, so3.hat(pose[..., :3, 3]) @ rotation)


def left_jacobian(twist: Array) -> Array:
    """(..., 6, 6) such that ``exp(twist + d) == exp(J @ d) @ exp(twist)`` to first order."""
    bracket = _lower_triangular(so3.hat(twist[..., :3]), so3.hat(twist[..., 3:]))
    jacobian = np.broadcast_to(np.eye(6), bracket.shape)
    for n in range(_SERIES_TERMS, 0, -1):  # Horner's rule for the sum of bracket^n / (n + 1)!
        jacobian = np.eye(6) + bracket @ jacobian / (n + 1)
    return jacobian


def _lower_triangular(diagonal: Array, corner: Array) -> Array:
    matrix = np.zeros((*diagonal.shape[:-2], 6, 6))
    matrix[..., :3, :3] = diagonal
    matrix[..., 3:, 3:] = diagonal
    matrix[..., 3:, :3] = corner
    return matrix
