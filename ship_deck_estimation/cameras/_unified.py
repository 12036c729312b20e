"""Projection by the unified lens model. A pinhole is its case with xi = 0.

`matrix` is fx, fy, cx, cy, skew and xi. `k` (8,) has OpenCV's distortion coefficients. `table`
(2, K) has radii, and the same radii distorted, up to where the distortion folds back.
"""

import math
from typing import TypeVar

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled

Values = TypeVar("Values", float, Array)

_NEWTON_STEPS = 12
_CONVERGED = 1e-11  # in focal lengths: a hundred-millionth of a pixel


def radial_gain(k: Array, r2: Values) -> Values:
    """The factor by which the distortion stretches a radius whose square is r2."""
    gain = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))
    return gain / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))


_gain = compiled(radial_gain)


@compiled
def project(rays: Array, matrix: Array, k: Array, table: Array) -> Array:
    """Pixels (N, 2) of rays (N, 3) of any length."""
    (fx, fy, cx, cy, skew, xi), pixels = matrix, np.zeros((len(rays), 2))
    horizon = -xi if xi <= 1 else -1 / xi  # The sphere hides what lies beyond.
    limit = _limit(k, table)
    for n in range(len(rays)):
        x, y, z = rays[n, 0], rays[n, 1], rays[n, 2]
        length = math.sqrt(x * x + y * y + z * z)
        depth = z + xi * length if z > horizon * length else math.nan
        u, v = _distort(x / depth, y / depth, k, limit)
        pixels[n, 0], pixels[n, 1] = fx * u + skew * v + cx, fy * v + cy
    return pixels


@compiled
def unproject(pixels: Array, matrix: Array, k: Array, table: Array) -> Array:
    """Unit rays (N, 3) through pixels (N, 2)."""
    (fx, fy, cx, cy, skew, xi), rays = matrix, np.zeros((len(pixels), 3))
    limit = _limit(k, table)
    for n in range(len(pixels)):
        y = (pixels[n, 1] - cy) / fy
        x = (pixels[n, 0] - cx - skew * y) / fx
        if limit < math.inf:
            x, y = _undistort(x, y, k, table)
        r2 = x * x + y * y
        lift = (xi + np.sqrt(1 + (1 - xi**2) * r2)) / (1 + r2)
        rays[n, 0], rays[n, 1], rays[n, 2] = lift * x, lift * y, lift - xi
    return rays


@compiled
def _limit(k: Array, table: Array) -> float:
    """The largest radius at which the distortion holds."""
    return table[0, -1] if k.any() else math.inf


@compiled
def _distort(x: float, y: float, k: Array, limit: float) -> tuple[float, float]:
    r2, p1, p2 = x * x + y * y, k[2], k[3]
    gain = _gain(k, r2) + 2 * (p1 * y + p2 * x) if r2 <= limit**2 else math.nan
    return x * gain + p2 * r2, y * gain + p1 * r2


@compiled
def _undistort(xd: float, yd: float, k: Array, table: Array) -> tuple[float, float]:
    """Newton's method in the plane, from the inverse of the radial part alone."""
    radius, p1, p2 = math.sqrt(xd * xd + yd * yd) + 1e-300, k[2], k[3]
    below = max(int(np.searchsorted(table[1], radius)) - 1, 0)
    shrink = 0.9999 * table[0, below] / radius  # starts inside the fold
    x, y = xd * shrink, yd * shrink
    for _ in range(_NEWTON_STEPS):
        u, v = _distort(x, y, k, table[0, -1])
        du, dv = xd - u, yd - v
        if abs(du) + abs(dv) <= _CONVERGED:
            return x, y
        r2 = x * x + y * y
        gain = _gain(k, r2)
        slope = 2e7 * (_gain(k, r2 + 1e-7) - gain)
        uu = gain + slope * x * x + 2 * p1 * y + 6 * p2 * x
        vv = gain + slope * y * y + 6 * p1 * y + 2 * p2 * x
        uv = slope * x * y + 2 * (p1 * x + p2 * y)
        determinant = uu * vv - uv * uv
        x, y = x + (vv * du - uv * dv) / determinant, y + (uu * dv - uv * du) / determinant
    return math.nan, math.nan
