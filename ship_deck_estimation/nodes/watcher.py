"""Whether the nodes made anything of a bag, and if not, what they said of it."""

from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.diagnostics import Level

_MOST_CALLBACKS = 10
_LAST_POSE_S = 0.05


class Outcome:
    """Listens on a node that does not spin, until the first pose."""

    def __init__(self, node: Any, namespace: str) -> None:
        self._node, self._prefix = node, f"{namespace.rstrip('/')}/"
        self._posed = False
        self._said: dict[str, str] = {}
        self._subscriptions = [
            node.create_subscription(
                PoseWithCovarianceStamped, f"{self._prefix}pose", self._on_pose, 1
            ),
            node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10),
        ]

    def watch(self, wait_s: float = 0.0) -> None:
        """Take what has come."""
        for _ in range(_MOST_CALLBACKS if self._subscriptions else 0):
            rclpy.spin_once(self._node, timeout_sec=wait_s)
        while self._posed and self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def check(self, bag: Path) -> None:
        """Fail if there was no pose, with the reasons that the nodes gave as it played."""
        reasons = "; ".join(f"{name}: {said}" for name, said in self._said.items() if said)
        self.watch(_LAST_POSE_S)
        if not self._posed:
            raise InputError(
                f"{bag} gave no pose ({reasons or 'it is too short'}): "
                "'ship-deck track' tells more."
            )

    def _on_pose(self, _: Any) -> None:
        self._posed = True

    def _on_report(self, message: Any) -> None:
        for status in message.status:
            if status.name.startswith(self._prefix):
                name = status.name.removeprefix(self._prefix)
                self._said[name] = "" if status.level == bytes([Level.OK]) else status.message
