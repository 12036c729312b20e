"""Video on a topic: CompressedImage, FFMPEGPacket or Foxglove's CompressedVideo.

A packet makes sense only after those before it, so a topic needs one decoder that gets them all.
"""

import re
from collections import deque
from itertools import pairwise
from statistics import median
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.messages.conversion import header_of, stamp_ns
from ship_deck_estimation.io.messages.images import MAX_PIXELS, DecodedImage, frame_to_gray

# Publishers name the codec (`h264`), or their encoder (`libx264`, `hevc_nvenc`), among other words.
_CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "av1": "av1", "vp9": "vp9"}
_DECODERS = {"av1": "libdav1d"}  # FFmpeg's own needs a graphics card.
KEY_FRAME_INTERVAL_NS = 10 * 10**9
"""Decoding starts this long before the first wanted frame, to find a key frame."""
# H.264 and H.265 hold back at most 16 pictures.
_MAX_PENDING = 32
# Half a minute at 30 Hz: longer than any camera waits between key frames.
_MAX_PACKETS_BEFORE_KEY_FRAME = 900
# FFmpeg reports a lost or damaged packet only in its log.
_DAMAGE = re.compile("Frame num gap|concealing|Could not find ref")
# A gap of this many frame intervals counts as a packet loss. H.264 and H.265 detect shorter ones.
_LONGEST_GAP = {"h264": 15.5, "hevc": 15.5, "av1": 1.5, "vp9": 1.5}


def video_codec(message: Any) -> str | None:
    """The codec of a video packet; None for any other message."""
    is_packet = hasattr(message, "pts")
    label = message.encoding if is_packet else getattr(message, "format", "")
    for codec, pattern in _CODECS.items():
        if re.search(pattern, label, re.IGNORECASE):
            return codec
    if is_packet:
        raise InputError(f"The video encoding '{label}' is unknown: publish H.264 or H.265.")
    return None


class PictureDecoder:
    """Packets go in, each with a label; labels come out, each with its PyAV frame.

    A frame is None from a loss to the next key frame, since each builds on those before it.
    """

    def __init__(self, context: Any) -> None:
        self._context = context
        context.thread_count = 1  # More threads would each hold a picture back.
        context.options = {"max_pixels": str(MAX_PIXELS)}
        self.packets, self.started = 0, False
        self._labels: dict[int, Any] = {}
        self._losses: list[int] = []

    def note_loss(self) -> None:
        """Something is missing before the next packet."""
        self._losses.append(self.packets + 1)

    def decode(self, packet: Any, label: Any = None) -> list[tuple[Any, Any]]:
        """The frames that this packet completes, or None for it to end the stream."""
        import av.logging

        if packet is not None:
            packet.pts = self.packets = self.packets + 1
            self._labels[self.packets] = label
            self._labels.pop(self.packets - _MAX_PENDING, None)
        level = av.logging.get_level()
        av.logging.set_level(av.logging.DEBUG)
        try:
            with av.logging.Capture() as log:
                frames = [each for each in self._context.decode(packet) if each.pts in self._labels]
        except av.FFmpegError:
            self._losses.append(self.packets)
            return [(label, None)] if self.started and packet is not None else []
        finally:
            av.logging.set_level(level)
        if any(_DAMAGE.search(text) for _, _, text in log):
            self._losses.append(self.packets)
        self.started |= bool(frames)
        return [
            (self._labels[each.pts], each if self._is_intact(each) else None) for each in frames
        ]

    def _is_intact(self, frame: Any) -> bool:
        if frame.key_frame:
            self._losses = [number for number in self._losses if number > frame.pts]
        if frame.is_corrupt:
            self._losses.append(frame.pts)
        return all(number > frame.pts for number in self._losses)


class VideoDecoder:
    """One topic's messages go in, in order; messages that `decode_image` takes come out.

    A packet gives no picture before the first key frame, and with B-frames an earlier one.
    """

    def __init__(self) -> None:
        self._codec: str | None = None
        self._decoder: PictureDecoder | None = None
        self._stamps_ns: deque[int] = deque(maxlen=_MAX_PENDING)

    def decode(self, message: Any) -> list[Any]:
        """The pictures that this message completes. One that is not video is passed on."""
        codec = video_codec(message)
        if codec is None:
            return [message]
        import av  # It takes a tenth of a second to load.

        if codec != self._codec or self._decoder is None:
            context = av.CodecContext.create(_DECODERS.get(codec, codec), "r")
            self._codec, self._decoder = codec, PictureDecoder(context)
        if not len(message.data):  # An empty packet would end the stream.
            return [DecodedImage(header_of(message), None)]
        stamps = sorted(self._stamps_ns)
        self._stamps_ns.append(stamp_ns(message))
        usual_ns = median(b - a for a, b in pairwise(stamps)) if stamps[1:] else 0
        if usual_ns and stamp_ns(message) - stamps[-1] > _LONGEST_GAP[codec] * usual_ns:
            self._decoder.note_loss()
        pictures = self._decoder.decode(av.Packet(bytes(message.data)), header_of(message))
        if self.waiting_for_key_frame and self._decoder.packets > _MAX_PACKETS_BEFORE_KEY_FRAME:
            raise no_key_frame()
        return _images(pictures)

    def flush(self) -> list[Any]:
        """The pictures that are still held back at the end."""
        return _images(self._decoder.decode(None)) if self._decoder else []

    @property
    def waiting_for_key_frame(self) -> bool:
        """Whether packets have come, and no picture."""
        return self._decoder is not None and not self._decoder.started


def _images(pictures: list[tuple[Any, Any]]) -> list[DecodedImage]:
    return [DecodedImage(header, frame and frame_to_gray(frame)) for header, frame in pictures]


def no_key_frame() -> InputError:
    """The error for a stream in which decoding cannot start."""
    return InputError(
        "The video holds no key frame that can be decoded: make the encoder repeat its key frames "
        "with their parameter sets, in Annex B format."
    )
