"""The node `range_filter`: the lidar and the attitude in; the low pass's range and distance out."""

import math
import time
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.estimates import DistanceEstimate, FilterEstimate
from ship_deck_estimation.filters.low_pass import RangeFilter
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.estimate_array import read_estimate, stamped, write_estimate
from ship_deck_estimation.nodes.hints import HINT_PERIOD_S
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, StageNode, state_status


class RangeFilterNode(StageNode):
    """Wraps `RangeFilter`. In the paper's pipeline, it gives `deck_plane` the estimate."""

    def __init__(self, links: Links | None = None) -> None:
        super().__init__("range_filter", links)
        self._mounts = MountTable(self, self.settings.mounts)
        self._ranges = self.create_publisher(Range, "range", QUEUE)
        self._distances = self.create_publisher(Odometry, "distance", QUEUE)
        self._lidar = self.listen_to_lidar(self._on_lidar)
        self._attitudes = self.listen_to_stage(
            Float64MultiArray,
            "attitude_estimate",
            self._on_attitude,
            "attitude_filter",
            absent=Level.WARN,
            stale_after_s=1.0,
        )
        if not self.settings.uses_ekf:
            self._estimates = self.link(Float64MultiArray, "estimate")
            self._beams = self.link(PoseStamped, "beam")
            self.every(HINT_PERIOD_S, self._publish_beam)

    def restart(self) -> None:
        self._filter = RangeFilter(self.settings.range)
        self._distance: DistanceEstimate | None = None
        self._published_at = -math.inf

    def status(self) -> Status:
        values = {"range_m": f"{self._filter.range_m:.3f}"} if self._lidar.fresh else {}
        own = Status(values=values)
        if self._distance and time.monotonic() < self._published_at + STALE_S:
            values["sigma_m"] = f"{self._distance.sigma_m:.4f}"
            own = state_status(self._distance.state, values)
        return merged([self.unless_beside_ekf(own), problems_status(self.intake.problems())])

    def _on_lidar(self, message: Any) -> None:
        sample = self.admit_mounted(self.intake.range, self._lidar, message, self._mounts)
        if sample is None:
            return
        frame = message.header.frame_id
        t = sample.t + self._mounts.time_offset(frame)
        self._filter.add_range(replace(sample, t=t))
        if self._filter.t == t and self._ranges.get_subscription_count():
            filtered = Range(radiation_type=Range.INFRARED, max_range=math.inf)
            filtered.range = self._filter.range_m
            wire.write_header(filtered, self.stamp_ns(t), frame)
            self._ranges.publish(filtered)
        changes = self._mounts.changes
        self._mounts.find("lidar", frame, message)
        if changes != self._mounts.changes:
            self.restart()

    def _on_attitude(self, message: Any) -> None:
        about = stamped(message)
        t = self.admit_beat(self._attitudes, about)
        if t is None:
            return
        frame, lidar = about.header.frame_id, self._mounts.known.get("lidar")
        self._mounts.camera = frame or self._mounts.camera
        attitude = read_estimate(message, t).attitude
        if attitude:
            self._filter.add_attitude(attitude)
        distance = self._filter.estimate(attitude, lidar.pose) if attitude and lidar else None
        self._distance, self._published_at = distance, time.monotonic()
        if not self.settings.uses_ekf:
            known, stamps = (
                FilterEstimate(attitude, distance),
                (stamp_ns(about), about.image_stamp_ns),
            )
            self._estimates.publish(write_estimate(known, *stamps, frame))
        if attitude and distance and lidar and self._distances.get_subscription_count():
            odometry = Odometry()
            wire.write_header(odometry, stamp_ns(about), frame)
            wire.write_attitude(odometry, attitude)
            point = lidar.pose[:3, 3] + self._filter.range_at(t) * lidar.pose[:3, 0]
            wire.add_distance(odometry, distance, point, attitude.R_camera_deck[:, 2])
            self._distances.publish(odometry)

    def _publish_beam(self) -> None:
        if lidar := self._mounts.known.get("lidar"):
            beam = PoseStamped()
            beam.header.frame_id = self._mounts.camera
            wire.write_beam(beam, lidar.pose)
            self._beams.publish(beam)


def main() -> None:
    """The executable."""
    run(RangeFilterNode)


if __name__ == "__main__":
    main()
