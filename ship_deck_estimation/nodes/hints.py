"""A filter's hints for `vanishing_points`."""

import math

import numpy as np

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.nodes.topics import HINTS, Hints
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.vision.vertical import Vertical

# The camera's rate is averaged over this time, which is less than that between two images.
_PERIOD_S = 0.019
_NO_RAYS = np.zeros((0, 3))


class HintOutput:
    """Takes the vertical and the camera's rate from the crane's IMU, and publishes the hints."""

    def __init__(self, node: StageNode) -> None:
        self._node, self._link = node, node.link(HINTS)
        self._vertical = Vertical()
        self._samples: list[ImuSample] = []
        self._newest_t = self._sent_t = -math.inf

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample in the camera's axes and time."""
        if sample.t < self._newest_t - 1.0:  # A bag has looped.
            self._vertical, self._samples = Vertical(), []
        self._newest_t = sample.t
        self._vertical.add(sample)
        if math.isfinite(sample.rate[0]):
            self._samples.append(sample)

    def send(self, t: float, watched: Array = _NO_RAYS, skip: int = 0) -> None:
        """Call it with each estimate. It publishes at most once in `_PERIOD_S`."""
        if abs(t - self._sent_t) < _PERIOD_S:
            return
        self._sent_t, rate = t, None
        if samples := self._samples:
            t, self._samples = (samples[0].t + samples[-1].t) / 2, []
            rate = np.add.reduce([each.rate for each in samples]) / len(samples)
        self._link.publish(Hints(self._node.stamp_ns(t), skip, rate, self._vertical.up, watched))
