"""A camera in a bag: which CameraInfo goes with its images, whatever the topics are called."""

from collections.abc import Iterator

from tqdm import tqdm

from ship_deck_estimation.arrays import GrayImage
from ship_deck_estimation.cameras.images import CorruptImageError, decode_image
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.recordings.bags import Bag, Record
from ship_deck_estimation.recordings.messages import frame_name

IMAGE_TYPES = ("Image", "CompressedImage")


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


def decoded_images(bag: Bag, topic: str, task: str) -> Iterator[tuple[Record, GrayImage | Miss]]:
    """Each record with its image, while a terminal shows the progress of the `task`."""
    count = bag.topics[topic].count
    for record in tqdm(bag.messages([topic]), task, count, leave=False, disable=None, unit="image"):
        try:
            yield record, decode_image(record.message)
        except CorruptImageError:
            yield record, Miss("the image is damaged")


def frame_of(bag: Bag, topic: str) -> str:
    """The `frame_id` of a topic's first message."""
    return frame_name(bag.first(topic).header.frame_id)
