"""Predicts a camera's rotation from a gyro whose mount, bias and delay are unknown."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.integration import RunningIntegral

_KEPT_SAMPLES = 2000
_LONGEST_SILENCE_S = 0.15
_LEAST_IMAGES = 20
_FORGETTING = 0.995  # per image


@dataclass(frozen=True)
class RotationPrior:
    """`R_earlier_later` (3, 3) of a camera, and its standard deviation about each axis in rad."""

    rotation: Array
    sigma: float


class GyroPrior:
    """Learns the camera's rotation as a linear function of what the gyro read meanwhile.

    The function includes the mount, the bias and a small delay. It also fits a gyro in deg/s or
    with a mirrored axis. For a gyro on another body, the prediction only gets a large sigma.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Array]] = deque(maxlen=_KEPT_SAMPLES)
        self._moments = np.zeros((10, 10))
        self._count = 0.0

    def add(self, t: float, rate: Array) -> None:
        """Take a reading (3,). Those that are not finite or not in order are left out."""
        if np.isfinite(rate).all() and (not self._samples or t > self._samples[-1][0]):
            self._samples.append((t, rate))

    def learn(self, start: float, end: float, rotation: Array) -> None:
        """Take the rotation `R_start_end` that the images showed."""
        reading = self._reading(start, end)
        if reading is not None:
            row = np.r_[reading, so3.log(rotation)]
            self._moments = _FORGETTING * self._moments + np.outer(row, row)
            self._count = _FORGETTING * self._count + 1

    def predict(self, start: float, end: float) -> RotationPrior | None:
        """The rotation between two times, once it is learnt and the gyro covers them."""
        reading = self._reading(start, end) if self._count >= _LEAST_IMAGES else None
        if reading is None:
            return None
        inverse = np.linalg.inv(self._moments[:7, :7] + 1e-10 * np.eye(7))
        gains = inverse @ self._moments[:7, 7:]
        unexplained = np.trace(self._moments[7:, 7:] - self._moments[7:, :7] @ gains)
        variance = max(unexplained, 1e-10) / (3 * (self._count - 7))
        sigma = np.sqrt(variance * (1 + reading @ inverse @ reading))
        return RotationPrior(so3.exp(reading @ gains), float(sigma))

    def _reading(self, start: float, end: float) -> Array | None:
        """The rate's integral, its change (for the delay) and the duration (for the bias)."""
        recent = []
        for sample in reversed(self._samples):
            recent.append(sample)
            if sample[0] <= start:
                break
        if len(recent) < 2 or recent[-1][0] > start:
            return None
        if recent[0][0] < end:  # The next reading has yet to arrive.
            recent.insert(0, (end, recent[0][1]))
        times, rates = map(np.array, zip(*reversed(recent), strict=True))
        if np.diff(times).max() > _LONGEST_SILENCE_S:
            return None
        ends = np.array([start, end])
        angles = RunningIntegral(times, rates).at(ends)
        early, late = np.transpose([np.interp(ends, times, each) for each in rates.T])
        return np.concatenate([angles[1] - angles[0], late - early, [end - start]])
