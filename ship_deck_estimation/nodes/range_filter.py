"""The node `range_filter`: the lidar and the attitude in; the low pass's range and distance out."""

import math
import time
from dataclasses import replace
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from ship_deck_estimation.estimates import DistanceEstimate, FilterEstimate
from ship_deck_estimation.filters.low_pass import RangeFilter
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, StageNode, state_status
from ship_deck_estimation.nodes.topics import ATTITUDE_ESTIMATE, ESTIMATE, StampedEstimate


class RangeFilterNode(StageNode):
    """Wraps `RangeFilter`. In the paper's pipeline, it gives `deck_plane` the estimate.

    Beside the EKF, it is idle until its results have a subscriber.
    """

    def __init__(self) -> None:
        super().__init__("range_filter")
        self._mounts = MountTable(self, self.settings.mounts)
        self._ranges = self.create_publisher(Range, "range", QUEUE)
        self._distances = self.create_publisher(Odometry, "distance", QUEUE)
        if self.settings.uses_ekf:
            self.once_subscribed(["range", "distance"], self._start)
        else:
            self._estimates = self.link(ESTIMATE)
            self._start()

    def restart(self) -> None:
        self._filter = RangeFilter(self.settings.range)
        self._distance: DistanceEstimate | None = None
        self._published_at = -math.inf

    def status(self) -> Status:
        if not self._inputs:
            return Status(message="idle until range or distance has a subscriber")
        values = {"range_m": f"{self._filter.range_m:.3f}"} if self._lidar.fresh else {}
        own = Status(values=values)
        if self._distance and time.monotonic() < self._published_at + STALE_S:
            values["sigma_m"] = f"{self._distance.sigma_m:.4f}"
            own = state_status(self._distance.state, values)
        return merged([self.unless_beside_ekf(own), problems_status(self.validator.problems())])

    def _start(self) -> None:
        self._lidar = self.listen_to_lidar(self._on_lidar)
        absent = Level.OK if self.settings.uses_ekf else Level.WARN
        self._attitudes = self.listen_to_stage(
            ATTITUDE_ESTIMATE, self._on_attitude, "attitude_filter", absent=absent, stale_after_s=1
        )

    def _on_lidar(self, message: Any) -> None:
        sample = self.admit_mounted(self.validator.range, self._lidar, message, self._mounts)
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

    def _on_attitude(self, estimate: StampedEstimate) -> None:
        t = self.admit_estimate(self._attitudes, estimate.stamp_ns)
        if t is None:
            return
        self._mounts.camera = estimate.frame or self._mounts.camera
        lidar = self._mounts.known.get("lidar")
        attitude = estimate.known.attitude and replace(estimate.known.attitude, t=t)
        if attitude:
            self._filter.add_attitude(attitude)
        distance = self._filter.estimate(attitude, lidar.pose) if attitude and lidar else None
        self._distance, self._published_at = distance, time.monotonic()
        if not self.settings.uses_ekf:
            beam = lidar.pose[:3, [3, 0]].T if lidar else None
            known = FilterEstimate(attitude, distance)
            self._estimates.publish(replace(estimate, known=known, beam=beam))
        if attitude and distance and lidar and self._distances.get_subscription_count():
            odometry = Odometry()
            wire.write_header(odometry, estimate.stamp_ns, estimate.frame)
            wire.write_attitude(odometry, attitude)
            point = lidar.pose[:3, 3] + self._filter.range_at(t) * lidar.pose[:3, 0]
            wire.add_distance(odometry, distance, point, attitude.R_camera_deck[:, 2])
            self._distances.publish(odometry)
