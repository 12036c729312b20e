"""Rectified stereo images, whose axes are rotated against the camera's own."""

from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.cameras.lenses import Lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array


@dataclass(frozen=True)
class RectifiedLens:
    """The lens of the rectified images, with its rays in the camera's own frame."""

    lens: Lens
    R_rectified_camera: tuple[float, ...]

    @property
    def focal_px(self) -> float:
        """Pixels per radian in the middle."""
        return self.lens.focal_px

    def rays(self, pixels: Array) -> Array:
        """(..., 3) through pixels (..., 2)."""
        return self.lens.rays(pixels) @ np.reshape(self.R_rectified_camera, (3, 3))

    def pixels(self, rays: Array) -> Array:
        """(..., 2) of rays (..., 3)."""
        return self.lens.pixels(rays @ np.reshape(self.R_rectified_camera, (3, 3)).T)


def rectified_lens(lens: Lens, R: Array) -> Lens:
    """With CameraInfo's R (3, 3). A single camera has the identity there, or zeros."""
    if not R.any() or np.array_equal(R, np.eye(3)):
        return lens
    if not (np.allclose(R @ R.T, np.eye(3), atol=1e-3) and np.linalg.det(R) > 0):
        raise InputError(f"R = {R.ravel().tolist()} is no rotation: calibrate the pair again.")
    return RectifiedLens(lens, tuple(so3.nearest_rotation(R).ravel().tolist()))


def lens_and_rotation(lens: Lens) -> tuple[Lens, Array]:
    """The lens in its images' own axes, and `R_rectified_camera` (3, 3)."""
    if isinstance(lens, RectifiedLens):
        return lens.lens, np.reshape(lens.R_rectified_camera, (3, 3))
    return lens, np.eye(3)
