"""The IMUs in a bag, some of which publish gyro and accelerometer on separate topics."""

from difflib import SequenceMatcher
from itertools import islice

import numpy as np

from ship_deck_estimation.io.bags.camera_topics import frame_of
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import imu_sample
from ship_deck_estimation.io.messages.frames import FrameTree

_SAMPLES = 20


def accelerometer_topics(bag: Bag, tree: FrameTree) -> dict[str, str]:
    """Maps each topic that has only a gyro to the topic that has only that IMU's accelerometer."""
    measured = {topic: _measures(bag, topic) for topic in bag.topics_of("Imu")}
    gyros = [topic for topic, parts in measured.items() if parts == (True, False)]
    pairs = {}
    for topic in (topic for topic, parts in measured.items() if parts == (False, True)):
        namespace = topic.strip("/").partition("/")[0]
        root = tree.root(frame_of(bag, topic))
        beside = [
            gyro
            for gyro in gyros
            if tree.root(frame_of(bag, gyro)) == root or gyro.strip("/").startswith(f"{namespace}/")
        ]
        if beside:
            pairs[max(beside, key=lambda gyro: SequenceMatcher(None, gyro, topic).ratio())] = topic
    return pairs


def _measures(bag: Bag, topic: str) -> tuple[bool, bool]:
    """Whether the first messages hold rates, and whether they hold forces."""
    samples = [imu_sample(each.message, 0.0) for each in islice(bag.messages([topic]), _SAMPLES)]
    readings = np.nan_to_num([(sample.rate, sample.force) for sample in samples])
    return bool(readings[:, 0].any()), bool(readings[:, 1].any())
