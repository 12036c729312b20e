"""A rough vertical from one accelerometer, for telling a deck from a wall."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

_TIME_CONSTANT_S = 2.0
_PERIOD_S = 0.1


class Vertical:
    """`up` (3,) is the smoothed direction of the specific force; None before the first."""

    def __init__(self) -> None:
        self.up: Array | None = None
        self._t = -math.inf

    def add(self, sample: ImuSample) -> None:
        """Take a sample of the IMU."""
        if (
            sample.t > self._t + _PERIOD_S
            and np.isfinite(sample.force).all()
            and sample.force.any()
        ):
            share = min((sample.t - self._t) / _TIME_CONSTANT_S, 1.0)
            up = sample.force / np.linalg.norm(sample.force)
            up = up if self.up is None else self.up + share * (up - self.up)
            self.up, self._t = up / np.linalg.norm(up), sample.t
