"""Image messages and files to 8-bit gray."""

import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np
from PIL import Image
from rosbags.image.image import Format, ImageError, convert_color, image_to_cvimage, to_cvtype

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import GrayImage
from ship_deck_estimation.io.files.text_files import read_bytes

MAX_PIXELS = 64_000_000
MAX_IMAGE_BYTES = 2**29

_ALIASES = {"8UC1": "mono8", "16UC1": "mono16", "8UC3": "bgr8", "8UC4": "bgra8"}
# Where the luma lies in YUV 4:2:2's pairs of bytes.
_PACKED_YUV = {"yuyv": 0, "yuy2": 0, "yuv422_yuy2": 0, "uyvy": 1, "yuv422": 1}
# These begin with a plane of luma, and have this many bytes a pixel in all.
_PLANAR_YUV = {"nv12": 1.5, "nv21": 1.5, "i420": 1.5, "yuv420": 1.5, "nv16": 2.0, "nv24": 3.0}
# A band of 16-bit values is narrow below this share of their size, as a thermal camera's is.
_NARROW_BAND = 0.25
_STRETCHED_BAND = 192  # gray levels
_MAX_GAIN = 4.0  # gray levels a count; more would only stretch noise


class CorruptImageError(InputError):
    """One frame is damaged; the stream may go on without it."""


@dataclass(frozen=True)
class DecodedImage:
    """An image message that is decoded already, as a video's are. `image` is None if damaged."""

    header: Any
    image: GrayImage | None


def frame_to_gray(frame: Any) -> GrayImage:
    """PyAV's VideoFrame."""
    deep = frame.format.components[0].bits > 8
    return _to_eight_bits(frame.to_ndarray(format="gray16le" if deep else "gray"))


def decode_image(message: Any) -> GrayImage:
    """An Image or CompressedImage, from rclpy or from a bag, or a video's `DecodedImage`."""
    if isinstance(message, DecodedImage):
        if message.image is None:
            raise CorruptImageError(
                "A video packet was lost or damaged, so no image is used until the next key "
                "frame: check the camera's link, or send key frames more often."
            )
        return message.image
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "format"):
        return _decompress(data.tobytes(), message.format.partition(";")[0].strip())
    return _to_eight_bits(_unpack(message, data))


def read_image(path: Path, size: tuple[int, int] | None = None) -> GrayImage:
    """An image file, upright by its EXIF tag as in OpenCV, unless that is not the lens's `size`."""
    try:
        data = read_bytes(path, MAX_IMAGE_BYTES)
        image = _decompress(data, upright=True)
        return image if size in (None, image.shape[::-1]) else _decompress(data)
    except CorruptImageError:
        raise CorruptImageError(f"{path} is no whole image: give a JPEG or PNG file.") from None


def encode_jpeg(image: Any, quality: int = 85) -> bytes:
    """A gray or BGR image as JPEG."""
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def _decompress(data: bytes, encoding: str = "", upright: bool = False) -> GrayImage:
    if encoding.lower() in ("h264", "h265", "hevc", "av1", "vp9", "theora"):
        raise InputError(
            f"The image encoding '{encoding}' is video, which cannot be read here: publish JPEG, "
            "PNG or raw images."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            check_size(*Image.open(io.BytesIO(data)).size)
    except Image.DecompressionBombError:
        check_size(MAX_PIXELS, MAX_PIXELS)
    except (OSError, ValueError):
        raise CorruptImageError(
            "An image is neither JPEG nor PNG: check the camera's link."
        ) from None
    # libjpeg fills a cut-off picture with gray and calls it a success.
    cut_off = data.startswith(b"\xff\xd8") and b"\xff\xda" in data[data.rfind(b"\xff\xd9") + 1 :]
    flags = cv2.IMREAD_ANYDEPTH | (0 if upright else cv2.IMREAD_IGNORE_ORIENTATION)
    image = None if cut_off else cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    if image is None:
        raise CorruptImageError("A compressed image is damaged: check the camera's link.")
    return _to_eight_bits(image)


def _unpack(message: Any, data: Any) -> Any:
    encoding = _ALIASES.get(message.encoding, message.encoding.lower())
    height, width = message.height, message.width
    check_size(width, height)
    if not (height and width and len(data)):
        raise CorruptImageError("An image is empty: check its driver.")
    if encoding in _PACKED_YUV:
        return _rows(data, height, 2 * width, message.step)[:, _PACKED_YUV[encoding] :: 2]
    if encoding in _PLANAR_YUV:
        return _luma_plane(message, data, _PLANAR_YUV[encoding])
    try:
        depth, kind, _, channels = to_cvtype(encoding)
        if kind == Format.GENERIC:
            raise ImageError(encoding)
        # rosbags-image takes no notice of `step`, so the padding goes first.
        rows = _rows(data, height, width * channels * depth // 8, message.step)
        gray = "mono16" if depth == 16 else "mono8"
        convert = type(message).__module__.startswith("sensor_msgs") and _cv_bridge()
        if convert and encoding == message.encoding and rows.flags.c_contiguous:
            with suppress(TypeError, RuntimeError):  # CvBridgeError is a TypeError.
                return convert(message, gray)
        packed = SimpleNamespace(
            encoding=encoding,
            height=height,
            width=width,
            is_bigendian=bool(message.is_bigendian),
            data=np.ascontiguousarray(rows),
        )
        return convert_color(image_to_cvimage(packed), encoding, gray)  # type: ignore[arg-type]
    except (ImageError, cv2.error):
        raise InputError(
            f"The image encoding '{message.encoding}' is unknown: "
            "publish mono, RGB, BGR, Bayer or YUV images."
        ) from None


def _rows(data: Any, height: int, row_bytes: int, step: int) -> Any:
    """The bytes (height, row_bytes), without their padding."""
    step = step or row_bytes
    if step < row_bytes or len(data) < height * step:
        raise CorruptImageError("An image has fewer bytes than its size needs: check its driver.")
    return data[: height * step].reshape(height, step)[:, :row_bytes]


def _luma_plane(message: Any, data: Any, bytes_per_pixel: float) -> Any:
    """Drivers count the chroma into `step`, into `height`, or into neither."""
    height, width = message.height, message.width
    step = min(message.step or width, int(len(data) / (bytes_per_pixel * height)))
    if step < width and len(data) == height * message.step and height % bytes_per_pixel == 0:
        height, step = int(height / bytes_per_pixel), message.step
    return _rows(data, height, width, step)


@cache
def _cv_bridge() -> Callable[[Any, str], Any] | None:
    """ROS 2's own converter, where there is one and it was built for this NumPy."""
    if not np.__version__.startswith("1."):
        return None
    try:
        from cv_bridge import CvBridge

        return CvBridge().imgmsg_to_cv2
    except (ImportError, AttributeError):
        return None


def _to_eight_bits(image: Any) -> GrayImage:
    """Keep the top eight bits in use, as cameras put 10, 12 or 14 bits into 16 without notice.

    If the values lie in a narrow band, that band is stretched instead.
    """
    if image.dtype != np.uint8:
        if image.dtype != np.uint16:
            raise InputError(f"An image has {image.dtype} pixels: save it with 8 or 16 bits.")
        # The percentiles leave out hot pixels, and small areas such as an exhaust or the sky.
        low, high, brightest = np.percentile(image[::4, ::4], [2, 98, 99.9])
        if brightest > 255 and 0 < high - low < _NARROW_BAND * brightest:
            gain = min(_STRETCHED_BAND / (high - low), _MAX_GAIN)
            image = (image.astype(np.float32) - (low + high) / 2) * gain + 128
        else:
            image = image >> max(int(brightest).bit_length() - 8, 0)
        image = np.clip(image, 0, 255).astype(np.uint8)
    return np.require(image, requirements=["C", "W"])


def check_size(width: int, height: int) -> None:
    """Refuse an image that would exhaust the memory."""
    if width * height > MAX_PIXELS:
        raise InputError(f"An image has over {MAX_PIXELS // 10**6} megapixels: scale it down.")
