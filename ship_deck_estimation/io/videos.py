"""A video file or a folder of images, as a stream of stamped gray frames."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import GrayImage
from ship_deck_estimation.io.files.bag_paths import BAG_SUFFIXES
from ship_deck_estimation.io.messages.images import (
    CorruptImageError,
    check_size,
    frame_to_gray,
    read_image,
)
from ship_deck_estimation.io.messages.video_packets import KEY_FRAME_INTERVAL_NS, PictureDecoder
from ship_deck_estimation.io.tables.stamps import EARLIEST_S, LATEST_S

logger = logging.getLogger(__name__)

VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".flv", ".mpg", ".mpeg", ".ts"),
    *(".mts", ".m2ts", ".mxf", ".ogv", ".3gp", ".h264", ".264", ".h265", ".265", ".hevc", ".mjpeg"),
    *(".mjpg", ".asf", ".nut", ".y4m"),
)
IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".webp")
# These formats number their packets, and give no picture times. With B-frames, the orders differ.
_COUNTING_FORMATS = ("avi", "asf")
_NO_TIMESTAMPS = 0x80  # AVFMT_NOTIMESTAMPS


class Frame(NamedTuple):
    """An image, None where it is damaged, and its nanoseconds after the first frame."""

    stamp_ns: int
    image: GrayImage | None


class Video(ABC):
    """Frames in time order. It holds no open file, so it can be sent to another process.

    Attributes:
        count: How many frames there are.
        end_ns: The last frame's stamp.
        origin_ns: The first frame's time since 1970 where the images' names tell it, else 0.
        size: The lens's width and height. Frames are upright by their rotation tag, as OpenCV
            reads them for a calibration, unless only the stored ones have this size.
    """

    path: Path
    count: int
    end_ns: int
    origin_ns: int = 0
    size: tuple[int, int] | None = None

    @abstractmethod
    def frames(self, start_ns: int | None = None, stop_ns: int | None = None) -> Iterator[Frame]:
        """The frames from `start_ns` to before `stop_ns`, decoded one at a time."""


def is_video(path: Path) -> bool:
    """Whether this is a video file, or a folder of images and no bag."""
    if not path.is_dir():
        return path.suffix.lower() in VIDEO_SUFFIXES
    suffixes = {file.suffix.lower() for file in path.iterdir()}
    return bool(suffixes & set(IMAGE_SUFFIXES)) and suffixes.isdisjoint(BAG_SUFFIXES)


def invents_times(container: Any) -> bool:
    """Whether a PyAV container is a raw stream, whose times FFmpeg invents."""
    kind = container.format
    return bool(kind.flags & _NO_TIMESTAMPS or kind.name.endswith(("_pipe", "mpjpeg")))


def open_video(path: Path, fps: float | None = None) -> Video:
    """A file or a folder. `fps` replaces the times that it has, or lacks."""
    if fps is not None and not 0 < fps < np.inf:
        raise InputError(f"--fps is {fps}: give the frames a second.")
    return ImageFolder(path, fps) if path.is_dir() else VideoFile(path, fps)


class ImageFolder(Video):
    """Images in the order of the numbers in their names, which may be their stamps."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        files = [
            file
            for file in path.iterdir()
            if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")
        ]
        if not files:
            raise InputError(f"{path} holds no images: give a folder of JPEG or PNG files.")
        stamps = None if fps else _stamps_in_names(files)
        if stamps is None:
            files.sort(key=_natural_order)
            stamps = _even_stamps(path, _frame_numbers(files), fps)
        first = min(stamps)
        self._files = sorted(zip((stamp - first for stamp in stamps), files, strict=True))
        self.path, self.count, self.end_ns = path, len(files), self._files[-1][0]
        self.origin_ns = first if first > EARLIEST_S * 1e9 else 0

    def frames(self, start_ns: int | None = None, stop_ns: int | None = None) -> Iterator[Frame]:
        for stamp_ns, file in self._files:
            if (start_ns or 0) <= stamp_ns and (stop_ns is None or stamp_ns < stop_ns):
                try:
                    yield Frame(stamp_ns, read_image(file, self.size))
                except CorruptImageError:
                    yield Frame(stamp_ns, None)


class VideoFile(Video):
    """The first video stream of a file, at its own times."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self.path = path
        with self._opened() as stream:
            check_size(stream.codec_context.width, stream.codec_context.height)
            packets = (p for p in stream.container.demux(stream) if p.size and not p.is_discard)
            times = [(packet.pts, packet.dts) for packet in packets]
            self._tick_ns, declared = stream.time_base * 10**9, stream.frames
            bare = invents_times(stream.container)
            self._counted = bool(fps) or stream.container.format.name in _COUNTING_FORMATS
        if not times:
            raise InputError(f"{path} holds no frames: copy it again.")
        self._counted |= any(pts is None for pts, _ in times)
        ticks = [dts if self._counted else pts for pts, dts in times]
        if fps or bare or None in ticks:
            self._stamps_ns = _even_stamps(path, list(range(len(ticks))), fps)
        else:
            self._first_tick = min(ticks)
            self._stamps_ns = sorted(map(self._stamp_ns, ticks))
        self.count, self.end_ns = len(ticks), self._stamps_ns[-1]
        if self.count < 0.9 * declared:
            logger.warning("%s holds %d of its %d frames.", path, self.count, declared)

    def frames(self, start_ns: int | None = None, stop_ns: int | None = None) -> Iterator[Frame]:
        with self._opened() as stream:
            entry_ns = (start_ns or 0) - KEY_FRAME_INTERVAL_NS  # Not every container has an index.
            if entry_ns > 0 and not self._counted:
                entry = self._first_tick + int(entry_ns / self._tick_ns)
                stream.container.seek(entry, stream=stream)
            for stamp_ns, frame in self._decoded(stream):
                if frame and stop_ns is not None and stamp_ns >= stop_ns:
                    return
                if stamp_ns >= (start_ns or 0):
                    yield Frame(stamp_ns, frame and self._upright(frame))

    def _decoded(self, stream: Any) -> Iterator[tuple[int, Any]]:
        decoder, index = PictureDecoder(stream.codec_context), -1
        packets = (packet for packet in stream.container.demux(stream) if packet.size)
        for packet in chain(packets, [None]):
            for pts, frame in decoder.decode(packet, packet and packet.pts):
                # A key frame has its packet's index, even if the decoder skipped earlier frames.
                index = max(index + 1, frame.pts - 1 if frame and frame.key_frame else 0)
                counted_ns = self._stamps_ns[min(index, self.count - 1)]
                yield counted_ns if self._counted else self._stamp_ns(pts), frame

    def _upright(self, frame: Any) -> GrayImage:
        stored = frame_to_gray(frame)
        upright = np.ascontiguousarray(np.rot90(stored, round(frame.rotation / 90)))
        return upright if self.size in (None, upright.shape[::-1]) else stored

    def _stamp_ns(self, tick: int) -> int:
        return round((tick - self._first_tick) * self._tick_ns)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import av  # It takes a tenth of a second to load.

        try:
            # The file may really be a playlist, which must not make FFmpeg fetch anything.
            with (
                self.path.open("rb") as file,
                av.open(file, "r", options={"protocol_whitelist": "none"}) as container,
            ):
                if not container.streams.video:
                    raise InputError(f"{self.path} holds no video: check the path.")
                yield container.streams.video[0]
        except (av.FFmpegError, OSError) as error:
            raise InputError(
                f"Cannot read the video {self.path} ({error.strerror}): check the path, and that "
                "the recording was closed."
            ) from None


def _natural_order(file: Path) -> str:
    """So that `frame_9` comes before `frame_10`."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), file.stem)


def _frame_numbers(files: list[Path]) -> list[int]:
    """From the names where they count up with few gaps, so that a lost frame shifts no other."""
    last = [re.findall(r"[0-9]+", file.stem)[-1:] for file in files]
    numbers = [int(found[0]) for found in last if found]
    steps = np.diff(np.array(numbers, dtype=float))
    counting = len(numbers) == len(files) > 1 and steps.min() > 0 and np.median(steps) == 1
    return numbers if counting else list(range(len(files)))


def _even_stamps(path: Path, numbers: list[int], fps: float | None) -> list[int]:
    if fps is None:
        raise InputError(f"{path} has no times: give --fps, its frames a second.")
    return [round((number - numbers[0]) * 1e9 / fps) for number in numbers]


def _stamps_in_names(files: list[Path]) -> list[int] | None:
    """Nanoseconds, where each name ends in decimal seconds, or a time since 1970 in any unit."""
    stamps = []
    for file in files:
        found = re.search(r"([0-9]+)(?:\.([0-9]+))?\D*$", file.stem)
        if not found:
            return None
        whole, fraction = found.groups()
        if fraction:
            stamps.append(int(whole) * 10**9 + int(fraction[:9].ljust(9, "0")))
            continue
        in_ns = [int(whole) * 10**digits for digits in (0, 3, 6, 9)]
        stamps += [stamp for stamp in in_ns if EARLIEST_S < stamp / 1e9 < LATEST_S]
    return stamps if len(set(stamps)) == len(files) else None
