"""Publishes a bag, where rosbag2 is absent or cannot read it."""

import array
import importlib.util
import logging
import time
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.camera_topics import IMAGE_TYPES
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import header_of
from ship_deck_estimation.io.messages.video_packets import video_codec

logger = logging.getLogger(__name__)

_CLOCK_PERIOD_NS = 10_000_000
_QUEUE = 100
# A publisher can know a subscriber a moment before the subscriber knows it.
_MATCHING_S = 0.5
# A player that has fallen this far behind goes on from where it is, rather than in a burst.
_MOST_LAG_S = 0.25


class Player:
    """Publishes a bag's topics on `node`, reliably, with their recorded stamps."""

    def __init__(self, node: Any, bag: Bag, topics: Collection[str], clock: bool = False) -> None:
        self._bag = bag
        self._clock = node.create_publisher(Clock, "/clock", 1) if clock else None
        self._publishers: dict[str, tuple[Any, Any]] = {}
        self._rewrapped: set[str] = set()
        skipped = []
        for name in sorted(set(topics) - ({"/clock"} if clock else set())):
            static = name.endswith("tf_static")
            kept = DurabilityPolicy.TRANSIENT_LOCAL if static else DurabilityPolicy.VOLATILE
            qos = QoSProfile(depth=_QUEUE, durability=kept)
            try:
                kind = self._class_of(name)
                self._publishers[name] = node.create_publisher(kind, name, qos), kind()
            except (ImportError, AttributeError):
                skipped.append(f"{name} ({bag.topics[name].type} is not installed)")
            except InvalidTopicNameException:
                skipped.append(f"{name} (no name for ROS 2)")
        if not self._publishers:
            causes = ", ".join(skipped) or "it holds no messages"
            raise InputError(f"{bag.path} has nothing to play: {causes}; give another bag.")
        if skipped:
            logger.warning("Skipping %s.", ", ".join(skipped))

    def wait_for_subscribers(self, topics: Collection[str]) -> None:
        """Return once each topic has a subscriber; one that is named twice, two."""
        wanted = [topic for topic in topics if topic in self._publishers]
        for topic in wanted:
            while self._publishers[topic][0].get_subscription_count() < wanted.count(topic):
                time.sleep(0.02)
        time.sleep(_MATCHING_S)

    def play(self, rate: float = 1.0, start_s: float = 0.0) -> Iterator[float]:
        """Play once from `start_s`, giving the seconds into the bag after each message."""
        origin_ns = ticked_ns = self._bag.start_ns + round(start_s * 1e9)
        began = time.monotonic()

        def wait_until(bag_ns: int) -> None:
            nonlocal began
            early_s = began + (bag_ns - origin_ns) / 1e9 / rate - time.monotonic()
            if early_s > 0:
                time.sleep(early_s)
            elif early_s < -_MOST_LAG_S:
                began -= early_s + _MOST_LAG_S

        for topic, arrival_ns, recorded in self._bag.messages(self._publishers):
            if arrival_ns < origin_ns and not topic.endswith("tf_static"):
                began = time.monotonic()
                continue
            publisher, message = self._publishers[topic]
            _copy(_as_compressed(recorded) if topic in self._rewrapped else recorded, message)
            while self._clock and ticked_ns <= arrival_ns:
                wait_until(ticked_ns)
                self._tick(ticked_ns)
                ticked_ns += _CLOCK_PERIOD_NS
            wait_until(max(arrival_ns, origin_ns))
            publisher.publish(message)
            yield (arrival_ns - self._bag.start_ns) / 1e9
        time.sleep(_MATCHING_S)  # The last messages are still on their way.

    def _class_of(self, topic: str) -> Any:
        """Video whose own type is not installed goes out as CompressedImage."""
        name = self._bag.topics[topic].type
        try:
            return _message_class(name)
        except (ImportError, AttributeError):
            if topic not in self._bag.topics_of(*IMAGE_TYPES):
                raise
        logger.warning("%s is not installed, so %s is played as CompressedImage.", name, topic)
        self._rewrapped.add(topic)
        return CompressedImage

    def _tick(self, bag_ns: int) -> None:
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(bag_ns, 10**9)
        if self._clock:
            self._clock.publish(message)


def _as_compressed(recorded: Any) -> Any:
    label = video_codec(recorded) or recorded.format
    return SimpleNamespace(header=header_of(recorded), format=label, data=recorded.data)


@cache
def _message_class(name: str) -> Any:
    package, _, kind = name.partition("/msg/")
    # A name in a file must not choose which code runs: only message packages are imported.
    spec = importlib.util.find_spec(package) if package.isidentifier() else None
    folders = spec.submodule_search_locations or [] if spec else []
    if not any(Path(folder, "msg", "__init__.py").is_file() for folder in folders):
        raise ImportError(name)
    return getattr(importlib.import_module(f"{package}.msg"), kind)


def _copy(recorded: Any, message: Any) -> Any:
    """Fill rclpy's message from a bag's, which may be ROS 1's or lack the newer fields."""
    for name in message.get_fields_and_field_types():
        value = getattr(recorded, name if hasattr(recorded, name) else name.upper(), None)
        if value is None:
            continue
        field = getattr(message, name)
        if isinstance(field, float | int | str):
            setattr(message, name, type(field)(value))
        elif isinstance(field, np.ndarray):
            field[:] = value
        elif isinstance(field, array.array):
            data = np.asarray(value, field.typecode).tobytes()
            setattr(message, name, array.array(field.typecode, data))
        elif isinstance(field, bytes):
            setattr(message, name, bytes([value % 256]))
        elif isinstance(field, list):
            setattr(message, name, [_item(each) for each in value])
        else:
            _copy(value, field)
    return message


def _item(recorded: Any) -> Any:
    if isinstance(recorded, str):
        return recorded
    if isinstance(recorded, np.bool_):
        return bool(recorded)
    if isinstance(recorded, np.integer):
        return recorded.tobytes()
    return _copy(recorded, _message_class(recorded.__msgtype__)())
