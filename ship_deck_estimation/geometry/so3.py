"""Rotations as 3x3 matrices. Every function takes any leading batch dimensions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.geometry.arrays import Array

# Below this angle (rad) the closed forms cancel, and their series are exact to rounding.
_SMALL_ANGLE = 1e-3


def hat(vector: ArrayLike) -> Array:
    """(..., 3) to the (..., 3, 3) matrix with `hat(a) @ b == cross(a, b)`."""
    v = np.asarray(vector, dtype=float)
    K = np.zeros((*v.shape, 3))
    K[..., 2, 1], K[..., 0, 2], K[..., 1, 0] = v[..., 0], v[..., 1], v[..., 2]
    return K - K.swapaxes(-1, -2)


def exp(rotation_vector: ArrayLike) -> Array:
    """(..., 3) to (..., 3, 3), by Rodrigues' formula."""
    K, theta = _hat_and_angle(rotation_vector)
    return np.eye(3) + np.sinc(theta / np.pi) * K + _versine_ratio(theta) * (K @ K)


def log(R: Array) -> Array:
    """(..., 3, 3) to (..., 3). Through the quaternion, so it holds up to half a turn."""
    q = to_quaternion_xyzw(R)
    half = np.arctan2(np.linalg.norm(q[..., :3], axis=-1), q[..., 3])
    return q[..., :3] * (2 / np.sinc(half / np.pi))[..., None]


def angle(R: Array) -> Array:
    """(..., 3, 3) to the angle turned, (...)."""
    return np.linalg.norm(log(R), axis=-1)


def inverse(R: Array) -> Array:
    """The transpose of each rotation."""
    return R.swapaxes(-1, -2)


def left_jacobian(rotation_vector: ArrayLike) -> Array:
    """J with `exp(v + d) ≈ exp(J d) exp(v)`. The right Jacobian is that of `-v`."""
    K, theta = _hat_and_angle(rotation_vector)
    safe = np.maximum(theta, _SMALL_ANGLE)
    cubic = np.where(theta < _SMALL_ANGLE, 1 / 6 - theta**2 / 120, (safe - np.sin(safe)) / safe**3)
    return np.eye(3) + _versine_ratio(theta) * K + cubic * (K @ K)


def left_jacobian_inverse(rotation_vector: ArrayLike) -> Array:
    """The inverse of `left_jacobian`."""
    K, theta = _hat_and_angle(rotation_vector)
    safe = np.maximum(theta, _SMALL_ANGLE)
    closed = (1 - safe / 2 / np.tan(safe / 2)) / safe**2
    square = np.where(theta < _SMALL_ANGLE, 1 / 12 + theta**2 / 720, closed)
    return np.eye(3) - K / 2 + square * (K @ K)


def nearest_rotation(matrix: Array) -> Array:
    """The rotation nearest in the Frobenius norm: orthogonal Procrustes (Umeyama 1991)."""
    U, _, Vt = np.linalg.svd(matrix)
    U[..., :, 2] *= np.sign(np.linalg.det(U @ Vt))[..., None]
    return U @ Vt


def from_quaternion_xyzw(quaternion: ArrayLike) -> Array:
    """(..., 4), of any length but zero, to (..., 3, 3)."""
    q = np.asarray(quaternion, dtype=float)
    q = q / np.linalg.norm(q, axis=-1, keepdims=True)
    K = hat(q[..., :3])
    return np.eye(3) + 2 * q[..., 3, None, None] * K + 2 * (K @ K)


def to_quaternion_xyzw(R: Array) -> Array:
    """(..., 3, 3) to unit (..., 4) with w ≥ 0."""
    if R.ndim == 2:
        return _one_quaternion(R)
    # The matrix 4 q qᵀ is linear in R; its row with the largest diagonal is the safest copy of q.
    trace = R[..., 0, 0] + R[..., 1, 1] + R[..., 2, 2]
    outer = np.empty((*R.shape[:-2], 4, 4))
    outer[..., :3, :3] = R + inverse(R) + (1 - trace)[..., None, None] * np.eye(3)
    outer[..., 3, :3] = outer[..., :3, 3] = (R - inverse(R))[..., (2, 0, 1), (1, 2, 0)]
    outer[..., 3, 3] = 1 + trace
    best = outer.diagonal(axis1=-2, axis2=-1).argmax(axis=-1)
    q = np.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :]
    return q / np.copysign(np.linalg.norm(q, axis=-1), q[..., 3])[..., None]


def _one_quaternion(R: Array) -> Array:
    """The same in plain floats, which for one rotation is ten times as quick."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R.tolist()
    rows = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    q = rows[max(range(4), key=lambda index: rows[index][index])]
    return np.array(q) / math.copysign(math.hypot(*q), q[3])


def to_quaternion_path(R: Array) -> Array:
    """(n, 3, 3) to (n, 4), each on the side of the one before, so that they can be blended."""
    quaternions = to_quaternion_xyzw(R)
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    quaternions[1:] *= np.cumprod(np.where(flips, -1.0, 1.0))[:, None]
    return quaternions


def from_roll_pitch_yaw(angles: ArrayLike) -> Array:
    """(..., 3) to Rz(yaw) Ry(pitch) Rx(roll), as in REP 103 and URDF."""
    turns = exp(np.asarray(angles, dtype=float)[..., None] * np.eye(3))
    return turns[..., 2, :, :] @ turns[..., 1, :, :] @ turns[..., 0, :, :]


def to_roll_pitch_yaw(R: Array) -> Array:
    """The inverse of `from_roll_pitch_yaw`; it gives the same rotation back at ±90° pitch too."""
    yaw = np.arctan2(R[..., 1, 0], R[..., 0, 0])
    pitch = np.arctan2(-R[..., 2, 0], np.hypot(R[..., 0, 0], R[..., 1, 0]))
    sin, cos = np.sin(yaw), np.cos(yaw)
    roll = np.arctan2(
        sin * R[..., 0, 2] - cos * R[..., 1, 2], cos * R[..., 1, 1] - sin * R[..., 0, 1]
    )
    return np.stack([roll, pitch, yaw], axis=-1)


def _hat_and_angle(rotation_vector: ArrayLike) -> tuple[Array, Array]:
    v = np.asarray(rotation_vector, dtype=float)
    return hat(v), np.sqrt((v * v).sum(axis=-1))[..., None, None]


def _versine_ratio(theta: Array) -> Array:
    """(1 - cos θ) / θ², without cancellation."""
    return 0.5 * np.sinc(theta / (2 * np.pi)) ** 2
