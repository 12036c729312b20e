"""Still poses of a hand and its camera, to try the hand-eye calibration on."""

import numpy as np

from calibration_nodes.simulation.boat import mount
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array

EYE_IN_HAND = mount((0.05, -0.1, 0.15), (10, -20, 90))


def still_poses(count: int, seed: int) -> tuple[Array, Array]:
    """(count, 4, 4) a hand's poses, and those of `EYE_IN_HAND` with 1 mm and 0.05° of noise."""
    rng = np.random.default_rng(seed)
    hand = se3.exp(rng.normal(size=(count, 6)) * np.repeat([0.5, 0.3], 3))
    noise = se3.exp(rng.normal(size=(count, 6)) * np.repeat([0.00087, 0.001], 3))
    return hand, hand @ EYE_IN_HAND @ noise
