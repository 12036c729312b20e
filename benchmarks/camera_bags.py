"""Copies of a camera bag with one thing changed: its lenses, navigation or field of view."""

import cv2
import numpy as np
from simulated_navigation import fix_message

from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import decode_image, encode_jpeg

ANTENNA_M = np.array([-1.0, 0.4, 3.5, 1.0])
RTK_SIGMAS_M = np.array([0.015, 0.015, 0.03])


def copy_bag(source, target, change=lambda *record: record, seconds=None):
    """`change(topic, message)` returns the topic and the message to write, or None."""
    with Bag(source) as bag, bag_writer.writing_bag(target) as copy:
        stop_ns = bag.start_ns + seconds * 10**9 if seconds else None
        for topic, arrival_ns, message in bag.messages(bag.topics, stop_ns=stop_ns):
            if changed := change(topic, message):
                copy.write(changed[0], arrival_ns, changed[1])
    return target


def with_one_camera(source, target, name):
    """Only the topics in this camera's namespace."""
    return copy_bag(source, target, lambda *record: record if f"/{name}/" in record[0] else None)


def with_lens_errors(source, target, seed=0):
    """Each CameraInfo is 1.5% off in focal length and 3 px in centre, in a random direction."""
    rng, errors = np.random.default_rng(seed), {}

    def change(topic, message):
        if topic.endswith("camera_info"):
            sign, bearing = errors.setdefault(topic, (rng.choice([-1, 1]), rng.uniform(0, 6.283)))
            message.k = message.k.copy()
            message.k[[0, 4]] *= 1 + 0.015 * sign
            message.k[[2, 5]] += 3 * np.cos(bearing), 3 * np.sin(bearing)
        return topic, message

    return copy_bag(source, target, change)


def with_fixes(source, target, boat, seed=0):
    """RTK fixes at 5 Hz in place of the odometry. `boat` is the true trajectory."""
    rng, written = np.random.default_rng(seed), set()

    def change(topic, message):
        if topic != "/ins/odom":
            return topic, message
        stamp = stamp_ns(message)
        if stamp // 200_000_000 in written:
            return None
        written.add(stamp // 200_000_000)
        pose = boat.poses_at(np.array([(stamp - boat.epoch_s * 10**9) / 1e9]))[0]
        place = rng.normal((pose @ ANTENNA_M)[:3], RTK_SIGMAS_M)
        return "/gnss/fix", fix_message(stamp, "gnss", place, RTK_SIGMAS_M)

    return copy_bag(source, target, change)


def cropped_to_77_degrees(source, target):
    """The middle of each fisheye, as a pinhole sees it."""
    size, K = (480, 360), np.array([[301.7, 0, 240], [0, 301.7, 180], [0, 0, 1]])
    pixels = np.dstack([*np.meshgrid(*map(np.arange, size)), np.ones(size[::-1])])
    rays = pixels @ np.linalg.inv(K).T
    with Bag(source) as bag:
        infos = map(bag.first, bag.topics_of("CameraInfo"))
        maps = {i.header.frame_id: np.float32(camera_from_info(i).pixels(rays)) for i in infos}

    def change(topic, message):
        if not topic.endswith(("camera_info", "compressed")):
            return topic, message
        stamp, frame = stamp_ns(message), message.header.frame_id
        if topic.endswith("camera_info"):
            message = bag_writer.camera_info_message(stamp, frame, size, K, "plumb_bob", [0] * 5)
        else:
            image = cv2.remap(decode_image(message), maps[frame], None, cv2.INTER_CUBIC)
            message = bag_writer.jpeg_message(stamp, frame, encode_jpeg(image, 92))
        return topic, message

    return copy_bag(source, target, change)
