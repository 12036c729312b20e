"""A smaller copy of an image, together with the camera that would have taken it."""

import math
from dataclasses import dataclass

import cv2

from ship_deck_estimation.arrays import Array, GrayImage
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Lens


@dataclass(frozen=True)
class _BinnedLens:
    lens: Lens
    factor: int

    @property
    def focal_px(self) -> float:
        return self.lens.focal_px / self.factor

    def rays(self, pixels: Array) -> Array:
        return self.lens.rays((pixels + 0.5) * self.factor - 0.5)

    def pixels(self, rays: Array) -> Array:
        return (self.lens.pixels(rays) + 0.5) / self.factor - 0.5


def reduce(image: GrayImage, camera: Camera, max_pixels: float) -> tuple[GrayImage, Camera]:
    """Bin the image by the least whole factor that brings it under `max_pixels`."""
    factor = math.ceil(math.sqrt(image.size / max_pixels))
    if factor <= 1:
        return image, camera
    height, width = image.shape[0] // factor, image.shape[1] // factor
    whole = image[: height * factor, : width * factor]
    binned = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    return binned, Camera(width, height, _BinnedLens(camera.lens, factor))
