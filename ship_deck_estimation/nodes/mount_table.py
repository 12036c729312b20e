"""The sensors' mounts as a node learns them: from parameters, and from TF as it comes."""

import logging
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.messages.beams import along_beam, check_optical
from ship_deck_estimation.io.messages.conversion import frame_name
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.io.messages.mount_finder import MountFinder
from ship_deck_estimation.nodes.transforms import HAS_TF, listen_to_tf
from ship_deck_estimation.self_calibration.mounts import (
    SENSORS,
    Mount,
    Mounts,
    MountSettings,
    SensorFrames,
)

logger = logging.getLogger(__name__)


class MountTable:
    """`known` holds the `lidar`, `crane_imu` and `deck_imu`; an entry changes only if it moves."""

    def __init__(self, node: Any, settings: MountSettings) -> None:
        self.camera: str | None = None
        """The optical frame, once a message has named it."""
        self.known: dict[str, Mount] = {}
        self.changes = 0
        """How often `known` has changed."""
        self._frames: dict[str, str] = {}
        self._tree = FrameTree()
        self._finder = MountFinder(settings, self._tree)
        self._looked_up: dict[str, tuple[str, str]] = {}
        self._listener = listen_to_tf(node, self._add)
        self._node, self._settings = node, settings
        self._tf_listener: Any = None

    def find(self, sensor: str, frame: str, reading: Any = None) -> Mount | None:
        """The mount of a sensor whose messages have this `frame_id`; None before the camera's.

        A lidar's `reading` tells where in that frame its beam points.
        """
        if self.camera is None:
            return None
        if self._looked_up.get(sensor) != (self.camera, frame):
            try:
                mount = getattr(self._finder, sensor)(self.camera, frame_name(frame))
            except InputError as error:
                # /tf is busy, so it is subscribed to only once a mount is missing.
                self._tf_listener = self._tf_listener or listen_to_tf(
                    self._node, self._add, self._add_from_tf
                )
                note = "" if HAS_TF else " Without tf2_ros, /tf_static is not heard."
                raise InputError(f"{error}{note}") from None
            if sensor == "lidar":
                mount = along_beam(mount, reading, self._settings)
                check_optical(self.camera, mount)
            self._keep(sensor, frame, mount)
            self._looked_up[sensor] = self.camera, frame
        return self.known[sensor]

    def _keep(self, sensor: str, frame: str, mount: Mount) -> None:
        former, self._frames[sensor] = self.known.get(sensor), frame_name(frame)
        if former is None or not np.allclose(former.pose, mount.pose, rtol=0):
            self.known[sensor] = mount
            self.changes += 1

    @property
    def frames(self) -> SensorFrames:
        """The frames of the camera, and of the sensors whose mounts are known."""
        return SensorFrames(self.camera or "", **self._frames)

    def mounts(self) -> Mounts:
        """All that are known, with what an earlier run has learnt of them."""
        lidar, crane_imu, deck_imu = map(self.known.get, SENSORS)
        mounts = Mounts(lidar, crane_imu, deck_imu)
        return self._finder.with_learnt(mounts, self.frames) if self.camera else mounts

    def rotation(self, sensor: str, frame: str) -> Array | None:
        """(3, 3): another frame in a sensor's own, where the frame tree tells it."""
        if sensor not in self._looked_up or self._looked_up[sensor][1] == frame:
            return None
        T = self._tree.pose(frame_name(self._looked_up[sensor][1]), frame_name(frame))
        return None if T is None else T[:3, :3]

    def time_offset(self, frame: str) -> float:
        """A sensor's calibrated time offset, also while its pose is unknown."""
        return self._finder.time_offset(frame_name(frame), self.camera or "")

    def _add_from_tf(self, transform: Any) -> None:
        if self._tree.add_while_fixed(transform):
            self._looked_up.clear()

    def _add(self, transform: Any) -> None:
        try:
            self._tree.add_transforms([transform])
        except InputError as error:
            logger.warning("/tf_static: %s", error)
        self._looked_up.clear()
