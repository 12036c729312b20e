"""A smaller copy of an image, together with the camera that would have taken it."""

import math

from ship_deck_estimation.cameras.binning import binned_camera, binned_image
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import GrayImage


def reduce(image: GrayImage, camera: Camera, max_pixels: float) -> tuple[GrayImage, Camera]:
    """Bin the image by the least whole factor that brings it under `max_pixels`."""
    factor = math.ceil(math.sqrt(image.size / max_pixels))
    return binned_image(image, factor), binned_camera(camera, factor)
