"""Image messages and files to 8-bit gray."""

import io
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np
from PIL import Image
from rosbags.image.image import Format, ImageError, convert_color, image_to_cvimage, to_cvtype

from ship_deck_estimation.arrays import GrayImage
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.recordings.text_files import read_bytes

MAX_PIXELS = 100_000_000
MAX_IMAGE_BYTES = 2**29

# A calibration is for the sensor's own rows and columns, however the camera was held.
_AS_STORED = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
_ALIASES = {"8UC1": "mono8", "16UC1": "mono16", "8UC3": "bgr8", "8UC4": "bgra8"}


class CorruptImageError(InputError):
    """One frame is damaged; the stream may go on without it."""


def decode_image(message: Any) -> GrayImage:
    """An Image or CompressedImage, from rclpy or from a bag."""
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "format"):
        return _decompress(data.tobytes(), message.format.partition(";")[0].strip())
    return _to_eight_bits(_unpack(message, data))


def read_image(path: Path) -> GrayImage:
    """An image file."""
    try:
        return _decompress(read_bytes(path, MAX_IMAGE_BYTES))
    except CorruptImageError:
        raise CorruptImageError(f"{path} is no whole image: give a JPEG or PNG file.") from None


def encode_jpeg(image: Any, quality: int = 85) -> bytes:
    """A gray or BGR image as JPEG."""
    return cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def _decompress(data: bytes, encoding: str = "") -> GrayImage:
    if encoding.lower() in ("h264", "h265", "hevc", "av1", "vp9", "theora"):
        raise InputError(
            f"The image encoding '{encoding}' is video: publish JPEG, PNG or raw images."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            _check_size(*Image.open(io.BytesIO(data)).size)
    except Image.DecompressionBombError:
        _check_size(MAX_PIXELS, MAX_PIXELS)
    except (OSError, ValueError):
        raise CorruptImageError(
            "An image is neither JPEG nor PNG: check the camera's link."
        ) from None
    # libjpeg fills a cut-off picture with gray and calls it a success.
    cut_off = data.startswith(b"\xff\xd8") and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda")
    image = None if cut_off else cv2.imdecode(np.frombuffer(data, np.uint8), _AS_STORED)
    if image is None:
        raise CorruptImageError("A compressed image is damaged: check the camera's link.")
    return _to_eight_bits(image)


def _unpack(message: Any, data: Any) -> Any:
    encoding = _ALIASES.get(message.encoding, message.encoding)
    height, width = message.height, message.width
    _check_size(width, height)
    if not (height and width and len(data)):
        raise CorruptImageError("An image is empty: check its driver.")
    try:
        depth, kind, _, channels = to_cvtype(encoding)
        if kind == Format.GENERIC:
            raise ImageError(encoding)
        row = width * channels * depth // 8
        step = message.step or row
        if not 0 < row <= step or len(data) < height * step:
            raise CorruptImageError(
                "An image has fewer bytes than its size needs: check its driver."
            )
        gray = "mono16" if depth == 16 else "mono8"
        if type(message).__module__.startswith("sensor_msgs") and "yuv" not in encoding:
            convert = _cv_bridge()
            if convert and encoding == message.encoding and step == row:
                return convert(message, gray)
        # rosbags-image takes no notice of `step`, so the padding goes first.
        packed = SimpleNamespace(
            encoding=encoding,
            height=height,
            width=width,
            is_bigendian=bool(message.is_bigendian),
            data=np.ascontiguousarray(data[: height * step].reshape(height, step)[:, :row]),
        )
        return convert_color(image_to_cvimage(packed), encoding, gray)  # type: ignore[arg-type]
    except (ImageError, cv2.error):
        raise InputError(
            f"The image encoding '{message.encoding}' is unknown: "
            "publish mono, RGB, BGR, Bayer or YUV 4:2:2 images."
        ) from None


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
    """Cameras put 10, 12 or 14 bits into 16 without saying so: keep the top eight in use."""
    if image.dtype != np.uint8:
        if image.dtype != np.uint16:
            raise InputError(f"An image has {image.dtype} pixels: save it with 8 or 16 bits.")
        brightest = int(np.percentile(image[::4, ::4], 99.9))  # of all but hot pixels
        image = np.minimum(image >> max(brightest.bit_length() - 8, 0), 255).astype(np.uint8)
    return np.require(image, requirements=["C", "W"])


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"An image has over {MAX_PIXELS // 10**6} megapixels: scale it down.")
