"""Finds a feature's first patch again in a later image, under an affine warp.

Optical flow from frame to frame adds up its errors, and follows a wave as gladly as a wall.
Alignment with the first view does neither.
"""

import cv2
import numpy as np

from ship_deck_estimation.arrays import Array, GrayImage, Indices
from ship_deck_estimation.compiled import compiled

RADIUS_PX = 6
"""A patch is stored with one more pixel all round, for its gradients."""

_SIDE = 2 * RADIUS_PX + 1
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


def align_patches(
    image: GrayImage,
    patches: GrayImage,
    pixels: Array,
    warps: Array,
    stiffness: float,
    search_px: int = 0,
) -> tuple[Array, Array, Array]:
    """The pixels (n, 2), warps (n, 2, 2) and correlations (n,) at which the patches fit best.

    `stiffness` (px²) holds each warp near its guess. With `search_px`, the best place that far
    around the guess is the start. The correlation is -1 where a patch leaves the image.
    """
    pixels, warps = np.array(pixels, float, order="C"), np.array(warps, float, order="C")
    patches = np.ascontiguousarray(patches)
    correlations = np.full(len(pixels), -1.0)
    if search_px:
        _search(image, patches, pixels, warps, search_px)
    _align(image, patches, pixels, warps, float(stiffness), correlations)
    return pixels, warps, correlations


@compiled
def _sample(image: GrayImage, pixel: Array, warp: Array, radius: int, out: Array) -> bool:
    """Fill `out` with the warped square's rows. False if the square is not wholly in view."""
    reach_x = radius * (abs(warp[0, 0]) + abs(warp[0, 1]))
    reach_y = radius * (abs(warp[1, 0]) + abs(warp[1, 1]))
    if not (reach_x <= pixel[0] < image.shape[1] - 1.001 - reach_x):
        return False
    if not (reach_y <= pixel[1] < image.shape[0] - 1.001 - reach_y):
        return False
    k = 0
    for row in range(-radius, radius + 1):
        for column in range(-radius, radius + 1):
            x = pixel[0] + warp[0, 0] * column + warp[0, 1] * row
            y = pixel[1] + warp[1, 0] * column + warp[1, 1] * row
            left, top = int(x), int(y)
            right, low = x - left, y - top
            upper = image[top, left] * (1 - right) + image[top, left + 1] * right
            lower = image[top + 1, left] * (1 - right) + image[top + 1, left + 1] * right
            out[k] = upper + low * (lower - upper)
            k += 1
    return True


@compiled
def _centre(values: Array) -> float:
    """Subtract the mean in place, and return the length of what is left."""
    mean, squares = values.mean(), 1e-9
    for k in range(len(values)):
        values[k] -= mean
        squares += values[k] ** 2
    return np.sqrt(squares)


@compiled
def _describe(patch: GrayImage, wanted: Array, slopes: Array) -> float:
    """The centred patch, and how it changes with a shift and a warp. Returns its contrast."""
    for k in range(_SIDE * _SIDE):
        row, column = k // _SIDE + 1, k % _SIDE + 1
        x, y = column - 1 - RADIUS_PX, row - 1 - RADIUS_PX
        across = 0.5 * patch[row, column + 1] - 0.5 * patch[row, column - 1]
        down = 0.5 * patch[row + 1, column] - 0.5 * patch[row - 1, column]
        wanted[k] = patch[row, column]
        slopes[0, k], slopes[2, k], slopes[3, k] = across, across * x, across * y
        slopes[1, k], slopes[4, k], slopes[5, k] = down, down * x, down * y
    for parameter in range(6):
        _centre(slopes[parameter])
    return _centre(wanted)


@compiled
def _align(
    image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, stiffness: float, out: Array
) -> None:
    """Inverse compositional alignment (Baker and Matthews, IJCV 2004), blind to exposure."""
    wanted, seen = np.empty(_SIDE * _SIDE), np.empty(_SIDE * _SIDE)
    slopes, bent = np.empty((6, _SIDE * _SIDE)), np.empty(6)
    for i in range(len(pixels)):
        pixel, warp = pixels[i], warps[i]
        contrast = _describe(patches[i], wanted, slopes)
        normal = np.dot(slopes, slopes.T)
        spring = stiffness * (normal[0, 0] + normal[1, 1])
        for j in range(6):
            normal[j, j] += 1e-6 + (spring if j >= 2 else 0.0)
            bent[j] = 0.0
        inverse = np.linalg.inv(normal)
        for _ in range(_MOST_STEPS):
            if not _sample(image, pixel, warp, RADIUS_PX, seen):
                out[i] = -1.0
                break
            gain = contrast / _centre(seen)
            out[i] = gain * np.dot(seen, wanted) / contrast**2
            for k in range(len(seen)):
                seen[k] = gain * seen[k] - wanted[k]
            pull = np.dot(slopes, seen)
            for j in range(2, 6):
                pull[j] -= spring * bent[j]
            step = np.dot(inverse, pull)
            for j in range(2, 6):
                bent[j] += step[j]
            for axis in range(2):
                a, b = warp[axis, 0], warp[axis, 1]
                pixel[axis] -= a * step[0] + b * step[1]
                warp[axis, 0] -= a * step[2] + b * step[4]
                warp[axis, 1] -= a * step[3] + b * step[5]
            if abs(step[0]) + abs(step[1]) < _SETTLED_PX:
                break


@compiled
def _search(image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, reach: int) -> None:
    """Move each pixel to the best correlation within `reach`, in whole steps of its patch."""
    side = _SIDE + 2 * reach
    wanted, slopes = np.empty(_SIDE * _SIDE), np.empty((6, _SIDE * _SIDE))
    area = np.empty(side * side)
    for i in range(len(pixels)):
        if not _sample(image, pixels[i], warps[i], RADIUS_PX + reach, area):
            continue
        _describe(patches[i], wanted, slopes)
        best, best_x, best_y = 0.0, 0, 0
        for y in range(2 * reach + 1):
            for x in range(2 * reach + 1):
                product = total = squares = 0.0
                for row in range(_SIDE):
                    for column in range(_SIDE):
                        value = area[(y + row) * side + x + column]
                        product += value * wanted[row * _SIDE + column]
                        total += value
                        squares += value * value
                score = product / np.sqrt(squares - total * total / _SIDE**2 + 1.0)
                if score > best:
                    best, best_x, best_y = score, x - reach, y - reach
        for axis in range(2):
            pixels[i, axis] += warps[i, axis, 0] * best_x + warps[i, axis, 1] * best_y
