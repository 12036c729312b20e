"""A gyro's last seconds, so that a late image can be applied at its own time."""

import math
from bisect import bisect_left

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.samples import ImuSample

_KEPT_S = 3.0
# A gap up to this long is bridged. After a longer one the gyro counts as absent.
_GAP_S = 0.5
# No ship or crane turns faster (rad/s).
_MAX_RATE = 6.0


class Gyro:
    """Samples go in, in their order; the rate and its integral at any recent time come out."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._rates: list[Array] = []
        self._angles: list[Array] = []
        self._unbroken_since = math.inf

    def add(self, sample: ImuSample) -> None:
        """Take a sample, unless it is unfit or out of order."""
        dt = sample.t - (self._times[-1] if self._times else -math.inf)
        if not (dt > 0 and math.hypot(*sample.rate.tolist()) < _MAX_RATE):
            return
        if dt > _GAP_S:
            self._times, self._rates, self._angles = [sample.t], [sample.rate], [np.zeros(3)]
            self._unbroken_since = sample.t
            return
        self._angles.append(self._angles[-1] + dt / 2 * (self._rates[-1] + sample.rate))
        self._times.append(sample.t)
        self._rates.append(sample.rate)
        if self._times[0] < sample.t - _KEPT_S:
            del self._times[0], self._rates[0], self._angles[0]

    def covers(self, start: float, end: float) -> bool:
        """Whether the gyro was heard throughout this time."""
        return self._unbroken_since <= start and end < self._times[-1] + _GAP_S

    def unheard_s(self, start: float, end: float) -> float:
        """For how much of this time its rate is a guess."""
        return max(end - (self._times[-1] if self._unbroken_since <= start else start), 0.0)

    def rate(self, t: float) -> Array:
        """(3,): the first reading from this time on, or else the last."""
        return self._rates[self._index(t)]

    def increment(self, start: float, end: float) -> Array:
        """(3,): the integral of the rate, which over a short time is the rotation vector."""
        return self._angle(end) - self._angle(start)

    def _angle(self, t: float) -> Array:
        k = self._index(t)
        return self._angles[k] + (t - self._times[k]) * self._rates[k]

    def _index(self, t: float) -> int:
        return min(bisect_left(self._times, t), len(self._times) - 1)
