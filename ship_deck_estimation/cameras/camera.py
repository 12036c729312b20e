"""A camera: an image size and a lens."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.cameras.lenses import Lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array


@dataclass(frozen=True)
class Camera:
    """Maps between pixels, whose centres are at integers, and rays in the optical frame.

    Attributes:
        guessed: The lens is no calibration, but an ideal one of a rough field of view.
        cropped: The image is known to be part of a larger one, so its centre may lie anywhere.
        rectified: The images have been undistorted already.
        baseline_m: For a stereo pair's second camera, its place in the first one's rectified frame.
    """

    width: int
    height: int
    lens: Lens
    guessed: bool = False
    cropped: bool = field(default=False, compare=False)
    rectified: bool = field(default=False, compare=False)
    baseline_m: tuple[float, ...] = field(default=(0.0, 0.0, 0.0), compare=False)

    @property
    def focal_px(self) -> float:
        """Pixels per radian at the centre."""
        return self.lens.focal_px

    def rays(self, pixels: ArrayLike) -> Array:
        """Unit rays (N, 3) through pixels (N, 2); NaN where the lens model does not hold."""
        return self.lens.rays(np.asarray(pixels, dtype=np.float64))

    def pixels(self, rays: ArrayLike) -> Array:
        """Pixels (N, 2) of rays (N, 3) of any length; NaN where the lens model does not hold."""
        return self.lens.pixels(np.asarray(rays, dtype=np.float64))

    def shows(self, pixel: ArrayLike) -> bool:
        """Whether a pixel (2,) lies in the image."""
        column, row = np.asarray(pixel).tolist()
        return bool(0 <= column < self.width and 0 <= row < self.height)

    def check_image_size(self, shape: tuple[int, ...]) -> None:
        """Refuse an image, given by its array's shape, that this calibration is not for."""
        height, width = shape[:2]
        if (width, height) != (self.width, self.height):
            raise InputError(
                f"The image is {width}x{height} but its calibration is for "
                f"{self.width}x{self.height}: calibrate at this size, or set binning and ROI "
                "in the CameraInfo."
            )
