"""The cameras in a bag, each with its lens and mask, and their images as a stream."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calibration_nodes.odometry.settings import LensGuess
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Mask
from ship_deck_estimation.io.bags.camera_topics import (
    IMAGE_TYPES,
    camera_info_topics,
    decoded_images,
    frame_of,
    guessed_camera,
    with_pictures,
)
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.bursts import Bursts
from ship_deck_estimation.io.messages.camera_info import (
    camera_from_info,
    refuse_unfit_lens,
    stereo_parts,
)
from ship_deck_estimation.io.messages.conversion import imu_sample, stamp_ns
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image, read_image
from ship_deck_estimation.io.videos import Frame, Video
from ship_deck_estimation.samples import Epoch, ImageSample, ImuSample

Span = tuple[int, int]
"""From and until when messages arrived, in nanoseconds."""


@dataclass(frozen=True)
class CameraSource:
    """All that another process needs to read one camera.

    Attributes:
        mask: True where it is ignored.
        calibrated: False if `camera` is a guess from its field of view.
        video: What is read in place of a bag; `bag` and `topic` are then its path.
        epoch_s: What its times count from.
    """

    bag: Path
    topic: str
    frame: str
    camera: Camera
    mask: Mask | None = None
    calibrated: bool = True
    video: Video | None = field(default=None, repr=False)
    epoch_s: int = 0

    @property
    def start_ns(self) -> int:
        """Of a video's first frame, after the epoch."""
        return self.video.origin_ns - self.epoch_s * 10**9 if self.video else 0


def image_topics(bag: Bag) -> dict[str, str]:
    """One image topic for each frame: that with most images, and raw before rectified."""
    topics = [topic for topic in bag.topics_of(*IMAGE_TYPES) if "depth" not in topic.lower()]
    if not topics:
        bag.choose(IMAGE_TYPES, "--camera")
    topics.sort(
        key=lambda topic: (_is_second(bag, topic), -bag.topics[topic].count, is_rectified(topic))
    )
    chosen: dict[str, str] = {}
    for topic in topics:
        namespace = _namespace(topic)
        frame = frame_of(bag, topic) or namespace or topic
        if _is_second(bag, topic) and "left" in frame and "right" in topic:
            frame = namespace
        if _namespace(chosen.setdefault(frame, topic)) != namespace:
            chosen[namespace] = topic  # Two cameras whose drivers were left at one frame name.
    return dict(sorted(chosen.items()))


def open_sources(
    bag: Bag,
    lenses: Mapping[str, Path],
    masks: Mapping[str, Path],
    only: Collection[str] = (),
    guesses: Mapping[str, LensGuess] | None = None,
) -> tuple[list[CameraSource], dict[str, str]]:
    """The cameras (all, or `only` these frames or topics), and why any has no usable lens."""
    topics = image_topics(bag)
    check_frames(lenses, topics, "--lens")
    check_frames(masks, topics, "--mask")
    check_frames([name for name in only if name not in topics.values()], topics, "--camera")
    check_frames(filter(None, guesses or {}), topics, "--fov")
    sources, failures, epoch_s = [], {}, bag_epoch(bag).second
    for frame, topic in topics.items():
        if only and frame not in only and topic not in only:
            continue
        guess = guess_for(frame, guesses or {}, lenses)
        names = frame, topic, topic.removesuffix("/compressed")
        camera = read_camera(lenses[frame], names) if frame in lenses else None
        try:
            camera = camera or (
                _guessed(bag, topic, guess) if guess else _published(bag, frame, topic)
            )
            refuse_unfit_lens(camera, axes=2)
        except InputError as error:
            failures[frame] = str(error)
            continue
        mask = read_mask(masks[frame], camera) if frame in masks else None
        sources.append(CameraSource(bag.path, topic, frame, camera, mask, not guess, None, epoch_s))
    return sources, failures


def guess_for(
    frame: str, guesses: Mapping[str, LensGuess], lenses: Collection[str]
) -> LensGuess | None:
    """The camera's own guess, or else the one for all cameras. None if it has a lens file."""
    if frame in lenses and frame in guesses:
        raise InputError(f"{frame} has both a --lens and a --fov: leave one out.")
    return None if frame in lenses else guesses.get(frame, guesses.get(""))


def choices_text(sources: Iterable[CameraSource], others: Mapping[str, str | None]) -> str:
    """A line for each topic that was chosen."""
    topics = {f"Camera {source.frame}": source.topic for source in sources} | dict(others)
    return "\n".join(f"{what}: {topic or 'none'}" for what, topic in topics.items())


def read_mask(path: Path, camera: Camera) -> Mask:
    """True where an image file is dark: black hides, and white lets through."""
    image = read_image(path)
    if image.shape != (camera.height, camera.width):
        raise InputError(
            f"The mask {path} is {image.shape[1]}x{image.shape[0]}: draw it at the images' size, "
            f"{camera.width}x{camera.height}."
        )
    if not image.any():
        raise InputError(f"The mask {path} is all black: paint white what the camera is to use.")
    return image <= image.max() // 2


def check_frames(named: Iterable[str], frames: Collection[str], flag: str) -> None:
    """Refuse an option that names a camera which the bag does not have."""
    for name in named:
        if name not in frames:
            raise InputError(
                f"There is no camera '{name}': give {flag} one of {', '.join(frames)}."
            )


def optional_topic(bag: Bag, types: Collection[str], flag: str, asked: str | None) -> str | None:
    """As `Bag.choose`, but None where there is no such topic or `none` is asked for."""
    if asked == "none" or not (asked or bag.topics_of(*types)):
        return None
    return bag.choose(types, flag, asked)


class SampleStream:
    """A camera's images, and a gyro's readings, as they arrived. Times count from its epoch.

    Corrupt images, and those not later than the one before, are skipped and counted.
    """

    def __init__(self, source: CameraSource, span: Span, imu_topic: str | None = None) -> None:
        self.source = source
        self._span = span
        self._topics = [source.topic, *([imu_topic] if imu_topic else [])]
        self.duration_s, self.elapsed_s = (span[1] - span[0]) / 1e9, 0.0
        self.corrupt = self.unordered = self.unstamped = 0

    def __iter__(self) -> Iterator[ImageSample | ImuSample]:
        latest, bursts = -math.inf, Bursts()
        for topic, t, message in self._messages():
            if topic != self.source.topic:
                yield imu_sample(message, bursts.time(t))
            elif t <= latest:
                self.unordered += 1
            else:
                self.unstamped += not (self.source.video or stamp_ns(message))
                if sample := self._decoded(t, message):
                    latest = t
                    yield sample

    def images_at(self, times: Iterable[float]) -> Iterator[ImageSample]:
        """Only the images of these times, without decoding the others."""
        wanted = set(times)
        for topic, t, message in self._messages():
            if topic == self.source.topic and t in wanted and (sample := self._decoded(t, message)):
                wanted.remove(t)
                yield sample

    @property
    def remarks(self) -> list[str]:
        """What was wrong with the images so far."""
        remarks = {
            "corrupt images were skipped": self.corrupt,
            "images were skipped, as their stamps repeat or run backwards": self.unordered,
            "images have zero stamps, so their arrival was used: fix the driver": self.unstamped,
        }
        return [f"{self.source.frame}: {n} {text}." for text, n in remarks.items() if n]

    def _messages(self) -> Iterator[tuple[str, float, Any]]:
        if video := self.source.video:
            start_ns, end_ns = (edge - self.source.start_ns for edge in self._span)
            for frame in video.frames(start_ns, end_ns + 1):
                self.elapsed_s = (frame.stamp_ns - start_ns) / 1e9
                yield self.source.topic, (self.source.start_ns + frame.stamp_ns) / 1e9, frame
            return
        with Bag(self.source.bag) as bag:
            epoch = bag_epoch(bag)
            for topic, arrival_ns, message in with_pictures(
                bag, self._topics, self._span[0], self._span[1] + 1
            ):
                self.elapsed_s = (arrival_ns - self._span[0]) / 1e9
                yield topic, epoch.seconds(stamp_ns(message, arrival_ns)), message

    def _decoded(self, t: float, message: Any) -> ImageSample | None:
        try:
            image = message.image if isinstance(message, Frame) else decode_image(message)
        except CorruptImageError:
            image = None
        self.corrupt += image is None
        return None if image is None else ImageSample(t, image)


def bag_epoch(bag: Bag) -> Epoch:
    """What the times of a bag's samples count from."""
    return Epoch.before(bag.start_ns)


def _published(bag: Bag, frame: str, topic: str) -> Camera:
    return camera_from_info(bag.first(_info_topic(bag, frame, topic)), is_rectified(topic))


def _guessed(bag: Bag, topic: str, guess: LensGuess) -> Camera:
    images = (image for _, image in decoded_images(bag, topic, "Opening"))
    return guessed_camera(images, guess.fov_deg, guess.model)


def _is_second(bag: Bag, topic: str) -> bool:
    """Whether this is the second camera of a stereo pair, whose frame may be the first one's."""
    infos = camera_info_topics(bag, topic)
    return len(infos) == 1 and stereo_parts(bag.first(infos[0]))[1]


def _info_topic(bag: Bag, frame: str, topic: str) -> str:
    """The topic's CameraInfo, never one that belongs to another camera."""
    others = [each for each in image_topics(bag).values() if each != topic]
    taken = [infos[0] for other in others if len(infos := camera_info_topics(bag, other)) == 1]
    infos = camera_info_topics(bag, topic)
    infos = [info for info in infos if info not in taken or _belongs(bag, info, frame, topic)]
    if len(infos) != 1:
        raise InputError(f"{topic} has no CameraInfo of its own: give its --lens, or its --fov.")
    return infos[0]


def _belongs(bag: Bag, info: str, frame: str, topic: str) -> bool:
    return _namespace(info) == _namespace(topic) or frame_of(bag, info) == frame


def _namespace(topic: str) -> str:
    return topic.removesuffix("/compressed").rpartition("/")[0].strip("/")
