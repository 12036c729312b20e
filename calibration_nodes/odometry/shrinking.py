"""Large images are tracked at a fraction of their size."""

import math

import numpy as np

from ship_deck_estimation.cameras.binning import binned_camera, binned_image
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.geometry.arrays import GrayImage, Mask


class Shrinker:
    """Bins a camera's images by the least whole factor that makes them fit a size."""

    def __init__(self, camera: Camera, widest_px: int) -> None:
        self._original = camera
        self._factor = math.ceil(max(camera.width, camera.height) / widest_px)
        self.camera = binned_camera(camera, self._factor)

    def image(self, image: GrayImage) -> GrayImage:
        """The image for `camera`. One of another size than the calibration's is refused."""
        self._original.check_image_size(image.shape)
        return binned_image(image, self._factor)

    def mask(self, mask: Mask) -> Mask:
        """True where any of the binned pixels is."""
        return self.image(mask * np.uint8(255)) > 0
