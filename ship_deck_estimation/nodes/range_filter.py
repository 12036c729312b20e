"""The node `range_filter`: the lidar's messages in; its checked readings and its mount out."""

import math
import time
from typing import Any

from geometry_msgs.msg import PoseStamped, TransformStamped
from sensor_msgs.msg import Range

from ship_deck_estimation.io.messages.conversion import frame_name, range_sample
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import StageNode

_MOUNT_PERIOD_S = 0.25


class RangeFilterNode(StageNode):
    """The lidar's way into the deck filter, which judges what the beam rests on."""

    def __init__(self, links: Links | None = None) -> None:
        super().__init__("range_filter", links)
        self._mounts = MountTable(self, self.settings.mounts)
        self._reading = Range(radiation_type=Range.INFRARED)
        self._mount_sent_at = -math.inf
        self._ranges = self.link(Range, "range")
        self._mount = self.link(TransformStamped, "lidar_mount")
        self._lidar = self.listen_to_lidar(self._on_lidar)
        absent = Level.WARN if self.has_lidar else Level.OK
        self.listen_to_stage(
            PoseStamped, "beam", self._on_beam, "attitude_filter", absent=absent, stale_after_s=1.0
        )

    def status(self) -> Status:
        return Status(values={"range_m": f"{self._reading.range:.3f}"} if self._lidar.fresh else {})

    def _on_beam(self, message: Any) -> None:
        self._mounts.camera = message.header.frame_id

    def _on_lidar(self, message: Any) -> None:
        self._reading.header, frame = message.header, message.header.frame_id
        self._reading.range = range_sample(message, 0.0).range_m
        mount = self._mounts.find("lidar", frame, message)
        if mount is None:
            return
        if time.monotonic() > self._mount_sent_at + _MOUNT_PERIOD_S:
            self._mount_sent_at = time.monotonic()
            link = TransformStamped(child_frame_id=frame_name(frame))
            link.header.stamp, link.header.frame_id = message.header.stamp, self._mounts.camera
            wire.write_vector(link.transform.translation, mount.pose[:3, 3])
            wire.write_quaternion(link.transform.rotation, mount.pose[:3, :3])
            self._mount.publish(link)
        self._ranges.publish(self._reading)


def main() -> None:
    """The executable."""
    run(RangeFilterNode)


if __name__ == "__main__":
    main()
