"""Finds the tracker's four sensors in a bag: by type, and the two IMUs by the frame tree."""

import re
from dataclasses import dataclass

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.mounts import MountFinder, Mounts, MountSettings, SensorFrames
from ship_deck_estimation.recordings.bags import Bag
from ship_deck_estimation.recordings.camera_topics import choose_camera, frame_of
from ship_deck_estimation.recordings.frames import FrameTree


@dataclass(frozen=True)
class Topics:
    """Topic names; None where there is no such sensor or, in a request, no wish."""

    image: str | None = None
    camera_info: str | None = None
    lidar: str | None = None
    crane_imu: str | None = None
    deck_imu: str | None = None


@dataclass(frozen=True)
class DeckSensors:
    """What a bag offers the tracker."""

    topics: Topics
    frames: SensorFrames
    mounts: Mounts


def find_sensors(
    bag: Bag, settings: MountSettings, asked: Topics | None = None, gyros: bool = True
) -> DeckSensors:
    """The sensors, or an error that says which topic or mount is missing or ambiguous."""
    asked = asked or Topics()
    image, camera_info, camera = choose_camera(bag, asked.image, asked.camera_info)
    lidar = bag.choose(["Range"], "--lidar", asked.lidar)

    finder = MountFinder(settings, FrameTree.from_bag(bag))
    finder.lidar(camera, frame_of(bag, lidar))
    imus = _find_imus(bag, finder, camera, asked) if gyros else (None, None)
    frames = SensorFrames(camera, *(topic and frame_of(bag, topic) for topic in (lidar, *imus)))
    return DeckSensors(Topics(image, camera_info, lidar, *imus), frames, finder.mounts(frames))


def _find_imus(
    bag: Bag, finder: MountFinder, camera: str, asked: Topics
) -> tuple[str | None, str | None]:
    crane = asked.crane_imu and bag.choose(["Imu"], "--crane-imu", asked.crane_imu)
    deck = asked.deck_imu and bag.choose(["Imu"], "--deck-imu", asked.deck_imu)
    if crane and crane == deck:
        raise InputError(
            f"{crane} cannot be both IMUs: give --crane-imu and --deck-imu different topics."
        )
    sides: dict[bool | None, list[str]] = {True: [], False: [], None: []}
    for topic in bag.topics_of("Imu"):
        if topic not in (crane, deck):
            frame = frame_of(bag, topic)
            side = finder.rides_with_camera(camera, frame)
            sides[_side_by_name(f"{topic} {frame}") if side is None else side].append(topic)

    on_crane, on_deck = [crane] if crane else sides[True], [deck] if deck else sides[False]
    if len(sides[None]) == 1 and bool(on_crane) != bool(on_deck):
        on_crane, on_deck = on_crane or sides[None], on_deck or sides[None]
    if len(on_crane) > 1 or len(on_deck) > 1 or (sides[None] and not (on_crane and on_deck)):
        raise InputError(
            f"The frame tree does not tell the IMUs apart ({', '.join(bag.topics_of('Imu'))}): "
            "name them with --crane-imu and --deck-imu, or use --no-gyros."
        )
    return (on_crane[0] if on_crane else None), (on_deck[0] if on_deck else None)


def _side_by_name(names: str) -> bool | None:
    """For an IMU that no frame tree places, as when its mount is a parameter."""
    crane, deck = (bool(re.search(words, names)) for words in ("crane", "deck|vessel|ship"))
    return crane if crane != deck else None
