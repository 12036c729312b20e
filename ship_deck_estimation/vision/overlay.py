"""Draws the patches, the lines and the deck's axes on an image."""

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry.arrays import Array, ColorImage, GrayImage
from ship_deck_estimation.vision.deck_frame import DeckFrame

# Red, green and blue for x, y and z, as in rviz; OpenCV orders them blue first.
_AXIS_COLORS = ((60, 60, 255), (70, 220, 70), (255, 150, 40))
_REJECTED_COLOR = (0, 200, 230)
_PATCH_COLOR = (255, 255, 0)
_SUBPIXEL_BITS = 4
_AXIS_LENGTH = 0.14  # of the distance


def draw_overlay(
    image: GrayImage, camera: Camera, seen: DeckFrame | Miss, patches: Array | None = None
) -> ColorImage:
    """Lines in the color of their axis, other lines in yellow, and the deck's axes.

    The `patches` (N, 2) are small circles. If no deck was found, the reason is written.
    """
    canvas: ColorImage = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    size = max(camera.width / 640, 1.0)
    for pixel in [] if patches is None else patches.round().astype(int).tolist():
        cv2.circle(canvas, pixel, round(4 * size), _PATCH_COLOR, 1, cv2.LINE_AA)
    if isinstance(seen, Miss):
        if seen.line_ends is not None:
            _draw(canvas, camera, seen.line_ends, _REJECTED_COLOR, 1)
        origin = (round(12 * size), round(28 * size))
        font = cv2.FONT_HERSHEY_SIMPLEX
        cv2.putText(canvas, seen.reason, origin, font, 0.6 * size, _REJECTED_COLOR, 2, cv2.LINE_AA)
        return canvas

    used = seen.fit.inliers > 0.5
    _draw(canvas, camera, seen.lines.ends[~used], _REJECTED_COLOR, 1)
    for axis, color in enumerate(_AXIS_COLORS):
        _draw(canvas, camera, seen.lines.ends[used & (seen.fit.axes == axis)], color, 1)
    centre = np.array([0.0, 0.0, 1.0])
    for direction, color in zip(seen.fit.R.T, _AXIS_COLORS, strict=True):
        arrow = np.array([[centre, centre + _AXIS_LENGTH * direction]])
        _draw(canvas, camera, arrow, (255, 255, 255), round(6 * size))
        _draw(canvas, camera, arrow, color, round(3 * size))
    return canvas


def _draw(
    canvas: ColorImage, camera: Camera, ends: Array, color: tuple[int, ...], width: int
) -> None:
    """Straight lines between `ends` (N, 2, 3), bent as the lens bends them."""
    share = np.linspace(0, 1, 17)[:, None]
    rays = ends[:, :1] * (1 - share) + ends[:, 1:] * share
    curves = camera.pixels(rays.reshape(-1, 3)).reshape(-1, len(share), 2) * 2**_SUBPIXEL_BITS
    drawn = [curve[(np.abs(curve) < 2**30).all(axis=1)].astype(np.int32) for curve in curves]
    drawn = [curve for curve in drawn if len(curve)]
    cv2.polylines(canvas, drawn, False, color, width, cv2.LINE_AA, _SUBPIXEL_BITS)
