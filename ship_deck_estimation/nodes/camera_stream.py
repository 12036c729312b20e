"""The node `camera_stream`: an IP camera in, `image` and `camera_info` out."""

import os
import threading
from pathlib import Path
from typing import Any

from sensor_msgs.msg import CameraInfo, Image

from ship_deck_estimation.cameras.lenses import KannalaBrandt, Pinhole
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.files.camera_writing import ros_calibration
from ship_deck_estimation.io.streams import ADDRESS_VARIABLE, Stream
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.stage import QUEUE, StageNode


class CameraStreamNode(StageNode):
    """A thread of its own waits for the frames, so that each is timed as it arrives."""

    def __init__(self) -> None:
        super().__init__("camera_stream")
        settings = self.settings.stream
        if not os.environ.get(ADDRESS_VARIABLE):
            raise InputError(f"There is no stream to read: set {ADDRESS_VARIABLE} to its address.")
        self._info = _camera_info(Path(settings.camera)) if settings.camera else None
        self._stream = Stream(os.environ[ADDRESS_VARIABLE], settings.latency_s)
        self._images = self.create_publisher(Image, "image", QUEUE)
        self._infos = self.create_publisher(CameraInfo, "camera_info", QUEUE)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def status(self) -> Status:
        self.finished |= not self._reader.is_alive()
        if fault := self._stream.fault:
            remedy = "check its address, its password and the network"
            return Status(Level.ERROR, f"no images from the camera's stream ({fault}): {remedy}")
        return Status(message="streaming")

    def close(self) -> None:
        self._stream.stop.set()
        self._reader.join()

    def _read(self) -> None:
        frame = self.settings.stream.frame
        for stamp_ns, pixels in self._stream:
            if self._info:
                wire.write_header(self._info, stamp_ns, frame)
                self._infos.publish(self._info)
            self._images.publish(wire.image_message(pixels, stamp_ns, frame))


def _camera_info(path: Path) -> Any:
    camera = read_camera(path)
    if not isinstance(camera.lens, Pinhole | KannalaBrandt):
        raise InputError(f"No CameraInfo can hold the lens of {path}: give a pinhole or a fisheye.")
    fields = ros_calibration(camera, camera.lens, "")
    names = "camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix"
    info = CameraInfo(width=camera.width, height=camera.height)
    info.k, info.d, info.r, info.p = (fields[name]["data"] for name in names)
    info.distortion_model = fields["distortion_model"]
    return info
