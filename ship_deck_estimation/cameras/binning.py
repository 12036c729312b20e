"""Smaller images, and the camera that would have taken them."""

import math
from dataclasses import dataclass, replace

import cv2

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Lens
from ship_deck_estimation.geometry.arrays import Array, GrayImage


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


def binned_camera(camera: Camera, factor: int) -> Camera:
    """The camera of `binned_image`."""
    if factor == 1:
        return camera
    lens = _BinnedLens(camera.lens, factor)
    return replace(camera, width=camera.width // factor, height=camera.height // factor, lens=lens)


def binned_image(image: GrayImage, factor: int) -> GrayImage:
    """The mean of each whole square of `factor` pixels a side."""
    if factor == 1:
        return image
    height, width = image.shape[0] // factor, image.shape[1] // factor
    whole = image[: height * factor, : width * factor]
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)


def downsample(image: GrayImage, camera: Camera, max_pixels: float) -> tuple[GrayImage, Camera]:
    """Bin the image by the least whole factor that brings it under `max_pixels`."""
    factor = math.ceil(math.sqrt(image.size / max_pixels))
    return binned_image(image, factor), binned_camera(camera, factor)


def camera_within(camera: Camera, widest_px: int) -> Camera:
    """The camera of `image_within`."""
    return binned_camera(camera, math.ceil(max(camera.width, camera.height) / widest_px))


def image_within(image: GrayImage, widest_px: int) -> GrayImage:
    """The image, binned by the least whole factor that makes its longer side fit."""
    return binned_image(image, math.ceil(max(image.shape) / widest_px))
