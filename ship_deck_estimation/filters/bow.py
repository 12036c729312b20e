"""Finds the bow, which the paper takes as given: lines show the deck only up to quarter turns."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS

_LEAST_STEPS = 5
# The second best quarter turn must fit worse by this many residual variances.
_DECISIVE = 40.0
# A gyro that measures the deck's motion correlates with the images at least this well.
_LEAST_CORRELATION = 0.7
_STILL_RATE = math.radians(0.1)


class BowSearch:
    """Compares the deck's roll and pitch rates by the images with those by its gyro."""

    def __init__(self) -> None:
        self._moments: Array = np.zeros((5, 5))

    def add(self, by_images: Array, by_gyro: Array) -> None:
        """Take the rates (3,) over one step: in the axes of the lines, and in the vessel's."""
        row = np.array([1.0, *by_images[:2], *by_gyro[:2]])
        self._moments += np.outer(row, row)

    @property
    def still(self) -> bool:
        """Whether the deck's gyro has shown that there is no motion to wait for."""
        steps = self._moments[0, 0]
        return steps >= _LEAST_STEPS and self._scatter()[2:, 2:].trace() < steps * _STILL_RATE**2

    def quarter_turns(self) -> int | None:
        """From the lines' x axis to the bow; None until the motion has shown it."""
        steps = self._moments[0, 0]
        if steps < _LEAST_STEPS:
            return None
        scatter = self._scatter()
        agreements = (QUARTER_TURNS[:, :2, :2] * scatter[:2, 2:]).sum(axis=(1, 2))
        best, second = np.sort(scatter.trace() - 2 * agreements)[:2]
        decisive = second - best > _DECISIVE * best / (2 * steps - 2)
        follows = agreements.max() > _LEAST_CORRELATION * scatter.trace() / 2
        return int(agreements.argmax()) if decisive and follows else None

    def _scatter(self) -> Array:
        """(4, 4): about the rates' means, so that the gyros' biases drop out."""
        sums = self._moments[0, 1:]
        return self._moments[1:, 1:] - np.outer(sums, sums) / self._moments[0, 0]
