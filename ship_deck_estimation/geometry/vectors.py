"""Vectors in space. Every function takes any leading batch dimensions."""

import numpy as np

from ship_deck_estimation.geometry.arrays import Array

_FOLLOWING, _PRECEDING = [1, 2, 0], [2, 0, 1]


def cross(a: Array, b: Array) -> Array:
    """`np.cross` of (..., 3), at a third of its overhead."""
    forward = a.take(_FOLLOWING, -1) * b.take(_PRECEDING, -1)
    return forward - a.take(_PRECEDING, -1) * b.take(_FOLLOWING, -1)


def unit(vectors: Array) -> Array:
    """(..., 3) scaled to length one. Zero stays zero."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-300)[..., None]


def perpendicular(directions: Array) -> Array:
    """(..., 3): some unit vector across each direction."""
    return unit(cross(directions, np.eye(3)[np.abs(directions).argmin(axis=-1)]))
