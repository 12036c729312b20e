"""Names the sensors' topics that no tracking node listens to."""

from typing import Any

from ship_deck_estimation.nodes.base import SettingsNode, type_name
from ship_deck_estimation.nodes.message_types import image_types
from ship_deck_estimation.tracker_settings import NODES

_PERIOD_S = 2.0
_NOT_SENSORS = ("CameraInfo", "JointState", "Joy")


class UnusedTopics:
    """Logs a line for each, once. `names` holds them as of the last check."""

    def __init__(self, node: SettingsNode[Any]) -> None:
        self.names: list[str] = []
        self._node, self._images = node, [type_name(kind) for kind in image_types()]
        self._unused_before: dict[str, str] = {}
        node.every(_PERIOD_S, self._check)

    def _check(self) -> None:
        """A topic must be unused at two checks in a row: the nodes take a moment to subscribe."""
        node, links = self._node, ("features", "hints", "estimate")
        if not all(node.count_publishers(node.resolve_topic_name(each)) for each in links):
            return
        topics = {topic: kinds[0] for topic, kinds in node.get_topic_names_and_types()}
        unused = {topic: kind for topic, kind in topics.items() if self._is_unused(topic, kind)}
        names = sorted(unused.keys() & self._unused_before.keys())
        for name in sorted(set(names) - set(self.names)):
            node.get_logger().info(f"{name} ({unused[name].rpartition('/')[2]}) is not used.")
        self.names, self._unused_before = names, unused

    def _is_unused(self, topic: str, kind: str) -> bool:
        node = self._node
        is_sensor = kind.startswith("sensor_msgs/") and not kind.endswith(_NOT_SENSORS)
        if not (is_sensor or kind in self._images):
            return False
        publishers = {each.node_name for each in node.get_publishers_info_by_topic(topic)}
        return bool(publishers - set(NODES)) and not any(
            each.node_name in NODES and each.node_namespace == node.get_namespace()
            for each in node.get_subscriptions_info_by_topic(topic)
        )
