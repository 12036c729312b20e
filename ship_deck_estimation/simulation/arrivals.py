"""Samples as they arrive, and what a busy computer does to them."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.vision.features import Features

Sample = ImuSample | RangeSample | ImageSample | Features | RotationMeasurement

_DROPPED = {"camera": 0.1, "lidar": 0.02, "crane_imu": 0.02, "deck_imu": 0.02}
_JITTER_S = 0.003
_STALL_S = 0.08
_STALL_PERIOD_S = 1.0


class Arrival(NamedTuple):
    """A sample from `camera`, `lidar`, `crane_imu` or `deck_imu`, and when it came."""

    t: float
    sensor: str
    sample: Sample


def busy_computer(arrivals: Iterable[Arrival], seed: int, load: float = 1.0) -> Iterator[Arrival]:
    """Drop, delay and reorder samples at random. Stamps stay true, and arrival times in order.

    Every sample is a little late, so that a few overtake their own sensor's last. In a stall, the
    samples of some sensors wait and then come at one instant. `load` scales losses and delays.
    """
    rng = np.random.default_rng([seed, *b"busy computer"])
    waiting: list[tuple[float, int, Arrival]] = []
    stall_t, stalled_until = 0.0, dict.fromkeys(_DROPPED, -math.inf)
    for number, arrival in enumerate(arrivals):
        while waiting and waiting[0][0] <= arrival.t:
            yield heapq.heappop(waiting)[2]
        if arrival.t >= stall_t:
            end_t = arrival.t + rng.exponential(load * _STALL_S)
            stalled_until |= {sensor: end_t for sensor in _DROPPED if rng.random() < 0.5}
            stall_t = end_t + rng.exponential(_STALL_PERIOD_S)
        if rng.random() >= load * _DROPPED[arrival.sensor]:
            t = max(arrival.t + rng.exponential(load * _JITTER_S), stalled_until[arrival.sensor])
            heapq.heappush(waiting, (t, number, arrival._replace(t=t)))
    yield from (arrival for _, _, arrival in sorted(waiting))
