"""Lines give the deck's frame only up to quarter turns about its normal."""

import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, Indices

QUARTER_TURNS = np.rint(so3.exp(np.outer(np.arange(4), [0, 0, np.pi / 2])))


def nearest_right_angle(angle: float) -> float:
    """The multiple of 90° that is nearest to an angle, in radians."""
    return round(angle / (np.pi / 2)) * np.pi / 2


def nearest_quarter_turn(R: Array) -> Indices:
    """Which of `QUARTER_TURNS` is nearest to each rotation (..., 3, 3)."""
    return np.einsum("...ij,kij->...k", R, QUARTER_TURNS).argmax(axis=-1)


def nearest_turn(R: Array, reference: Array) -> Array:
    """The quarter turn of R (3, 3) about its z axis that is nearest to `reference`."""
    return R @ QUARTER_TURNS[nearest_quarter_turn(R.T @ reference)]


def turns_towards(R_camera_deck: Array, direction: str) -> int:
    """The quarter turns after which x points most nearly `up`, `right`, `down` or `left`."""
    in_image = {"up": (0, -1), "right": (1, 0), "down": (0, 1), "left": (-1, 0)}[direction]
    return int(((R_camera_deck @ QUARTER_TURNS)[:, :2, 0] @ np.array(in_image)).argmax())
