"""The node `attitude_filter`: rotations and gyros in; the complementary filter's attitude out."""

import math
import time

from nav_msgs.msg import Odometry

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import AttitudeEstimate, FilterEstimate
from ship_deck_estimation.filters.attitude import AttitudeFilter
from ship_deck_estimation.nodes import services, wire
from ship_deck_estimation.nodes.diagnostics import Level, Status, merged, problems_status
from ship_deck_estimation.nodes.filter_node import FilterNode
from ship_deck_estimation.nodes.stage import QUEUE, STALE_S, state_status
from ship_deck_estimation.nodes.topics import (
    ATTITUDE_ESTIMATE,
    HINTS,
    StampedEstimate,
    StampedFeatures,
)
from ship_deck_estimation.samples import ImuSample


class AttitudeFilterNode(FilterNode):
    """Wraps `AttitudeFilter`. Beside the EKF, it is idle until its results have a subscriber."""

    def __init__(self) -> None:
        super().__init__("attitude_filter")
        self._mount_changes, self._gives_hints = 0, True
        self._attitudes = self.create_publisher(Odometry, "attitude", QUEUE)
        self._estimates = self.link(ATTITUDE_ESTIMATE)
        if self.settings.uses_ekf:
            self.once_subscribed(["attitude", "distance"], self._start)
        else:
            self._start()
            services.offer(self, "turn_bow", self._turn_bow)
            services.offer(self, "save_self_calibration", _save_nothing)

    def restart(self) -> None:
        super().restart()
        self._filter = AttitudeFilter(self.settings.attitude)
        self._attitude: AttitudeEstimate | None = None
        self._image_stamp_ns, self._published_at = 0, -math.inf

    def status(self) -> Status:
        if not self._inputs:
            return Status(message="idle until attitude or distance has a subscriber")
        attitude, own = self._attitude, Status(Level.WARN, "no attitude")
        if attitude and time.monotonic() < self._published_at + STALE_S:
            values = {"sigma_deg": f"{math.degrees(attitude.sigma):.3f}"}
            own = merged(
                [state_status(attitude.state, values), problems_status(self._filter.problems())]
            )
        inputs = problems_status(self.input_problems())
        return merged([self.unless_beside_ekf(own), inputs])

    def add_imu(self, body: str, sample: ImuSample, mounted: ImuSample) -> None:
        if body == "deck":
            self._filter.add_deck_imu(mounted)
            return
        self._filter.add_crane_imu(mounted)
        if self._gives_hints:
            self.hints.add_crane_imu(mounted)

    def _start(self) -> None:
        self.start(self._on_features, lambda: self._publish(corrected=False))

    def _on_features(self, image: StampedFeatures) -> None:
        t = self.admit_features(image)
        if t is None:
            return
        # Where `deck_filter` runs, the hints are left to it.
        self._gives_hints = self.count_publishers(self.resolve_topic_name(HINTS.name)) < 2
        if self._mount_changes != self.mounts.changes:
            self._mount_changes = self.mounts.changes
            self._filter = AttitudeFilter(self.settings.attitude)
        if rotation := image.rotation(t):
            self._filter.add_sighting(rotation)
            self._image_stamp_ns = image.stamp_ns
            self._publish(corrected=True)

    def _publish(self, corrected: bool) -> None:
        t = self.output_clock.next(self.now_ns(), corrected)
        if t is None:
            return
        self._attitude, self._published_at = self._filter.estimate(t), time.monotonic()
        header, known = (
            (self.stamp_ns(t), self.mounts.camera or ""),
            FilterEstimate(self._attitude),
        )
        self._estimates.publish(StampedEstimate(*header, known, self._image_stamp_ns))
        if self._attitude and self._attitudes.get_subscription_count():
            message = Odometry()
            wire.write_header(message, *header)
            wire.write_attitude(message, self._attitude)
            self._attitudes.publish(message)
        if self._gives_hints:
            self.hints.send(t)

    def _turn_bow(self) -> str:
        return services.turn_bow(self._filter.started, self._filter.turn_bow)


def _save_nothing() -> str:
    raise InputError("Nothing is saved: the paper's pipeline does not calibrate itself.")
