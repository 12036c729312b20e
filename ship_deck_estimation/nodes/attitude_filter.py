"""The node `attitude_filter`: sightings and two gyros in, the deck's attitude out."""

import math
import time
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry

from ship_deck_estimation.estimates import AttitudeEstimate
from ship_deck_estimation.fusion.stages import AttitudeFilter
from ship_deck_estimation.fusion.warm_up import warm_up_attitude
from ship_deck_estimation.nodes import wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, StageNode, state_status
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.self_calibration.mount_check import MountCheck

# When every sensor has missed its turn, their time is unknown, and nothing is published.
_SILENT_PERIODS = 2.5
_LEAST_SILENCE_S, _MOST_SILENCE_S = 0.05, 0.5
_PERIOD_DECAY = 0.9
_LEAST_STEP_S = 1e-3
_UP_PERIOD_S = 0.1


class AttitudeFilterNode(StageNode):
    """Wraps `AttitudeFilter` and `MountCheck`, and sets the beat that the nodes after it follow."""

    def __init__(self) -> None:
        super().__init__("attitude_filter")
        warm_up_attitude()
        self._mounts = MountTable(self, self.settings.mounts)
        self._message = Odometry()
        self._attitudes = self.create_publisher(Odometry, "attitude", QUEUE)
        self._ups = self.create_publisher(Vector3Stamped, "up", 1)
        self._sightings = self.listen(Odometry, "sighting", self._on_sighting, "vanishing_points")
        self.listen_to_imu("crane", self._mounts, self._on_crane_imu, Level.WARN)
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.WARN)
        self.every(1 / self.settings.node.rate_hz, self._publish)
        self.every(_UP_PERIOD_S, self._publish_up)

    def restart(self) -> None:
        self._filter = AttitudeFilter(self.settings.attitude)
        self._check = MountCheck()
        self._estimate: AttitudeEstimate | None = None
        self._newest_t = self._published_t = self._published_at = -math.inf
        self._newest_arrival_ns = 0
        self._period_s = 0.0

    def status(self) -> Status:
        own = self._filter.problems() + self._check.warnings()
        problems = problems_status(self.intake.problems() + own)
        estimate = self._estimate
        if estimate is None or time.monotonic() > self._published_at + STALE_S:
            return merged([Status(Level.WARN, "no attitude"), problems])
        values = {"sigma_deg": f"{math.degrees(estimate.sigma):.3f}"}
        return merged([state_status(estimate.state, values), problems])

    def _on_sighting(self, message: Any) -> None:
        t = self.admit(self.intake.time, self._sightings, message)
        if t is None:
            return
        self._mounts.camera = message.header.frame_id
        self._heard(t)
        if sighting := wire.read_sighting(message, t):
            self._filter.add_sighting(sighting)
            self._publish()
            self._check.add_sighting(sighting)

    def _on_crane_imu(self, sample: ImuSample) -> None:
        self._heard(sample.t)
        self._filter.add_crane_imu(sample)
        self._check.add_crane_imu(sample)

    def _on_deck_imu(self, sample: ImuSample) -> None:
        self._heard(sample.t)
        self._filter.add_deck_imu(sample)
        self._check.add_deck_imu(sample)

    def _heard(self, t: float) -> None:
        if t > self._newest_t:
            step_s = min(t - self._newest_t, _MOST_SILENCE_S)
            self._period_s = max(step_s, _PERIOD_DECAY * self._period_s)
            self._newest_t, self._newest_arrival_ns = t, self.now_ns()

    def _publish(self) -> None:
        """The present is the newest stamp plus the time since, so this host's clock may be off."""
        silence_s = max(self.now_ns() - self._newest_arrival_ns, 0) / 1e9
        t = self._newest_t + silence_s
        bridged_s = max(_SILENT_PERIODS * self._period_s, _LEAST_SILENCE_S)
        if silence_s < min(bridged_s, _MOST_SILENCE_S) and t > self._published_t + _LEAST_STEP_S:
            self._published_t, self._estimate = t, self._filter.estimate(t)
            if self._estimate:
                self._published_at = time.monotonic()
                wire.write_header(self._message, self.stamp_ns(t), self._mounts.camera or "")
                wire.write_attitude(self._message, self._estimate)
                self._attitudes.publish(self._message)

    def _publish_up(self) -> None:
        if self._filter.up is not None:
            message = Vector3Stamped()
            wire.write_header(message, self.stamp_ns(self._newest_t), self._mounts.camera or "")
            wire.write_vector(message.vector, self._filter.up)
            self._ups.publish(message)


def main() -> None:
    """The executable."""
    run(AttitudeFilterNode)


if __name__ == "__main__":
    main()
