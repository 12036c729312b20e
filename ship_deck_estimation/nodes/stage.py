"""What the tracking nodes share: one parameter file, the intake, and a restart when time jumps."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from sensor_msgs.msg import Image, Imu, LaserScan, PointCloud2, Range

from ship_deck_estimation.estimates import State
from ship_deck_estimation.io.bags.deck_sensors import NO_SENSOR
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.validation import InputValidator
from ship_deck_estimation.nodes.base import SettingsNode, sensor_qos
from ship_deck_estimation.nodes.beat import Pace
from ship_deck_estimation.nodes.diagnostics import Input, Level, Status
from ship_deck_estimation.nodes.links import Link, Links
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.samples import ImuSample
from ship_deck_estimation.tracker_settings import NODES, TrackerSettings

logger = logging.getLogger(__name__)

_LEVELS = {
    State.TRACKING: Level.OK,
    State.STARTING: Level.WARN,
    State.COASTING: Level.WARN,
    State.LOST: Level.ERROR,
}
QUEUE = 10
STALE_S = 0.5
"""For topics of 20 Hz and more."""

_IMU_NAMES = {"crane": "the crane's IMU", "deck": "the vessel's IMU"}


def overload_status(overloaded: bool, shed: str) -> Status:
    """A warning that names what is left out for want of time."""
    remedy = "free a core, or lower the images' rate or size"
    return (
        Status(Level.WARN, f"overloaded, and leaving out {shed}: {remedy}")
        if overloaded
        else Status()
    )


def state_status(state: State, values: Mapping[str, object] | None = None) -> Status:
    """A stage's state as diagnostics."""
    return Status(_LEVELS[state], f"state: {state.value}", values or {})


class StageNode(SettingsNode[TrackerSettings]):
    """A node around one stage, which `restart` makes. Nodes in one process share `links`."""

    def __init__(self, name: str, links: Links | None = None) -> None:
        super().__init__(name, TrackerSettings(), NODES)
        self._links, self._pace = links, Pace()
        self.intake = InputValidator()
        self.has_lidar = not self.resolve_topic_name("lidar").endswith(f"/{NO_SENSOR}")
        self._restarts = self._unit_changes = 0
        self.restart()

    def restart(self) -> None:
        """Make the stage anew."""

    def stamp_ns(self, t: float) -> int:
        """The full stamp of a stage's time."""
        return self.intake.clock.epoch.stamp_ns(t)

    def has_imu(self, body: str) -> bool:
        """Whether the `crane` or the `deck` has one."""
        return self.settings.node.imus in (body, "both")

    @property
    def last_filter(self) -> str:
        """The node whose estimate `deck_plane` publishes."""
        return "deck_filter" if self.settings.uses_ekf else "range_filter"

    def unless_beside_ekf(self, status: Status) -> Status:
        """The state of a paper's filter is no alarm while nothing rests on it."""
        return replace(status, level=Level.OK) if self.settings.uses_ekf else status

    def admit(self, read: Callable[[str, Any, int], Any], source: Input, message: Any) -> Any:
        """What a method of the intake makes of a message, with the stage ready for its time."""
        sample = read(source.topic, message, self.now_ns())
        if self.intake.clock.restarts != self._restarts:
            self._restarts = self.intake.clock.restarts
            logger.warning("Time jumped, as when a bag loops or seeks: starting over.")
            self.restart()
        elif self.intake.unit_changes != self._unit_changes:
            self._unit_changes = self.intake.unit_changes
            self.restart()
        return sample

    def admit_beat(self, source: Input, message: Any) -> float | None:
        """As `admit`, for the time of a message that follows the filter's beat."""

        def read(topic: str, _: Any, now_ns: int) -> float | None:
            arrival_ns = self._pace.arrival_ns(stamp_ns(message), now_ns)
            return self.intake.time(topic, message, arrival_ns)

        t: float | None = self.admit(read, source, message)
        return t

    def admit_mounted(
        self, read: Callable[[str, Any, int], Any], source: Input, message: Any, mounts: MountTable
    ) -> Any:
        """As `admit`, for a sensor whose clock may be calibrated."""
        self.intake.offsets_s[source.topic] = mounts.time_offset(message.header.frame_id)
        return self.admit(read, source, message)

    def link(self, kind: Any, topic: str) -> Link:
        """A topic for `listen_to_stage`."""
        return Link(self, self.create_publisher(kind, topic, QUEUE), self._links)

    def listen_to_stage(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        node: str,
        *,
        absent: Level = Level.ERROR,
        stale_after_s: float = STALE_S,
        depth: int = QUEUE,
    ) -> Input:
        """The queue is short, so that an overloaded node skips estimates rather than lags."""
        watched = self._watch([kind], topic, node, absent, stale_after_s)
        if self._links:
            self._links.listeners[watched.topic].append((self, watched.receiver(callback)))
        else:
            self.create_subscription(kind, topic, watched.receiver(callback), sensor_qos(depth))
        return watched

    def listen_to_features(self, callback: Callable[[Any], None]) -> Input:
        """What `vanishing_points` has seen in each image."""
        return self.listen_to_stage(
            PointCloud2, "features", callback, "vanishing_points", stale_after_s=1.0, depth=30
        )

    def input_problems(self, features: Input) -> list[str]:
        """Features that were on time before have the right clock, and were held up on the way."""
        clock, topic = self.intake.clock, features.topic
        mismatch = clock.mismatches().get(topic) if topic in clock.agreeing else None
        late = f"{topic} is no longer on time: free a core if vanishing_points is overloaded."
        return [late if each == mismatch else each for each in self.intake.problems()]

    def listen_to_lidar(self, callback: Callable[[Any], None]) -> Input:
        """A beam, scan, cloud or depth image. Its silence is no fault where its topic is `none`."""
        absent = Level.ERROR if self.has_lidar else Level.OK
        kinds = [Range, LaserScan, PointCloud2, Image]
        return self.follow(kinds, "lidar", callback, "the lidar", depth=100, absent=absent)

    def listen_to_imu(
        self,
        body: str,
        mounts: MountTable,
        take: Callable[[ImuSample], None],
        absent: Level,
        *,
        as_sent: bool = False,
    ) -> None:
        """Hand on the samples of the `crane`'s or the `deck`'s IMU, once its mount is known.

        They are in that body's axes and on the camera's clock, unless wanted `as_sent`.
        """

        def receive(message: Any) -> None:
            sample = self.admit_mounted(self.intake.imu, source, message, mounts)
            mount = sample and mounts.find(f"{body}_imu", message.header.frame_id)
            if mount:
                take(sample if as_sent else mount.imu_sample(sample))

        def receive_force(message: Any) -> None:
            rotation = mounts.rotation(f"{body}_imu", message.header.frame_id)
            self.intake.accelerometer(source.topic, message, self.now_ns(), rotation)

        if self.has_imu(body):
            self.listen(Imu, f"{body}_accel", receive_force, "its accelerometer", absent=Level.OK)
            source = self.listen(
                Imu, f"{body}_imu", receive, _IMU_NAMES[body], absent=absent, stale_after_s=STALE_S
            )
