"""The node `range_filter`: the lidar and the attitude in, the distance to the deck out."""

import math
from typing import Any

from nav_msgs.msg import Odometry

from ship_deck_estimation.estimates import AttitudeEstimate, DistanceEstimate
from ship_deck_estimation.fusion.stages import RangeFilter
from ship_deck_estimation.fusion.warm_up import warm_up_range
from ship_deck_estimation.nodes import markers, wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, StageNode, state_status
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mounts import Mounts

# A beam that grazes the deck is drawn as if it were this steep.
_LEAST_BEAM_COSINE = 0.1


class RangeFilterNode(StageNode):
    """Wraps `RangeFilter`, and passes each attitude on with its distance."""

    def __init__(self) -> None:
        super().__init__("range_filter")
        warm_up_range()
        self._mounts = MountTable(self, self.settings.mounts)
        self._distances = self.create_publisher(Odometry, "distance", QUEUE)
        self._markers = markers.MarkerOutput(self)
        self._attitudes = self.listen_to_stage(
            Odometry, "attitude", self._on_attitude, "attitude_filter"
        )
        self._lidar = self.listen_to_lidar(self._on_range)
        self._sightings = self.listen(
            Odometry, "sighting", self._on_sighting, "vanishing_points", absent=Level.OK
        )
        # attitude_filter reports the IMUs' silence.
        self.listen_to_imu("crane", self._mounts, self._on_crane_imu, Level.OK)
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.OK)

    def restart(self) -> None:
        self._filter: RangeFilter | None = None
        self._mounted: dict[str, Any] = {}
        self._estimate: DistanceEstimate | None = None

    def status(self) -> Status:
        own = self._filter.problems() if self._filter and self._attitudes.fresh else []
        problems = problems_status(self.intake.problems() + own)
        estimate = self._estimate
        if estimate is None or not self._attitudes.fresh:
            return merged([Status(Level.WARN, "no distance"), problems])
        values = {"sigma_m": f"{estimate.sigma_m:.4f}", "blocked": estimate.blocked}
        return merged([state_status(estimate.state, values), problems])

    def _on_range(self, message: Any) -> None:
        sample = self.admit_mounted(self.intake.range, self._lidar, message, self._mounts)
        mount = sample and self._mounts.find("lidar", message.header.frame_id, message)
        if not mount:
            return
        if self._filter is None or self._mounted != self._mounts.known:
            self._mounted = dict(self._mounts.known)
            self._filter = RangeFilter(self.settings.range, Mounts(**self._mounted))
        self._filter.add_range(mount.range_sample(sample))

    def _on_sighting(self, message: Any) -> None:
        self._mounts.camera = message.header.frame_id
        t = self.admit(self.intake.time, self._sightings, message)
        if t is not None and self._filter and (sighting := wire.read_sighting(message, t)):
            self._filter.add_sighting(sighting)

    def _on_crane_imu(self, sample: ImuSample) -> None:
        if self._filter and self._filter.mounts.crane_imu:
            self._filter.add_crane_imu(sample)

    def _on_deck_imu(self, sample: ImuSample) -> None:
        if self._filter and self._filter.mounts.deck_imu:
            self._filter.add_deck_imu(sample)

    def _on_attitude(self, message: Any) -> None:
        self._mounts.camera = message.header.frame_id
        t = self.admit(self.intake.time, self._attitudes, message)
        if t is None:
            return
        attitude = wire.read_attitude(message, t)
        if not self.has_lidar:
            self._estimate, normal = wire.no_distance(attitude), attitude.R_camera_deck[:, 2]
            wire.add_distance(message, self._estimate, math.nan * normal, math.nan * normal)
            self._distances.publish(message)
        if self._filter is None:
            return
        self._estimate = self._filter.update(attitude)
        if self._estimate:
            self._publish(message, attitude, self._estimate, self._filter.mounts)

    def _publish(
        self, message: Any, attitude: AttitudeEstimate, distance: DistanceEstimate, mounts: Mounts
    ) -> None:
        normal, lidar = attitude.R_camera_deck[:, 2], mounts.beam_point(0.0)
        cosine = max(float(-normal @ mounts.beam_direction), _LEAST_BEAM_COSINE)
        spot = mounts.beam_point(float(distance.distance_m + normal @ lidar) / cosine)
        spot -= (distance.distance_m + normal @ spot) * normal
        wire.add_distance(message, distance, spot, normal)
        self._distances.publish(message)
        if distance.state.usable and self._markers.due():
            self._markers.send(message.header, markers.beam(lidar, spot, distance.blocked))


def main() -> None:
    """The executable."""
    run(RangeFilterNode)


if __name__ == "__main__":
    main()
