"""Large images are tracked at a fraction of their size."""

from dataclasses import dataclass

import cv2
import numpy as np

from ship_deck_estimation.arrays import Array, GrayImage, Mask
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


class Shrinker:
    """Bins a camera's images by the least whole factor that makes them fit a size."""

    def __init__(self, camera: Camera, widest_px: int) -> None:
        self._original = camera
        self._factor = factor = -(-max(camera.width, camera.height) // widest_px)
        lens = _BinnedLens(camera.lens, factor) if factor > 1 else camera.lens
        self.camera = Camera(camera.width // factor, camera.height // factor, lens)

    def image(self, image: GrayImage) -> GrayImage:
        """The image for `camera`. One of another size than the calibration's is refused."""
        self._original.check_image_size(image.shape)
        if self._factor == 1:
            return image
        width, height = self.camera.width, self.camera.height
        whole_bins = image[: height * self._factor, : width * self._factor]
        return cv2.resize(whole_bins, (width, height), interpolation=cv2.INTER_AREA)

    def mask(self, mask: Mask) -> Mask:
        """True where any of the binned pixels is."""
        return self.image(mask * np.uint8(255)) > 0
