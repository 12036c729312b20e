"""What one image has shown, as the vision stage hands it to the filters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Features:
    """The N patches and M straight lines of the image with the stamp `t`, in its own pixels.

    Attributes:
        ids: (N,) a patch keeps its number from image to image, and when it is found again.
        pixels: (N, 2) where the patches are, with their `covariances` (N, 2, 2).
        lines: (M, 2, 2) two points on each line, whose sigmas across it are `line_sigmas` (M, 2).
            Lines change slowly, so most images have none.
        rotation: The Manhattan frame of the lines, if they have one and were measured.
    """

    t: float
    camera: Camera
    ids: Indices
    pixels: Array
    covariances: Array
    lines: Array = field(default_factory=lambda: np.zeros((0, 2, 2)))
    line_sigmas: Array = field(default_factory=lambda: np.zeros((0, 2)))
    rotation: RotationMeasurement | None = None

    @cached_property
    def whitening(self) -> Array:
        """(N, 2, 2): takes each pixel's error to two independent ones of unit variance."""
        return np.linalg.inv(np.linalg.cholesky(self.covariances))

    def shared_with(self, other: "Features") -> tuple[Indices, Indices]:
        """The rows, here and there, of the patches that both images show."""
        here, there = np.nonzero(self.ids[:, None] == other.ids)
        return here, there
