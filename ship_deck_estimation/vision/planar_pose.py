"""The pose of a flat target, from the rays to known points of it."""

import cv2
import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array


def planar_pose(points: Array, rays: Array, start: Array | None = None) -> Array:
    """`T_camera_target` (4, 4), from points (N, 3) with z = 0 and forward rays (N, 3) to them.

    The fit begins at `start`, or at the closed form of Collins and Bartoli (IPPE, 2014).
    """
    problem = points, rays[:, :2] / rays[:, 2:], np.eye(3), None
    if start is None:
        _, rotation_vector, shift = cv2.solvePnP(*problem, flags=cv2.SOLVEPNP_IPPE)
    else:
        rotation_vector, shift = so3.log(start[:3, :3])[:, None], start[:3, 3:].copy()
    rotation_vector, shift = cv2.solvePnPRefineLM(*problem, rotation_vector, shift)
    return se3.from_parts(so3.exp(rotation_vector.ravel()), shift.ravel())
