"""The landing spot in the image: from a pixel to its ray, and from the estimate to a mark."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, ColorImage
from ship_deck_estimation.self_calibration.quantities import Installation
from ship_deck_estimation.vision.features import image_points

# A flatter ray meets the deck too far away to place anything.
_MIN_DEPRESSION_SINE = 0.1
_COLOR, _LEAST_RADIUS_M = (255, 60, 255), 0.5
_ANGLES = np.linspace(0, 2 * np.pi, 49)
_RING = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])
_CROSS = 0.4 * np.array([[[-1, 0, 0], [1, 0, 0]], [[0, -1, 0], [0, 1, 0]]])


def spot_ray(
    pixel: ArrayLike, camera: Camera, installation: Installation, deck: DeckEstimate
) -> Array:
    """(3,): a pixel's ray through the lens as learnt; an error unless it meets a tracked deck."""
    if deck.attitude is None or not deck.state.usable:
        raise InputError("The deck is not tracked then: choose a time at which it is.")
    (ray,) = camera.rays(np.reshape(pixel, (1, 2)))
    if not -ray @ deck.attitude.R_camera_deck[:, 2] > _MIN_DEPRESSION_SINE:
        raise InputError("That pixel does not look down on the deck: choose one that does.")
    swings = image_points(camera, np.zeros(1, int), ray[None], np.zeros(1)).points[0, 4:]
    outwards = sum(
        swing * installation[name].value.item()
        for swing, name in zip(swings, ("focal_length", "k1"), strict=True)
        if name in installation
    )
    axis = np.array([-ray[1], ray[0], 0.0])
    return so3.exp(outwards * axis / max(float(np.linalg.norm(axis)), 1e-9)) @ ray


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
