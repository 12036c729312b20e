"""Resolves the 90° ambiguity of the deck's axes, so that x points to the bow."""

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS, nearest_quarter_turn

_IN_IMAGE = {"right": (1, 0, 0), "left": (-1, 0, 0), "down": (0, 1, 0), "up": (0, -1, 0)}
_OF_IMU = {
    f"{name}{axis}": sign * np.eye(3)[index]
    for name, sign in (("", 1), ("-", -1))
    for index, axis in enumerate("xyz")
}
# An axis steeper than 45° points at the sky rather than the bow.
_LEAST_LEVEL = np.sqrt(0.5)


def choose_bow(
    bow: str | None, R_camera_deck: Array, R_deck_imu: Array, R_tree_imu: Array | None
) -> tuple[Array, str]:
    """The quarter turn `R_deck_ship` that puts x to the bow, and a line that says why.

    `bow` is a side of the image in which `R_camera_deck` was seen, or an axis of the IMU.
    Without it the vessel's frame tree decides, and without that the IMU's x axis.
    """
    if bow is None and R_tree_imu is not None:
        turn = QUARTER_TURNS[nearest_quarter_turn(R_deck_imu @ R_tree_imu.T)]
        source = "as /tf_static has it"
    else:
        source = "as --bow says" if bow else "ASSUMED; if it does not, give --bow"
        bow = bow or ("x" if np.hypot(*R_deck_imu[:2, 0]) > _LEAST_LEVEL else "z")
        if bow in _IN_IMAGE:
            forward = R_camera_deck.T @ _IN_IMAGE[bow]
        else:
            forward = R_deck_imu @ _OF_IMU[bow]
            if np.hypot(*forward[:2]) < _LEAST_LEVEL:
                raise InputError(f"The deck IMU's {bow} axis is upright: give --bow another one.")
        turn = QUARTER_TURNS[(QUARTER_TURNS[..., 0] @ forward).argmax()]
    side = max(_IN_IMAGE, key=lambda name: R_camera_deck @ turn[:, 0] @ _IN_IMAGE[name])
    axis = max(_OF_IMU, key=lambda name: R_deck_imu.T @ turn[:, 0] @ _OF_IMU[name])
    where = f"{side} in the first image, and nearest to the deck IMU's {axis} axis"
    return turn, f"The bow points {where} ({source})."
