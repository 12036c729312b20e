"""Detects images that a driver has rotated: the deck in them is then not level."""

from itertools import islice

import numpy as np

from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.io.bags.camera_topics import decoded_images
from ship_deck_estimation.io.bags.deck_sensors import DeckSensors
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.conversion import imu_sample
from ship_deck_estimation.vision.detection import detect_deck

# Some seconds of each sensor, in which a ship's roll averages out.
_FORCES, _IMAGES, _IMAGE_STRIDE = 1000, 8, 10
# A deck's mean normal is this near the vertical, in radians.
_LEVEL = np.radians(8)
_TURNS = {1: "a quarter turn clockwise", 2: "half a turn", 3: "a quarter turn anticlockwise"}


def turned_images(bag: Bag, sensors: DeckSensors) -> list[str]:
    """A line that says so, if the deck is level only once the images are turned back."""
    topics, mount = sensors.topics, sensors.mounts.crane_imu
    if not (mount and topics.crane_imu and topics.image):
        return []
    topic = topics.crane_accel or topics.crane_imu
    records = islice(bag.messages([topic]), _FORCES)
    forces = np.nan_to_num([imu_sample(each.message, 0.0).force for each in records])
    up = mount.pose[:3, :3] @ sensors.R_gyro_accel.get(topic, np.eye(3)) @ forces.sum(axis=0)
    images = decoded_images(bag, topics.image, "Checking")
    chosen = [each for _, each in islice(images, 0, _IMAGES * _IMAGE_STRIDE, _IMAGE_STRIDE)]
    found = (detect_deck(each, sensors.lens) for each in chosen if not isinstance(each, Miss))
    axes = [each.fit.R for each in found if not isinstance(each, Miss)]
    if not (up.any() and 2 * len(axes) > _IMAGES):
        return []
    ups = QUARTER_TURNS @ (up / np.linalg.norm(up))
    level = np.median(np.abs(ups @ np.array(axes)).max(axis=2), axis=0) > np.cos(_LEVEL)
    if level[0] or level.sum() != 1:
        return []
    return [
        f"The images are {_TURNS[int(level.argmax())]} from their frame '{sensors.frames.camera}' "
        "in /tf_static: stop the driver from turning them, or turn the frame and the lens too."
    ]
