"""What every node has: settings as parameters, watched inputs, and diagnostics."""

import logging
import re
import sys
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, Generic

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ship_deck_estimation.config.migrations import migrate_values
from ship_deck_estimation.config.settings import Settings, override
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.parameter_files import without_ros_parameters
from ship_deck_estimation.nodes import parameters
from ship_deck_estimation.nodes.diagnostics import Input, Level, Status, merged, status_message

SENSOR_QUEUE = 1000
"""Samples of an IMU or a lidar that may wait while a node is busy."""

_REPORT_PERIOD_S = 0.25
_MATCH_PERIOD_S = 0.2
# Discovery takes a moment, and a missing input is not logged during it.
_QUIET_START_S = 3.0
_WARNING_SHOWN_S = 10.0


def sensor_qos(depth: int) -> Any:
    """Sensor-data QoS, which matches reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def type_name(kind: Any) -> str:
    """A message class as the ROS graph spells it: `sensor_msgs/msg/Imu`."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


class SettingsNode(Node, Generic[Settings]):
    """A node whose parameters are the dataclass `defaults`; start it with `process.run`.

    `siblings` names the other nodes that a parameter file may be meant for. What the core logs
    through `logging` goes to the ROS log, and its warnings into the diagnostics.
    """

    def __init__(self, name: str, defaults: Settings, siblings: Collection[str] = ()) -> None:
        super().__init__(name)
        self.finished = False
        """Set it to end the process cleanly."""
        self._inputs: list[Input] = []
        self._started = time.monotonic()
        self._logged = ""
        self._log = _RosLog(self.get_logger())
        logging.getLogger().addHandler(self._log)
        self.settings = self._read_settings(defaults, siblings)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(_REPORT_PERIOD_S, self._report)

    def status(self) -> Status:
        """The node's own state, for subclasses to give. That of its inputs is added to it."""
        return Status()

    def close(self) -> None:
        """Called once at a clean exit, while the node can still publish."""

    def leave_log_to_others(self) -> None:
        """Stop passing on what the core logs. In a shared process, one node does that."""
        logging.getLogger().removeHandler(self._log)

    def recent_warnings(self) -> list[str]:
        """What the core has logged in the last `_WARNING_SHOWN_S`."""
        return self._log.recent_warnings()

    def now_ns(self) -> int:
        """The ROS clock, which follows `/clock` under `use_sim_time`."""
        clock = self.get_clock()
        return clock.now().nanoseconds if clock.ros_time_is_active else time.time_ns()

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer on the steady clock, so that it also runs while `/clock` is silent."""
        return self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def listen(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        what: str,
        *,
        absent: Level = Level.ERROR,
        stale_after_s: float = 1.0,
        depth: int = SENSOR_QUEUE,
    ) -> Input:
        """Subscribe, and watch the topic. An InputError in `callback` is reported, not fatal."""
        watched = self._watch([kind], topic, what, absent, stale_after_s)
        self.create_subscription(kind, topic, watched.receiver(callback), sensor_qos(depth))
        return watched

    def follow(
        self,
        kinds: Sequence[Any],
        topic: str,
        callback: Callable[[Any], None],
        what: str,
        *,
        stale_after_s: float = 1.0,
        depth: int = 10,
        absent: Level = Level.ERROR,
    ) -> Input:
        """As `listen`, but with the type (one of `kinds`) and the QoS that the publishers have.

        Plain best effort would lose large images, and a CameraInfo that is sent only once.
        """
        watched = self._watch(kinds, topic, what, absent, stale_after_s)
        by_name = dict(zip(watched.kinds, kinds, strict=True))
        subscribed: dict[tuple[Any, ...], Any] = {}

        def match() -> None:
            publishers = self.get_publishers_info_by_topic(watched.topic)
            offer = _common_offer([each for each in publishers if each.topic_type in by_name])
            if offer and offer not in subscribed:
                if subscribed:
                    self.destroy_subscription(subscribed.popitem()[1])
                kind, reliability, durability = offer
                qos = QoSProfile(depth=depth, reliability=reliability, durability=durability)
                receive = watched.receiver(callback)
                subscribed[offer] = self.create_subscription(by_name[kind], topic, receive, qos)

        self.every(_MATCH_PERIOD_S, match)
        return watched

    def _watch(
        self, kinds: Sequence[Any], topic: str, what: str, absent: Level, stale_after_s: float
    ) -> Input:
        names = [type_name(kind) for kind in kinds]
        self._inputs.append(
            Input(what, self.resolve_topic_name(topic), names, absent, stale_after_s)
        )
        return self._inputs[-1]

    def _read_settings(self, defaults: Settings, siblings: Collection[str]) -> Settings:
        values: dict[str, Any] = {}
        name = self.get_fully_qualified_name()
        for path in parameters.split_parameter_files(sys.argv)[0]:
            values |= parameters.file_values(path, name, siblings)
        values |= {key: given.value for key, given in self._parameter_overrides.items()}
        simulated = values.get("use_sim_time", False)
        if not isinstance(simulated, bool):
            raise InputError(f"The parameter 'use_sim_time' is {simulated!r}: give true or false.")
        self.set_parameters([Parameter("use_sim_time", value=simulated)])
        settings = override(defaults, migrate_values(without_ros_parameters(values)))
        parameters.declare(self, settings)
        return settings

    def _report(self) -> None:
        now = self.get_clock().now()
        statuses = [each.status(self) for each in self._inputs]
        if not now.nanoseconds:
            remedy = "play the bag with --clock, or turn use_sim_time off"
            statuses.append(Status(Level.WARN, f"waiting for /clock ({remedy})"))
        statuses.append(self.status())
        self._log_change(merged(statuses))
        status = merged([*statuses, *(Status(Level.WARN, text) for text in self.recent_warnings())])
        message = DiagnosticArray(status=[status_message(self.get_fully_qualified_name(), status)])
        message.header.stamp = now.to_msg()
        self._diagnostics.publish(message)

    def _log_change(self, status: Status) -> None:
        summary = re.sub(r"[\d.]+", "#", status.message) if status.level else ""
        if summary != self._logged and time.monotonic() - self._started > _QUIET_START_S:
            self._logged = summary
            if summary:
                self.get_logger().warning(status.message)
            else:
                self.get_logger().info(status.message or "ok")


def _common_offer(publishers: Sequence[Any]) -> tuple[Any, ...]:
    """The type, reliability and durability that match all these publishers."""
    if not publishers:
        return ()
    offers = [each.qos_profile for each in publishers]
    reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
    kept = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
    return (
        publishers[0].topic_type,
        ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        DurabilityPolicy.TRANSIENT_LOCAL if kept else DurabilityPolicy.VOLATILE,
    )


class _RosLog(logging.Handler):
    def __init__(self, ros_logger: Any) -> None:
        super().__init__()
        self._ros_logger = ros_logger
        self._warned_at: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno < logging.WARNING:
            self._ros_logger.info(text)
        elif text not in self._warned_at:
            self._warned_at[text] = time.monotonic()
            self._ros_logger.warning(text)

    def recent_warnings(self) -> list[str]:
        oldest = time.monotonic() - _WARNING_SHOWN_S
        with self.lock:  # type: ignore[union-attr]
            self._warned_at = {text: at for text, at in self._warned_at.items() if at > oldest}
            return list(self._warned_at)
