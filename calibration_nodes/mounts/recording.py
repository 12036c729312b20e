"""What a bag holds for the mounts: the deck's rotation in each image, and each IMU's rates."""

import logging
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration_nodes.hand_eye.clocks import SAME_CLOCK_S
from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.mount_guess import CRANE, DECK
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss, RotationMeasurement
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.bags.camera_topics import choose_camera, decoded_images, frame_of
from ship_deck_estimation.io.bags.deck_sensors import Topics
from ship_deck_estimation.io.bags.imu_topics import accelerometer_topics
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import imu_sample, stamp_ns
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.imu_checks import ImuValidator
from ship_deck_estimation.samples import Epoch, ImageSample
from ship_deck_estimation.vision.deck_finder import DeckFinder

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RecordedImu:
    """One IMU.

    Attributes:
        clock_offset_s: Camera time minus its own, roughly; zero if it shares the camera's clock.
        body: `CRANE` or `DECK` by a flag or the frame tree, else None.
        R_root_imu: Its axes in the root of its frame tree, if it has one.
    """

    topic: str
    frame: str
    gyro: GyroTrack
    clock_offset_s: float = 0.0
    body: int | None = None
    R_root_imu: Array | None = None


@dataclass(frozen=True)
class DeckRecording:
    """The camera's frame and rotation measurements, and one or two IMUs."""

    camera: str
    measurements: Sequence[RotationMeasurement]
    imus: Sequence[RecordedImu]


def read_recording(bag: Bag, asked: Topics) -> DeckRecording:
    """Follow the deck through the bag's images, showing progress on a terminal."""
    image, info, camera_frame = choose_camera(bag, asked.image, asked.camera_info)
    tree = _frame_tree(bag, camera_frame)
    bodies = _choose_imus(bag, tree, camera_frame, asked)
    frames = {topic: frame_of(bag, topic) for topic in bodies}
    names = [camera_frame, *frames.values()]
    if "" in names or len(set(names)) < len(names):
        raise InputError(
            f"{', '.join([image, *frames])} have the frame_ids {names}: give each its own."
        )

    epoch = Epoch.before(stamp_ns(bag.first(image), bag.start_ns))
    measurements, image_lag_s = _measurements(bag, image, info, epoch)
    imus = []
    for topic, body in bodies.items():
        gyro, lag_s = _gyro(bag, topic, epoch)
        offset_s = lag_s - image_lag_s if abs(lag_s - image_lag_s) > SAME_CLOCK_S else 0.0
        root = tree.root(frames[topic])
        T_root_imu = None if root == frames[topic] else tree.pose(root, frames[topic])
        R_root_imu = None if T_root_imu is None else T_root_imu[:3, :3]
        imus.append(RecordedImu(topic, frames[topic], gyro, offset_s, body, R_root_imu))
    return DeckRecording(camera_frame, measurements, imus)


def _frame_tree(bag: Bag, camera: str) -> FrameTree:
    """With the fixed links of `/tf`, unless one of those joins the crane to the vessel."""
    tree = read_frame_tree(bag, fixed_tf=True)
    roots = [tree.root(frame_of(bag, topic)) for topic in _gyro_topics(bag, tree)]
    return read_frame_tree(bag) if roots.count(tree.root(camera)) > 1 else tree


def _gyro_topics(bag: Bag, tree: FrameTree) -> list[str]:
    apart = accelerometer_topics(bag, tree).values()
    return [topic for topic in bag.topics_of("Imu") if topic not in apart]


def _choose_imus(bag: Bag, tree: FrameTree, camera: str, asked: Topics) -> dict[str, int | None]:
    """One or two topics, each with its body where a flag or the frame tree gives it."""
    flags = (CRANE, "--crane-imu", asked.crane_imu), (DECK, "--deck-imu", asked.deck_imu)
    named = {bag.choose(["Imu"], flag, topic): body for body, flag, topic in flags if topic}
    if asked.crane_imu and asked.deck_imu and len(named) == 1:
        raise InputError("--crane-imu and --deck-imu are one topic: name two different ones.")
    bodies: dict[str, int | None] = dict(named)
    for topic in _gyro_topics(bag, tree) or [bag.choose(["Imu"], "--crane-imu")]:
        frame = frame_of(bag, topic)
        with_camera = tree.root(frame) == tree.root(camera)
        # A tree that lacks the camera, such as a driver's own, says nothing about the body.
        apart = tree.root(frame) != frame and tree.root(camera) != camera
        body = CRANE if with_camera else DECK if apart else None
        if topic not in named and len(named) < 2 and body not in named.values():
            bodies[topic] = body
    if len(bodies) > 2:
        raise InputError(
            f"{bag.path} has several Imu topics ({', '.join(bodies)}): "
            "name two with --crane-imu and --deck-imu."
        )
    if len(bodies) == 2 and len(set(bodies.values())) == 1:
        return dict.fromkeys(bodies)
    return bodies


def _measurements(
    bag: Bag, image: str, info: str, epoch: Epoch
) -> tuple[list[RotationMeasurement], float]:
    """The rotation measurements, and how long after its stamp an image arrives."""
    camera = camera_from_info(bag.first(info), is_rectified(image))
    finder, found, lags_s = DeckFinder(rotations=True), [], []
    misses: Counter[str] = Counter()
    for (_, arrival_ns, message), picture in decoded_images(bag, image, "Tracking"):
        t = epoch.seconds(stamp_ns(message, arrival_ns))
        lags_s.append(epoch.seconds(arrival_ns) - t)
        seen = (
            picture if isinstance(picture, Miss) else finder.update(ImageSample(t, picture), camera)
        )
        if isinstance(seen, Miss):
            misses[seen.reason] += 1
        elif seen.rotation is None:
            misses["no lines in two directions"] += 1
        else:
            found.append(seen.rotation)
    if misses:
        reason = misses.most_common(1)[0][0].rstrip(".")
        summary = f"{misses.total()} of {len(lags_s)} images do not show the deck ({reason})"
        if len(found) < 2:
            raise InputError(f"{summary}: record with its lines in view.")
        _log.warning("%s.", summary)
    return found, float(np.median(lags_s))


def _gyro(bag: Bag, topic: str, epoch: Epoch) -> tuple[GyroTrack, float]:
    """The rates, and how long after its stamp a sample arrives."""
    values, check = array("d"), ImuValidator(topic)
    for _, arrival_ns, message in bag.messages([topic]):
        t = epoch.seconds(stamp_ns(message, arrival_ns))
        sample = imu_sample(message, t)
        check.checked(sample)
        values.extend((t, epoch.seconds(arrival_ns), *sample.rate))
    if not stamp_ns(bag.first(topic)):
        _log.warning("%s has zero stamps, so arrival times are used: fix its driver.", topic)
    table = np.reshape(values, (-1, 5))
    if check.in_degrees:
        _log.warning("The gyro on %s seems to be in deg/s, and is converted: publish rad/s.", topic)
    gyro = GyroTrack(table[:, 0], np.radians(table[:, 2:]) if check.in_degrees else table[:, 2:])
    if len(gyro.t) < 2 or not np.nan_to_num(table[:, 2:]).any():
        raise InputError(f"{topic} holds no angular rates: record an IMU with a working gyro.")
    return gyro, float(np.median(table[:, 1] - table[:, 0]))
