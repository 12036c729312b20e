"""What a filter tells `vanishing_points`, as one Float64MultiArray."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.links import Topic
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.vision.vertical import Vertical

# The camera's rate is averaged over this time, which is less than that between two images.
_PERIOD_S = 0.019
_UNKNOWN, _NO_RAYS = np.full(3, np.nan), np.zeros((0, 3))


@dataclass(frozen=True)
class Hints:
    """Vectors are in the optical frame, and NaN where unknown.

    Attributes:
        skip: How many images the filter does not need after each one that it gets.
        rate: (3,) the camera's angular rate at the stamp.
        up: (3,) the rough vertical.
        watched: (K, 3) the rays around which to keep patches.
    """

    stamp_ns: int
    skip: int
    rate: Array
    up: Array
    watched: Array


def _write(hints: Hints) -> Any:
    head = *divmod(hints.stamp_ns, 10**9), hints.skip
    rows = np.vstack([head, hints.rate, hints.up, hints.watched])
    return Float64MultiArray(data=rows.ravel().tolist())


def _read(message: Any) -> Hints:
    if len(message.data) < 9 or len(message.data) % 3:
        raise InputError("This is not the tracker's message: check the topic's name.")
    rows = np.reshape(message.data, (-1, 3))
    sec, nanosec, skip = map(int, rows[0])
    return Hints(sec * 10**9 + nanosec, skip, rows[1], rows[2], rows[3:])


HINTS = Topic("hints", Float64MultiArray, _write, _read)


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
        self._sent_t, rate, up = t, _UNKNOWN, self._vertical.up
        if samples := self._samples:
            t, self._samples = (samples[0].t + samples[-1].t) / 2, []
            rate = np.add.reduce([each.rate for each in samples]) / len(samples)
        stamp_ns = self._node.stamp_ns(t)
        self._link.publish(Hints(stamp_ns, skip, rate, _UNKNOWN if up is None else up, watched))
