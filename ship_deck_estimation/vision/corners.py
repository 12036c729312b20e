"""Chooses corners for new patches: all over the image, and around the beam and a chosen spot."""

import math

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Indices
from ship_deck_estimation.vision.patches import MARGIN_PX, inside

PATCH_COUNT = 72

# Four patches are kept within about this angle of a watched ray, one in each quadrant.
_RING = math.radians(2.5)
_BLOCK_PX = 9
_MAX_SEARCHED_PIXELS = 400_000
# The least spacing of new patches, as a share of an even grid's. Where the vessel fills little of
# the image, it shrinks by a factor of at most `_DENSEST`.
_SPACING, _DENSEST = 0.65, 0.6
# Patches closer than this share of that spacing are removed, at most this many at a time.
_CROWDED, _MOST_THINNED = 0.5, 8
_BORDER_PX = MARGIN_PX + 3
_RING_PX = 12, 30  # limits of `_RING`; the upper is for an image 640 px wide
_TWIN_PX = 5.0  # Closer patches are duplicates, even in a ring.


def spread_corners(image: GrayImage, taken: Array, failed: Array) -> Array:
    """Whole pixels (M, 2) of the strongest corners apart from those `taken` or `failed` (N, 2)."""
    if len(taken) >= PATCH_COUNT:
        return np.zeros((0, 2))
    step = math.ceil(math.sqrt(image.size / _MAX_SEARCHED_PIXELS))
    small = np.ascontiguousarray(image[::step, ::step])
    mask, margin = np.zeros(small.shape, np.uint8), _BORDER_PX // step
    mask[margin:-margin, margin:-margin] = 255
    spacing = round(_spacing_px(small.size))
    for pixel in (failed / step).astype(int).tolist():
        cv2.circle(mask, pixel, spacing, 0, -1)
    # Where water fills much of the view, all the patches must fit on the vessel.
    spacing = round(max(_spacing_px(cv2.countNonZero(mask)), _DENSEST * spacing))
    for pixel in (taken / step).astype(int).tolist():
        cv2.circle(mask, pixel, spacing, 0, -1)
    corners = cv2.goodFeaturesToTrack(
        small, PATCH_COUNT - len(taken), 0.002, spacing, mask=mask, blockSize=_BLOCK_PX
    )
    return np.zeros((0, 2)) if corners is None else step * corners.reshape(-1, 2).astype(float)


def ring_corners(image: GrayImage, camera: Camera, centre: Array, taken: Array) -> Array:
    """(M, 2): for each quadrant around `centre` (2,) without a patch, its best corner."""
    reach, corners = _ring_px(camera), []
    if not inside(centre[None], camera, _BORDER_PX + reach)[0]:
        return np.zeros((0, 2))
    for signs in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]):
        offsets = (taken - centre) * signs
        if ((offsets >= 0) & (offsets < reach)).all(axis=1).any():
            continue
        side, border = reach // 2, _BLOCK_PX // 2 + 1
        left, top = np.round(centre + signs * reach / 2 - side / 2).astype(int) - border
        window = image[top : top + side + 2 * border, left : left + side + 2 * border]
        strength = cv2.cornerMinEigenVal(window, _BLOCK_PX)[border:-border, border:-border]
        row, column = np.unravel_index(strength.argmax(), strength.shape)
        corners.append((left + border + column, top + border + row))
    return np.array(corners, float).reshape(-1, 2)


def _ring_px(camera: Camera) -> int:
    """`_RING` in pixels: large enough for patches, and small enough to lie on one surface."""
    return round(min(max(_RING * camera.focal_px, _RING_PX[0]), _RING_PX[1] * camera.width / 640))


def uncrowded_rows(pixels: Array, camera: Camera, count: int, watched: Array) -> Indices:
    """Which patches (N, 2), given oldest first, to keep: at most `count`, and none too close.

    Of two close patches the younger is removed, unless it is near a `watched` pixel (K, 2).
    """
    gaps = np.linalg.norm(pixels[:, None] - pixels, axis=-1)
    gaps[np.triu_indices(len(pixels))] = np.inf
    nearest = gaps.min(axis=1, initial=np.inf)
    nearest[
        (gaps.min(axis=1, initial=np.inf) > _TWIN_PX)
        & (np.abs(pixels[:, None] - watched).max(axis=2) < _ring_px(camera)).any(axis=1)
    ] = np.inf
    crowded = np.count_nonzero(nearest < _CROWDED * _spacing_px(camera.width * camera.height))
    return np.sort(np.argsort(nearest)[max(min(crowded, _MOST_THINNED), len(pixels) - count) :])


def _spacing_px(area_px: int) -> float:
    return max(_SPACING * math.sqrt(area_px / PATCH_COUNT), _BORDER_PX)
