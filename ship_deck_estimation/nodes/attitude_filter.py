"""The node `attitude_filter`: rotations and gyros in; the complementary filter's attitude out."""

import math
import time
from typing import Any

from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import AttitudeEstimate, FilterEstimate
from ship_deck_estimation.filters.attitude import AttitudeFilter
from ship_deck_estimation.nodes import services, wire
from ship_deck_estimation.nodes.beat import Beat
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.estimate_array import write_estimate
from ship_deck_estimation.nodes.feature_cloud import read_rotation
from ship_deck_estimation.nodes.hints import HINT_PERIOD_S, Hints
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.process import run
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, StageNode, state_status
from ship_deck_estimation.samples import ImuSample


class AttitudeFilterNode(StageNode):
    """Wraps `AttitudeFilter`, and sets the beat that `range_filter` follows.

    Beside `deck_filter`, it gives only a few estimates a second until someone listens.
    """

    def __init__(self, links: Links | None = None) -> None:
        super().__init__("attitude_filter", links)
        self._mounts, self._hints = MountTable(self, self.settings.mounts), Hints(self)
        self._gives_hints = self._needed = True
        self._mount_changes = 0
        self._results = [self.resolve_topic_name(topic) for topic in ("attitude", "distance")]
        self._attitudes = self.create_publisher(Odometry, "attitude", QUEUE)
        self._estimates = self.link(Float64MultiArray, "attitude_estimate")
        self._features = self.listen_to_features(self._on_features)
        self.listen_to_imu("crane", self._mounts, self._on_crane_imu, Level.WARN)
        self.listen_to_imu("deck", self._mounts, self._on_deck_imu, Level.WARN)
        if not self.settings.uses_ekf:
            services.offer(self, "turn_bow", self._turn_bow)
            services.offer(self, "save_self_calibration", _save_nothing)
        self.every(1 / self.settings.node.rate_hz, self._tick)
        self.every(HINT_PERIOD_S, self._set_pace)

    def restart(self) -> None:
        self._filter = AttitudeFilter(self.settings.attitude)
        self._beat = Beat(self.settings.node.rate_hz)
        self._attitude: AttitudeEstimate | None = None
        self._image_t, self._published_at = 0.0, -math.inf

    def status(self) -> Status:
        attitude, own = self._attitude, Status(Level.WARN, "no attitude")
        if attitude and time.monotonic() < self._published_at + STALE_S:
            values = {"sigma_deg": f"{math.degrees(attitude.sigma):.3f}"}
            own = merged(
                [state_status(attitude.state, values), problems_status(self._filter.problems())]
            )
        inputs = problems_status(self.input_problems(self._features))
        return merged([self.unless_beside_ekf(own), inputs])

    def _on_features(self, message: Any) -> None:
        t = self.admit(self.intake.time, self._features, message)
        if t is None:
            return
        self._beat.hear(t, self.now_ns())
        self._mounts.camera = self._hints.frame = message.header.frame_id
        if self._mount_changes != self._mounts.changes:
            self._mount_changes = self._mounts.changes
            self._filter = AttitudeFilter(self.settings.attitude)
        if seen := read_rotation(message, t):
            self._filter.add_sighting(seen)
            self._image_t = t
            if self._needed:
                self._publish(after_work=True)

    def _on_crane_imu(self, sample: ImuSample) -> None:
        self._beat.hear(sample.t, self.now_ns())
        self._filter.add_crane_imu(sample)
        if self._gives_hints:
            self._hints.add_crane_imu(sample)

    def _on_deck_imu(self, sample: ImuSample) -> None:
        self._beat.hear(sample.t, self.now_ns())
        self._filter.add_deck_imu(sample)

    def _set_pace(self) -> None:
        self._gives_hints = not self._hints.sent_by_others
        if self._gives_hints:
            self._hints.send_up()
        watched = any(map(self.count_subscribers, self._results))
        self._needed = watched or self._gives_hints or not self.settings.uses_ekf
        if not self._needed:
            self._publish()

    def _tick(self) -> None:
        if self._needed:
            self._publish()

    def _publish(self, after_work: bool = False) -> None:
        t = self._beat.next(self.now_ns(), after_work)
        if t is None:
            return
        self._attitude, self._published_at = self._filter.estimate(t), time.monotonic()
        stamps, frame = (self.stamp_ns(t), self.stamp_ns(self._image_t)), self._hints.frame
        self._estimates.publish(write_estimate(FilterEstimate(self._attitude), *stamps, frame))
        if self._attitude and self._attitudes.get_subscription_count():
            message = Odometry()
            wire.write_header(message, stamps[0], frame)
            wire.write_attitude(message, self._attitude)
            self._attitudes.publish(message)
        self._hints.send_rate()

    def _turn_bow(self) -> str:
        return services.turn_bow(self._filter.started, self._filter.turn_bow)


def _save_nothing() -> str:
    raise InputError("Nothing is saved: the paper's pipeline does not calibrate itself.")


def main() -> None:
    """The executable."""
    run(AttitudeFilterNode)


if __name__ == "__main__":
    main()
