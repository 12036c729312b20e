"""A rough vertical from one accelerometer, for telling a deck from a wall."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

_TIME_CONSTANT_S = 2.0
_PERIOD_S = 0.1
# No deck is seen by looking up this much: the accelerometer's signs or mount are wrong.
_SKYWARD_SINE = math.sin(math.radians(15.0))


class Vertical:
    """A low pass on the specific force's direction. Samples are in the camera's axes."""

    def __init__(self) -> None:
        self._up: Array | None = None
        self._t = -math.inf

    @property
    def up(self) -> Array | None:
        """(3,): the smoothed direction of the specific force; None if unknown or absurd."""
        return None if self._up is None or self._up[2] > _SKYWARD_SINE else self._up

    def add(self, sample: ImuSample) -> None:
        """Take a sample of the IMU."""
        if (
            sample.t > self._t + _PERIOD_S
            and np.isfinite(sample.force).all()
            and sample.force.any()
        ):
            share = min((sample.t - self._t) / _TIME_CONSTANT_S, 1.0)
            up = sample.force / np.linalg.norm(sample.force)
            up = up if self._up is None else self._up + share * (up - self._up)
            self._up, self._t = up / np.linalg.norm(up), sample.t
