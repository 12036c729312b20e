"""The `camera_odometry` node: one camera's trajectory, for the calibrator."""

import logging
import math
import time
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Imu

from calibration_nodes.odometry.camera_odometry import CameraOdometry, compile_loops
from calibration_nodes.odometry.mapping import CameraPose
from calibration_nodes.odometry.settings import OdometryNodeSettings
from calibration_nodes.odometry.sources import read_mask
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import is_rectified
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.camera_info import camera_from_info, lens_problems
from ship_deck_estimation.io.messages.conversion import frame_name, header_of, imu_sample, stamp_ns
from ship_deck_estimation.io.messages.images import CorruptImageError, decode_image
from ship_deck_estimation.io.messages.video_packets import VideoDecoder
from ship_deck_estimation.nodes import process, wire
from ship_deck_estimation.nodes.base import SettingsNode
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.samples import Epoch, ImageSample

# A late pose does no harm, while a dropped image may lose the track.
_IMAGE_QUEUE = 30
_REWIND_S = 2.0  # a stamp this far behind the last is a bag that loops or seeks
_SILENCE_S = 1.0  # after it, the poses that were held back are sent
# A pose has no known scale, and the twist is not estimated. Zeros would claim that both are exact.
_UNKNOWN_COVARIANCE = 1e6 * np.eye(6).ravel()

_log = logging.getLogger(__name__)


class CameraOdometryNode(SettingsNode[OdometryNodeSettings]):
    """Publishes `T_world_camera`. Each segment has a world frame, and a scale, of its own."""

    def __init__(self) -> None:
        super().__init__("camera_odometry", OdometryNodeSettings(), ("calibrator",))
        cv2.setNumThreads(1)  # There is a process for each camera.
        self._topic = topic = self.resolve_topic_name(self.settings.image)
        base = topic.removesuffix("/compressed")
        lens = self.settings.lens
        self._camera: Camera | None = read_camera(Path(lens), (topic, base)) if lens else None
        self._odometry: CameraOdometry | None = None
        self._epoch, self._frame = Epoch(0), ""
        self._t = self._heard_at = -math.inf
        self._sent = self._corrupt = 0
        self._video = VideoDecoder()

        compile_loops()
        self._publisher = self.create_publisher(Odometry, "camera_odometry/odom", 1000)
        self.follow(image_types(), topic, self._take_message, "images", depth=_IMAGE_QUEUE)
        if not lens:
            info = self.settings.camera_info or f"{base.rpartition('/')[0]}/camera_info"
            self.follow([CameraInfo], info, self._take_info, "the lens", stale_after_s=math.inf)
        if self.settings.imu:
            self.listen(Imu, self.settings.imu, self._take_imu, "a gyro", absent=Level.WARN)
        self.every(_SILENCE_S / 4, self._flush_if_silent)

    def status(self) -> Status:
        """Whether there is a map to follow."""
        landmarks = self._odometry.mapper.landmarks if self._odometry else 0
        values = {"poses": self._sent, "landmarks": landmarks, "corrupt images": self._corrupt}
        if landmarks or not self._odometry:
            return Status(Level.OK, "tracking" if landmarks else "", values)
        return Status(Level.WARN, "no map: travel with the shore or a quay in view", values)

    def close(self) -> None:
        """Send the poses that were held back."""
        if self._odometry:
            self._publish(self._odometry.finish())
        self._odometry, self._t = None, -math.inf

    def _take_info(self, message: Any) -> None:
        camera = camera_from_info(message, is_rectified(self._topic))
        if camera != self._camera:
            self.close()
            self._camera = camera
            for problem in lens_problems(camera):
                _log.warning("%s", problem)

    def _take_imu(self, message: Any) -> None:
        if self._odometry:
            t = self._epoch.seconds(stamp_ns(message, self.now_ns()))
            self._odometry.add_imu(imu_sample(message, t))

    def _take_message(self, message: Any) -> None:
        for image in self._video.decode(message):
            self._take_image(image)

    def _take_image(self, message: Any) -> None:
        if self._camera is None:
            return
        if not stamp_ns(message):
            _log.warning("The images' stamps are zero, so their arrival is used: fix the driver.")
        stamp = stamp_ns(message, self.now_ns())
        if self._epoch.seconds(stamp) < self._t - _REWIND_S:
            self.close()
        odometry = self._odometry or self._start(self._camera, message, stamp)
        if (t := self._epoch.seconds(stamp)) <= self._t:
            return
        try:
            self._publish(odometry.add_image(ImageSample(t, decode_image(message))))
        except CorruptImageError:
            self._corrupt += 1
        self._t, self._heard_at = t, time.monotonic()

    def _start(self, camera: Camera, message: Any, stamp: int) -> CameraOdometry:
        mask = read_mask(Path(self.settings.mask), camera) if self.settings.mask else None
        self._odometry = CameraOdometry(camera, self.settings.tracking, mask)
        self._epoch = Epoch.before(stamp)
        self._frame = frame_name(header_of(message).frame_id) or self._topic.strip("/")
        return self._odometry

    def _flush_if_silent(self) -> None:
        if self._odometry and time.monotonic() - self._heard_at > _SILENCE_S:
            self._publish(self._odometry.mapper.flush())

    def _publish(self, poses: list[CameraPose]) -> None:
        for each in poses:
            message = Odometry(child_frame_id=self._frame)
            # The epoch keeps a restarted node from reusing the name of an earlier world.
            world = f"{self._frame}_odom_{self._epoch.second}_{each.segment}"
            wire.write_header(message, self._epoch.stamp_ns(each.t), world)
            wire.write_pose(message.pose.pose, each.pose[:3, :3], each.pose[:3, 3])
            message.pose.covariance[:] = message.twist.covariance[:] = _UNKNOWN_COVARIANCE
            self._publisher.publish(message)
        self._sent += len(poses)


def main() -> None:
    """The entry point."""
    process.run(CameraOdometryNode)
