"""Finds the boat's own hull: the part of the image that stays still while the boat turns."""

import cv2
import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Mask

_WIDTH_PX = 320  # the mask is worked out at this size
_WINDOW_PX = 7
_TURN_RAD = np.radians(4.0)  # enough to move anything ashore out of its window
_LEAST_VARIANCE = 16.0  # gray levels²: below this a window holds only noise
_SAME_CORRELATION = 0.9
_LEAST_COMPARISONS = 2
_MEMORY_COMPARISONS = 40  # Old ones fade, so that a wrong mask recovers.
_STILL_SHARE = 0.8  # A pixel is hull if it was unchanged in this share of the comparisons.
_BLANK_PX = 21  # untextured paint this wide between still edges is hull too


class HullMask:
    """Compares the image with an earlier one each time that the view has turned a few degrees."""

    def __init__(self, width: int, height: int) -> None:
        self.mask: Mask = np.zeros((height, width), bool)
        self._size = _WIDTH_PX, max(round(_WIDTH_PX * height / width), 1)
        self._earlier: Array | None = None
        self._rotation: Array = np.eye(3)
        self._count = 0
        self._stillness = np.zeros(self._size[::-1], np.float32)

    def update(self, image: GrayImage, increment: Array) -> None:
        """Take the next image, and the rotation (3, 3) of the view since the last."""
        self._rotation = self._rotation @ increment
        if self._earlier is not None and so3.angle(self._rotation) < _TURN_RAD:
            return
        small = cv2.resize(image, self._size, interpolation=cv2.INTER_AREA).astype(np.float32)
        if self._earlier is not None:
            self._count = min(self._count + 1, _MEMORY_COMPARISONS)
            self._stillness += (_unchanged(self._earlier, small) - self._stillness) / self._count
        self._earlier, self._rotation = small, np.eye(3)
        if self._count >= _LEAST_COMPARISONS:
            self.mask = self._fill(self._stillness > _STILL_SHARE)

    def _fill(self, still: Mask) -> Mask:
        square = np.ones((3, 3), np.uint8)
        solid = cv2.morphologyEx(still.astype(np.uint8), cv2.MORPH_OPEN, square)
        solid = cv2.morphologyEx(solid, cv2.MORPH_CLOSE, np.ones((_BLANK_PX,) * 2, np.uint8))
        return cv2.resize(solid, self.mask.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0


def _unchanged(first: Array, second: Array) -> Mask:
    """Where both images have the same texture, whatever their exposure."""

    def mean(values: Array) -> Array:
        return cv2.blur(values, (_WINDOW_PX, _WINDOW_PX))

    first_mean, second_mean = mean(first), mean(second)
    first_variance = np.maximum(mean(first * first) - first_mean**2, _LEAST_VARIANCE)
    second_variance = np.maximum(mean(second * second) - second_mean**2, _LEAST_VARIANCE)
    covariance = mean(first * second) - first_mean * second_mean
    return covariance > _SAME_CORRELATION * np.sqrt(first_variance * second_variance)
