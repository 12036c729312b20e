"""The message classes that an input may have, of those that are installed."""

import importlib
from contextlib import suppress
from typing import Any

from sensor_msgs.msg import CompressedImage, Image

_VIDEO_TYPES = {"ffmpeg_image_transport_msgs": "FFMPEGPacket", "foxglove_msgs": "CompressedVideo"}


def image_types() -> list[Any]:
    """Raw and compressed images, and video."""
    kinds = [Image, CompressedImage]
    for package, name in _VIDEO_TYPES.items():
        with suppress(ImportError, AttributeError):
            kinds.append(getattr(importlib.import_module(f"{package}.msg"), name))
    return kinds
