"""Marks the landing spot in an image."""

import cv2
import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.geometry.arrays import ColorImage

_COLOR, _LEAST_RADIUS_M = (255, 60, 255), 0.5
_ANGLES = np.linspace(0, 2 * np.pi, 49)
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_CROSS = 0.4 * np.array([[[-1, 0, 0], [1, 0, 0]], [[0, -1, 0], [0, 1, 0]]])


def draw_spot(canvas: ColorImage, camera: Camera, deck: DeckEstimate) -> None:
    """A cross in a ring of 0.5 m, or of 3 sigma if that is more. The canvas may be reduced."""
    if deck.attitude is None or deck.spot is None:
        return
    scale, radius_m = canvas.shape[1] / camera.width, max(_LEAST_RADIUS_M, 3 * deck.spot.sigma_xy_m)
    for line in (radius_m * _RING, *_LEAST_RADIUS_M * _CROSS):
        pixels = camera.pixels((line - deck.spot.position) @ deck.attitude.R_camera_deck.T)
        if (np.abs(pixels) < 4 * camera.width).all():
            curve = np.round(16 * ((pixels + 0.5) * scale - 0.5)).astype(np.int32)
            width = max(round(canvas.shape[1] / 400), 1)
            cv2.polylines(canvas, [curve], False, _COLOR, width, cv2.LINE_AA, 4)
