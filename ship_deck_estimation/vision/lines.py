"""Straight lines of an image as arcs on the unit sphere, where no lens bends them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.vectors import cross, unit

_LONG_LINE_PX = 150.0


@dataclass(frozen=True)
class Lines:
    """N lines: `ends` (N, 2, 3) as unit rays, each one's measured length in pixels (N,), and the
    standard deviation of each one's direction in the image (N,), in radians."""

    ends: Array
    lengths_px: Array
    sigmas: Array

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, chosen: Indices | Mask | slice) -> "Lines":
        return Lines(self.ends[chosen], self.lengths_px[chosen], self.sigmas[chosen])

    @cached_property
    def normals(self) -> Array:
        """(N, 3): of the plane through each line and the camera (Holen et al. 2021, eq. 40)."""
        return unit(cross(self.ends[:, 0], self.ends[:, 1]))

    @cached_property
    def middles(self) -> Array:
        """(N, 3): the ray halfway along each line."""
        return unit(self.ends[:, 0] + self.ends[:, 1])

    @cached_property
    def votes(self) -> Array:
        """(N,): each line's weight. Short ones count little: waves and stains make many."""
        return self.lengths_px**2 / (self.lengths_px + _LONG_LINE_PX)

    def misalignments(self, directions: Array) -> Array:
        """(N, M): the sine of the angle by which each line misses each vanishing point (M, 3).

        The angle is that of eqs. 43 and 44, measured on the sphere.
        """
        towards = 1 - (self.middles @ directions.T) ** 2
        return np.abs(self.normals @ directions.T) / np.sqrt(np.maximum(towards, 1e-12))
