"""The cameras' lenses and shutters, as parameters of the adjustment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration_nodes.odometry.first_lens import LENS_STEP
from calibration_nodes.odometry.rays import rays_and_gains
from ship_deck_estimation.cameras.binning import camera_within
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import LENS_PARAMETERS, refined_camera
from ship_deck_estimation.geometry.arrays import Array, Indices

READOUT = LENS_PARAMETERS
"""After the lens's parameters: the seconds from the top row's exposure to the bottom row's."""
PER_OPTIC = LENS_PARAMETERS + 1


@dataclass(frozen=True)
class Optics:
    """What turns pixels into rays and instants. A camera's stamp is that of its middle row.

    Attributes:
        given: The cameras as the user described them, at their images' size.
        widest_px: The size that images are binned to for tracking.
        values: (c, 8) the corrections of each given lens, and its shutter's readout time.
    """

    given: Sequence[Camera]
    widest_px: int
    values: Array

    def __len__(self) -> int:
        return len(self.given)

    @cached_property
    def cameras(self) -> list[Camera]:
        """Refined, at their images' size."""
        return list(map(refined_camera, self.given, self.values[:, :READOUT]))

    @cached_property
    def lenses(self) -> list[Camera]:
        """Refined, at the size of their tracks."""
        return [camera_within(camera, self.widest_px) for camera in self.cameras]

    def moved(self, steps: Array) -> "Optics":
        """After a step (8 c,)."""
        return replace(self, values=self.values + steps.reshape(-1, PER_OPTIC))

    def largest_change_px(self, camera: int) -> float:
        """The largest shift that the refinement causes at the middle of an edge of the image."""
        given = self.given[camera]
        edges = np.array([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]) * (given.width, given.height)
        moved = self.cameras[camera].pixels(given.rays(edges)) - edges
        return float(np.nan_to_num(np.hypot(*moved.T)).max())

    def rays_and_gains(self, cameras: Indices, pixels: Array) -> tuple[Array, Array]:
        """Of pixels (n, 2) in these cameras (n,). Both are zero outside the lens's model."""
        rays, gains = np.empty((len(pixels), 3)), np.empty((len(pixels), 2, 3))
        for index, lens in enumerate(self.lenses):
            rows = np.flatnonzero(cameras == index)
            rays[rows], gains[rows] = rays_and_gains(lens, pixels[rows])
        lost = ~np.isfinite(gains.reshape(-1, 6).sum(axis=1))
        rays[lost], gains[lost] = 0.0, 0.0
        return rays, gains

    def pixels(self, cameras: Indices, rays: Array) -> Array:
        """(n, 2) of rays (n, 3) in these cameras (n,); zero where the lens has none."""
        pixels = np.empty((len(rays), 2))
        for index, lens in enumerate(self.lenses):
            rows = np.flatnonzero(cameras == index)
            pixels[rows] = lens.pixels(rays[rows])
        return np.nan_to_num(pixels, copy=False)

    def rows(self, cameras: Indices, pixels: Array) -> Array:
        """(n,) how far below the middle row each pixel is, in image heights."""
        heights = np.array([lens.height for lens in self.lenses])
        return (pixels[:, 1] + 0.5) / heights[cameras] - 0.5

    def slopes(self, cameras: Indices, pixels: Array) -> Array:
        """(n, 2, 8) the derivatives of each pixel by its lens's parameters, for a fixed ray.

        They are finite differences, so that any lens model will do.
        """
        slopes = np.zeros((len(pixels), 2, PER_OPTIC))
        steps = LENS_STEP * np.eye(PER_OPTIC)[:READOUT]
        changed = [self.moved(np.tile(step, len(self))).lenses for step in steps]
        for index, lens in enumerate(self.lenses):
            rows = np.flatnonzero(cameras == index)
            rays = lens.rays(pixels[rows])
            moved = np.dstack([lenses[index].pixels(rays) for lenses in changed])
            slopes[rows, :, :READOUT] = (moved - pixels[rows, :, None]) / LENS_STEP
        return np.nan_to_num(slopes, copy=False)
