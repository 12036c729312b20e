"""An IP camera, or any other live source that FFmpeg opens, as stamped gray frames.

Its address may hold a password anywhere. So no message quotes any part of it, and it reaches the
node through the environment, never as a ROS parameter or on a command line.
"""

import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.geometry.arrays import GrayImage
from ship_deck_estimation.io.messages.images import frame_to_gray
from ship_deck_estimation.io.messages.video_packets import PictureDecoder
from ship_deck_estimation.io.videos import invents_times

ADDRESS_VARIABLE = "SHIP_DECK_STREAM"

_OPTIONS = {"rtsp_transport": "tcp", "allowed_media_types": "video", "fpsprobesize": "0"}
_TIMEOUTS_S = 5.0, 2.0  # To open, and to read.
_RETRY_S = 0.5
# The first packets come in a burst, which says little of the stream's clock.
_SETTLING_NS = 10**9
_DRIFT = 2e-4  # A camera's clock may be slow by this share.
_LATE_NS = 2 * 10**9  # A later packet means that the stream has fallen behind.


@dataclass(frozen=True)
class StreamSettings:
    """For a camera that `camera_stream` reads."""

    camera: str = setting("", "", "The IP camera's lens file, unless `node.fov_deg` is given.")
    frame: str = setting("camera_optical", "", "The name of the IP camera's optical frame.")
    latency_s: float = setting(
        0.15,
        "s",
        "The least time from exposure to a whole frame, to within 0.1 s.",
        low=0.0,
        high=0.9,
    )


def is_address(image: str | None) -> bool:
    """Whether this names a stream. No topic's name has a colon."""
    return ":" in (image or "")


class StreamClock:
    """Maps the stream's times to this computer's clock, by the packets with the least delay."""

    def __init__(self) -> None:
        self._offset_ns: float = math.inf
        self._first_ns = self._last_ns = 0

    def stamp_ns(self, own_ns: int, arrival_ns: int) -> int | None:
        """None while it settles. Raises TimeoutError if the stream falls behind."""
        self._first_ns = self._first_ns or arrival_ns
        since_ns = arrival_ns - self._first_ns
        self._offset_ns += _DRIFT * (since_ns - self._last_ns)
        self._offset_ns, self._last_ns = min(self._offset_ns, since_ns - own_ns), since_ns
        if since_ns - own_ns > self._offset_ns + _LATE_NS:
            raise TimeoutError(0, "it fell behind")
        return self._first_ns + own_ns + round(self._offset_ns) if since_ns > _SETTLING_NS else None


class Stream:
    """Iterating gives stamps (ns since 1970) and images, and reconnects until `stop` is set."""

    def __init__(self, address: str, latency_s: float) -> None:
        self._address, self._latency_ns = address, round(1e9 * latency_s)
        self.stop = threading.Event()
        self.fault = "connecting"
        """Why no frames come; empty while they do."""

    def __iter__(self) -> Iterator[tuple[int, GrayImage]]:
        import av

        while not self.stop.is_set():
            try:
                with av.open(self._address, options=_OPTIONS, timeout=_TIMEOUTS_S) as container:
                    yield from self._frames(container)
            except (av.FFmpegError, OSError) as error:
                self.fault = error.strerror or "it failed"  # The error's own text has the address.
            self.stop.wait(_RETRY_S)

    def _frames(self, container: Any) -> Iterator[tuple[int, GrayImage]]:
        if not container.streams.video:
            raise OSError(0, "it holds no video")
        video, clock, opened_ns = container.streams.video[0], StreamClock(), time.time_ns()
        decoder, untimed = PictureDecoder(video.codec_context), invents_times(container)
        for packet in container.demux(video):
            if self.stop.is_set() or not packet.size:
                break
            stamp_ns, arrival_ns = None, time.time_ns()
            if untimed:
                stamp_ns = arrival_ns if arrival_ns > opened_ns + _SETTLING_NS else None
            elif packet.pts is not None:
                stamp_ns = clock.stamp_ns(round(packet.pts * video.time_base * 10**9), arrival_ns)
            for label, frame in decoder.decode(packet, stamp_ns):
                if label and frame:
                    self.fault = ""
                    yield label - self._latency_ns, frame_to_gray(frame)
        self.fault = "it ended"
