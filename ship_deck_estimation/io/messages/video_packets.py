"""Video on a topic: CompressedImage, FFMPEGPacket or Foxglove's CompressedVideo.

A packet makes sense only after those before it, so a topic needs one decoder that hears them all.
"""

import re
from typing import Any

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.messages.conversion import header_of
from ship_deck_estimation.io.messages.images import MAX_PIXELS, DecodedImage

# Publishers name the codec (`h264`), or their encoder (`libx264`, `hevc_nvenc`), among other words.
_CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "av1": "av1", "vp9": "vp9"}
_DECODERS = {"av1": "libdav1d"}  # FFmpeg's own needs a graphics card.
KEY_FRAME_INTERVAL_NS = 10 * 10**9
"""A video is entered this much before the first frame that is wanted, to find a key frame."""
# H.264 and H.265 hold back at most 16 pictures.
_MOST_PENDING = 32
# Half a minute at 30 Hz: longer than any camera waits between key frames.
_MOST_PACKETS_BEFORE_KEY_FRAME = 900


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


class VideoDecoder:
    """One topic's messages go in, in order; messages that `decode_image` takes come out.

    A packet gives no picture before the first key frame, and with B-frames an earlier one.
    """

    def __init__(self) -> None:
        self._codec: str | None = None
        self._context: Any = None
        self._packets, self._started = 0, False
        self._headers: dict[int, Any] = {}

    def decode(self, message: Any) -> list[Any]:
        """The pictures that this message completes. One that is not video is passed on."""
        codec = video_codec(message)
        if codec is None:
            return [message]
        import av  # It takes a tenth of a second to load.

        if codec != self._codec:
            self._codec, self._context = (
                codec,
                av.CodecContext.create(_DECODERS.get(codec, codec), "r"),
            )
            # More threads would each hold a picture back.
            self._context.thread_count = 1
            self._context.options = {"max_pixels": str(MAX_PIXELS)}
        header = header_of(message)
        if not len(message.data):  # An empty packet would end the stream.
            return [DecodedImage(header, None)]
        packet = av.Packet(bytes(message.data))
        packet.pts = self._packets = self._packets + 1
        self._headers[self._packets] = header
        self._headers.pop(self._packets - _MOST_PENDING, None)
        try:
            pictures = self._pictures(packet)
        except av.FFmpegError:
            pictures = [DecodedImage(header, None)] if self._started else []
        if not self._started and self._packets > _MOST_PACKETS_BEFORE_KEY_FRAME:
            raise no_key_frame()
        return pictures

    def flush(self) -> list[Any]:
        """The pictures that are still held back at the end."""
        return self._pictures(None) if self._started else []

    @property
    def waiting_for_key_frame(self) -> bool:
        """Whether packets have come, and no picture."""
        return self._packets > 0 and not self._started

    def _pictures(self, packet: Any) -> list[DecodedImage]:
        frames = [frame for frame in self._context.decode(packet) if frame.pts in self._headers]
        self._started |= bool(frames)
        return [DecodedImage.of_frame(self._headers[frame.pts], frame) for frame in frames]


def no_key_frame() -> InputError:
    """The refusal of a stream that cannot be entered."""
    return InputError(
        "The video holds no key frame that can be decoded: make the encoder repeat its key frames "
        "with their parameter sets, in Annex B format."
    )
