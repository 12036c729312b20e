"""Algebra for compiled loops, where a call into BLAS would cost more than the work.

An index that is a sum is made unsigned. Otherwise Numba tests it for being negative, and the loop
cannot use vector instructions.
"""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled


@compiled
def dot(a: Array, b: Array) -> float:
    """The scalar product of two 3-vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Array, b: Array) -> Array:
    """The vector product of two 3-vectors."""
    return apply(hat(a), b)


@compiled
def product(A: Array, B: Array) -> Array:
    """`A @ B`, quick where A is mostly zeros."""
    C = np.zeros((A.shape[0], B.shape[1]))
    add_product(C, A, B)
    return C


@compiled
def add_product(C: Array, A: Array, B: Array) -> None:
    """`C += A[:, : len(B)] @ B`, quick where A is mostly zeros."""
    for i in range(A.shape[0]):
        for k in range(min(A.shape[1], B.shape[0])):
            factor = A[i, k]
            if factor != 0:
                for j in range(B.shape[1]):
                    C[i, j] += factor * B[k, j]


@compiled
def transposed(A: Array) -> Array:
    """A contiguous `A.T`."""
    T = np.zeros((A.shape[1], A.shape[0]))
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            T[j, i] = A[i, j]
    return T


@compiled
def congruence(F: Array, P: Array) -> Array:
    """`F @ P @ F.T` for a symmetric P."""
    return product(F, transposed(product(F, P)))


@compiled
def apply(A: Array, v: Array) -> Array:
    """`A @ v`."""
    result = np.zeros(A.shape[0])
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            result[i] += A[i, j] * v[j]
    return result


@compiled
def identity(size: int) -> Array:
    """`np.eye`, which compiles slowly."""
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = 1.0
    return matrix


@compiled
def hat(v: Array) -> Array:
    """`so3.hat` of one vector."""
    K = np.zeros((3, 3))
    K[2, 1], K[0, 2], K[1, 0] = v[0], v[1], v[2]
    K[1, 2], K[2, 0], K[0, 1] = -v[0], -v[1], -v[2]
    return K


@compiled
def exp(v: Array, scale: float) -> Array:
    """`so3.exp(scale * v)` of one vector."""
    norm = math.sqrt(dot(v, v)) + 1e-150
    linear = math.sin(scale * norm) / norm
    square = 2 * (math.sin(scale * norm / 2) / norm) ** 2
    R = hat(v)
    for i in range(3):
        for j in range(3):
            R[i, j] = linear * R[i, j] + square * v[i] * v[j]
        R[i, i] += math.cos(scale * norm)
    return R


@compiled
def solve(A: Array, b: Array) -> Array:
    """x with `A @ x == b` for a positive definite A, by elimination. Both are overwritten."""
    size = len(b)
    for pivot in range(size):
        for row in range(size):
            if row != pivot:
                factor = A[row, pivot] / A[pivot, pivot]
                b[row] -= factor * b[pivot]
                for column in range(size):
                    A[row, column] -= factor * A[pivot, column]
    for row in range(size):
        b[row] /= A[row, row]
    return b


@compiled
def add_to(a: Array, b: Array, factor: float) -> None:
    """`a += factor * b[: len(a)]`."""
    for i in range(len(a)):
        a[i] += factor * b[i]


@compiled
def put(A: Array, row: int, column: int, block: Array) -> None:
    """Copy a block into A, from this corner on."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            A[np.uint32(row + i), np.uint32(column + j)] = block[i, j]


@compiled
def accumulate(A: Array, row: int, column: int, block: Array, factor: float) -> None:
    """Add a multiple of a block to A, from this corner on."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            A[np.uint32(row + i), np.uint32(column + j)] += factor * block[i, j]
