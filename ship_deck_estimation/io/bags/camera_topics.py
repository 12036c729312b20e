"""A camera in a bag: which CameraInfo goes with its images, whatever the topics are called."""

from collections.abc import Collection, Iterator

from tqdm import tqdm

from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry.arrays import GrayImage
from ship_deck_estimation.io.bags.reader import Bag, Record
from ship_deck_estimation.io.messages.conversion import frame_name, header_of
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image
from ship_deck_estimation.io.messages.video_packets import (
    KEY_FRAME_INTERVAL_NS,
    VideoDecoder,
    no_key_frame,
    video_codec,
)

IMAGE_TYPES = ("Image", "CompressedImage", "FFMPEGPacket", "CompressedVideo")


def is_rectified(image_topic: str) -> bool:
    """By image_proc's convention, such a topic is called `image_rect` or `image_rect_color`."""
    return any(
        {"rect", "rectified", "undistorted"} & set(part.split("_"))
        for part in image_topic.split("/")
    )


def camera_info_topics(bag: Bag, image_topic: str) -> list[str]:
    """The candidates: the CameraInfo beside the images, else those of their frame, else all."""
    infos = bag.topics_of("CameraInfo")
    namespace = image_topic
    while "/" in namespace:
        namespace = namespace.rpartition("/")[0]
        if f"{namespace}/camera_info" in infos:
            return [f"{namespace}/camera_info"]
    frame = frame_of(bag, image_topic)
    return [info for info in infos if frame_of(bag, info) == frame] or infos


def choose_camera(bag: Bag, image: str | None, camera_info: str | None) -> tuple[str, str, str]:
    """The image topic, its CameraInfo topic and their frame: as asked for, or the only choice."""
    image = bag.choose(IMAGE_TYPES, "--image", image)
    infos = camera_info_topics(bag, image)
    paired = infos[0] if len(infos) == 1 else None
    camera_info = bag.choose(["CameraInfo"], "--camera-info", camera_info or paired)
    return image, camera_info, frame_of(bag, image) or frame_of(bag, camera_info)


def with_pictures(
    bag: Bag, topics: Collection[str], start_ns: int | None = None, stop_ns: int | None = None
) -> Iterator[Record]:
    """As `Bag.messages`, with video packets turned into pictures that `decode_image` takes."""
    decoders = {
        topic: VideoDecoder()
        for topic in bag.topics_of(*IMAGE_TYPES)
        if topic in topics and video_codec(bag.first(topic))
    }
    entry_ns = max(start_ns - KEY_FRAME_INTERVAL_NS, 0) if start_ns and decoders else start_ns
    arrival_ns = 0
    for record in bag.messages(topics, entry_ns, stop_ns):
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
