"""Finds the tracker's four sensors in a bag: by type, and the two IMUs by the frame tree."""

import math
import re
from dataclasses import astuple, dataclass, replace

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.bags.camera_topics import (
    IMAGE_TYPES,
    choose_camera,
    choose_image,
    depth_topics,
    frame_of,
    stereo_pose,
)
from ship_deck_estimation.io.bags.imu_topics import accelerometer_topics
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.messages.beams import along_beam, check_optical, frame_problems
from ship_deck_estimation.io.messages.camera_info import camera_from_info, refuse_unfit_lens
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.mount_finder import MountFinder
from ship_deck_estimation.self_calibration.mounts import Mount, Mounts, MountSettings, SensorFrames

_RANGE_TYPES = "Range", "LaserScan", "MultiEchoLaserScan", "PointCloud", "PointCloud2"
_OTHER_TYPES = "Imu", "DisparityImage", "NavSatFix", "MagneticField", "Odometry"
_LIDAR_TYPES = "Range", "LaserScan", "PointCloud2", "Image"
_IN_VIEW_COSINE = math.cos(math.radians(25))
NO_SENSOR = "none"
"""In place of the lidar's topic: there is none, or it is not to be used."""


@dataclass(frozen=True)
class Topics:
    """Topic names; None means "no such sensor" or, in a request, "choose it for me"."""

    image: str | None = None
    camera_info: str | None = None
    lidar: str | None = None
    crane_imu: str | None = None
    deck_imu: str | None = None
    crane_accel: str | None = None
    deck_accel: str | None = None


@dataclass(frozen=True)
class DeckSensors:
    """What a bag offers the tracker.

    Attributes:
        lens: The camera of the first images. A later CameraInfo may change it.
        R_gyro_accel: For each accelerometer with its own topic, its rotation in its gyro's frame.
    """

    topics: Topics
    frames: SensorFrames
    mounts: Mounts
    lens: Camera
    R_gyro_accel: dict[str, Array]


def find_sensors(
    bag: Bag,
    settings: MountSettings,
    asked: Topics | None = None,
    imus: str = "both",
    camera: Camera | None = None,
) -> DeckSensors:
    """The sensors, or an error that says which topic or mount is missing or ambiguous.

    `imus` says which to use, as the parameter `node.imus` does.
    """
    asked = asked or Topics()
    may_choose_lidar = not asked.lidar
    if camera:
        image, info = choose_image(bag, asked.image), None
        optical = frame_of(bag, image)
    else:
        image, info, optical = choose_camera(bag, asked.image, asked.camera_info)
    lens = camera or camera_from_info(bag.first(info or ""), is_rectified(image))
    refuse_unfit_lens(lens)
    asked = replace(asked, image=image, camera_info=info, lidar=_find_lidar(bag, asked.lidar))

    def mounted(tree: FrameTree) -> DeckSensors:
        frame = _optical_frame(tree, optical)
        if (T_first_second := stereo_pose(bag, image, lens)) is not None:
            tree.add(frame, f"{frame}_second", T_first_second)
            frame = f"{frame}_second"
        lidar = asked.lidar or (_many_rays_in_view(bag, tree, frame) if may_choose_lidar else None)
        found = _mounted(bag, tree, settings, replace(asked, lidar=lidar), frame, imus, lens)
        if found.mounts.lidar:
            check_optical(frame, found.mounts.lidar)
        elif found.mounts.crane_imu and not (settings.crane_imu or settings.calibration):
            for problem in frame_problems(frame):
                raise InputError(problem)
        return found

    try:
        return mounted(read_frame_tree(bag, fixed_tf=True))
    except InputError:
        # A fixed link on /tf may exist only to join the crane to the vessel in a viewer.
        return mounted(read_frame_tree(bag))


def unused_topics(bag: Bag, topics: Topics) -> list[str]:
    """A line for each sensor's topic that the tracker leaves out."""
    unused = set(bag.topics_of(*IMAGE_TYPES, *_RANGE_TYPES, *_OTHER_TYPES)) - set(astuple(topics))
    return [
        f"{name} ({bag.topics[name].type.rpartition('/')[2]}) is not used."
        for name in sorted(unused)
    ]


def _optical_frame(tree: FrameTree, frame: str) -> str:
    """If the images name the camera's body frame, its only optical child frame is meant."""
    below = [child for parent, child, _ in tree.edges() if parent == frame and "optical" in child]
    return below[0] if len(below) == 1 and "optical" not in frame else frame


def _find_lidar(bag: Bag, asked: str | None) -> str | None:
    if asked:
        return None if asked == NO_SENSOR else bag.choose(_LIDAR_TYPES, "--lidar", asked)
    if bag.topics_of("Range"):
        return bag.choose(["Range"], "--lidar")
    beams = [topic for topic in bag.topics_of("LaserScan") if len(bag.first(topic).ranges) <= 1]
    return bag.choose(["LaserScan"], "--lidar", None if beams[1:] else beams[0]) if beams else None


def _many_rays_in_view(bag: Bag, tree: FrameTree, camera: str) -> str | None:
    """The first cloud, scan or depth image whose axis points the way that the camera looks."""
    for topic in (*bag.topics_of("PointCloud2", "LaserScan"), *depth_topics(bag)):
        if (pose := tree.pose(camera, frame_of(bag, topic))) is not None:
            beam = along_beam(Mount(pose), bag.first(topic), MountSettings()).pose[:3, 0]
            if beam[2] > _IN_VIEW_COSINE:
                return topic
    return None


def _mounted(
    bag: Bag,
    tree: FrameTree,
    settings: MountSettings,
    asked: Topics,
    camera: str,
    imus: str,
    lens: Camera,
) -> DeckSensors:
    finder = MountFinder(settings, tree)
    if asked.lidar:
        finder.lidar(camera, frame_of(bag, asked.lidar))  # Report a missing mount first.
    topics = Topics(asked.image, asked.camera_info, asked.lidar)
    if imus != "none":
        topics = _with_imus(bag, tree, finder, camera, asked, imus)
    named = (topics.lidar, topics.crane_imu, topics.deck_imu)
    frames = SensorFrames(camera, *(topic and frame_of(bag, topic) for topic in named))
    mounts = finder.mounts(frames)
    if mounts.lidar and topics.lidar:
        mounts = replace(mounts, lidar=along_beam(mounts.lidar, bag.first(topics.lidar), settings))
    rotations = {}
    for gyro, accel in (frames.crane_imu, topics.crane_accel), (frames.deck_imu, topics.deck_accel):
        if gyro and accel and (T_gyro_accel := tree.pose(gyro, frame_of(bag, accel))) is not None:
            rotations[accel] = T_gyro_accel[:3, :3]
    return DeckSensors(topics, frames, mounts, lens, rotations)


def _with_imus(
    bag: Bag, tree: FrameTree, finder: MountFinder, camera: str, asked: Topics, imus: str
) -> Topics:
    """`asked` with both IMUs' topics, and those of their accelerometers where they are separate."""
    pairs = accelerometer_topics(bag, tree)
    crane_accel = asked.crane_accel and bag.choose(["Imu"], "--crane-accel", asked.crane_accel)
    deck_accel = asked.deck_accel and bag.choose(["Imu"], "--deck-accel", asked.deck_accel)
    crane = asked.crane_imu and bag.choose(["Imu"], "--crane-imu", asked.crane_imu)
    deck = asked.deck_imu and bag.choose(["Imu"], "--deck-imu", asked.deck_imu)
    if crane and crane == deck:
        raise InputError(
            f"{crane} cannot be both IMUs: give --crane-imu and --deck-imu different topics."
        )
    by_side: dict[bool | None, list[str]] = {True: [], False: [], None: []}
    for topic in bag.topics_of("Imu"):
        if topic not in (crane, deck, crane_accel, deck_accel, *pairs.values()):
            frame = frame_of(bag, topic)
            side = finder.rides_with_camera(camera, frame)
            by_side[_side_by_name(f"{topic} {frame}") if side is None else side].append(topic)

    on_crane = [crane] if crane else by_side[True]
    on_deck = [deck] if deck else by_side[False]
    unplaced = by_side[None]
    if imus == "crane":
        on_crane, on_deck, unplaced = on_crane or unplaced, [], []
    elif imus == "deck":
        on_crane, on_deck, unplaced = [], on_deck or unplaced, []
    elif len(unplaced) == 1 and bool(on_crane) != bool(on_deck):
        on_crane, on_deck = on_crane or unplaced, on_deck or unplaced
    if len(on_crane) > 1 or len(on_deck) > 1 or (unplaced and not (on_crane and on_deck)):
        raise InputError(
            f"The frame tree does not tell the IMUs apart ({', '.join(bag.topics_of('Imu'))}): "
            "name them with --crane-imu and --deck-imu, or use --no-gyros."
        )
    crane, deck = next(iter(on_crane), None), next(iter(on_deck), None)
    return replace(
        asked,
        crane_imu=crane,
        deck_imu=deck,
        crane_accel=crane and (crane_accel or pairs.get(crane)),
        deck_accel=deck and (deck_accel or pairs.get(deck)),
    )


def _side_by_name(names: str) -> bool | None:
    """True for the crane, False for the vessel: for an IMU that is in no frame tree."""
    crane, deck = (bool(re.search(words, names)) for words in ("crane", "deck|vessel|ship"))
    return crane if crane != deck else None
