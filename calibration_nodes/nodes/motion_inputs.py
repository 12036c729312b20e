"""The calibrator's subscriptions: it finds the topics, and keeps what they carry."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import Imu, NavSatFix

from calibration_nodes.hand_eye.problem import Recording
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.trajectories.topics import TfRecorder, TopicRecorder
from ship_deck_estimation.nodes.base import SettingsNode, type_name
from ship_deck_estimation.nodes.diagnostics import Level
from ship_deck_estimation.nodes.transforms import HAS_TF, listen_to_tf

_POSES = (Odometry, PoseStamped, PoseWithCovarianceStamped, TransformStamped)
# These often come from a planner or a user, so they are used only if a parameter names them.
_BY_NAME = (Path, PointStamped)
_KINDS = {type_name(kind): kind for kind in (*_POSES, Imu, NavSatFix, *_BY_NAME)}
_TF = "/tf:"
_DISCOVERY_PERIOD_S = 0.2
# Holds a fast IMU's messages during a solve.
_QUEUE_DEPTH = 5000
# An hour and a half at 100 Hz, in 36 MB a topic. Then the older half is dropped.
_MOST_SAMPLES = 500_000
# A stamp this far behind the last on its topic is a bag that loops or seeks.
_REWIND_NS = 2 * 10**9


class MotionInputs:
    """The reference and the sensors, each a topic or `/tf:WORLD:FRAME`. Empty: all topics.

    Attributes:
        count: How many samples have arrived.
    """

    def __init__(
        self,
        node: SettingsNode[Any],
        reference: str,
        sensors: list[str],
        on_rewind: Callable[[], None],
    ) -> None:
        self.count = 0
        self._node, self._on_rewind = node, on_rewind
        self._reference = reference and self._resolved(reference)
        self._sensors = [self._resolved(source) for source in sensors]
        self._topics: dict[str, TopicRecorder] = {}
        self._kinds: dict[str, Any] = {}
        self._latest_ns: dict[str, int] = {}
        self._tf = TfRecorder(most_samples=_MOST_SAMPLES)
        self._uses_tf = any(each.startswith(_TF) for each in (self._reference, *self._sensors))
        if self._uses_tf and not HAS_TF:
            raise InputError("Reading /tf needs tf2_ros: install it, or name topics of poses.")
        self._listener = listen_to_tf(
            node, lambda transform: self._tf.static.add_transforms([transform]), self._add_transform
        )
        self._moving_frames: set[str] = set()
        node.every(_DISCOVERY_PERIOD_S, self._discover)

    def has_parent(self, frame: str) -> bool:
        """Whether the frame already has a parent in TF."""
        return frame in self._moving_frames or len(self._tf.static.ancestry(frame)) > 1

    def recordings(self) -> tuple[Recording, list[Recording], list[str]]:
        """The reference, the sensors so far, and why any other has nothing to give."""
        source = self._reference or self._choose_reference()
        reference, problems = self._recording(source), []
        sensors: list[Recording] = []
        for other in self._sensors or sorted(self._topics.keys() - {source}):
            try:
                sensor = self._recording(other)
                if sensor.name in [each.name for each in (reference, *sensors)]:
                    raise InputError(
                        f"{other} is left out, as another topic is of '{sensor.name}'."
                    )
                sensors.append(sensor)
            except InputError as error:
                problems.append(str(error))
        if not sensors:
            raise InputError(" ".join(problems) or f"Waiting for a sensor's topic beside {source}.")
        return reference, sensors, problems

    def _resolved(self, source: str) -> str:
        return source if source.startswith(_TF) else self._node.resolve_topic_name(source)

    def _choose_reference(self) -> str:
        """The one Odometry that is no camera's, or else the first topic of poses by name."""
        free = sorted(self._topics.keys() - set(self._sensors))
        free = [topic for topic in free if self._kinds[topic] is not NavSatFix]
        poses = [topic for topic in free if self._kinds[topic] is not Imu] or free
        odometry = [
            topic
            for topic in poses
            if self._kinds[topic] is Odometry and "/camera_odometry/" not in topic
        ]
        if len(odometry) > 1:
            raise InputError(
                f"Several topics could be the reference ({', '.join(odometry)}): set 'reference'."
            )
        if not poses:
            raise InputError(
                "Waiting for Odometry, PoseStamped or Imu topics: play a bag, or start the drivers."
            )
        return (odometry or poses)[0]

    def _recording(self, source: str) -> Recording:
        if source.startswith(_TF):
            return self._tf.trajectory(source.removeprefix(_TF))
        if not self._topics.get(source):
            raise InputError(
                f"Waiting for poses or an IMU on {source}: check that it is published."
            )
        return self._topics[source].recording()

    def _discover(self) -> None:
        for topic, types in self._node.get_topic_names_and_types():
            wanted = topic in (self._reference, *self._sensors)
            wanted |= not self._sensors and _KINDS.get(types[0]) not in _BY_NAME
            wanted |= not self._reference and _KINDS.get(types[0]) is Odometry
            if wanted and topic not in self._topics and types[0] in _KINDS:
                self._subscribe(topic, _KINDS[types[0]])

    def _subscribe(self, topic: str, kind: Any) -> None:
        def receive(message: Any) -> None:
            arrival_ns = self._note(topic, message)
            self._topics[topic].add(message, arrival_ns)

        self._topics[topic] = TopicRecorder(topic, _MOST_SAMPLES)
        self._kinds[topic] = kind
        self._node.listen(
            kind, topic, receive, "motion", absent=Level.OK, stale_after_s=3.0, depth=_QUEUE_DEPTH
        )

    def _add_transform(self, transform: Any) -> None:
        self._moving_frames.add(transform.child_frame_id)
        if self._uses_tf:
            arrival_ns = self._note(_TF + transform.child_frame_id, transform)
            self._tf.add([transform], arrival_ns)

    def _note(self, source: str, message: Any) -> int:
        """Count a message, start afresh if time went back, and return the time of arrival."""
        arrival_ns = self._node.now_ns()
        stamp = stamp_ns(message, arrival_ns)
        if stamp < self._latest_ns.get(source, stamp) - _REWIND_NS:
            self._on_rewind()
            self._topics = {topic: TopicRecorder(topic, _MOST_SAMPLES) for topic in self._topics}
            self._tf.moving.clear()
            self._latest_ns.clear()
        self._latest_ns[source] = stamp
        self.count += 1
        return arrival_ns
