"""What the crane's IMU tells `vanishing_points`: the vertical, and the camera's rate."""

import math

import numpy as np
from geometry_msgs.msg import Vector3Stamped

from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.links import Link
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.vision.vertical import Vertical

HINT_PERIOD_S = 0.2
# The camera's rate is averaged over this long, which is less than lies between two images.
_RATE_PERIOD_S = 0.019


class Hints:
    """`frame` is the optical frame."""

    def __init__(self, node: StageNode) -> None:
        self.frame = ""
        self._node, self._vertical = node, Vertical()
        self._rates: list[ImuSample] = []
        self._newest_t = self._rate_t = -math.inf
        self._ups = node.link(Vector3Stamped, "up")
        self._camera_rates = node.link(Vector3Stamped, "camera_rate")

    @property
    def sent_by_others(self) -> bool:
        """Whether another node gives these hints too."""
        return self._node.count_publishers(self._node.resolve_topic_name("up")) > 1

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample in the camera's axes and time."""
        if sample.t < self._newest_t - 1.0:  # A bag has looped.
            self._vertical, self._rates = Vertical(), []
        self._newest_t = sample.t
        self._vertical.add(sample)
        if math.isfinite(sample.rate[0]):
            self._rates.append(sample)

    def send_up(self) -> None:
        """Once it is known."""
        if (up := self._vertical.up) is not None:
            self._send(self._ups, self._newest_t, up)

    def send_rate(self) -> None:
        """The mean since the last. It goes with the beat, so a busy node sends fewer."""
        if self._rates and abs(self._rates[-1].t - self._rate_t) > _RATE_PERIOD_S:
            rates, self._rates, self._rate_t = self._rates, [], self._rates[-1].t
            mean = np.add.reduce([each.rate for each in rates]) / len(rates)
            self._send(self._camera_rates, (rates[0].t + rates[-1].t) / 2, mean)

    def _send(self, link: Link, t: float, vector: Array) -> None:
        message = Vector3Stamped()
        wire.write_header(message, self._node.stamp_ns(t), self.frame)
        wire.write_vector(message.vector, vector)
        link.publish(message)
