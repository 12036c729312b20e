"""Latitude, longitude and height on WGS 84, as metres in a local east-north-up (ENU) frame."""

import numpy as np
import pymap3d  # type: ignore[import-untyped]

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array

R_ENU_NED = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
R_FRD_FLU = np.diag([1.0, -1.0, -1.0])


def to_local(geodetic: Array) -> tuple[Array, Array]:
    """(n, 3) degrees and metres to positions in the ENU frame of the first fix.

    Also returns (n, 3, 3) ``R_local_enu`` of each fix's own ENU frame, in which an INS gives its
    attitude. The two part by 0.01° a kilometre.
    """
    positions = np.column_stack(pymap3d.geodetic2enu(*geodetic.T, *geodetic[0]))
    latitude, longitude = np.radians(geodetic[:, :2].T)
    angles = np.column_stack([np.pi / 2 - latitude, np.zeros_like(latitude), np.pi / 2 + longitude])
    R_ecef_enu = so3.from_roll_pitch_yaw(angles)
    return positions, R_ecef_enu[0].T @ R_ecef_enu


def from_nautical(angles: Array) -> Array:
    """(..., 3) roll, pitch and heading to ``R_enu_body``, with x to the bow and z up.

    Roll is positive starboard down, pitch bow up, and the heading clockwise from north.
    """
    return R_ENU_NED @ so3.from_roll_pitch_yaw(angles) @ R_FRD_FLU
