"""Turns tracked rays into observations from which the lens and the shutter can be learnt."""

from functools import lru_cache

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.estimates import ImagePoints
from ship_deck_estimation.geometry.arrays import Array, Indices

_ANGLES = np.radians(np.arange(0.0, 110.0, 0.25))


def image_points(camera: Camera, ids: Indices, rays: Array, sigmas: Array) -> ImagePoints:
    """The observations of unit rays (N, 3) with sigmas (N,) in radians."""
    rows = np.nan_to_num((camera.pixels(rays)[:, 1] + 0.5) / camera.height - 0.5)
    angles, *swings = _lens_swings(camera)
    off_axis = np.arccos(np.minimum(rays[:, 2], 1.0))
    columns = [np.interp(off_axis, angles, swing) for swing in swings]
    return ImagePoints(ids, sigmas, np.column_stack([rays, rows, *columns]))


@lru_cache(maxsize=4)
def _lens_swings(camera: Camera) -> tuple[Array, Array, Array]:
    """Angles off the axis, and how a pixel's angle changes with the focal length and with k1."""
    pixels = camera.pixels(np.column_stack([np.sin(_ANGLES), 0 * _ANGLES, np.cos(_ANGLES)]))
    radii = np.linalg.norm(pixels - pixels[0], axis=1)
    seen = radii < camera.width + camera.height
    angles, radii = _ANGLES[seen], radii[seen]
    slope = np.maximum(np.gradient(radii, angles), 0.05 * camera.focal_px)
    lens = camera.lens
    while hasattr(lens, "lens"):  # A binned or rectified view of another lens.
        lens = lens.lens
    ideal = np.tan(angles) if isinstance(lens, Pinhole) else angles
    return angles, -radii / slope, -camera.focal_px * ideal**3 / slope
