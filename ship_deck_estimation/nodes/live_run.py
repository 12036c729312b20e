"""What `ship-deck live` does: starts the nodes, and plays a bag to them if there is one."""

import json
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.bags.camera_topics import (
    choose_image,
    decoded_images,
    guessed_camera,
    with_pictures,
)
from ship_deck_estimation.io.bags.deck_sensors import NO_SENSOR, Topics, find_sensors, unused_topics
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image
from ship_deck_estimation.nodes.first_start import compile_once
from ship_deck_estimation.nodes.player import Player
from ship_deck_estimation.nodes.process import plain_node
from ship_deck_estimation.nodes.supervisor import Supervisor
from ship_deck_estimation.nodes.transforms import HAS_TF
from ship_deck_estimation.nodes.watcher import Watcher
from ship_deck_estimation.self_calibration.mounts import SENSORS, Mounts
from ship_deck_estimation.tracker_settings import SENSOR_TOPICS, TrackerSettings

_WATCH_PERIOD_S = 0.1
_IMUS = {
    (True, True): "both",
    (True, False): "crane",
    (False, True): "deck",
    (False, False): "none",
}


@dataclass(frozen=True)
class LiveRun:
    """The nodes by name, their parameter file, parameters over it, and the topics asked for."""

    names: Sequence[str]
    namespace: str
    config: Path | None
    values: Mapping[str, Any]
    asked: Topics
    composed: bool = False

    def on_sensors(self) -> None:
        """Track what others publish, for ever."""
        topics = SENSOR_TOPICS | _named(self.asked)
        with plain_node(f"live_{os.getpid()}") as node:
            watcher = Watcher(node, self.namespace)
            with self._nodes(watcher, topics) as nodes:
                watcher.close()
                while True:
                    time.sleep(_WATCH_PERIOD_S)
                    nodes.restart_dead()

    def on_bag(self, path: Path, settings: TrackerSettings, rate: float) -> None:
        """Track a bag to its end. One that gives no pose is an error."""
        with Bag(path) as bag, plain_node(f"live_{os.getpid()}") as node:
            guess = _guessed_camera(bag, self.asked.image, settings.node.fov_deg)
            sensors = find_sensors(bag, settings.mounts, self.asked, settings.node.imus, guess)
            topics = _named(sensors.topics)
            for line in unused_topics(bag, sensors.topics):
                print(line)
            settings.plane.check_spot(sensors.lens)
            _check_image_size(bag, topics["image"], sensors.lens)
            # The nodes replace a zero stamp by their clock's time, so they need the bag's clock.
            clock = rate != 1 or not all(stamp_ns(bag.first(each)) for each in topics.values())
            values = {**self.values, **mount_values(sensors.mounts), "use_sim_time": clock}
            static = [name for name in bag.topics if name.endswith("tf_static") and HAS_TF]
            player = Player(node, bag, [*topics.values(), *static], clock)
            watcher = Watcher(node, self.namespace)
            remapped = topics | {"lidar": sensors.topics.lidar or NO_SENSOR}
            with replace(self, values=values)._nodes(watcher, remapped) as nodes:
                wanted = [topics[key] for key in ("image", "camera_info", "lidar") if key in topics]
                nodes.wait_until_subscribed(node, self.namespace, wanted)
                player.wait_for_subscribers(wanted)
                watched_s = 0.0
                for seconds in player.play(rate):
                    if seconds > watched_s + _WATCH_PERIOD_S:
                        watched_s = seconds
                        nodes.restart_dead()
                        watcher.poll()
                watcher.require_pose(path)

    @contextmanager
    def _nodes(self, watcher: Watcher, topics: Mapping[str, str]) -> Iterator[Supervisor]:
        arguments = ["--ros-args", "-r", f"__ns:={self.namespace}"]
        arguments += ["--params-file", str(self.config)] if self.config else []
        for name, topic in topics.items():
            arguments += ["-r", f"{name}:={_valid(topic)}"]
        for name, value in self.values.items():
            arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        print("\n".join(f"{name:12} {topic}" for name, topic in topics.items()), flush=True)
        compile_once()
        print("Starting the nodes.", file=sys.stderr)
        with Supervisor(self.names, arguments, self.composed) as nodes:
            watcher.wait_for(self.names, nodes.check_started)
            print(f"{'pose':12} {self.namespace.rstrip('/')}/pose", flush=True)
            yield nodes


def _named(topics: Topics) -> dict[str, str]:
    return {name: topic for name, topic in asdict(topics).items() if topic}


def _valid(topic: str) -> str:
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException:
        raise InputError(f"{topic!r} is no name for a ROS 2 topic: check it.") from None
    return "/" + topic.lstrip("/")


def _guessed_camera(bag: Bag, image: str | None, fov_deg: float) -> Camera | None:
    if not fov_deg:
        return None
    images = decoded_images(bag, choose_image(bag, image), "Opening")
    return guessed_camera((each for _, each in images), fov_deg, "pinhole")


def _check_image_size(bag: Bag, image: str, camera: Camera) -> None:
    """A node would only report the wrong size, and wait for a new CameraInfo."""
    for record in islice(with_pictures(bag, [image]), 1):
        with suppress(CorruptImageError):
            camera.check_image_size(decode_image(record.message).shape)


def mount_values(mounts: Mounts) -> dict[str, Any]:
    """The parameters that tell the nodes of these sensors."""
    values: dict[str, Any] = {"node.imus": _IMUS[bool(mounts.crane_imu), bool(mounts.deck_imu)]}
    for name in SENSORS:
        if mount := getattr(mounts, name):
            quaternion = so3.to_quaternion_xyzw(mount.pose[:3, :3])
            values[f"mounts.{name}"] = [*mount.pose[:3, 3].tolist(), *quaternion.tolist()]
    return values
