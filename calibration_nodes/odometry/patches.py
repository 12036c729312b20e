"""Finds a feature's first patch again in a later image, under an affine warp.

Optical flow from frame to frame accumulates its errors, and follows waves as well as walls.
Alignment with the first view does neither.
"""

import cv2
import numpy as np

from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.vision.patch_alignment import bilinear

RADIUS_PX = 6
"""A patch is stored with one more pixel all round, for its gradients."""
SIDE_PX = 2 * RADIUS_PX + 1

_MOST_STEPS = 10
_SETTLED_PX = 0.01
_SMOOTHING_PX = 0.7  # takes out the aliasing that would make sub-pixel positions jitter


def smooth(image: GrayImage) -> GrayImage:
    """The image as patches are cut from it and aligned with it."""
    return cv2.GaussianBlur(image, (5, 5), _SMOOTHING_PX)


def cut_patches(image: GrayImage, pixels: Indices) -> GrayImage:
    """Patches (n, side, side) around whole pixels (n, 2) that are clear of the border."""
    offsets = np.arange(-RADIUS_PX - 1, RADIUS_PX + 2)
    return image[pixels[:, 1, None, None] + offsets[:, None], pixels[:, 0, None, None] + offsets]


def align_affine(
    image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, stiffness: float
) -> tuple[Array, Array, Array]:
    """The pixels (n, 2), warps (n, 2, 2) and correlations (n,) at which the patches fit best.

    `stiffness` (px²) holds each warp near its guess. The correlation is -1 outside the image.
    """
    pixels, warps = np.array(pixels, float, order="C"), np.array(warps, float, order="C")
    patches = np.ascontiguousarray(patches)
    correlations = np.full(len(pixels), -1.0)
    _align(image, patches, pixels, warps, float(stiffness), correlations)
    return pixels, warps, correlations


@compiled
def _sample(image: GrayImage, pixel: Array, warp: Array, out: Array) -> bool:
    """Fill `out` with the warped square's rows. False if the square is not wholly in view."""
    a, b, c, d = warp[0, 0], warp[0, 1], warp[1, 0], warp[1, 1]
    reach_x, reach_y = RADIUS_PX * (abs(a) + abs(b)), RADIUS_PX * (abs(c) + abs(d))
    if not (reach_x + 1e-6 <= pixel[0] < image.shape[1] - 1.001 - reach_x):
        return False
    if not (reach_y + 1e-6 <= pixel[1] < image.shape[0] - 1.001 - reach_y):
        return False
    for row in range(SIDE_PX):
        x = pixel[0] - a * RADIUS_PX + b * (row - RADIUS_PX)
        y = pixel[1] - c * RADIUS_PX + d * (row - RADIUS_PX)
        for column in range(SIDE_PX):
            out[np.uint32(row * SIDE_PX + column)] = bilinear(image, x + a * column, y + c * column)
    return True


@compiled
def _describe(patch: GrayImage, rows: Array) -> None:
    """How the patch changes with a shift and a warp (six rows), the patch itself, and ones."""
    for row in range(SIDE_PX):
        for column in range(SIDE_PX):
            k, x, y = row * SIDE_PX + column, column - RADIUS_PX, row - RADIUS_PX
            across = 0.5 * patch[row + 1, column + 2] - 0.5 * patch[row + 1, column]
            down = 0.5 * patch[row + 2, column + 1] - 0.5 * patch[row, column + 1]
            rows[0, k], rows[2, k], rows[3, k] = across, across * x, across * y
            rows[1, k], rows[4, k], rows[5, k] = down, down * x, down * y
            rows[6, k], rows[7, k] = patch[row + 1, column + 1], 1.0


@compiled
def _invert(matrix: Array) -> None:
    """In place, of a positive definite (6, 6). LAPACK's overhead would exceed the alignment."""
    for k in range(6):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(6):
            matrix[k, j] *= pivot
        for i in range(6):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(6):
                    matrix[i, j] -= factor * matrix[k, j]


@compiled
def _align(
    image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, stiffness: float, out: Array
) -> None:
    """Inverse compositional alignment (Baker and Matthews, IJCV 2004), for any exposure.

    All sums over the patch are products with its rows, which are centred afterwards.
    """
    count = SIDE_PX * SIDE_PX
    rows = np.empty((9, count))  # those of `_describe`, then the image's
    described, seen = rows[:8], rows[8]
    moments, products, inverse = np.empty((8, 8)), np.empty(9), np.empty((6, 6))
    bent, pull, step = np.empty(6), np.empty(6), np.empty(6)
    for i in range(len(pixels)):
        pixel, warp = pixels[i], warps[i]
        _describe(patches[i], described)
        np.dot(described, described.T, moments)
        for j in range(7):
            for k in range(7):
                moments[j, k] -= moments[7, j] * moments[7, k] / count
        contrast = np.sqrt(moments[6, 6] + 1e-6)
        spring = stiffness * (moments[0, 0] + moments[1, 1])
        for j in range(6):
            for k in range(6):
                inverse[j, k] = moments[j, k]
            inverse[j, j] += 1e-6 + (spring if j >= 2 else 0.0)
            bent[j] = 0.0
        _invert(inverse)
        for _ in range(_MOST_STEPS):
            if not _sample(image, pixel, warp, seen):
                out[i] = -1.0
                break
            np.dot(rows, seen, products)
            mean = products[7] / count
            gain = contrast / np.sqrt(max(products[8] - mean * products[7], 0.0) + 1e-6)
            out[i] = gain * (products[6] - mean * moments[7, 6]) / contrast**2
            for j in range(6):
                pull[j] = gain * (products[j] - mean * moments[7, j]) - moments[j, 6]
                pull[j] -= spring * bent[j]
            for j in range(6):
                step[j] = 0.0
                for k in range(6):
                    step[j] += inverse[j, k] * pull[k]
                bent[j] += step[j] if j >= 2 else 0.0
            for axis in range(2):
                a, b = warp[axis, 0], warp[axis, 1]
                pixel[axis] -= a * step[0] + b * step[1]
                warp[axis, 0] -= a * step[2] + b * step[4]
                warp[axis, 1] -= a * step[3] + b * step[5]
            if abs(step[0]) + abs(step[1]) < _SETTLED_PX:
                break
