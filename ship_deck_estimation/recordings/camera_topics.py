"""Which CameraInfo goes with which images, whatever the topics are called."""

from ship_deck_estimation.recordings.bags import Bag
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


def frame_of(bag: Bag, topic: str) -> str:
    """The `frame_id` of a topic's first message."""
    return frame_name(bag.first(topic).header.frame_id)
