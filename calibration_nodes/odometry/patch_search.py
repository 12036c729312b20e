"""Looks for a patch all over an ellipse, by normalised cross-correlation."""

import numpy as np

from calibration_nodes.odometry.patches import RADIUS_PX, SIDE_PX
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.vision.patch_alignment import bilinear

_SAME_PEAK_PX = 3
_CLEARLY_WORSE = 1.5  # least ratio of (1 - correlation) between the second best place and the best


def search_ellipses(
    image: GrayImage, patches: GrayImage, pixels: Array, warps: Array, ellipses: Array
) -> tuple[Array, Array]:
    """The best places (n, 2), to a whole step of each patch, and their correlations (n,).

    An ellipse (2, 2) is the square of its half axes, around the pixel. The correlation is -1
    where another place fits nearly as well, as in a row of windows.
    """
    to_patch = np.linalg.inv(warps)
    ellipses = to_patch @ ellipses @ to_patch.swapaxes(1, 2)
    pixels, correlations = np.array(pixels, order="C"), np.zeros(len(pixels))
    _search(image, pixels, correlations, patches, np.ascontiguousarray(warps), ellipses)
    return pixels, correlations


@compiled
def _search(
    image: GrayImage, pixels: Array, out: Array, patches: GrayImage, warps: Array, ellipses: Array
) -> None:
    for i in range(len(pixels)):
        if not np.isfinite(pixels[i].sum() + warps[i].sum() + ellipses[i].sum()):
            out[i] = -1.0  # Nothing checks the indices below.
            continue
        wide, high = int(np.sqrt(ellipses[i, 0, 0])), int(np.sqrt(ellipses[i, 1, 1]))
        area = _warped(image, pixels[i], warps[i], wide + RADIUS_PX, high + RADIUS_PX)
        scores = _correlations(area, patches[i], ellipses[i])
        y, x = divmod(scores.argmax(), scores.shape[1])
        best = scores[y, x]
        top, left = max(y - _SAME_PEAK_PX, 0), max(x - _SAME_PEAK_PX, 0)
        scores[top : y + _SAME_PEAK_PX + 1, left : x + _SAME_PEAK_PX + 1] = -1.0
        out[i] = best if 1 - scores.max() > _CLEARLY_WORSE * (1 - best) else -1.0
        for axis in range(2):
            pixels[i, axis] += warps[i, axis, 0] * (x - wide) + warps[i, axis, 1] * (y - high)


@compiled
def _warped(image: GrayImage, pixel: Array, warp: Array, wide: int, high: int) -> Array:
    """The image in the patch's own axes. Beyond the border, the border is repeated."""
    area = np.empty((2 * high + 1, 2 * wide + 1), np.float32)
    for row in range(-high, high + 1):
        for column in range(-wide, wide + 1):
            x = pixel[0] + warp[0, 0] * column + warp[0, 1] * row
            y = pixel[1] + warp[1, 0] * column + warp[1, 1] * row
            x = min(max(x, 0.0), image.shape[1] - 1.001)
            y = min(max(y, 0.0), image.shape[0] - 1.001)
            area[row + high, column + wide] = bilinear(image, x, y) - 128
    return area


@compiled
def _correlations(area: Array, patch: GrayImage, ellipse: Array) -> Array:
    """At each place of the area where the patch fits in; -1 outside the ellipse."""
    wanted = patch[1:-1, 1:-1].astype(np.float32)
    wanted -= np.float32(wanted.mean())
    wanted /= np.float32(np.sqrt(np.sum(wanted * wanted) + 1.0))
    scores = np.full((area.shape[0] - SIDE_PX + 1, area.shape[1] - SIDE_PX + 1), -1.0)
    high, wide = scores.shape[0] // 2, scores.shape[1] // 2
    lean = ellipse[0, 1] / ellipse[1, 1]
    sums = np.empty((3, SIDE_PX), np.float32)
    for y in range(-high, high + 1):
        half = np.sqrt(max((ellipse[0, 0] - lean * ellipse[0, 1]) * (1 - y * y / ellipse[1, 1]), 0))
        for x in range(max(round(lean * y - half), -wide), min(round(lean * y + half), wide) + 1):
            sums[:] = 0.0
            for row in range(SIDE_PX):
                for column in range(SIDE_PX):
                    value = area[np.uint32(y + high + row), np.uint32(x + wide + column)]
                    sums[0, column] += value * wanted[row, column]
                    sums[1, column] += value
                    sums[2, column] += value * value
            product = total = squares = 0.0
            for column in range(SIDE_PX):
                product += sums[0, column]
                total += sums[1, column]
                squares += sums[2, column]
            spread = max(squares - total * total / SIDE_PX**2, 0.0)
            scores[y + high, x + wide] = product / np.sqrt(spread + 1.0)
    return scores
