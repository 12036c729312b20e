"""Finds patches in an image, by aligning each one's first picture to it (Lucas and Kanade 1981)."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.compiled import compiled

RADIUS_PX = 7
CROP_RADIUS_PX = 18
"""A crop is the stored template. It is large enough for any rotation and a zoom of about 1.6."""

_SIDE = 2 * RADIUS_PX + 1
_STEPS = 12
_CONVERGED_PX = 0.004
_MAX_TRAVEL_PX = 5.0
# Smoothing and JPEG correlate the noise over about this many pixels.
_PIXELS_PER_ERROR = 6.0
# A patch is an edge if its gradients one way have less than this share of the energy of the other.
_EDGE_SHARE = 0.04


@compiled
def align_patches(image: GrayImage, crops: GrayImage, warps: Array, guesses: Array) -> Array:
    """(N, 9): each patch's pixel, its correlation (0 if lost), the pixel's covariance, and the
    direction of the edge that the patch is, or zeros for a corner.

    `warps` (N, 2, 2) take a step in the image to the step in the crop.
    """
    results = np.zeros((len(crops), 9))
    template = np.zeros((3, _SIDE, _SIDE))
    for i in range(len(crops)):
        _warp_template(crops[i], warps[i], template)
        _align(image, template, guesses[i, 0], guesses[i, 1], results[i])
    return results


@compiled
def bilinear(image: GrayImage, x: float, y: float) -> float:
    """The gray level between pixels. The point must lie inside the image."""
    # Unsigned indices spare the test for negative ones.
    column, row, one = np.uint32(x), np.uint32(y), np.uint32(1)
    right, down = x - column, y - row
    upper = (1 - right) * image[row, column] + right * image[row, column + one]
    lower = (1 - right) * image[row + one, column] + right * image[row + one, column + one]
    return upper + down * (lower - upper)


@compiled
def _warp_template(crop: GrayImage, warp: Array, template: Array) -> None:
    """The warped gray levels and gradients, with brightness and contrast projected out."""
    levels = np.zeros((_SIDE + 2, _SIDE + 2))
    limit = CROP_RADIUS_PX - 1e-3
    for row in range(_SIDE + 2):
        for column in range(_SIDE + 2):
            u, v = column - RADIUS_PX - 1, row - RADIUS_PX - 1
            x = min(limit, max(-limit, warp[0, 0] * u + warp[0, 1] * v))
            y = min(limit, max(-limit, warp[1, 0] * u + warp[1, 1] * v))
            levels[row, column] = bilinear(crop, CROP_RADIUS_PX + x, CROP_RADIUS_PX + y)
    for row in range(_SIDE):
        for column in range(_SIDE):
            template[0, row, column] = levels[row + 1, column + 1]
            template[1, row, column] = (levels[row + 1, column + 2] - levels[row + 1, column]) / 2
            template[2, row, column] = (levels[row + 2, column + 1] - levels[row, column + 1]) / 2
    flat = template.reshape(3, _SIDE * _SIDE)
    for part in range(3):
        mean = flat[part].sum() / _SIDE**2
        for k in range(_SIDE**2):
            flat[part, k] -= mean
        if part:
            share = _inner(flat[part], flat[0]) / _inner(flat[0], flat[0])
            for k in range(_SIDE**2):
                flat[part, k] -= share * flat[0, k]


@compiled
def _sample(image: GrayImage, x: float, y: float, levels: Array) -> None:
    """Write the levels of a patch with this top left corner. All share their `bilinear` weights."""
    left, top = int(x), int(y)
    right, down = x - left, y - top
    for row in range(_SIDE):
        above, below = image[top + row, left:], image[top + row + 1, left:]
        for k in range(_SIDE):
            upper = (1 - right) * above[k] + right * above[k + 1]
            lower = (1 - right) * below[k] + right * below[k + 1]
            levels[row * _SIDE + k] = upper + down * (lower - upper)


@compiled
def _inner(a: Array, b: Array) -> float:
    total = 1e-9
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@compiled
def _align(image: GrayImage, template: Array, u0: float, v0: float, result: Array) -> None:
    levels, across, down = template[0].ravel(), template[1].ravel(), template[2].ravel()
    uu, uv, vv = _inner(across, across), _inner(across, down), _inner(down, down)
    contrast, strongest = _inner(levels, levels), (uu + vv) / 2 + math.hypot((uu - vv) / 2, uv)
    if uu + vv - strongest < _EDGE_SHARE * strongest:
        # An edge gives no position along itself, so damping keeps the predicted one.
        angle = math.atan2(2 * uv, uu - vv) / 2
        result[7], result[8] = along_u, along_v = -math.sin(angle), math.cos(angle)
        stiffness = 100 * strongest
        uu, vv = uu + stiffness * along_u**2, vv + stiffness * along_v**2
        uv += stiffness * along_u * along_v
    determinant = uu * vv - uv * uv
    u, v, seen = u0, v0, np.zeros(_SIDE**2)
    for _ in range(_STEPS):
        inside = RADIUS_PX <= u < image.shape[1] - 1 - RADIUS_PX
        inside = inside and RADIUS_PX <= v < image.shape[0] - 1 - RADIUS_PX
        if not (inside and math.hypot(u - u0, v - v0) < _MAX_TRAVEL_PX):
            return
        total = squares = common = pull_u = pull_v = 0.0
        _sample(image, u - RADIUS_PX, v - RADIUS_PX, seen)
        for k, level in enumerate(seen):
            total, squares = total + level, squares + level * level
            common += level * levels[k]
            pull_u, pull_v = pull_u + level * across[k], pull_v + level * down[k]
        variation = squares - total * total / _SIDE**2
        gain = math.sqrt(variation / contrast)
        step_u = (vv * pull_u - uv * pull_v) / (determinant * gain)
        step_v = (uu * pull_v - uv * pull_u) / (determinant * gain)
        u, v = u - step_u, v - step_v
        if math.hypot(step_u, step_v) < _CONVERGED_PX:
            break
    if math.hypot(step_u, step_v) < 10 * _CONVERGED_PX:
        correlation = common / (gain * contrast)
        noise = max(1 - correlation**2, 0.0) * contrast / _SIDE**2
        noise *= _PIXELS_PER_ERROR / determinant
        result[0], result[1], result[2] = u, v, correlation
        result[3], result[6] = noise * vv, noise * uu
        result[4] = result[5] = -noise * uv
