"""A camera in a bag: which CameraInfo goes with its images, whatever the topics are called."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np
from tqdm import tqdm

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.cameras.rectification import lens_and_rotation
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.io.bags.reader import Bag, Record
from ship_deck_estimation.io.messages.camera_info import stereo_parts
from ship_deck_estimation.io.messages.conversion import frame_name, header_of
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image
from ship_deck_estimation.io.messages.point_beams import DEPTH_UNITS_M
from ship_deck_estimation.io.messages.video_packets import (
    KEY_FRAME_INTERVAL_NS,
    VideoDecoder,
    no_key_frame,
    video_codec,
)

IMAGE_TYPES = ("Image", "CompressedImage", "FFMPEGPacket", "CompressedVideo")


def camera_info_topics(bag: Bag, image_topic: str) -> list[str]:
    """The CameraInfo topic in the images' namespace, else those with their frame, else all."""
    infos = bag.topics_of("CameraInfo")
    namespace = image_topic
    while "/" in namespace:
        namespace = namespace.rpartition("/")[0]
        if f"{namespace}/camera_info" in infos:
            return [f"{namespace}/camera_info"]
    frame = frame_of(bag, image_topic)
    return [info for info in infos if frame_of(bag, info) == frame] or infos


def depth_topics(bag: Bag) -> list[str]:
    """The depth images. A camera may also send 16UC1, so the name must contain `depth`."""
    named = (topic for topic in bag.topics_of("Image") if "depth" in topic)
    return [topic for topic in named if bag.first(topic).encoding in DEPTH_UNITS_M]


def choose_image(bag: Bag, asked: str | None) -> str:
    """The topic asked for, or the only one whose images are not of depth."""
    pictures = set(bag.topics_of(*IMAGE_TYPES)) - set(depth_topics(bag))
    only = pictures.pop() if len(pictures) == 1 else None
    return bag.choose(IMAGE_TYPES, "--image", asked or only)


def choose_camera(bag: Bag, image: str | None, camera_info: str | None) -> tuple[str, str, str]:
    """The image topic, its CameraInfo topic and their frame: as asked for, or the only choice."""
    image = choose_image(bag, image)
    infos = camera_info_topics(bag, image)
    if not infos:
        raise InputError(
            f"{bag.path} has no CameraInfo topic: record one, or give 'ship-deck track' the lens "
            "with --camera or --fov."
        )
    paired = infos[0] if len(infos) == 1 else None
    camera_info = bag.choose(["CameraInfo"], "--camera-info", camera_info or paired)
    return image, camera_info, frame_of(bag, image) or frame_of(bag, camera_info)


def stereo_pose(bag: Bag, image: str, camera: Camera) -> Array | None:
    """The pose (4, 4) of a stereo pair's second camera, if its images name the first one's frame.

    CameraInfo's definition asks for that, but many drivers give the second camera its own frame.
    """
    if not any(camera.baseline_m):
        return None
    frame = frame_of(bag, image)
    infos = {each: stereo_parts(bag.first(each)) for each in bag.topics_of("CameraInfo")}
    firsts = {frame_of(bag, each): R for each, (R, second) in infos.items() if not second}
    has_own_frame = frame not in firsts if firsts else re.search("right|infra2", frame)
    if has_own_frame:
        return None
    seconds = (infos[each][0] for each in camera_info_topics(bag, image) if infos[each][1])
    R_rectified_second = next(seconds, lens_and_rotation(camera.lens)[1])
    R_first_rectified = firsts.get(frame, R_rectified_second).T
    position = R_first_rectified @ camera.baseline_m
    return se3.from_parts(R_first_rectified @ R_rectified_second, position)


def guessed_camera(images: Iterable[GrayImage | Miss | None], fov_deg: float, model: str) -> Camera:
    """An ideal lens of this horizontal field of view, at the size of the first undamaged image."""
    for image in images:
        if isinstance(image, np.ndarray):
            return camera_from_fov(image.shape[1], image.shape[0], fov_deg, model)
    raise InputError("Every image of the camera is damaged: record it again.")


def with_pictures(
    bag: Bag, topics: Collection[str], start_ns: int | None = None, stop_ns: int | None = None
) -> Iterator[Record]:
    """As `Bag.messages`, with video packets turned into pictures that `decode_image` takes."""
    decoders = {
        topic: VideoDecoder()
        for topic in bag.topics_of(*IMAGE_TYPES)
        if topic in topics and video_codec(bag.first(topic))
    }
    read_from_ns = max(start_ns - KEY_FRAME_INTERVAL_NS, 0) if start_ns and decoders else start_ns
    arrival_ns = 0
    for record in bag.messages(topics, read_from_ns, stop_ns):
        topic, arrival_ns, message = record
        messages = decoders[topic].decode(message) if topic in decoders else [message]
        if arrival_ns >= (start_ns or 0):
            yield from (Record(topic, arrival_ns, each) for each in messages)
    for topic, decoder in decoders.items():
        if decoder.waiting_for_key_frame and start_ns is None and stop_ns is None:
            raise no_key_frame()
        yield from (Record(topic, arrival_ns, each) for each in decoder.flush())


def decoded_images(bag: Bag, topic: str, task: str) -> Iterator[tuple[Record, GrayImage | Miss]]:
    """Each record with its image, while a terminal shows the progress of the `task`."""
    count = bag.topics[topic].count
    records = with_pictures(bag, [topic])
    for record in tqdm(records, task, count, leave=False, disable=None, unit="image"):
        try:
            yield record, decode_image(record.message)
        except CorruptImageError:
            yield record, Miss("the image is damaged")


def frame_of(bag: Bag, topic: str) -> str:
    """The `frame_id` of a topic's first message."""
    return frame_name(header_of(bag.first(topic)).frame_id)
