"""What the tracking nodes share: one parameter file, input validation, and their links."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from sensor_msgs.msg import Image, LaserScan, PointCloud2, Range

from ship_deck_estimation.estimates import State
from ship_deck_estimation.io.bags.deck_sensors import NO_SENSOR
from ship_deck_estimation.io.messages.validation import InputValidator
from ship_deck_estimation.nodes.base import SENSOR_QUEUE, SettingsNode, sensor_qos
from ship_deck_estimation.nodes.diagnostics import Input, Level, Status
from ship_deck_estimation.nodes.links import Link, Links, Topic, Value
from ship_deck_estimation.nodes.mount_table import MountTable
from ship_deck_estimation.nodes.output_clock import ArrivalClock
from ship_deck_estimation.tracker_settings import NODES, TrackerSettings

logger = logging.getLogger(__name__)

QUEUE = 10
STALE_S = 0.5
"""For topics of 20 Hz and more."""

_LEVELS = {
    State.TRACKING: Level.OK,
    State.STARTING: Level.WARN,
    State.COASTING: Level.WARN,
    State.LOST: Level.ERROR,
}
_SUBSCRIBER_CHECK_S = 0.2


def state_status(state: State, values: Mapping[str, object] | None = None) -> Status:
    """A stage's state as diagnostics."""
    return Status(_LEVELS[state], f"state: {state.value}", values or {})


class StageNode(SettingsNode[TrackerSettings]):
    """A node around one stage, which `restart` makes."""

    links: ClassVar[Links | None] = None
    """Set where all nodes share one process: they then hand over objects, and not messages."""

    def __init__(self, name: str) -> None:
        super().__init__(name, TrackerSettings(), NODES)
        self._arrivals = ArrivalClock()
        self.validator = InputValidator()
        self.has_lidar = not self.resolve_topic_name("lidar").endswith(f"/{NO_SENSOR}")
        self._restarts = self._unit_changes = 0
        self.last_sample = -math.inf, 0
        """The time of the last IMU sample or range, and its arrival in ns."""
        self.restart()

    def restart(self) -> None:
        """Make the stage anew. It is called again when time jumps."""

    def stamp_ns(self, t: float) -> int:
        """The full stamp of a stage's time."""
        return self.validator.clock.epoch.stamp_ns(t)

    def seconds(self, stamp_ns: int) -> float:
        """A full stamp as the stage's time, without any check."""
        return self.validator.clock.epoch.seconds(stamp_ns)

    def has_imu(self, body: str) -> bool:
        """Whether the `crane` or the `deck` has one."""
        return self.settings.node.imus in (body, "both")

    @property
    def last_filter(self) -> str:
        """The node whose estimate `deck_plane` publishes."""
        return "deck_filter" if self.settings.uses_ekf else "range_filter"

    def unless_beside_ekf(self, status: Status) -> Status:
        """While the results come from the EKF, the paper's filters raise no warning."""
        return replace(status, level=Level.OK) if self.settings.uses_ekf else status

    def once_subscribed(self, topics: Sequence[str], start: Callable[[], object]) -> None:
        """Call `start` once, when one of these topics first has a subscriber."""

        def check() -> None:
            if any(self.count_subscribers(self.resolve_topic_name(each)) for each in topics):
                timer.cancel()
                start()

        timer = self.every(_SUBSCRIBER_CHECK_S, check)

    def admit(self, sample: Value) -> Value:
        """Pass on the validator's result. The stage restarts if time jumped or a unit changed."""
        if self.validator.clock.restarts != self._restarts:
            self._restarts = self.validator.clock.restarts
            logger.warning("Time jumped, as when a bag loops or seeks: starting over.")
            self.restart()
        elif self.validator.unit_changes != self._unit_changes:
            self._unit_changes = self.validator.unit_changes
            self.restart()
        return sample

    def admit_estimate(self, source: Input, stamp_ns: int) -> float | None:
        """As `admit`, for the time of another node's estimate."""
        arrival_ns = self._arrivals.arrival_ns(stamp_ns, self.now_ns())
        return self.admit(self.validator.clock.time(source.topic, stamp_ns, arrival_ns))

    def admit_mounted(
        self, read: Callable[[str, Any, int], Any], source: Input, message: Any, mounts: MountTable
    ) -> Any:
        """As `admit`, for a sensor whose clock may be calibrated."""
        offset_s = mounts.time_offset(message.header.frame_id)
        self.validator.offsets_s[source.topic] = offset_s
        if sample := self.admit(read(source.topic, message, self.now_ns())):
            self.last_sample = sample.t + offset_s, self.now_ns()
        return sample

    def link(self, topic: Topic[Value]) -> Link[Value]:
        """A publisher for `listen_to_stage`."""
        return Link(self, topic, QUEUE, self.links)

    def listen_to_stage(
        self,
        topic: Topic[Value],
        callback: Callable[[Value], None],
        node: str,
        *,
        absent: Level = Level.ERROR,
        stale_after_s: float = STALE_S,
        depth: int = QUEUE,
    ) -> Input:
        """The queue is short, so that an overloaded node skips estimates rather than lags."""
        watched = self._watch([topic.kind], topic.name, node, absent, stale_after_s)
        if self.links is None:
            receive = watched.receiver(lambda message: callback(topic.read(message)))
            self.create_subscription(topic.kind, topic.name, receive, sensor_qos(depth))
        else:
            self.links[watched.topic].append((self, watched.receiver(callback)))
        return watched

    def listen_to_lidar(self, callback: Callable[[Any], None]) -> Input:
        """A beam, scan, cloud or depth image. Its silence is no fault where its topic is `none`."""
        absent = Level.ERROR if self.has_lidar else Level.OK
        kinds = [Range, LaserScan, PointCloud2, Image]
        return self.follow(kinds, "lidar", callback, "the lidar", depth=SENSOR_QUEUE, absent=absent)
